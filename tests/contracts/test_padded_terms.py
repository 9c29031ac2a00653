"""Padded contracts keep their value, and share their form."""

import jax
import numpy as np
import pytest

import jheston as jh
from jheston.contracts.paths import Paths
from tests.compiling import quick_jit

LIVE = {"fixings": [-0.3, -0.1, 0.2, 0.5, 1.0], "past_fixings": [97.0, 104.0]}
FAMILIES = [
    [jh.VarianceSwap(strike=0.2, **LIVE), jh.VarianceSwap(strike=0.2, fixings=[0, 1], returns="simple")],
    [
        jh.VolatilitySwap(strike=0.2, cap=0.25, returns="simple", payment=1.1, **LIVE),
        jh.VolatilitySwap(strike=0.2, fixings=[0.2, 1.0], returns_per_year=2),
    ],
    [jh.VarianceOption(strike=0.3, cap=0.25, kind="put", **LIVE), jh.VarianceOption(strike=0.2, **LIVE)],
    [
        jh.Asian(expiry=1.1, kind="put", **LIVE),
        jh.Asian(**LIVE),
        jh.Asian(fixings=[-0.3, -0.1], past_fixings=[97.0, 104.0], payment=0.2),
        jh.Asian(fixings=[-0.3], expiry=-0.1, past_fixings=[97.0, 104.0], payment=0.2),
    ],
    [jh.Asian(expiry=1.0), jh.Asian(start=0.2, expiry=1.0), jh.Asian(start=-1, past_average=95, expiry=1.0)],
    [
        jh.Call(strike=100, expiry=1.0, payment=1.1),
        jh.Put(strike=100, expiry=-1, payment=1, past_fixings=[90]),
    ],
    [jh.DigitalCall(strike=100, expiry=1.0), jh.DigitalPut(strike=100, expiry=0.5)],
]
TIMES = np.array([0, 0.2, 0.5, 1.0, 1.1])


def padded(contract):
    return contract._padded(lambda _: 8)


def paths_on(times):
    clock = np.broadcast_to(0.04 * times[:, None], (len(times), 16))
    steps = np.sqrt(np.diff(clock, axis=0, prepend=0))
    shared, own = (steps * np.random.default_rng(0).standard_normal((2, *clock.shape))).cumsum(1)
    discount, today = np.exp(-0.05 * times[:, None]), np.log(100.0)
    return Paths(times[:, None], today + shared, clock, own, discount, 2 * clock, clock, 1.0, today)


@quick_jit
def _payoffs(contract, paths, rows):
    seen = paths.take(rows)._replace(fine=paths, nodes=rows)
    return [contract.payoff(seen, smooth) for smooth in (True, False)]


def payoffs(contract, elapsed=0.0):
    """On a grid whose first ``elapsed`` years have shrunk to nothing."""
    return _payoffs(
        contract, paths_on(np.maximum(TIMES - elapsed, 0)), np.searchsorted(TIMES, contract.dates())
    )


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: type(family[0]).__name__)
def test_a_family_shares_one_form_of_the_same_value(family):
    assert len({jax.tree.structure(padded(each)) for each in family}) == 1
    for contract in family:
        np.testing.assert_allclose(payoffs(padded(contract)), payoffs(contract), rtol=1e-9, atol=1e-12)


def test_dates_that_collapse_onto_today_see_todays_spot():
    later = {"fixings": [-0.6, -0.4, -0.1, 0.2, 0.7], "past_fixings": [97.0, 104.0, 100.0]}
    pairs = [
        (FAMILIES[2][1], jh.VarianceOption(strike=0.2, **later)),
        (FAMILIES[3][0], jh.Asian(expiry=0.8, kind="put", **later)),
        (FAMILIES[4][1], jh.Asian(start=-0.1, past_average=100.0, expiry=0.7)),
        (FAMILIES[4][2], jh.Asian(start=-1.3, past_average=125 / 1.3, expiry=0.7)),
    ]
    for before, after in pairs:
        times = np.maximum(TIMES - 0.3, 0)
        expected = _payoffs(
            padded(after), paths_on(times), np.searchsorted(times + 1e-9, padded(after).dates())
        )
        np.testing.assert_allclose(payoffs(padded(before), 0.3), expected, rtol=1e-9, atol=1e-12)
