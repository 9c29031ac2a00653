"""Expected payoffs of a lognormal asset, for smoothing: fast, and safe at zero variance."""

import jax
import jax.numpy as jnp

from jheston.numerics.elementary import normal_cdf
from jheston.record import Real

# No float can tell a normal variate beyond this from infinity.
FAR = 38.0


def standard_deviation(variance: jax.Array) -> jax.Array:
    """√variance, kept off zero so that quotients and their derivatives stay finite."""
    return jnp.sqrt(jnp.maximum(variance, float(jnp.finfo(variance.dtype).eps) ** 2))


def distance(gap: Real, std: jax.Array) -> jax.Array:
    """``gap`` in standard deviations."""
    return jnp.clip(gap / std, -FAR, FAR)


def is_above(log_value: jax.Array, log_level: Real) -> jax.Array:
    """Whether a known value is above a level. One that equals it but for rounding is not."""
    return log_value - log_level > 2 * jnp.finfo(log_value.dtype).eps * jnp.maximum(abs(log_level), 1)


def expected_vanilla(log_mean: jax.Array, variance: jax.Array, strike: Real, sign: Real) -> jax.Array:
    """E max(sign·(S − strike), 0) for ln S normal. The strike may be zero or negative.

    With no variance, the derivatives on the strike are those from below it.
    """
    std, positive = standard_deviation(variance), strike > 0
    above = jnp.where(
        positive, _deviations_above(log_mean, variance, jnp.log(jnp.where(positive, strike, 1))), FAR
    )
    asset = jnp.exp(log_mean + variance / 2) * normal_cdf(sign * (above + std))
    return sign * (asset - strike * normal_cdf(sign * above))


def chance_above(log_mean: jax.Array, variance: jax.Array, log_level: Real, sign: Real = 1) -> jax.Array:
    """P(S > level) for ln S normal, or P(S ≤ level) for ``sign`` −1."""
    return normal_cdf(sign * _deviations_above(log_mean, variance, log_level))


def _deviations_above(log_mean: jax.Array, variance: jax.Array, log_level: Real) -> jax.Array:
    certain = jnp.where(is_above(log_mean, log_level), FAR, -FAR)
    return jnp.where(variance > 0, distance(log_mean - log_level, standard_deviation(variance)), certain)


def sampled_vanilla(log_spot: jax.Array, strike: Real, sign: Real) -> jax.Array:
    """max(sign·(S − strike), 0), whose derivatives on the strike are those from below it."""
    pays = is_above(log_spot, jnp.log(strike)) == (sign > 0)
    return jnp.where(pays, sign * (jnp.exp(log_spot) - strike), 0)
