"""A cubic through a few knots, with a continuous slope, which is flat beyond them."""

import jax
import jax.numpy as jnp

from jheston.record import Real


def through_knots(knots: Real, values: Real, points: Real) -> jax.Array:
    """The curve at ``points``. It is linear in ``values``, of which each moves it only two knots away.

    A knot's slope is that of the chord between its neighbours, which bounds the overshoot however uneven
    the knots are. The slope at either end is 0.
    """
    knots, values, points = jnp.asarray(knots), jnp.asarray(values), jnp.asarray(points)
    if len(knots) == 1:
        return jnp.broadcast_to(values[0], points.shape)
    slopes = jnp.pad((values[2:] - values[:-2]) / (knots[2:] - knots[:-2]), 1)
    left = jnp.sum(points[..., None] >= knots[1:-1], axis=-1)
    gap = knots[left + 1] - knots[left]
    share = jnp.clip((points - knots[left]) / gap, 0, 1)
    return cubic(values[left], values[left + 1], gap * slopes[left], gap * slopes[left + 1], share)


def cubic(first: Real, last: Real, first_slope: Real, last_slope: Real, share: Real) -> Real:
    """Hermite's cubic on [0, 1], from its values and slopes at the ends."""
    rise = last - first
    bend = (1 - share) * (first_slope - rise) + share * (rise - last_slope)
    return first + share * (rise + (1 - share) * bend)
