"""How a step's reach upwards goes with its reach downwards.

``Bridges`` has the law of each. A step that goes far one way seldom goes far the other, and their joint law
has no closed form once the step is skewed. So the two keep their own laws, and are tied as a Brownian
bridge's are: exactly on the first step, and on later ones by a Gaussian copula. The tie only matters to
a step that can span the corridor, so its error vanishes with the steps.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jheston.numerics.arrays import computed_once
from jheston.numerics.elementary import log, normal_cdf, normal_quantile, safe_sqrt

# With this, a skewed step's chance of staying in a corridor is within about 0.003 at any width. Independent
# reaches would make that 0.02, and so would opposite ones.
_CORRELATION = -0.55
# A Brownian bridge stays in a corridor of this many standard deviations with a chance of 3e-8, and in a
# wider one these mirror images leave out less.
_NARROWEST, _IMAGES = 0.5, 6
# A step that rises by this many standard deviations reaches its two extremes independently.
_STEEP = 30.0


def opposite_exponential(exponential: jax.Array, normal: jax.Array) -> jax.Array:
    """The variate of the reach downwards, from that of the reach upwards and an independent normal."""
    tied = _CORRELATION * _as_normal(exponential) + math.sqrt(1 - _CORRELATION**2) * normal
    return computed_once(-log(_short_of_ends(normal_cdf(computed_once(tied)))))


def log_copula(exponentials: jax.Array) -> jax.Array:
    """The log of the two variates' joint density over that of independent ones, but for a constant."""
    up, down = _as_normal(exponentials)
    return _CORRELATION * (up * down - _CORRELATION * (up**2 + down**2) / 2) / (1 - _CORRELATION**2)


def clear_of_both(chances: jax.Array, rise: jax.Array) -> jax.Array:
    """The chance that a step touches neither level, from those of missing the upper and the lower.

    It is that of a Brownian bridge with the same two chances and ``rise``, in standard deviations.
    """
    rise, least = jnp.clip(rise, -_STEEP, _STEEP), float(jnp.finfo(chances.dtype).eps)
    touches = jnp.where(1 - chances > least, 1 - chances, least)
    spans = computed_once(safe_sqrt(rise**2 - 2 * log(touches)))
    gap, width = (spans[0] + rise) / 2, (spans[0] + spans[1]) / 2
    turns = np.arange(1.0, _IMAGES + 1).reshape(-1, *[1] * rise.ndim) * width

    def image(distance: jax.Array) -> jax.Array:
        return jnp.exp(-2 * distance * (distance - rise))

    both = (image(turns) + image(-turns) - image(gap + turns) - image(gap - width - turns)).sum(0)
    possible = (width > _NARROWEST) & (chances > 0).all(0)
    return jnp.where(possible, chances[0] + chances[1] - 1 + both, 0)


def finite_quantile(chance: jax.Array) -> jax.Array:
    """The normal quantile, of a chance that rounding may have made 0 or 1."""
    return computed_once(normal_quantile(_short_of_ends(chance)))


def _as_normal(exponential: jax.Array) -> jax.Array:
    return finite_quantile(jnp.exp(-exponential))


def _short_of_ends(chance: jax.Array) -> jax.Array:
    least = float(jnp.finfo(chance.dtype).eps)
    return jnp.clip(chance, least, 1 - least)
