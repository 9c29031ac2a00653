"""Barriers that have expired and are unpaid, and the padded forms that a book shares."""

import itertools

import jax
import numpy as np
import pytest

import jheston as jh
from tests.contracts import black_scholes as bs

WAIT = 0.02
ENDED = {"expiry": -0.01, "payment": WAIT}
SINGLE = {"strike": 100.0, "barrier": 120.0, "rebate": 3.0} | ENDED
DOUBLE = {"strike": 100.0, "lower": 80.0, "upper": 120.0, "rebate": 3.0} | ENDED
OWED = [
    (jh.Barrier(**SINGLE, crossed=False, past_fixings=[110.0]), 10),
    (jh.Barrier(**SINGLE, crossed=False, past_fixings=[125.0], monitoring=[-0.5]), 25),
    (jh.Barrier(**SINGLE, crossed=True), 0),
    (jh.Barrier(**SINGLE, crossed=True, knock="up-and-in", kind="put", past_fixings=[93.0]), 7),
    (jh.Barrier(**SINGLE, crossed=False, knock="up-and-in"), 3),
    (jh.Barrier(**SINGLE, crossed=False, knock="up-and-in", past_fixings=[110.0]), 3),
    (jh.DoubleBarrier(**DOUBLE, crossed=False, past_fixings=[110.0]), 10),
    (jh.DoubleBarrier(**DOUBLE, crossed=True, past_fixings=[110.0]), 0),
    (jh.DoubleBarrier(**DOUBLE, crossed=True, knock="in", past_fixings=[130.0]), 30),
    (jh.DoubleBarrier(**DOUBLE, crossed=False, knock="in", monitoring=[-0.5, -0.01]), 3),
    (jh.Touch(upper=120.0, crossed=True, notional=5.0, **ENDED), 5),
    (jh.Touch(upper=120.0, crossed=False, **ENDED), 0),
    (jh.Touch(upper=120.0, crossed=True, paid="at-hit", **ENDED), 0),
    (jh.Touch(upper=120.0, crossed=True, kind="no-touch", **ENDED), 0),
    (jh.Touch(upper=120.0, crossed=False, kind="no-touch", monitoring=[-0.01], **ENDED), 1),
]
MODEL, KEY = jh.BlackScholes(vol=0.25), jax.random.key(0)
# Today's spot is beyond the barriers, and no longer counts.
MARKET = jh.Market(spot=130.0, rate=bs.RATE)
METHOD = jh.MonteCarlo(paths=64, steps=2, bias=False, richardson=False, conditional=False)


def test_what_is_owed_is_a_bond():
    found = jh.greeks(MODEL, [contract for contract, _ in OWED], MARKET, METHOD, key=KEY, order=1)
    for greeks, (contract, owed) in zip(found, OWED, strict=True):
        value = owed * np.exp(-bs.RATE * WAIT)
        expected = {"price": value, "theta": bs.RATE * value, "rho": -WAIT * value}
        for name, estimate in greeks.to_dict().items():
            assert estimate.value == pytest.approx(expected.get(name, 0), abs=1e-12), (contract, name)


def test_the_same_where_jit_hides_the_expiry():
    contracts, owed = zip(*(OWED[index] for index in (0, 3, 4, 9, 14)), strict=True)
    prices = bs.quick_jit(lambda contracts: jh.price(MODEL, contracts, MARKET, METHOD, key=KEY))(contracts)
    np.testing.assert_allclose([each.value for each in prices], np.exp(-bs.RATE * WAIT) * np.array(owed))


def test_a_book_has_few_padded_forms():
    def forms(contracts):
        return len({jax.tree.structure(each._padded(lambda count: 4)) for each in contracts})

    assert forms(contract for contract, _ in OWED) == 3
    states = [{}, {"crossed": False, "payment": 1.1}]
    options = itertools.product(["in", "out"], ["call", "put"], [None, 1.0], states)
    live = {"strike": 100.0, "lower": 80.0, "upper": 120.0, "expiry": 1.0}
    assert forms(jh.DoubleBarrier(**live, knock=a, kind=b, rebate=c, **d) for a, b, c, d in options) == 1
    levels = [{"lower": 80.0}, {"upper": 120.0}, {"lower": 80.0, "upper": 120.0}]
    touches = [
        jh.Touch(expiry=1.0, **a, **b)
        for a, b in itertools.product(levels, [*states, {"kind": "no-touch"}, {"paid": "at-hit"}])
    ]
    assert (forms(touches), forms(each.replace(monitoring=[0.5]) for each in touches)) == (2, 1)
