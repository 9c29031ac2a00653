"""Poisson variates by inversion, at a cost that does not grow with the mean."""

import math

import jax
import jax.numpy as jnp
from jax import lax

from jheston.numerics.arrays import computed_once
from jheston.numerics.derivatives import score
from jheston.numerics.elementary import log, normal_quantile
from jheston.numerics.large_gamma import LARGE_SHAPE, WIDEST_NORMAL, large_log_quantile
from jheston.record import Real


@jax.jit(inline=True)
def poisson_quantile(mean: Real, uniform: jax.Array, normal: jax.Array | None = None) -> jax.Array:
    """The least whole number, as a float, at which the distribution function reaches ``uniform``.

    ``normal`` is the same variate, Φ⁻¹(uniform). Left out, it is worked out only where large counts need it.
    The result has no derivative: see ``poisson_score``.
    """
    mean, uniform, normal = lax.stop_gradient((jnp.asarray(mean, uniform.dtype), uniform, normal))
    small = computed_once(jnp.where(mean >= 0, capped_poisson_quantile(mean, uniform, LARGE_SHAPE), jnp.nan))

    def with_large() -> jax.Array:
        large = _large_quantile(mean, normal_quantile(uniform) if normal is None else normal)
        return jnp.where(small == LARGE_SHAPE, large, small)

    # Often no path of a block needs the costlier half.
    return lax.cond((small == LARGE_SHAPE).any(), with_large, lambda: small)


def capped_poisson_quantile(mean: jax.Array, uniform: jax.Array, cap: int) -> jax.Array:
    """The quantile or ``cap``, whichever is less, by adding up the probabilities."""
    mean = jnp.minimum(mean, 80)  # where the exponential is still finite, and no small count has a chance
    # Rounding can leave the sum just short of exp(mean), and so of the largest uniforms' target.
    target = uniform * (1 - 2 * jnp.finfo(uniform.dtype).eps) * jnp.exp(mean)
    power = total = jnp.ones_like(mean)
    count = jnp.zeros_like(target)
    for n in range(1, cap + 1):
        count = jnp.where(total < target, float(n), count)
        power = power * mean
        total = total + power * (1 / math.factorial(n))
    return count


def poisson_score(mean: Real, count: jax.Array) -> jax.Array:
    """The ``score`` of a count. At a mean of 0 it misses the chance of a first arrival."""
    return score(count * log(jnp.where(count > 0, mean, 1.0)) - mean)


def _large_quantile(mean: jax.Array, normal: jax.Array) -> jax.Array:
    """The count is at least n when the n-th arrival, a gamma variate, comes before ``mean`` (Giles, 2016)."""
    normal, root = jnp.clip(normal, -WIDEST_NORMAL, WIDEST_NORMAL), jnp.sqrt(mean)
    # A continuous quantile, good to well within 1/2, leaves two candidates.
    skew = (1 / 3 + normal**2 / 6) * (1 - normal / jnp.maximum(12 * root + 2.4 * normal, 1))
    upper = computed_once(jnp.maximum(jnp.floor(mean + (root * normal + skew + 0.5)), LARGE_SHAPE))
    arrived = large_log_quantile(upper, -normal) < log(mean / upper)
    return jnp.where(arrived, upper, upper - 1)
