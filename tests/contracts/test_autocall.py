import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st

import jheston as jh
from jheston.contracts.autocall import _cash, _Terms
from tests.contracts import black_scholes as bs

NOTE = jh.Autocall(
    fixings=[0.25, 0.5, 0.75, 1.0],
    strike=100.0,
    autocall_barrier=[110.0, 105.0, 102.0, 100.0],
    coupon=0.04,
    coupon_barrier=95.0,
    knock_in_barrier=80.0,
    notional=100.0,
)


def term_sheet(note, spot, knocked=None):
    """The note's value on each path of fixings, one date after another."""
    count = len(note.fixings)
    call, coupon = np.broadcast_to(note.autocall_barrier, count), np.broadcast_to(note.coupon, count)
    trigger = call if note.coupon_barrier is None else np.broadcast_to(note.coupon_barrier, count)
    paid_on = note.fixings if note.payment is None else note.payment
    discount = np.exp(-bs.RATE * paid_on) * (paid_on >= 0)
    value, alive, owed = 0.0, True, (note.missed_coupons or 0) * coupon[0]
    for date in range(count):
        called = spot[date] >= call[date]
        pays, owed = called | (spot[date] >= trigger[date]), owed + coupon[date]
        value = value + discount[date] * alive * (pays * owed + called)
        alive, owed = alive & ~called, owed * ~pays * note.memory
    knocked = spot[-1] < (note.knock_in_barrier or 0) if knocked is None else knocked
    return note.notional * (
        value + discount[-1] * alive * np.where(knocked, np.minimum(spot[-1] / note.strike, 1), 1)
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"memory": False, "coupon_barrier": [0.0, 95.0, 120.0, 90.0], "coupon": [0.01, 0.05, 0.03, 0.04]},
        {"coupon_barrier": None, "knock_in_barrier": None, "missed_coupons": 2},
    ],
)
def test_price_matches_the_term_sheet(changes):
    note = NOTE.replace(**changes)
    expected = bs.mean(term_sheet(note, bs.spots(note.fixings)))
    for smooth in (True, False):
        bs.price(note, smooth).check(expected, 0.08)


def test_a_knock_in_with_dates_of_its_own():
    note = NOTE.replace(knock_in_monitoring=[-0.1, 0.1, 0.5, 0.6], knock_in_barrier=90.0, crossed=False)
    spot = bs.spots([0.1, 0.25, 0.5, 0.6, 0.75, 1.0])
    fixings = spot[[1, 2, 4, 5]]
    for smooth in (True, False):
        bs.price(note, smooth).check(bs.mean(term_sheet(note, fixings, (spot[[0, 2, 3]] < 90).any(0))), 0.08)
    bs.price(NOTE.replace(crossed=True)).check(bs.mean(term_sheet(NOTE, fixings, True)), 0.08)


def test_a_live_note_remembers_its_missed_coupons():
    live = NOTE.replace(fixings=[-0.5, -0.25, 0.25, 0.5], past_fixings=[97.0, 90.0])
    expected = term_sheet(live, [np.array(97.0), np.array(90.0), *bs.spots([0.25, 0.5])])
    bs.price(live).check(bs.mean(expected), 0.05)
    assert bs.price(live.replace(past_fixings=[110.0, 90.0])).value == 0


@given(st.lists(st.sampled_from([70.0, 80.0, 94.0, 95.0, 100.0, 102.0, 110.0]), min_size=4, max_size=4))
def test_a_note_with_all_fixings_past_pays_what_is_still_due(closes):
    note = NOTE.replace(fixings=[-0.4, -0.3, -0.2, -0.1], past_fixings=closes, payment=[-0.1, 0.0, 0.1, 0.2])
    assert bs.price(note, paths=32).value == pytest.approx(term_sheet(note, np.array(closes)), abs=1e-12)


def test_greeks_match_bumped_prices():
    bs.greeks(NOTE).check(bs.bumped(NOTE), [2e-3, 0.2, 2e-4, 0.04, 0.04, 3])


def test_derivatives_that_would_miss_a_kink_are_refused():
    draws = jax.device_put(bs.draws_for(NOTE, 32))

    def value(spot, level):
        return bs.batch_means(NOTE._unchecked(knock_in_barrier=level), draws, True, spot, bs.VOL).mean()

    with pytest.raises(ValueError, match="second derivatives in this contract's barriers"):
        jax.eval_shape(jax.jacfwd(jax.jacfwd(value, 1), 1), 100.0, 80.0)
    with pytest.raises(ValueError, match="third derivatives"):
        jax.eval_shape(jax.jacfwd(jax.jacfwd(jax.jacfwd(value))), 100.0, 80.0)


@given(st.integers(0, 10**6), st.integers(1, 9))
def test_remembered_coupons_are_those_of_a_note_followed_date_by_date(seed, count):
    """Chances are limits on one variate, so a grid of its ranks gives their exact mean. Ties are common."""
    rng = np.random.default_rng(seed)
    call = rng.integers(0, 6, count) / 5
    unpaid, coupons = np.minimum(call, rng.integers(0, 6, count) / 5), rng.uniform(0, 0.1, count)
    discount, expected = rng.uniform(0.5, 1, count), 0
    for rank in np.arange(0.1, 1, 0.2):
        owed = 0
        for date in range(count):
            owed += coupons[date]
            ends = rank > call[date] or date == count - 1
            expected += discount[date] * (owed * (rank > unpaid[date]) + ends) / 5
            owed *= rank < unpaid[date]
            if ends:
                break
    terms = _Terms(discount[:, None], coupons[:, None], 1.0, None)
    found = jax.jit(_cash, static_argnums=0)(
        True, np.minimum.accumulate(call)[:, None], unpaid[:, None], terms
    )
    np.testing.assert_allclose(found, expected, rtol=1e-12)
