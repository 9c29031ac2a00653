"""Forward-starts, cliquets and variance swaps: payoffs of the returns between dates."""

import numpy as np
import pytest
from scipy.stats import norm

import jheston as jh
from tests.contracts import black_scholes as bs, quantlib

LIVE = {"fixings": [-0.3, -0.1, 0.2, 0.6, 1.0], "past_fixings": [95.0, 98.0], "payment": 1.5}
BOUNDS = {"local_floor": -0.05, "local_cap": 0.08, "global_floor": 0.0, "global_cap": 0.12}


def live_returns():
    later = bs.spots([0.2, 0.6, 1.0])
    return np.diff(np.log(np.vstack([np.broadcast_to([[95.0], [98.0]], later[:2].shape), later])), axis=0)


def rubinstein(spot, vol):
    """A put that starts in half a year at 110% of the asset, and expires a year later."""
    return spot * np.exp(-bs.DIVIDEND / 2) * quantlib.vanilla("put", 1.1, 1.0, vol)


def test_forward_start_matches_the_closed_form():
    contract = jh.ForwardStart(start=0.5, expiry=1.5, moneyness=1.1, kind="put")
    for smooth in (True, False):
        bs.price(contract, smooth).check(rubinstein(bs.SPOT, bs.VOL), 0.08)
    bs.greeks(contract).check(bs.differences(rubinstein), [5e-4, 0.2, 1e-12, 2e-3, 2e-3, 0.5])


def test_a_forward_start_that_has_started_is_a_vanilla():
    contract = jh.ForwardStart(start=-0.5, expiry=1.0, moneyness=[0.9, 1.1], past_fixings=[95.0])
    bs.price(contract).check([quantlib.vanilla("call", 95 * k, bs.SPOT, bs.VOL) for k in (0.9, 1.1)], 0.06)


@pytest.mark.parametrize("bounds", [BOUNDS, {"local_floor": -0.05, "local_cap": 0.08}, {"local_floor": -2.0}])
def test_cliquet_matches_a_direct_simulation(bounds):
    local = np.clip(np.expm1(live_returns()), bounds["local_floor"], bounds.get("local_cap"))
    total = np.clip(local.sum(0), bounds.get("global_floor", -np.inf), bounds.get("global_cap"))
    expected = bs.mean(100 * np.exp(-1.5 * bs.RATE) * total)
    for smooth in (True, False):
        bs.price(jh.Cliquet(notional=100, **LIVE, **bounds), smooth).check(expected, 0.13)


def test_cliquet_greeks_match_bumped_prices():
    contract = jh.Cliquet(notional=100, **LIVE, **BOUNDS)
    bs.greeks(contract, paths=2**18).check(bs.bumped(contract), [2e-3, 0.05, 4e-4, 0.02, 0.02, 1])


def test_a_ratchet_has_the_greeks_of_its_forward_starts():
    def exact(spot, vol):
        above = (bs.RATE - bs.DIVIDEND) / vol + vol / 2
        growth = np.exp(bs.RATE - bs.DIVIDEND)
        return 2 * np.exp(-2 * bs.RATE) * (growth * norm.cdf(above) - norm.cdf(above - vol))

    contract = jh.Cliquet(fixings=[0.0, 1.0, 2.0], local_floor=0.0)
    bs.greeks(contract).check(bs.differences(exact), [1e-12, 4e-3, 1e-12, 1e-12, 1e-12, 0.01])


def test_variance_swap_matches_its_exact_mean():
    contract = jh.VarianceSwap(strike=0.2, notional=100, returns_per_year=4, **LIVE)

    def exact(spot, vol):
        means = (bs.RATE - bs.DIVIDEND - vol**2 / 2) * np.array([0, 0.2, 0.4, 0.4])
        means[:2] += np.log([98 / 95, spot / 98])
        return 100 * np.exp(-1.5 * bs.RATE) * ((means**2).sum() + vol**2 - 0.04)

    for smooth in (True, False):
        bs.price(contract, smooth).check(exact(bs.SPOT, bs.VOL), 0.03)
    bs.greeks(contract).check(bs.differences(exact), [1e-3, 0.1, 1e-5, 3e-3, 3e-3, 0.3])


def test_all_fixings_past():
    past = {"fixings": [-0.5, -0.25, 0.0], "past_fixings": [100.0, 110.0, 99.0]}
    assert bs.price(jh.Cliquet(**past, **BOUNDS)).value == pytest.approx(0.08 - 0.05)
    realised = (np.log(1.1) ** 2 + np.log(0.9) ** 2) / 0.5
    assert bs.price(jh.VarianceSwap(strike=0.1, **past)).value == pytest.approx(realised - 0.01)
