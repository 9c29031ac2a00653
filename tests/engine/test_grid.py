import jax
import numpy as np
from hypothesis import given, settings, strategies as st

import jheston as jh
from jheston.methods.simulation.grid import build_grid

HESTON = jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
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
        estimator = jh.MonteCarlo()._plan(HESTON, contracts, jh.Market(spot=1))[0]
        return np.diff(estimator.simulations[0].grid.ends)

    assert steps_by_interval(week, asian)[0] >= 16
    assert np.ptp(steps_by_interval(asian)) <= 2
    assert steps_by_interval(forward_start)[1] >= 16
