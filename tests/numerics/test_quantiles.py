"""Poisson, gamma and Fourier quantiles against SciPy."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, strategies as st
from scipy import special, stats

from jheston.configuration import forget_other_precision
from jheston.numerics import complex_math
from jheston.numerics.fourier_quantile import fourier_quantile
from jheston.numerics.gamma import gamma_log_quantile
from jheston.numerics.gamma_cache import build_cache, cached_log_quantile
from jheston.numerics.poisson import poisson_quantile
from jheston.numerics.wedge_quantile import ROUGHLY, reach_root
from tests.schemes.walking import quick_jit

UNIFORM = np.unique(special.ndtr(np.linspace(-8.1, 8.1, 701)))
TAIL = np.minimum(UNIFORM, 1 - UNIFORM)
NORMAL = np.where(UNIFORM > 0.5, -1, 1) * special.ndtri(TAIL)


def log_uniform(low, high):
    return st.floats(np.log10(low), np.log10(high)).map(lambda exponent: 10.0**exponent)


def exact_log_quantile(shape):
    x = np.where(NORMAL > 0, special.gammainccinv(shape, TAIL), special.gammaincinv(shape, TAIL))
    underflowed = (np.log(UNIFORM) + special.gammaln(1 + shape)) / shape
    return np.where(x > 1e-200, np.log(np.maximum(x, 1e-200)), underflowed) - np.log(shape)


def assert_log_quantile(found, shape, tolerance, expected=None):
    exact = exact_log_quantile(shape)
    size = np.maximum(abs(exact), min(1, shape**-0.5))
    np.testing.assert_array_less(abs(found - (exact if expected is None else expected)), tolerance * size)


@given(log_uniform(1e-12, 1e5))
@example(15.5)
@example(79.0)
@example(500.0)
def test_poisson_counts_are_scipys(mean):
    inner = TAIL > 1e-12
    counts, tail = np.asarray(poisson_quantile(mean, UNIFORM, NORMAL))[inner], TAIL[inner]
    law, upper, slack = stats.poisson(mean), NORMAL[inner] > 0, 1e-8 * tail + 2e-15 * (NORMAL[inner] > 0)
    assert np.where(upper, law.sf(counts) <= tail + slack, law.cdf(counts) >= tail - slack).all()
    assert np.where(upper, law.sf(counts - 1) > tail - slack, law.cdf(counts - 1) < tail + slack).all()


@pytest.mark.parametrize("mean", [1e7, 1e9, 1e12])
def test_huge_poisson_means_follow_the_cornish_fisher_expansion(mean):
    continuous = mean + np.sqrt(mean) * NORMAL + 1 / 3 + NORMAL**2 / 6
    assert abs(np.asarray(poisson_quantile(mean, UNIFORM, NORMAL)) + 0.5 - continuous).max() < 0.51


def test_poisson_edges():
    zero, tiny, undefined, negative = (
        np.asarray(poisson_quantile(mean, UNIFORM, NORMAL)) for mean in (0.0, 1e-3, np.nan, -1.0)
    )
    assert (zero == 0).all()
    assert tiny.max() <= 5
    assert np.isnan([undefined, negative]).all()


@quick_jit
def gamma_with_derivatives(shape):
    def with_slope(shape):
        return jax.jvp(lambda a: gamma_log_quantile(a, UNIFORM, NORMAL), (shape,), (1.0,))

    (value, slope), (_, curvature) = jax.jvp(with_slope, (shape,), (1.0,))
    return value, slope, curvature


@given(log_uniform(1e-4, 1e4))
@example(0.025)
@example(15.999)
@example(16.0)
def test_gamma_quantiles_and_two_derivatives_in_both_tails(shape):
    value, slope, curvature = jax.device_get(gamma_with_derivatives(shape))
    low, middle, high = (exact_log_quantile(shape * bump) for bump in (0.999, 1, 1.001))
    assert_log_quantile(value, shape, 3e-9)
    assert_log_quantile(slope * shape, shape, 1e-5, (high - low) / 2e-3)
    assert_log_quantile(curvature * shape**2, shape, 2e-4, (high - 2 * middle + low) / 1e-6)


@functools.partial(quick_jit, static_argnums=2)
def from_cache(base, count, interpolation):
    cache = build_cache(base, interpolation)
    return cached_log_quantile(cache, base, jnp.full(NORMAL.shape, count), jnp.asarray(NORMAL))


@pytest.mark.parametrize(("interpolation", "tolerance"), [("cubic", 1e-7), ("linear", 3e-5)])
@given(base=log_uniform(0.025, 40), count=st.sampled_from([0.0, 1.0, 7.0, 15.0, 16.0, 400.0]))
@example(base=0.025, count=0.0)
def test_the_cache_is_accurate_and_monotone(interpolation, tolerance, base, count):
    found = np.asarray(from_cache(base, count, interpolation))
    assert_log_quantile(found, base + count, tolerance)
    assert (np.diff(found) > 0).all()


@quick_jit
def passage_times(shape):
    """Inverse Gaussian quantiles, with a variance that is 20% off so that the search has work to do."""

    def log_laplace(rate):
        return shape * (1 - complex_math.sqrt(1 + 2 * rate))

    mean = jnp.full(NORMAL.shape, shape)
    return fourier_quantile(log_laplace, mean, 1.2 * mean, jnp.asarray(NORMAL))


@given(log_uniform(1e-3, 1e5))
def test_fourier_inversion_from_very_skewed_laws_to_nearly_normal_ones(shape):
    inner = abs(NORMAL) < 4.5
    found = stats.invgauss(1 / shape, scale=shape**2).cdf(np.asarray(passage_times(shape)))
    np.testing.assert_allclose(found[inner], UNIFORM[inner], rtol=0, atol=1e-8)


def test_single_precision():
    inner = abs(NORMAL) < 4
    variates = UNIFORM[inner].astype("float32"), NORMAL[inner].astype("float32")
    for size in np.array([0.025, 3, 15, 300], "float32"):
        with jax.enable_x64(False):
            forget_other_precision()
            found = np.asarray(gamma_log_quantile(size, *variates), float)
            counts = np.asarray(poisson_quantile(size, *variates))
        chances = stats.gamma(float(size)).cdf(float(size) * np.exp(found))
        np.testing.assert_allclose(chances, UNIFORM[inner], atol=2e-5)
        assert (counts != stats.poisson(float(size)).ppf(UNIFORM[inner])).mean() < 0.01


def test_a_step_with_next_to_no_variance_has_a_reach_with_second_derivatives_in_float32():
    def root(scale, variance):
        return reach_root(0.8, 0.5, jnp.sqrt(variance), scale * variance, 1.0, ROUGHLY)

    with jax.enable_x64(False):
        variances = jnp.geomspace(1e-16, 1e-8, 65)
        bends = jax.jit(jax.vmap(jax.jacfwd(jax.jacfwd(root)), (None, 0)))(1.0, variances)
    assert np.isfinite(bends).all()
    # The reach depends only on the rise in standard deviations.
    np.testing.assert_allclose(bends[variances > 1e-12], bends[-1], rtol=1e-3)
