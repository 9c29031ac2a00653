import jax
import numpy as np
from hypothesis import given, settings, strategies as st

from jheston.methods.simulation.grid import build_grid

times = st.sampled_from([-0.5, 0.0, 0.25, 1.0]) | st.floats(1e-6, 30)
traced_grid = jax.jit(build_grid, static_argnums=1)


@given(st.lists(times, min_size=1, max_size=12), st.integers(1, 80), st.booleans(), st.integers(1, 3))
def test_every_date_is_a_node_exactly(dates, steps, graded, factor):
    dates = np.array(dates)
    grid = build_grid(dates, steps, graded).refined(factor)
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


def test_a_graded_grid_gives_a_week_its_share_of_five_years():
    assert build_grid(np.array([1 / 52, 5.0]), 128, graded=True).ends[1] >= 7
