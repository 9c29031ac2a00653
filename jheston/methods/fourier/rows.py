"""Any list of expiries and strikes, cut into rows that share an expiry and integrated a block at a time.

The cutting happens in compiled code, so traced expiries cost no more than concrete ones.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jheston.methods.fourier.integral import Quantity, integrate
from jheston.models.transform import Request
from jheston.numerics.forward_mode import pointwise
from jheston.record import Real


class Layout(NamedTuple):
    """The static choices: a block's shape, and the accuracy of a transform that is solved numerically."""

    rows: int
    width: int
    level: int


class Settings(NamedTuple):
    """The traced choices."""

    tolerance: Real  # absolute, for each point or for all
    count: Real  # later points are padding, and get 0
    coarseness: Real = 1.0


def invert(
    quantity: Quantity,
    model: Any,
    times: jax.Array,
    log_strikes: jax.Array,
    layout: Layout,
    settings: Settings,
) -> tuple[jax.Array, jax.Array]:
    """Values and errors at lists of positive times and of ln(K/F). It is fastest with equal times adjacent."""
    return pointwise(functools.partial(_blocks, quantity, layout), model, (times, log_strikes), settings)


def _blocks(
    quantity: Quantity,
    layout: Layout,
    model: Any,
    shifts: tuple[Real, ...],
    points: tuple[jax.Array, ...],
    settings: Settings,
) -> tuple[jax.Array, jax.Array]:
    (times, log_strikes), (time_shift, strike_shift) = points, shifts
    size, columns = len(times), np.arange(layout.width)
    bare = math.pi * settings.tolerance * jnp.exp(-quantity.tilt * log_strikes)
    bare = jnp.maximum(bare, jnp.finfo(bare.dtype).eps)

    def reach(u: jax.Array, modulus: jax.Array) -> jax.Array:
        return modulus * u ** (1.0 - quantity.decay) > 0.05 * bare.min()

    transform = model._transform(Request(times.min(), times.max(), reach, layout.level, settings.coarseness))
    padded = jnp.pad(times, (0, layout.width))

    def next_row(start: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        window = lax.dynamic_slice_in_dim(padded, start, layout.width)
        length = jnp.min(jnp.where((window != window[0]) & (columns > 0), columns, layout.width))
        return jnp.minimum(start + length, settings.count), start

    def block(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        stop, starts = lax.scan(next_row, state[0], length=layout.rows)
        stops = jnp.append(starts[1:], stop)[:, None]
        wanted = starts[:, None] + columns
        index = jnp.minimum(wanted, stops - 1)
        row_times = times[index[:, 0]] + time_shift
        results = integrate(
            quantity,
            model,
            transform.at(row_times),
            transform.limit,
            row_times[:, None],
            log_strikes[index],
            strike_shift,
            bare[index].min(1, keepdims=True),
        )
        target = jnp.where(wanted < stops, wanted, size)
        return stop, *(
            old.at[target].set(new, mode="drop") for old, new in zip(state[1:], results, strict=True)
        )

    blank = jnp.zeros_like(log_strikes)
    return lax.while_loop(lambda state: state[0] < settings.count, block, (jnp.zeros((), int), blank, blank))[
        1:
    ]
