import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, optimize, stats

import jheston as jh
from jheston.contracts.asian import _expected_on_sum
from tests.contracts import black_scholes as bs

LIVE = {"fixings": [-0.2, 0.0, 0.4, 1.0], "past_fixings": [92.0], "payment": 1.5}


@pytest.mark.parametrize(
    ("strike", "kind", "average"),
    [
        ([30.0, 100.0], "call", "arithmetic"),  # the known fixings alone cover the first strike
        ([30.0, 100.0], "put", "geometric"),
        (None, "call", "arithmetic"),
        (None, "put", "geometric"),
    ],
)
def test_a_live_trade_matches_a_direct_simulation(strike, kind, average):
    later = bs.spots([0.4, 1.0])
    spot = np.vstack([np.broadcast_to([[92.0], [100.0]], later.shape), later])
    mean = spot.mean(0) if average == "arithmetic" else stats.gmean(spot)
    gain = spot[-1] - mean if strike is None else mean - np.array(strike)[:, None]
    expected = bs.mean(np.exp(-1.5 * bs.RATE) * np.maximum(gain if kind == "call" else -gain, 0))
    for smooth in (True, False):
        bs.price(jh.Asian(strike=strike, kind=kind, average=average, **LIVE), smooth).check(expected, 0.07)


def test_greeks_of_a_fixed_strike_match_bumped_prices():
    contract = jh.Asian(strike=100.0, fixings=[0.25, 0.5, 0.75, 1.0])
    bs.greeks(contract).check(bs.bumped(contract), [2e-3, 0.2, 2e-4, 0.02, 0.02, 2])


def test_greeks_of_a_floating_strike_match_bumped_prices():
    contract = jh.Asian(kind="put", **LIVE)
    bs.greeks(contract).check(
        bs.bumped(contract), [5e-4, 0.2, 1e-5, 3e-3, 3e-3, 0.3], [1e-4, 0.01, 1e-6, 1e-4, 1e-4, 0]
    )


def test_all_fixings_past():
    contract = jh.Asian(strike=[90.0, 110.0], fixings=[-0.2, -0.1], past_fixings=[92.0, 104.0], payment=0.5)
    np.testing.assert_allclose(bs.price(contract).value, [8 * np.exp(-bs.RATE / 2), 0], atol=1e-12)


def test_a_continuous_average_of_the_forward():
    growth = bs.RATE - bs.DIVIDEND
    expected = np.exp(-bs.RATE) * (bs.SPOT * np.expm1(growth) / growth - 100)
    assert bs.price(jh.Asian(strike=100.0, expiry=1.0), vol=0.0).value == pytest.approx(expected, abs=1e-3)


_on_sum = jax.jit(_expected_on_sum, static_argnames="sign")


@given(st.floats(-4, 0.6), st.floats(-3, 3), st.lists(st.floats(0, 1), min_size=3, max_size=3))
def test_the_root_is_found_at_any_variance(log_scale, distance, shares):
    slope = 10**log_scale * np.array([0.0, *np.array(shares) ** 3, 1.0])
    base, weights = -(slope**2) / 2, np.full(5, 0.2)

    def average(z):
        return weights @ np.exp(base + slope * z)

    strike = average(distance)
    root = optimize.brentq(lambda z: average(z) - strike, -4, 4)
    expected = integrate.quad(lambda z: (strike - average(z)) * stats.norm.pdf(z), -12, root, epsrel=1e-10)[0]
    assert _on_sum(weights, base[:, None], slope[:, None], strike, -1)[0] == pytest.approx(expected, rel=1e-6)
