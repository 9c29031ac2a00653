"""A non-negative variate with a given mean and variance (Andersen, 2008), with right derivatives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jheston.numerics.arrays import computed_once
from jheston.numerics.custom_derivative import custom_derivative
from jheston.numerics.derivatives import saved_for_reverse
from jheston.numerics.elementary import log
from jheston.record import Real

# Between these values of ψ = variance/mean² either law fits, and one is chosen at random, with a
# smooth chance. A fixed threshold would make prices jump in the parameters.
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
    mean, root = mean + jnp.where(mean < floor, floor, 0), jnp.sqrt(spread + floor**2)
    std = scale * root / mean

    psi, uniform, normal = lax.stop_gradient((std**2, uniform, normal))
    exponential = _spare_uniform(uniform) < _exponential_chance(psi)[0]
    excess = jnp.maximum(-log((1 + psi) * (1 - uniform) / 2), 0)
    noise = saved_for_reverse(computed_once(jnp.where(exponential, excess, normal)))
    unit = _unit_draw(
        computed_once(std), computed_once(loading * root), saved_for_reverse(exponential), noise
    )
    return Sample(mean * unit.value, root * unit.innovation, unit.log_mgf, unit.score)


def _spare_uniform(uniform: jax.Array) -> jax.Array:
    """A second uniform from the lower half of the first one's digits."""
    shifted = uniform * 2.0 ** (jnp.finfo(uniform.dtype).nmant // 2)
    return shifted - jnp.floor(shifted)


def _exponential_chance(psi: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The chance of the exponential law, and its derivative in ψ."""
    width = UPPER_SWITCH - LOWER_SWITCH
    ramp = jnp.clip((psi - LOWER_SWITCH) / width, 0, 1)
    return ramp**3 * (10 + ramp * (6 * ramp - 15)), 30 / width * (ramp * (1 - ramp)) ** 2


class _Law(NamedTuple):
    """Both laws of mean 1.

    The quadratic one is 1 + std·(slope·N + square·(N² − 1)). The exponential one is 0, or with chance
    1/height an exponential of mean ``height``.
    """

    w: jax.Array
    square: jax.Array
    slope: jax.Array
    height: jax.Array
    per_std: jax.Array
    pole: jax.Array  # infinite where the moment generating function ends


def _law(std: jax.Array, loading: jax.Array, exponential: jax.Array) -> _Law:
    w = jnp.sqrt(1 - jnp.minimum(std**2, UPPER_SWITCH) / 2)
    ratio = jnp.where(exponential, 1, std) / jnp.where(exponential, std, 2 + 2 * w)
    square, height = jnp.where(exponential, 0, ratio), (1 + std**2) / 2
    pole = 1 / (1 - loading * ratio * jnp.where(exponential, height, 2))
    return _Law(w, square, jnp.sqrt(1 - 2 * square**2), height, ratio, pole)


@custom_derivative
def _unit_draw(std: jax.Array, loading: jax.Array, exponential: jax.Array, noise: jax.Array) -> Sample:
    """A draw of mean 1, whose innovation has variance 1. ``noise`` is a normal, or 0 or an exponential."""
    _, square, slope, height, per_std, pole = _law(std, loading, exponential)
    quadratic, rate = slope * noise + square * (noise**2 - 1), loading * per_std
    logarithm = log(jnp.where(exponential, 1 + rate * pole, pole))
    return Sample(
        value=jnp.where(exponential, height * noise, jnp.maximum(1 + std * quadratic, 0)),
        innovation=jnp.where(exponential, (height * noise - 1) * per_std, quadratic),
        log_mgf=jnp.where(exponential, logarithm, (logarithm + (loading * slope) ** 2 * pole) / 2) - rate,
        score=jnp.zeros_like(std),
    )


@_unit_draw.defjvp
def _unit_draw_jvp(primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> tuple[Sample, Sample]:
    """The chances of the atom and of each law move through the score alone.

    Moving the draw with them would give derivatives whose variance explodes as the steps shrink.
    """
    std, loading, exponential, noise = primals
    sample = _unit_draw(*primals)
    w, square, slope, height, per_std, pole = _law(std, loading, exponential)
    d_square, rate = 1 / (2 * w * (1 + w)), loading * per_std
    d_quadratic = d_square * (noise**2 - 1 - 2 * square * noise / slope)
    d_value = jnp.where(exponential, std * noise, sample.innovation + std * d_quadratic)
    d_innovation = jnp.where(exponential, noise - sample.innovation * per_std, d_quadratic)

    gain, tilt = pole**2 / jnp.where(exponential, 1 + rate * pole, 1), loading * slope**2
    by_std = jnp.where(
        exponential,
        rate * (rate * gain * std - (gain - 1) * per_std),
        d_square * loading**2 * tilt * gain,
    )
    by_loading = jnp.where(
        exponential, (gain - 1) * per_std, square * (pole - 1) + tilt * (pole + rate * gain)
    )

    chance, d_chance = _exponential_chance(std**2)
    switch = 2 * d_chance / jnp.where(exponential, chance, jnp.minimum(chance - 1, -1e-30))
    atom = jnp.where(noise > 0, -1, 1 / jnp.where(exponential, height - 1, 1)) / height
    d_score = std * (switch + jnp.where(exponential, atom, 0))

    d_std, d_loading = tangents[:2]
    d_value, d_innovation, by_std, by_loading, d_score = map(
        computed_once, (d_value, d_innovation, by_std, by_loading, d_score)
    )
    return sample, Sample(
        d_value * d_std, d_innovation * d_std, by_std * d_std + by_loading * d_loading, d_score * d_std
    )
