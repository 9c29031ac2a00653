"""Poisson variates by inversion, at a cost that does not grow with the mean."""

import jax
import jax.numpy as jnp
from jax import lax

from jheston.numerics.arrays import stored
from jheston.numerics.derivatives import score
from jheston.numerics.elementary import log
from jheston.numerics.large_gamma import LARGE_SHAPE, WIDEST_NORMAL, large_log_quantile
from jheston.record import Real


@jax.jit(inline=True)
def poisson_quantile(mean: Real, uniform: jax.Array, normal: jax.Array) -> jax.Array:
    """The least whole number, as a float, at which the distribution function reaches ``uniform``.

    ``normal`` is the same variate, Φ⁻¹(uniform). The result has no derivative: see ``poisson_score``.
    """
    mean, uniform, normal = lax.stop_gradient((jnp.asarray(mean, uniform.dtype), uniform, normal))
    small = capped_poisson_quantile(mean, uniform, LARGE_SHAPE)
    return stored(jnp.where((small < LARGE_SHAPE) & (mean >= 0), small, _large_quantile(mean, normal)))


def capped_poisson_quantile(mean: jax.Array, uniform: jax.Array, cap: int) -> jax.Array:
    """The quantile or ``cap``, whichever is less, by adding up the probabilities."""
    # Rounding can leave the sum just short of 1, and so of the largest uniforms.
    target = uniform * (1 - 2 * jnp.finfo(uniform.dtype).eps)
    term = total = jnp.exp(-mean)
    count = (total < target).astype(uniform.dtype)
    for n in range(1, cap):
        term = term * (mean * (1 / n))
        total = total + term
        count = jnp.where(total < target, n + 1.0, count)
    return count


def poisson_score(mean: Real, count: jax.Array) -> jax.Array:
    """The ``score`` of a count. At a mean of 0 it misses the chance of a first arrival."""
    return score(count * log(jnp.where(count > 0, mean, 1.0)) - mean)


def _large_quantile(mean: jax.Array, normal: jax.Array) -> jax.Array:
    """The count is at least n when the n-th arrival, a gamma variate, comes before ``mean`` (Giles, 2016)."""
    normal, root = jnp.clip(normal, -WIDEST_NORMAL, WIDEST_NORMAL), jnp.sqrt(mean)
    # A continuous quantile, good to well within 1/2, leaves two candidates.
    skew = (1 / 3 + normal**2 / 6) * (1 - normal / jnp.maximum(12 * root + 2.4 * normal, 1))
    upper = stored(jnp.maximum(jnp.floor(mean + (root * normal + skew + 0.5)), LARGE_SHAPE))
    arrived = large_log_quantile(upper, -normal) < log(mean / upper)
    return jnp.where(arrived, upper, upper - 1)
