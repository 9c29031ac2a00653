"""A non-negative variate with a given mean and variance (Andersen, 2008), with right derivatives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jheston.numerics.derivatives import score
from jheston.numerics.elementary import log
from jheston.record import Real

# Between these values of ψ = variance/mean², either law fits, and one is chosen at random.
LOWER_SWITCH, UPPER_SWITCH = 1.25, 1.75


class Sample(NamedTuple):
    value: jax.Array
    innovation: jax.Array  # (value − mean)/scale, accurate as the scale goes to 0
    log_mgf: jax.Array  # ln E exp(loading·innovation), given the choice of law
    score: jax.Array


def quadratic_exponential(
    mean: jax.Array,
    spread: jax.Array,
    scale: Real,
    uniform: jax.Array,
    normal: jax.Array,
    loading: Real = 0.0,
) -> Sample:
    """A draw with the given mean and variance scale²·spread, from one variate in its two forms."""
    floor = float(jnp.finfo(mean.dtype).tiny) ** 0.125
    mean, spread = mean + floor, spread + floor**2
    dispersion = spread / mean
    psi = scale**2 * dispersion / mean

    # A smooth chance of the exponential law, where a fixed threshold would make the price jump.
    ramp = jnp.clip((psi - LOWER_SWITCH) / (UPPER_SWITCH - LOWER_SWITCH), 0, 1)
    chance = ramp**3 * (10 + ramp * (6 * ramp - 15))
    exponential = _spare_uniform(uniform) < chance

    # mean·(√w + √(1 − w)·normal)², with w = √(1 − ψ/2)
    w = jnp.sqrt(1 - jnp.minimum(psi, UPPER_SWITCH) / 2)
    curvature = dispersion / (2 + 2 * w)
    slope_squared = 4 * curvature * mean * w
    square = scale * curvature
    quadratic = jnp.sqrt(slope_squared) * normal + square * (normal**2 - 1)

    # 0, or with chance 2/(1 + ψ) an exponential. The chance moves through the score alone: moving
    # the draw with it gives derivatives whose variance explodes as the steps shrink.
    alive_chance = 2 / (1 + psi)
    height = (mean + scale**2 * dispersion) / 2
    excess = lax.stop_gradient(log(alive_chance / (1 - uniform)))
    per_scale = 1 / jnp.where(scale > 0, scale, 1)

    innovation = jnp.where(exponential, (height * jnp.maximum(excess, 0) - mean) * per_scale, quadratic)
    value = jnp.where(exponential, height * jnp.maximum(excess, 0), jnp.maximum(mean + scale * quadratic, 0))

    rate = loading * per_scale
    pole = 1 / (1 - jnp.where(exponential, rate * height, 2 * loading * square))
    logarithm = log(jnp.where(exponential, 1 + rate * mean * pole, pole))
    log_mgf = jnp.where(
        exponential,
        logarithm - rate * mean,
        (logarithm + loading**2 * slope_squared * pole) / 2 - loading * square,
    )
    outcome = jnp.where(
        exponential, chance * jnp.where(excess > 0, alive_chance, 1 - alive_chance), 1 - chance
    )
    return Sample(value, innovation, log_mgf, score(log(outcome)))


def _spare_uniform(uniform: jax.Array) -> jax.Array:
    """A second uniform from the lower half of the first one's digits."""
    shifted = uniform * 2.0 ** (jnp.finfo(uniform.dtype).nmant // 2)
    return shifted - jnp.floor(shifted)
