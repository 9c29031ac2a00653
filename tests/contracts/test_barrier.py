import numpy as np
import pytest

import jheston as jh
from tests.contracts import black_scholes as bs, quantlib

STRIKES = np.array([80.0, 100.0, 125.0])
QUARTERS = [0.25, 0.5, 0.75, 1.0]


def barrier(knock, kind="call", **terms):
    level = 120.0 if "up" in knock else 85.0
    return jh.Barrier(
        **{"strike": STRIKES, "expiry": 1.0, "barrier": level, "knock": knock, "kind": kind} | terms
    )


def vanillas(kind, spot=bs.SPOT):
    return np.array([quantlib.vanilla(kind, strike, spot, bs.VOL) for strike in STRIKES])


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("knock", quantlib.KNOCKS)
def test_every_kind_matches_the_closed_form(knock, kind):
    contract = barrier(knock, kind, rebate=3.0)
    exact = [quantlib.barrier(contract, strike, bs.SPOT, bs.VOL) for strike in STRIKES]
    bs.price(contract).check(exact, 0.1, slack=0.003)
    if kind == "put":
        bs.price(contract, smooth=False).check(exact, 0.1, slack=0.003)


def test_greeks_match_the_closed_form_even_next_to_the_barrier():
    contract = barrier("down-and-out", strike=100.0, rebate=3.0)
    for spot in (100.0, 85.1):
        exact = bs.differences(lambda *point: quantlib.barrier(contract, 100.0, *point), spot)
        slack = np.array([2e-3, 0.02, 1e-4, 0.01, 0.01, 0.1])  # the rebate's timing within a step
        bs.greeks(contract, spot).check(exact, [0.005, 0.3, 5e-4, 0.1, 0.1, 6], slack)


def test_greeks_on_dates_match_bumped_prices():
    contract = barrier("up-and-out", strike=95.0, monitoring=QUARTERS)
    bs.greeks(contract).check(bs.bumped(contract), [1e-3, 0.1, 1e-4, 0.02, 0.02, 2.5])


def test_dates_match_a_direct_simulation_and_parity():
    terms = {"monitoring": [-0.1, 0.0, 0.3, 0.6], "crossed": False, "rebate": 2.0, "payment": 1.5}
    out, knock_in = barrier("down-and-out", "put", **terms), barrier("down-and-in", "put", **terms)
    spot = bs.spots([0.3, 0.6, 1.0])
    first, second = spot[0] <= 85, (spot[0] > 85) & (spot[1] <= 85)
    alive, discount = ~first & ~second, np.exp(-bs.RATE * np.array([0.3, 0.6, 1.5]))
    rebate = 2 * (discount[0] * first + discount[1] * second)
    option = discount[2] * np.maximum(STRIKES[:, None] - spot[2], 0)
    for smooth in (True, False):
        bs.price(out, smooth).check(bs.mean(alive * option + rebate), 0.1)
    both = bs.price(out.replace(rebate=0.0)).value + bs.price(knock_in.replace(rebate=0.0)).value
    np.testing.assert_allclose(both, vanillas("put") * np.exp(-bs.RATE / 2), atol=0.15)
    bs.price(knock_in).check(bs.mean(~alive * option + 2 * discount[2] * alive), 0.1)

    # Today is a monitoring date, so a spot on the barrier pays the rebate now. A past date does not see it.
    np.testing.assert_allclose(bs.price(out, spot=85.0).value, 2.0)
    assert bs.price(out.replace(monitoring=[-0.2, -0.1, 0.3, 0.6]), spot=85.0).value[2] > 5


@pytest.mark.parametrize("spot", [120.0, 130.0])
def test_a_spot_at_or_beyond_a_continuous_barrier(spot):
    np.testing.assert_allclose(bs.price(barrier("up-and-out", rebate=3.0), spot=spot).value, 3.0)
    bs.price(barrier("up-and-in", rebate=3.0), spot=spot).check(vanillas("call", spot), 0.12)


def test_a_barrier_that_was_crossed_earlier():
    assert not bs.price(barrier("up-and-out", rebate=3.0, crossed=True)).value.any()
    bs.price(barrier("up-and-in", rebate=3.0, crossed=True)).check(vanillas("call"), 0.07)


def test_no_volatility_and_no_time_leave_the_known_payoff():
    contract = barrier("up-and-out", rebate=3.0)
    forward = bs.SPOT * np.exp(bs.RATE - bs.DIVIDEND)
    expected = np.exp(-bs.RATE) * np.maximum(forward - STRIKES, 0)
    np.testing.assert_allclose(bs.price(contract, vol=0.0).value, expected, atol=1e-12)
    np.testing.assert_allclose(bs.price(contract.replace(expiry=0.0)).value, [20, 0, 0], atol=1e-12)


def test_an_asset_with_no_noise_of_its_own_still_has_a_bridge():
    contract = barrier("up-and-out", rebate=3.0)
    exact = [quantlib.barrier(contract, strike, bs.SPOT, bs.VOL) for strike in STRIKES]
    bs.price(contract, correlation=1.0).check(exact, 0.1, slack=0.003)
