"""Straight lines between knots, looked up at many points at once."""

import jax
import jax.numpy as jnp

from jheston.numerics.arrays import computed_once
from jheston.numerics.elementary import log


def cell_of(knots: jax.Array, points: jax.Array) -> jax.Array:
    """The knot that starts each point's cell. The outer cells go on for ever."""
    cell = jnp.zeros(points.shape, jnp.int32)
    for bit in reversed(range((len(knots) - 2).bit_length())):
        further = jnp.minimum(cell + 2**bit, len(knots) - 2)
        cell = jnp.where(points >= _entry(knots, further), further, cell)
    return computed_once(cell.astype(points.dtype)).astype(jnp.int32)


def share_of_cell(knots: jax.Array, cell: jax.Array, points: jax.Array) -> jax.Array:
    """How far through its cell each point is: 0 or 1 beyond the knots."""
    first = _entry(knots, cell)
    return jnp.clip((points - first) / (_entry(knots, cell + 1) - first), 0, 1)


def between(values: jax.Array, cell: jax.Array, share: jax.Array) -> jax.Array:
    return (1 - share) * _entry(values, cell) + share * _entry(values, cell + 1)


def arcsinh(x: jax.Array) -> jax.Array:
    """For knots that are even in it. On the CPU it is several times faster than ``jnp.arcsinh``."""
    sign = jnp.where(x < 0, -1, 1)
    return sign * log(sign * x + jnp.sqrt(1 + x * x))


def _entry(values: jax.Array, index: jax.Array) -> jax.Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
