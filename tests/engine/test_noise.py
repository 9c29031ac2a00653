import jax
import numpy as np
import pytest
from jax.extend.random import threefry_2x32
from scipy import stats

from jheston.noise.pseudo_random import PseudoRandom, seed_of, threefry, uniform_from_bits
from jheston.noise.source import Coarsened

SEED = np.array([0, 7], np.uint32)
PATHS = np.arange(2**18, dtype=np.uint32)


@pytest.fixture(scope="module")
def normals():
    """Rows for two draws on each of 14 steps, then two for the asset and two spare ones."""

    @jax.jit
    def draw(numbers):
        source = PseudoRandom(SEED, numbers)
        steps = jax.vmap(lambda index: jax.numpy.stack(source.step(index, 2).normal))(np.arange(14))
        return steps.reshape(28, -1), source.asset(2), source.extra(2)

    steps, asset, extra = draw(PATHS)
    return np.concatenate([steps, asset, stats.norm.ppf(extra)])


def test_the_cipher_is_jax_own_threefry():
    words = np.random.default_rng(0).integers(0, 2**32, (3, 64), dtype=np.uint32)
    expected = threefry_2x32(words[0, :2], np.concatenate(words[1:]))
    np.testing.assert_array_equal(np.concatenate(threefry(words[0, :2], *words[1:])), expected)


def test_normals_have_the_right_law_out_to_the_tails(normals):
    sample = normals.ravel()
    edges = np.concatenate([[-np.inf], np.linspace(-4.5, 4.5, 91), [np.inf]])
    counts = np.histogram(sample, edges)[0]
    assert stats.chisquare(counts, np.diff(stats.norm.cdf(edges)) * sample.size).pvalue > 1e-3
    assert abs((sample**4).mean() - 3) < 4 * np.sqrt(96 / sample.size)


def test_streams_and_neighbouring_paths_are_uncorrelated(normals):
    for power in (1, 2):
        rows = np.concatenate([normals[:, 1:], normals[:, :-1]]) ** power
        correlations = np.corrcoef(rows)[np.triu_indices(len(rows), 1)] * np.sqrt(rows.shape[1])
        assert np.abs(correlations).max() < 5


def test_uniforms_reach_eight_standard_deviations_but_never_an_end():
    ends = np.array([0, 2**32 - 1], np.uint32)
    np.testing.assert_array_equal(uniform_from_bits(ends, ends), [2.0**-53, 1 - 2.0**-53])


def test_antithetic_pairs_mirror_each_other():
    draws = jax.jit(lambda numbers: PseudoRandom(SEED, numbers, True).step(3, 1).uniform[0])(PATHS[:64])
    np.testing.assert_array_equal(draws[::2] + draws[1::2], 1)


def test_a_coarse_step_lies_on_the_fine_brownian_path(normals):
    coarse = jax.jit(lambda numbers: Coarsened(PseudoRandom(SEED, numbers), 2).step(1, 2).normal[0])(
        PATHS[:64]
    )
    np.testing.assert_allclose(coarse, (normals[4, :64] + normals[6, :64]) / np.sqrt(2), atol=1e-14)


def test_old_and_new_keys_agree_and_other_things_are_refused():
    np.testing.assert_array_equal(seed_of(jax.random.key(7), "x"), seed_of(jax.random.PRNGKey(7), "x"))
    for bad in (None, 7, jax.random.split(jax.random.key(0))):
        with pytest.raises(ValueError, match=r"jax\.random\.key"):
            seed_of(bad, "MonteCarlo")
