"""Any list of expiries and strikes, cut into rows that share an expiry and integrated a block at a time.

The cutting happens in compiled code, so traced expiries cost no more than concrete ones.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jheston.compiling import stage
from jheston.methods.fourier.integral import Quantity, Rows, integrate
from jheston.models.base import Model
from jheston.models.characteristic import factor_exponent
from jheston.models.transform import Request
from jheston.numerics.forward_mode import pointwise
from jheston.record import Real

_SHORT_LIST = 64
_MOST_GAIN = 1.0  # ln of the most by which a far strike may magnify the integral's error


class Accuracy(NamedTuple):
    """The choices that cost no compilation."""

    tolerance: Real  # absolute, for each point or for all
    count: Real  # later points are padding, and get 0
    coarseness: Real = 1.0


def padded_length(count: int) -> int:
    """One of a few lengths, so that lists of different sizes share compiled code."""
    return _SHORT_LIST if count <= _SHORT_LIST else max(8192, 1 << (count - 1).bit_length())


@stage("Fourier prices")
def invert(
    model: Model, points: tuple[jax.Array, jax.Array], accuracy: Accuracy, *, quantity: Quantity, level: int
) -> tuple[jax.Array, jax.Array]:
    """Values and errors at positive times and at ln(K/F). Equal times should be adjacent, for speed."""
    return pointwise(functools.partial(shifted, quantity, level), model, points, accuracy)


def shifted(
    quantity: Quantity,
    level: int,
    model: Model,
    shifts: tuple[Real, ...],
    points: tuple[jax.Array, ...],
    accuracy: Accuracy,
) -> tuple[jax.Array, jax.Array]:
    """``invert`` as a kernel for ``pointwise``."""
    (times, log_strikes), (time_shift, strike_shift) = points, shifts
    height, width = (4, 16) if len(times) <= _SHORT_LIST else (16, 128)
    columns = np.arange(width)
    # The contour is Lewis's ½, unless a strike is so far out that it must move towards 0 or 1.
    side = 2 * quantity.power - 1
    tilt = side * _MOST_GAIN / jnp.maximum(jnp.max(side * log_strikes), 2 * _MOST_GAIN)
    contour = quantity.power - tilt
    bare = jnp.clip(
        math.pi * accuracy.tolerance * jnp.exp(-tilt * log_strikes),
        jnp.finfo(jnp.result_type(float)).eps,
        1e-3,
    )

    def reach(u: jax.Array, modulus: jax.Array) -> jax.Array:
        return modulus * u ** (1.0 - quantity.decay) > 0.05 * bare.min()

    transform = model._transform(
        Request(contour, times.min(), times.max(), reach, level, accuracy.coarseness)
    )
    padded = jnp.pad(times, (0, width))

    def next_row(start: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        window = lax.dynamic_slice_in_dim(padded, start, width)
        length = jnp.min(jnp.where((window != window[0]) & (columns > 0), columns, width))
        return jnp.minimum(start + length, accuracy.count), start

    def block(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        stop, starts = lax.scan(next_row, state[0], length=height)
        stops, wanted = jnp.append(starts[1:], stop)[:, None], starts[:, None] + columns
        index = jnp.minimum(wanted, stops - 1)
        row_times = times[index[:, :1]] + time_shift
        diffusion = transform.at(row_times[:, 0])

        def exponent(u: jax.Array) -> tuple[jax.Array, jax.Array, Real]:
            psi, error = diffusion(u)
            return psi + factor_exponent(model, u - 1j * contour, row_times), psi.real, error

        tolerance = bare[index].min(1, keepdims=True)
        rows = Rows(
            exponent,
            contour,
            transform.limit,
            row_times,
            log_strikes[index],
            strike_shift,
            tolerance,
            accuracy.coarseness,
        )
        target = jnp.where(wanted < stops, wanted, len(times))
        results = zip(state[1:], integrate(quantity, rows), strict=True)
        return stop, *(old.at[target].set(new, mode="drop") for old, new in results)

    state: tuple[jax.Array, ...] = (
        jnp.zeros((), int),
        jnp.zeros_like(log_strikes),
        jnp.zeros_like(log_strikes),
    )
    _, values, errors = lax.while_loop(lambda state: state[0] < accuracy.count, block, state)
    return values, errors
