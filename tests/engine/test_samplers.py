import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jheston.numerics.inverse_gaussian import inverse_gaussian
from jheston.numerics.power_kernel import exponential_sum
from jheston.numerics.quadratic_exponential import quadratic_exponential

NORMALS = np.linspace(-6, 6, 121)


@jax.jit
def quantile_and_slope(std):
    return jax.jvp(lambda s: inverse_gaussian(s * jnp.ones_like(NORMALS), NORMALS), (std,), (1.0,))


def scipy_law(std):
    return stats.invgauss(std**2, scale=std**-2)


@pytest.mark.parametrize("std", [1e-3, 0.1, 1.0, 10.0, 1e3])
def test_inverse_gaussian_quantile_matches_scipy_in_both_tails(std):
    x, law = np.asarray(quantile_and_slope(std)[0].value), scipy_law(std)
    found = np.where(NORMALS < 0, special.ndtri(law.cdf(x)), -special.ndtri(law.sf(x)))
    np.testing.assert_allclose(found, NORMALS, atol=1e-8)


@pytest.mark.parametrize("std", [0.01, 0.7, 30.0])
def test_the_implicit_derivative_is_that_of_the_quantile(std):
    (up, _), (down, _) = quantile_and_slope(std * (1 + 1e-4)), quantile_and_slope(std * (1 - 1e-4))
    for slope, above, below in zip(quantile_and_slope(std)[1], up, down, strict=True):
        np.testing.assert_allclose(slope, (above - below) / (2e-4 * std), rtol=1e-5, atol=1e-5)


def test_at_no_spread_the_draw_is_normal_and_its_derivative_gives_the_skew():
    draw, slope = quantile_and_slope(0.0)
    np.testing.assert_allclose(draw.standardised, NORMALS, atol=1e-15)
    np.testing.assert_allclose(slope.standardised, (NORMALS**2 - 1) / 2, atol=1e-10)


@pytest.mark.parametrize("std", [0.2, 5.0])
def test_the_fast_inverse_gaussian_draw_has_the_same_law(std):
    random = np.random.default_rng(1)
    draw = jax.jit(inverse_gaussian)(
        np.full(200_000, std), random.normal(size=200_000), random.random(200_000)
    )
    assert stats.kstest(np.asarray(draw.value), scipy_law(std).cdf).pvalue > 1e-3


# An even rule in both the upper digits, which give the draw, and the lower ones, which pick the law.
CELLS = np.arange(2**20)
UNIFORMS = (CELLS + 0.5) / 2**20 + (CELLS * (np.sqrt(5) - 1) / 2 % 1) / 2**26


@jax.jit
def qe_moments(inputs, uniforms, normals):
    def moments(inputs):
        mean, spread, scale, loading = inputs[:, None] * jnp.ones_like(uniforms)
        draw = quadratic_exponential(mean, spread, scale, uniforms, normals, loading)
        martingale = jnp.exp(loading * draw.innovation - draw.log_mgf)
        return (jnp.stack([draw.value, draw.innovation**2, martingale]) * jnp.exp(draw.score)).mean(1)

    return moments(inputs), jax.jacfwd(moments)(inputs)


@pytest.mark.parametrize("psi", [0.0, 0.5, 1.5, 6.0])
def test_qe_matches_its_moments_and_their_derivatives_on_each_branch(psi):
    inputs = np.array([2.0, 4.0, np.sqrt(psi), -0.3])
    values, jacobian = qe_moments(inputs, UNIFORMS, special.ndtri(UNIFORMS))
    np.testing.assert_allclose(values, [2, 4, 1], rtol=2e-3)
    tolerance = 0.05 if psi == 1.5 else 5e-3  # the switch's score is large, and magnifies the rule's error
    np.testing.assert_allclose(jacobian, [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0]], atol=tolerance)


@pytest.mark.parametrize(("alpha", "tolerance"), [(0.51, 1e-4), (0.7, 1e-4), (1.0, 1e-10)])
def test_ten_exponentials_fit_the_kernel(alpha, tolerance):
    rates, weights = exponential_sum(alpha, 3.0, 3 / 256, 10)
    lags = np.geomspace(3 / 256, 3, 200)
    kernel = lags ** (alpha - 1) / special.gamma(alpha)
    np.testing.assert_allclose(np.exp(-lags[:, None] * rates) @ weights, kernel, rtol=tolerance)


@pytest.mark.parametrize("shortest", [1e-3, 1e-4, 1e-5])
def test_the_sum_of_exponentials_reaches_down_to_the_shortest_lag(shortest):
    rates, weights = exponential_sum(0.55, 3.0, shortest, 16)
    lags = np.geomspace(shortest, 3.0, 200)
    np.testing.assert_allclose(
        np.exp(-lags[:, None] * rates) @ weights, lags**-0.45 / math.gamma(0.55), rtol=1e-3
    )
