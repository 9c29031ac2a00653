"""Contracts through the whole engine, under Heston and rough Heston."""

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import ncx2

import jheston as jh
from tests.contracts import black_scholes as bs, quantlib
from tests.reference import PUBLISHED

KEY = jax.random.key(5)
HESTON = jh.Heston(v0=0.05, kappa=2.5, theta=0.04, sigma=0.66, rho=-0.8)
MARKET = jh.Market(spot=bs.SPOT, rate=bs.RATE, dividend=bs.DIVIDEND)
QE = jh.MonteCarlo(paths=2**17, steps=48, scheme=jh.schemes.QE())


def published(name, expiry):
    entry = PUBLISHED[name]
    rows = [
        row for row in entry["rows"] if row["T"] == expiry and 0.85 < row["K"] / entry["market"]["S0"] < 1.15
    ]
    params = {"hurst" if key == "H" else key: value for key, value in entry["params"].items()}
    model = (jh.RoughHeston if "hurst" in params else jh.Heston)(**params)
    market = jh.Market(spot=entry["market"]["S0"], rate=entry["market"]["r"])
    return model, market, [row["K"] for row in rows], np.array([row["value"] for row in rows])


def check(estimate, expected, precision, slack=0.0):
    bs.Mean(np.asarray(estimate.value), np.asarray(estimate.error)).check(expected, precision, slack)


def test_published_geometric_asians():
    for name in ("asian_geo_continuous_kw1", "asian_geo_continuous_kw4"):
        model, market, strikes, values = published(name, 1.5)
        contract = jh.Asian(strike=strikes, expiry=1.5, average="geometric")
        check(jh.price(model, contract, market, QE, key=KEY), values, 0.035)


def test_the_published_arithmetic_asian():
    model, market, _, _ = published("asian_arith_ballestra", 1)
    contract = jh.Asian(strike=100.0, fixings=np.arange(1, 13) / 12)
    check(jh.price(model, contract, market, QE, key=KEY), 22.5, 0.02, slack=0.02)


def test_the_published_rough_asian():
    model, market, strikes, values = published("breneis_geo_asian", 1)
    contract = jh.Asian(strike=strikes, expiry=1.0, average="geometric")
    check(jh.price(model, contract, market, jh.MonteCarlo(paths=2**16, steps=48), key=KEY), values, 4e-4)


def forward_start_by_fourier(moneyness, start=0.4):
    """One-year calls, averaged over the variance at the start with the asset as numeraire."""
    speed = HESTON.kappa - HESTON.rho * HESTON.sigma
    scale = -(HESTON.sigma**2) * np.expm1(-speed * start) / (4 * speed)
    freedom, centre = (
        4 * HESTON.kappa * HESTON.theta / HESTON.sigma**2,
        HESTON.v0 * np.exp(-speed * start) / scale,
    )
    nodes, weights = np.polynomial.legendre.leggauss(48)
    option = ql.VanillaOption(quantlib.payoff("call", moneyness), quantlib.YEAR)
    models = (
        quantlib.heston(1, HESTON.replace(v0=v)) for v in scale * ncx2.ppf((nodes + 1) / 2, freedom, centre)
    )
    calls = [quantlib.priced(option, ql.AnalyticHestonEngine(ql.HestonModel(model))) for model in models]
    return bs.SPOT * np.exp(-bs.DIVIDEND * start) * weights @ calls / 2


def test_a_forward_start_and_a_variance_swap_on_one_set_of_paths():
    contracts = [
        jh.ForwardStart(start=0.4, expiry=1.4, moneyness=1.05),
        jh.VarianceSwap(strike=0.0, fixings=np.linspace(0, 1, 31)),
    ]
    option, swap = jh.price(HESTON, contracts, MARKET, QE, key=KEY)
    check(option, forward_start_by_fourier(1.05), 0.012)
    mean_variance = HESTON.theta - (HESTON.v0 - HESTON.theta) * np.expm1(-HESTON.kappa) / HESTON.kappa
    # Sampling on dates adds about −ρσV/2 times their spacing (Broadie and Jain, 2008).
    sampled = mean_variance * (1 - HESTON.rho * HESTON.sigma / 2 / 30)
    check(swap, np.exp(-bs.RATE) * sampled, 1.2e-4)


def test_a_barrier_and_its_hessian_match_finite_differences():
    contract = jh.Barrier(strike=100.0, expiry=1.0, barrier=130.0)
    option = quantlib.barrier_option(contract, 100.0)
    # Twice this grid gives a price 0.004 lower, and a delta 0.002 lower.
    model = ql.HestonModel(quantlib.heston(bs.SPOT, HESTON))
    option.setPricingEngine(ql.FdHestonBarrierEngine(model, 200, 400, 100, 2))
    method = QE.replace(paths=2**16, steps=128)

    def price(spot):
        estimate = jh.price(HESTON, contract, MARKET.replace(spot=spot), method, key=KEY)
        return estimate.value, estimate

    def delta(spot):
        slope, estimate = jax.grad(price, has_aux=True)(spot)
        return slope, (slope, estimate)

    gamma, (slope, estimate) = bs.quick_jit(jax.jacfwd(delta, has_aux=True))(bs.SPOT)
    check(estimate, option.NPV(), 0.03, slack=0.03)
    assert float(slope) == pytest.approx(option.delta(), abs=0.012)
    assert float(gamma) == pytest.approx(option.gamma(), rel=0.1)


def test_an_autocalls_gradient_under_rough_heston_matches_bumped_plain_prices():
    model = jh.RoughHeston(v0=0.04, kappa=0.8, theta=0.05, sigma=0.4, rho=-0.7, hurst=0.1)
    levels = {"strike": 100, "autocall_barrier": 102, "coupon_barrier": 90, "knock_in_barrier": 80}
    note = jh.Autocall(fixings=[0.25, 0.5, 0.75, 1.0], coupon=0.02, notional=100, **levels)
    method = jh.MonteCarlo(paths=2**17, steps=8, scheme=jh.schemes.InverseGaussian(), bias=False)
    gradient = bs.quick_jit(jax.grad(lambda model: jh.price(model, note, MARKET, method, key=KEY).value))(
        model
    )
    plain = method.replace(paths=2**19, conditional=False)
    for name, bump in {"v0": 0.006, "theta": 0.015, "sigma": 0.1, "hurst": 0.08}.items():
        down, up = (
            jh.price(
                model.replace(**{name: getattr(model, name) + shift}), note, MARKET, plain, key=KEY
            ).value
            for shift in (-bump, bump)
        )
        bumped = float(up - down) / (2 * bump)
        assert float(getattr(gradient, name)) == pytest.approx(bumped, rel=0.04, abs=0.015 / bump)


def test_an_unsmoothed_jump_refuses_its_delta():
    contract, plain = jh.Barrier(strike=100.0, expiry=1.0, barrier=130.0), QE.replace(conditional=False)
    with pytest.raises(ValueError, match=r"first derivatives of Barrier.*conditional=True"):
        jh.greeks(HESTON, contract, MARKET, plain, key=KEY)
