"""Out-of-the-money prices for a fixed list of quotes, as calibration needs them."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.methods.fourier.integral import OPTION
from jheston.methods.fourier.rows import Accuracy, padded_length, shifted
from jheston.models.base import Model
from jheston.models.characteristic import level_for
from jheston.numerics.forward_mode import pointwise
from jheston.record import Real


class Surface(NamedTuple):
    """Quotes padded to one of a few lengths, so that chains of different sizes share compiled code.

    The quotes come first, in their given order, and the padding repeats the last of them.
    """

    times: Real
    log_strikes: Real
    mask: Real  # true for quotes, false for padding
    order: Real  # sorts the quotes by time
    rank: Real  # where each entry's quote is in that order

    @classmethod
    def build(cls, times: Real, log_strikes: Real) -> "Surface":
        """From a positive time and ln(K/F) for each quote."""
        count = len(times)
        size = padded_length(count)
        order = np.argsort(times, kind="stable")
        lists = np.asarray(times, float), np.asarray(log_strikes, float), order, np.argsort(order)
        times, log_strikes, order, rank = (np.pad(each, (0, size - count), "edge") for each in lists)
        return cls(times, log_strikes, np.arange(size) < count, order, rank)


def otm_prices(
    model: Model, surface: Surface, tolerance: Real = 1e-6, level: int | None = None
) -> tuple[jax.Array, jax.Array]:
    """Undiscounted out-of-the-money prices over the forward, and their errors.

    Call it under ``jit``. The model is not checked. A traced tolerance needs the transform's ``level``.
    """
    times, log_strikes = (jnp.asarray(each)[surface.order] for each in (surface.times, surface.log_strikes))
    accuracy = Accuracy(tolerance, jnp.sum(surface.mask))
    # Not through ``invert``, whose own jit would trace the prices once more on the way to a Jacobian.
    kernel = functools.partial(shifted, OPTION, level_for(model, tolerance) if level is None else level)
    prices, errors = pointwise(kernel, model, (times, log_strikes), accuracy)
    return prices[surface.rank], errors[surface.rank]
