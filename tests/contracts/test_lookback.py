import numpy as np
import pytest

import jheston as jh
from tests.contracts import black_scholes as bs, quantlib


@pytest.mark.parametrize(
    ("kind", "strike", "extremes"),
    [
        ("call", 105.0, (100, 112)),
        ("put", 105.0, (100, 90)),
        ("call", None, (100, 90)),
        ("put", None, (100, 112)),
    ],
)
def test_every_kind_matches_the_closed_form(kind, strike, extremes):
    for extreme in extremes:
        contract = jh.Lookback(strike=strike, expiry=1.0, kind=kind, past_extreme=extreme)
        bs.price(contract).check(quantlib.lookback(contract, bs.SPOT, bs.VOL), 0.1)


def test_smoothing_leaves_the_price_alone():
    contract = jh.Lookback(strike=[90.0, 110.0], expiry=1.0, payment=1.5)
    exact = [
        quantlib.lookback(contract.replace(strike=strike), bs.SPOT, bs.VOL) for strike in contract.strike
    ]
    for smooth in (True, False):
        bs.price(contract, smooth).check(np.exp(-bs.RATE / 2) * np.array(exact), 0.1)


def test_greeks_match_the_closed_form_even_next_to_the_extreme():
    for extreme in (90.0, 99.9):
        contract = jh.Lookback(expiry=1.0, past_extreme=extreme)
        exact = bs.differences(lambda *point, contract=contract: quantlib.lookback(contract, *point))
        bs.greeks(contract).check(exact, [2e-3, 0.5, 2e-4, 0.02, 0.02, 10])
    # On the extreme itself, gamma is the limit from the side where the extreme stands.
    assert bs.greeks(contract.replace(past_extreme=100.0)).value[2] == pytest.approx(exact[2], rel=0.03)


def test_greeks_on_dates_match_bumped_prices():
    contract = jh.Lookback(strike=110.0, fixings=[-0.1, 0.0, 0.3, 0.6, 1.0], past_fixings=[104.0])
    bs.greeks(contract).check(bs.bumped(contract), [3e-3, 0.5, 3e-4, 0.015, 0.015, 8])


def test_dates_match_a_direct_simulation():
    spot, discount = bs.spots([0.5, 1.0]), np.exp(-bs.RATE)
    fresh = jh.Lookback(fixings=[0.5, 1.0], kind="put")
    bs.price(fresh).check(bs.mean(discount * (spot.max(0) - spot[1])), 0.05)

    # Today's spot counts only if today is a fixing.
    live = jh.Lookback(strike=110.0, fixings=[-0.5, -0.2, 0.5, 1.0], kind="put", past_extreme=104.0)
    bs.price(live).check(bs.mean(discount * (110 - np.minimum(spot.min(0), 104))), 0.07)
    today = live.replace(fixings=[-0.5, 0.0, 0.5, 1.0])
    bs.price(today).check(bs.mean(discount * (110 - np.minimum(spot.min(0), 100))), 0.07)


def test_all_fixings_past():
    contract = jh.Lookback(fixings=[-0.3, -0.2, -0.1], past_fixings=[103.0, 95.0, 120.0], payment=0.5)
    np.testing.assert_allclose(bs.price(contract, spot=80.0).value, 25 * np.exp(-bs.RATE / 2))
