import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.stats import kstest, qmc

from jheston.noise.bridge import Bridge
from jheston.noise.sobol import Sobol, direction_numbers


@pytest.fixture(scope="module")
def points():
    """Four blocks of 256 points in 6 dimensions, under each of 400 scramblings."""
    sobol = Sobol.build(np.arange(6))

    @jax.jit
    def draw(seed):
        blocks = jax.vmap(lambda *where: sobol.uniforms(seed, *where, 256), (None, 0), 1)
        starts = 256 * jnp.arange(4, dtype=jnp.uint32)
        return jax.vmap(blocks, (0, None))(jnp.arange(400, dtype=jnp.uint32), starts)

    return np.asarray(draw(np.array([3, 4], np.uint32))).reshape(400, 6, 1024)


def test_direction_numbers_give_scipys_points():
    theirs = qmc.Sobol(1500, scramble=False, bits=32).random(2**11) * 2**32
    # In Gray code order, point 2^(b + 1) − 1 is direction b alone.
    np.testing.assert_array_equal(direction_numbers(1500)[:, :11].T, theirs[2 ** np.arange(1, 12) - 1])


def test_scrambling_keeps_the_net_across_blocks(points):
    assert (np.sort((points * 1024).astype(int)) == np.arange(1024)).all()
    for columns in (4, 32, 256):
        boxes = (points[:, 0] * columns).astype(int) * 1024 // columns + (points[:, 1] * 1024 // columns)
        assert (np.sort(boxes) == np.arange(1024)).all()


def test_each_point_is_uniform_and_coordinates_are_independent(points):
    for place in (0, 1, 777):
        assert kstest(points[..., place].ravel(), "uniform").pvalue > 1e-3
        assert abs(np.corrcoef(points[..., place].T) - np.eye(6)).max() < 4 / np.sqrt(400)


def test_errors_are_those_of_nested_scrambling(points):
    errors = points.mean(-1).ravel() - 0.5
    assert errors.var() * 12 * 1024**3 == pytest.approx(1, abs=0.25)
    # A linear scrambling has the same variance, but a kurtosis in the hundreds.
    assert (errors**4).mean() / errors.var() ** 2 < 10
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(errors.size)


@jax.jit
def bridge_matrix(lengths):
    return Bridge.over(lengths).increments(jnp.eye(len(lengths)))


@given(st.sampled_from([1, 2, 13]).flatmap(lambda n: st.lists(st.floats(1e-3, 5), min_size=n, max_size=n)))
def test_bridge_builds_a_brownian_motion_from_its_end_inwards(lengths):
    lengths = np.array(lengths)
    path, times = np.cumsum(np.sqrt(lengths)[:, None] * bridge_matrix(lengths), 0), lengths.cumsum()
    np.testing.assert_allclose(path @ path.T, np.minimum.outer(times, times), atol=1e-12)
    np.testing.assert_allclose(path[:, 0], times / np.sqrt(times[-1]), atol=1e-12)
    if len(lengths) == 13:
        np.testing.assert_allclose(path[5, 2:], 0, atol=1e-12)
