"""Jumps and random rates: their simulation against their transforms, and those against QuantLib."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate

import jheston as jh
from jheston.dynamics import Step
from jheston.engine.pay import weighted
from jheston.models.heston_cir import SquareRootRate
from jheston.models.heston_hull_white import GaussianRate
from jheston.models.jumps import Jumps
from jheston.noise.source import Coarsened
from tests.reference import PUBLISHED
from tests.schemes.walking import assert_mean, noise, quick_jit

HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.4, "rho": -0.7}
HULL_WHITE = jh.HestonHullWhite(**HESTON, rate_kappa=0.1, rate_sigma=0.03)
CIR = jh.HestonCIR(**HESTON, r0=0.03, rate_kappa=0.2, rate_theta=0.06, rate_sigma=0.2)
MARKET = jh.Market(spot=100.0, rate=jh.Curve(times=[2.0, 10.0], rates=[0.01, 0.04]), dividend=0.02)
CALLS = jh.Call(strike=[1e-6, 70.0, 120.0, 200.0], expiry=10.0)
KEY = jax.random.key(0)
POWERS = np.array([0.0, 0.5, 1.0])


def simulated(model, contract, market, method):
    return quick_jit(lambda model: jh.price(model, contract, market, method, key=KEY))(model)


@functools.partial(quick_jit, static_argnums=2)
def discounted_powers(factor, horizon, paths):
    """Each path's discounted (S/F)^w, its exact mean, and the derivatives of both in every input."""
    inputs, structure = jax.tree.flatten((factor, horizon))

    def both(inputs):
        factor, horizon = jax.tree.unflatten(structure, list(inputs))
        nodes = horizon * np.array([0, 0.01, 0.3, 0.6, 1])

        def advance(state, step):
            return factor.step(state, step, noise(paths).step(step.number, factor.draws))

        _, moves = jax.lax.scan(
            advance, factor.start(paths), Step(jnp.arange(4), nodes[:-1], jnp.diff(nodes))
        )
        drift, variance, _, score, log_discount = (0.0 if m is None else m.sum(0) for m in moves[:5])
        w = POWERS[:, None]
        samples = weighted(
            jnp.exp(log_discount + w * drift + w**2 * variance / 2), score, jnp.ones(paths, bool)
        )
        return samples, jnp.exp(factor.log_characteristic(-1j * POWERS, horizon).real)

    return jax.vmap(lambda tangent: jax.jvp(both, (jnp.stack(inputs),), (tangent,)))(jnp.eye(len(inputs)))


@pytest.mark.parametrize(
    ("factor", "horizon"),
    [
        (Jumps(0.2, -0.3, 0.4), 1.0),
        (Jumps(40.0, -0.05, 0.06), 2.0),
        (Jumps(1.0, 0.2, 0.0), 1.0),
        (GaussianRate(0.3, 0.03), 10.0),
        (GaussianRate(0.0, 0.02), 10.0),
        (GaussianRate(4.0, 0.2), 10.0),
        (GaussianRate(0.3, 0.0), 10.0),
        (SquareRootRate(0.03, 0.3, 0.05, 0.08), 10.0),
        (SquareRootRate(0.0, 2.0, 0.05, 0.3), 5.0),
        (SquareRootRate(0.03, 0.3, 0.05, 0.0), 10.0),
    ],
    ids=str,
)
def test_long_steps_match_the_transform_and_all_its_derivatives(factor, horizon):
    (samples, exact), (tangents, exact_tangents) = jax.device_get(discounted_powers(factor, horizon, 2**17))
    np.testing.assert_allclose(exact[0, [0, 2]], 1)
    assert_mean(samples[0], exact[0], 0 if factor.exact else 1e-4)
    assert_mean(tangents, exact_tangents, 1e-10 if factor.exact else 3e-3)


@pytest.mark.parametrize("model", [HULL_WHITE, CIR], ids=["HullWhite", "CIR"])
def test_pathwise_discounting_gives_fouriers_prices_on_a_curve(model):
    method = jh.MonteCarlo(paths=2**17, steps=40, scheme=jh.schemes.QE())
    found, exact = simulated(model, CALLS, MARKET, method), jh.price(model, CALLS, MARKET).value
    np.testing.assert_array_less(abs(found.value - exact), 4 * found.error)
    assert exact[0] == pytest.approx(100 * math.exp(-0.2))
    # The rate's noise is worth many errors, and without it the model is Heston.
    plain = jh.price(jh.Heston(**HESTON), CALLS, MARKET).value
    assert exact[2] - plain[2] > 10 * found.error[2]
    np.testing.assert_allclose(jh.price(model.replace(rate_sigma=0.0), CALLS, MARKET).value, plain, atol=1e-7)


def test_hull_white_matches_quantlib():
    ql = pytest.importorskip("QuantLib")
    today = ql.Settings.instance().evaluationDate
    rate, dividend = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed())) for each in (0.04, 0.02)
    )
    process = ql.HestonProcess(rate, dividend, ql.QuoteHandle(ql.SimpleQuote(100)), *HESTON.values())
    engine = ql.AnalyticHestonHullWhiteEngine(ql.HestonModel(process), ql.HullWhite(rate, 0.1, 0.03), 192)
    for strike, found in zip(CALLS.strike[1:], jh.price(HULL_WHITE, CALLS, MARKET).value[1:], strict=True):
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Call, strike), ql.EuropeanExercise(today + 3650)
        )
        option.setPricingEngine(engine)
        assert found == pytest.approx(option.NPV(), abs=1e-7)


def test_the_square_root_rates_bond_matches_quantlib():
    ql = pytest.importorskip("QuantLib")
    bond = ql.CoxIngersollRoss(0.03, 0.06, 0.2, 0.1).discountBond(0, 7, 0.03)
    assert jax.jit(SquareRootRate._log_bond)(
        SquareRootRate(0.03, 0.2, 0.06, 0.1), 1 + 0j, 7.0
    ) == pytest.approx(math.log(bond), rel=1e-12)


@given(st.floats(1e-3, 5), st.floats(0, 1), st.floats(0.01, 30), st.floats(-50, 50))
def test_the_square_root_rates_transform_solves_its_riccati_equation(kappa, sigma, time, frequency):
    weight = complex(0.5, frequency)
    solution = integrate.solve_ivp(
        lambda _, y: [sigma**2 * y[0] ** 2 / 2 - kappa * y[0] - weight, y[0]], (0, time), [0j, 0j], rtol=1e-9
    )
    found = jax.jit(SquareRootRate._log_bond)(SquareRootRate(0.03, kappa, 0.05, sigma), weight, time)
    assert complex(found) == pytest.approx(solution.y[:, -1] @ [0.03, kappa * 0.05], rel=1e-4, abs=1e-6)


def test_bates_by_default_matches_published_prices():
    case = PUBLISHED["mathworks_bates"]
    strikes, values = np.array([(row["K"], row["value"]) for row in case["rows"]]).T
    calls, market = (
        jh.Call(strike=strikes, expiry=case["rows"][0]["T"]),
        jh.Market(spot=80, rate=0.03, dividend=0.02),
    )
    found = simulated(jh.Bates(**case["params"]), calls, market, jh.MonteCarlo(paths=2**17, steps=16))
    np.testing.assert_array_less(abs(found.value - values), 4 * found.error)


@pytest.mark.parametrize("intensity", [0.3, 30.0])
def test_a_coarsened_grid_shares_its_jumps(intensity):
    @quick_jit
    def drifts(jumps):
        def drift(source, number, length):
            return jumps.step(None, Step(number, 0.0, length), source.step(number, 1))[1].drift

        fine = noise(256)
        return drift(fine, 2, 0.1) + drift(fine, 3, 0.1), drift(Coarsened(fine, 2), 1, 0.2)

    fine, coarse = drifts(Jumps(intensity, -0.1, 0.1))
    assert np.std(fine) > 0.01
    np.testing.assert_allclose(coarse, fine, atol=1e-12)


def test_rough_heston_with_jumps_matches_fourier():
    model = jh.RoughHeston(**HESTON, hurst=0.2, jump_intensity=0.7, jump_log_mean=-0.2, jump_log_std=0.15)
    puts = jh.Put(strike=[60.0, 100.0, 120.0], expiry=1.0)
    method = jh.MonteCarlo(paths=2**16, steps=128, richardson=False)
    found, exact = simulated(model, puts, MARKET, method), jh.price(model, puts, MARKET)
    np.testing.assert_array_less(abs(found.value - exact.value), 4 * found.error)
