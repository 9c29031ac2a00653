"""Each coupling telescopes, has its rate, and leads to an independent price."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jheston as jh
from jheston.engine.plan import Simulation
from jheston.engine.traced import walk_legs
from jheston.noise.source import Tabulated
from tests.reference import PUBLISHED

MARKET = jh.Market(spot=100.0)
CALL = jh.Call(strike=100.0, expiry=1.0)
ROUGH = jh.RoughHeston(v0=0.16, kappa=0.5, theta=0.16, sigma=0.5, rho=-0.6, hurst=0.1)
KEY = jax.random.key(1)


def study(model, contract, samples, **options):
    result = jh.price(model, contract, MARKET, jh.Multilevel(samples=samples, **options), key=KEY)
    assert (result.levels.check < 1).all()
    return result


def scores(model, contract, market, exact, seeds, **options):
    """Each seed's error over the one that was asked for."""
    method = jh.Multilevel(pilot=1024, **options)
    values = [
        jh.price(model, contract, market, method, key=jax.random.key(seed)).value for seed in range(seeds)
    ]
    return (np.array(values) - exact) / method.rmse


def test_bates_errors_are_honest_and_jumps_cancel_between_grids():
    published = PUBLISHED["mathworks_bates"]
    row, model = published["rows"][2], jh.Bates(**published["params"])
    call, market = jh.Call(strike=row["K"], expiry=row["T"]), jh.Market(spot=80.0, rate=0.03, dividend=0.02)
    assert np.mean(scores(model, call, market, row["value"], 10, rmse=0.02, levels=2) ** 2) < 1.2**2
    table = jh.price(model, call, market, jh.Multilevel(samples=(1024, 1024)), key=KEY).levels
    assert table.variance[1] < 1e-3 * table.fine_variance[1]


def test_asian_errors_are_honest():
    published = PUBLISHED["asian_geo_continuous_kw4"]
    row = published["rows"][2]
    asian = jh.Asian(strike=row["K"], expiry=row["T"], average="geometric")
    model, market = jh.Heston(**published["params"]), jh.Market(spot=100.0, rate=0.05)
    assert np.mean(scores(model, asian, market, row["value"], 8, rmse=0.02, levels=2) ** 2) < 1.2**2


def test_rough_errors_are_honest():
    assert np.mean(scores(ROUGH, CALL, MARKET, 14.321798, 6, rmse=0.06) ** 2) < 1.2**2


def test_the_weighted_average_beats_the_standard_sum():
    model = jh.Heston(v0=0.09, kappa=1.0, theta=0.09, sigma=1.0, rho=-0.3)
    options = {"scheme": jh.schemes.NCI(martingale=False), "steps": 8, "conditional": False}
    standard, weighted = (
        study(model, CALL, (2**14, 2**14), coupling=name, **options) for name in ("standard", "weighted")
    )
    assert weighted.levels.variance[1] < 0.6 * standard.levels.variance[1]
    assert abs(weighted.value - 9.773790) < 3 * weighted.error  # by Fourier inversion


def test_an_inexact_rate_takes_coarse_steps_of_its_own():
    """Summing its fine steps would leave the coarse grid with another law than the level below has."""
    rate = {"r0": 0.05, "rate_kappa": 0.3, "rate_theta": 0.05, "rate_sigma": 0.4}
    model = jh.HestonCIR(v0=0.04, kappa=1.0, theta=0.04, sigma=0.3, rho=0.0, **rate)
    below = Simulation.plan(jh.schemes.DriftInterpolation(), [CALL], 1, False)
    level = below.with_halves(below.grid, (1.0, -1.0))
    source = Tabulated(np.random.default_rng(0).normal(size=(2, 6, 8)), np.zeros((1, 8)), np.zeros((1, 8)))

    @jax.jit
    def discounts(source):
        _, (read_off, _) = walk_legs(level._unchecked(one_walk=True), 0, model, [CALL], [None], source)
        ((own, _),) = walk_legs(level, 1, model, [CALL], [None] * 2, source)
        return read_off.moves.log_discount, own.moves.log_discount

    np.testing.assert_allclose(*discounts(source), rtol=1e-12)


def test_antithetic_levels_have_rate_two_on_a_smooth_payoff():
    model = jh.Heston(v0=0.09, kappa=2.0, theta=0.09, sigma=0.3, rho=-0.5)
    smooth = jh.PathPayoff(function=lambda spot: jnp.cos(2 * jnp.log(spot[-1] / 100)), times=[1.0])
    result = study(model, smooth, (2**17, 2**12, 2**12), scheme=jh.schemes.NinomiyaVictoir(), steps=32)
    assert result.levels.cost.tolist() == [32, 5 * 64, 5 * 128]
    assert 1.7 < result.beta < 2.6
    assert abs(result.value - 0.828814) < 3 * result.error  # the characteristic function at 2


def black_call_on_euler_variance(model, steps):
    """With no vol of vol, the rough Euler scheme's variance is a plain recursion."""
    variances, alpha = [model.v0], model.hurst + 0.5
    for step in range(1, steps):
        kernel = (np.arange(step, 0, -1) / steps) ** (alpha - 1) / math.gamma(alpha)
        variances.append(model.v0 + kernel @ (model.theta - np.array(variances)) * model.kappa / steps)
    return 100 * math.erf(math.sqrt(np.mean(variances) / 8))


def test_the_second_order_control_has_the_mean_that_is_taken_off():
    model, euler = ROUGH.replace(v0=0.09, sigma=0.0), jh.schemes.Euler()
    method = jh.MonteCarlo(
        paths=2**14, steps=16, scheme=euler, conditional=False, control="second-order", bias=False
    )
    result = jh.price(model, CALL, MARKET, method, key=KEY)
    assert abs(result.value - black_call_on_euler_variance(model, 16)) < 3 * result.error < 0.03


def test_the_exact_control_works_on_every_level():
    model = ROUGH.replace(v0=0.09, sigma=0.0)
    options = {"scheme": jh.schemes.Euler(), "steps": 8, "refinement": 2, "conditional": False}
    result = study(model, CALL, (2**14, 2**14), control="deterministic-variance", **options)
    assert abs(result.value - black_call_on_euler_variance(model, 16)) < 3 * result.standard_error < 0.03


def test_the_control_follows_the_mittag_leffler_forward_variance():
    series = sum((-0.5) ** n / math.gamma(0.6 * n + 2) for n in range(40))
    total = jax.jit(jh.RoughHeston.expected_total_variance)(ROUGH.replace(v0=0.09), 1.0)
    assert total == pytest.approx(0.16 - 0.07 * series, rel=1e-8)
