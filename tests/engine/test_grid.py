import jax
import numpy as np
from hypothesis import given, settings, strategies as st

import jheston as jh
from jheston.engine.grid import build_grid
from jheston.engine.plan import Problem

HESTON = jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
DEFAULT = jh.MonteCarlo()
times = st.sampled_from([-0.5, 0.0, 0.25, 1.0]) | st.floats(1e-6, 30)
traced_grid = jax.jit(build_grid, static_argnums=1)


@given(st.lists(times, min_size=1, max_size=12), st.integers(1, 80), st.booleans(), st.integers(1, 3))
def test_every_date_is_a_node_exactly(dates, steps, final, factor):
    dates = np.array(dates)
    grid = build_grid(dates, steps, final).refined(factor)
    nodes = grid.nodes(dates)
    assert grid.steps == factor * max(steps, len(np.unique(dates[dates > 0])))
    assert nodes[0] == 0
    assert np.all(np.diff(nodes) >= 0)
    np.testing.assert_array_equal(nodes[grid.ends[grid.rows]], np.maximum(dates, 0))


@settings(max_examples=25)
@given(st.lists(times, min_size=5, max_size=5))
def test_traced_dates_give_the_same_grid(dates):
    dates = np.array(dates)
    traced, known = jax.tree.map(np.asarray, traced_grid(dates, 20)), build_grid(dates, 20)
    np.testing.assert_allclose(traced.nodes(dates), known.nodes(dates), rtol=1e-14)
    np.testing.assert_array_equal(traced.rows, known.rows)


def test_steps_are_even_when_the_dates_allow():
    dates = np.array([0.5, 0.75, 1.0, 2.0])
    np.testing.assert_allclose(np.diff(build_grid(dates, 16).nodes(dates)), 0.125)


def test_a_final_grid_gives_a_week_its_share_of_five_years():
    assert build_grid(np.array([1 / 52, 5.0]), 128, final=True).ends[1] >= 7


def test_a_short_contract_or_period_is_resolved_beside_long_ones():
    week, asian = jh.Call(strike=1, expiry=1 / 52), jh.Asian(strike=1, fixings=[1, 2, 3, 4, 5])
    forward_start = jh.ForwardStart(start=1.0, expiry=1 + 1 / 52)

    def steps_by_interval(*contracts):
        return np.diff(DEFAULT._plan(Problem(HESTON, contracts, jh.Market(spot=1)))[0].grid.ends)

    assert steps_by_interval(week, asian)[0] >= 16
    assert np.ptp(steps_by_interval(asian)) <= 4
    assert steps_by_interval(forward_start)[1] >= 16


def coarse_steps(contract, method=DEFAULT):
    """The steps of the coarser grid in each interval."""
    return np.diff(method._plan(Problem(HESTON, (contract,), jh.Market(spot=1)))[0].legs[-1].grid.ends)


def note(fixings):
    return jh.Autocall(fixings=fixings, strike=1, autocall_barrier=1, coupon=0.02)


@given(st.floats(1e-5, 0.02), st.sampled_from([1 / 12, 0.25, 1.0]), st.integers(2, 10))
def test_a_near_fixing_gets_steps_of_its_own_and_starves_no_period(first, period, count):
    near, regular = first + period * np.arange(count + 1), period * np.arange(1, count + 1)
    steps = coarse_steps(note(near))
    assert steps[0] >= 13
    assert steps[1:].sum() >= 0.7 * coarse_steps(note(regular)).sum()
    assert coarse_steps(jh.Asian(strike=1, fixings=[first], payment=period * count + 0.1))[0] >= 13


def test_the_first_days_of_a_daily_schedule_get_more_steps_even_when_traced():
    days = np.arange(1, 253) / 252
    known = coarse_steps(note(days))
    assert known[0] >= 7
    assert known.sum() < 1.1 * 252

    def plan(fixings):
        grid = DEFAULT._plan(Problem(HESTON, (note(fixings),), jh.Market(spot=1)))[0].legs[-1].grid
        return grid.ends[1]

    traced = jax.jit(plan)(days)
    assert traced >= known[0]


def test_regular_schedules_cost_what_one_date_does():
    for contract in (jh.Asian(strike=1, fixings=np.arange(1, 13) / 12), note(np.arange(1, 9) / 4)):
        assert (
            coarse_steps(contract).sum() == coarse_steps(jh.Call(strike=1, expiry=contract.fixings[-1])).sum()
        )


def test_an_autocall_that_fixes_tomorrow_has_the_greeks_of_its_digitals():
    model = jh.RoughHeston(v0=0.02, kappa=0.3, theta=0.1, sigma=0.45, rho=-0.7, hurst=0.1)
    market, fixings = jh.Market(spot=5000.0, rate=0.05, dividend=0.015), 1 / 365 + 0.25 * np.arange(9)
    terms = {"autocall_barrier": 1e6, "coupon_barrier": 5025.0, "memory": False, "notional": 100.0}
    found = jh.greeks(
        model, note(fixings).replace(strike=5000.0, **terms), market, DEFAULT, key=jax.random.key(0), order=1
    )

    def coupons(spot=0.0, vol=0.0):
        moved = model.replace(v0=(0.02**0.5 + vol) ** 2), jh.DigitalCall(strike=5025.0, expiry=fixings)
        return 2 * jh.price(*moved, market.replace(spot=5000 + spot)).value.sum()

    delta, vega = coupons(spot=0.5) - coupons(spot=-0.5), (coupons(vol=5e-4) - coupons(vol=-5e-4)) / 1e-3
    assert abs(found.delta.value - delta) < 3 * found.delta.error < 0.01 * delta
    assert abs(found.vega.value - vega) < 3 * found.vega.error < 0.15 * abs(vega)
