"""Capped variance swaps, volatility swaps and options on variance, against laws that are known."""

import itertools

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jheston as jh
from tests.compiling import quick_jit
from tests.contracts import black_scholes as bs

KEY = jax.random.key(0)
HARD = jh.Heston(v0=0.0217, kappa=3.92, theta=0.059, sigma=1.58, rho=-0.74)
MARKET = jh.Market(spot=100.0, rate=0.04, dividend=0.01)
# A fixing today, whose return moves with spot and has no noise, and then four equal periods.
TODAY = {"fixings": [-0.4, -0.2, 0.0, 0.2, 0.4, 0.6, 0.8], "past_fixings": [101.0, 92.0], "payment": 1.0}
# A return that began before today, and as much time to go in it as in each of the two that follow.
BEGUN = {"fixings": [-0.4, -0.2, 0.2, 0.4, 0.6], "past_fixings": [97.0, 92.0], "payment": 1.0}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(80)


def gauss(function, *cuts):
    return sum(
        (high - low) / 2 * WEIGHTS @ function((low + high + (high - low) * NODES) / 2)
        for low, high in itertools.pairwise(cuts)
    )


def by_chi_square(terms, amount, kinks, spot, vol):
    """The price of amount(realised variance). The periods to come are all 0.2 years long."""
    fixings, past = np.array(terms["fixings"]), np.log(terms["past_fixings"])
    means = np.full((fixings > 0).sum(), (bs.RATE - bs.DIVIDEND - vol**2 / 2) * 0.2)
    known, move, variance = np.diff(past) @ np.diff(past), np.log(spot) - past[-1], vol**2 * 0.2
    if 0 in fixings:
        known += move**2
    else:
        means[0] += move
    law, years = stats.ncx2(len(means), means @ means / variance), np.ptp(fixings)
    cuts = [np.sqrt((kink**2 * years - known) / variance) for kink in kinks]
    mean = gauss(lambda u: amount((known + variance * u**2) / years) * law.pdf(u**2) * 2 * u, 0, *cuts, 14)
    return np.exp(-bs.RATE * terms["payment"]) * mean


@pytest.mark.parametrize(
    ("contract", "terms", "amount", "kinks", "precision"),
    [
        (
            jh.VarianceSwap(strike=0.2, cap=0.27, notional=100, **BEGUN),
            BEGUN,
            lambda variance: 100 * (np.minimum(variance, 0.27**2) - 0.04),
            [0.27],
            [4e-4, 0.06, 6e-5, 4e-3, 4e-3, 0.7],
        ),
        (
            jh.VolatilitySwap(strike=0.2, cap=0.27, notional=100, **TODAY),
            TODAY,
            lambda variance: 100 * (np.minimum(np.sqrt(variance), 0.27) - 0.2),
            [0.27],
            [4e-4, 0.1, 4e-5, 2e-3, 2e-3, 1.0],
        ),
        (
            jh.VarianceOption(strike=0.18, cap=0.3, notional=100, **BEGUN),
            BEGUN,
            lambda variance: 100 * (np.clip(variance, 0.18**2, 0.09) - 0.18**2),
            [0.18, 0.3],
            [4e-4, 0.06, 8e-5, 5e-3, 5e-3, 0.7],
        ),
        (
            jh.VarianceOption(strike=0.22, kind="put", notional=100, **TODAY),
            TODAY,
            lambda variance: 100 * np.maximum(0.22**2 - variance, 0),
            [0.22],
            [2e-4, 0.03, 2e-5, 1e-3, 1e-3, 0.3],
        ),
    ],
)
def test_prices_and_greeks_match_the_noncentral_chi_square(contract, terms, amount, kinks, precision):
    def exact(spot, vol):
        return by_chi_square(terms, amount, kinks, spot, vol)

    for smooth in (True, False):
        bs.price(contract, smooth).check(exact(bs.SPOT, bs.VOL), 0.025)
    bs.greeks(contract, paths=2**18).check(bs.differences(exact), precision)


def test_the_second_derivative_in_the_strike_is_the_chi_squares():
    def exact(strike):
        return by_chi_square(BEGUN, lambda each: np.maximum(each - strike**2, 0), [strike], bs.SPOT, bs.VOL)

    def price(strike, draws):
        return bs.batch_means(jh.VarianceOption(strike=strike, **BEGUN), draws, True, bs.SPOT, bs.VOL)

    found = quick_jit(jax.jacfwd(jax.jacfwd(price)))(0.22, bs.noise(6, 2**16))
    bs.mean(found).check((exact(0.2201) - 2 * exact(0.22) + exact(0.2199)) / 1e-8, 0.02)


def test_simple_returns_match_their_mean_and_a_direct_simulation():
    later = bs.spots([0.2, 0.4, 0.6])
    path = np.vstack([np.broadcast_to([[97.0], [92.0]], later[:2].shape), later])
    realised, terms = ((path[1:] / path[:-1] - 1) ** 2).mean(0) * 5, {"returns": "simple", **BEGUN}
    growth = np.exp(0.2 * (bs.RATE - bs.DIVIDEND)) * np.array([100 / 92, 1, 1])
    exact = ((growth**2 * np.exp(0.2 * bs.VOL**2) - 2 * growth + 1).sum() + (92 / 97 - 1) ** 2) * 5 / 4
    discount = np.exp(-bs.RATE)
    swap = jh.VarianceSwap(strike=0.0, returns_per_year=5, **terms)
    bs.price(swap, correlation=0.0).check(discount * exact, 1e-12)
    option = jh.VarianceOption(strike=[0.0, 0.25], returns_per_year=5, **terms)
    expected = bs.mean(discount * np.maximum(realised - np.array([[0], [0.25**2]]), 0))
    for smooth in (True, False):
        bs.price(option, smooth).check(expected, 3e-4)


def test_a_put_that_the_past_has_made_worthless_is_exactly_so():
    assert bs.price(jh.VarianceOption(strike=0.04, kind="put", **BEGUN)).value == 0


def test_a_capped_swap_on_one_simple_return_has_the_greeks_of_a_straddle_less_a_strangle():
    terms = {"fixings": [-0.25, 0.25], "past_fixings": [98.0], "returns": "simple", "returns_per_year": 4}
    swap = jh.VolatilitySwap(strike=0.0, cap=0.16, notional=49, **terms)
    method = jh.QuasiMonteCarlo(paths=2**16, steps=32, bias=False)
    found = jh.greeks(HARD, swap, MARKET, method, key=KEY).to_dict()
    strikes, amounts = 98 * np.array([0.92, 1, 1.08]), np.array([-1, 2, -1])
    calls = jh.greeks(HARD, jh.Call(strike=strikes, expiry=0.25), MARKET).to_dict()
    bond = 0.08 * 98 * np.exp(-0.01)
    of_bond = {"price": bond, "theta": 0.04 * bond, "rho": -0.25 * bond}
    for name, estimate in found.items():
        exact = amounts @ calls[name].value + of_bond.get(name, 0)
        assert abs(estimate.value - exact) < 4 * estimate.error, name
        # The kinks' large terms nearly cancel in volga.
        assert estimate.error < (4 if name == "volga" else 0.12 * abs(exact)), name


def expected_root(model, years):
    """E √(∫V dt/years), from the Laplace transform of the integral: the bond formula of a CIR rate."""

    def transform(weight):
        root = np.sqrt(model.kappa**2 + 2 * weight * model.sigma**2)
        grown = -np.expm1(-root * years)
        below = 2 * root + (model.kappa - root) * grown
        level = np.log(2 * root / below) + (model.kappa - root) * years / 2
        return 2 * model.kappa * model.theta / model.sigma**2 * level - 2 * weight * grown / below * model.v0

    return integrate.quad(lambda u: -np.expm1(transform(u**2 / years)) / u**2, 0, np.inf)[0] / np.sqrt(np.pi)


def test_volatility_swaps_tend_to_the_laplace_transforms_value_as_the_fixings_get_closer():
    swaps = [jh.VolatilitySwap(strike=0.0, fixings=np.linspace(0, 0.25, count + 1)) for count in (128, 256)]
    method = jh.QuasiMonteCarlo(paths=2**14, steps=256, richardson=False, bias=False)
    sparse, dense = jh.price(HARD, swaps, jh.Market(spot=100.0), method, key=KEY)
    assert sparse.value < dense.value and dense.error < 2e-4
    assert 2 * dense.value - sparse.value == pytest.approx(expected_root(HARD, 0.25), abs=4e-4)


def test_a_last_day_has_the_greeks_of_the_payoff():
    terms = {"fixings": [-0.25, 0.0], "past_fixings": [90.0], "returns": "simple"}
    contracts = [jh.VolatilitySwap(strike=0.2, cap=cap, **terms) for cap in (None, 0.21)]
    method = jh.QuasiMonteCarlo(paths=2**10, steps=32, bias=False)
    found = jh.greeks(HARD, contracts, MARKET, method, key=KEY)
    for greeks, (value, delta) in zip(found, [(2 / 9 - 0.2, 2 / 90), (0.01, 0)], strict=True):
        expected = {"price": value, "delta": delta, "theta": 0.04 * value - 3 * delta}
        for name, estimate in greeks.to_dict().items():
            assert estimate.value == pytest.approx(expected.get(name, 0), abs=1e-10), name


def test_what_would_miss_a_kink_is_refused():
    option, model = jh.VarianceOption(strike=0.2, **BEGUN), jh.BlackScholes(vol=0.2)
    assert (option.derivative_order(False), option.derivative_order(True)) == (1, 2)
    with pytest.raises(ValueError, match="VarianceOption keeps a kink"):
        jh.price(model, option, MARKET, jh.SparseGrid(tolerance=1e-4))

    def price(spot, draws):
        return bs.batch_means(option, draws, True, spot, bs.VOL).sum()

    with pytest.raises(ValueError, match="third derivatives"):
        jax.eval_shape(jax.jacfwd(jax.jacfwd(jax.jacfwd(price))), 100.0, bs.draws_for(option, 32))
