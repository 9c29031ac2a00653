"""The chance that a step which ends at a hitting time stays clear of a level.

The step lasts until a Brownian motion first reaches 0, having started at ``clearance``. A second one, the
distance to the level, goes from ``start`` to ``end`` meanwhile. Together they are a planar Brownian
motion that must leave a wedge through one given side. Sommerfeld's heat kernel of the wedge gives the
chance as a sum over mirror images, plus an integral for what is diffracted at the tip.

Distances are in standard deviations of the step. ``angle`` is the wedge's: arccos of minus the correlation
of the two distances. ``xp`` is ``numpy`` or ``jax.numpy``.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jheston.numerics.arrays import computed_once
from jheston.record import Real

_IMAGES = 6
# A wedge with more images than those is a strip, and no path gets through one that is this narrow.
_NARROWEST_STRIP = 0.15
# The trapezoid rule in the logarithm, which is good to 3e-4 at the least favourable points.
_SPACING = 1.2
_NODES = np.exp(np.arange(-13, 9, _SPACING))


class Survival(NamedTuple):
    """The chance is Σ weights·exp(−rates·end) over the first axis, and 0 for an end below ``least_end``."""

    weights: Real
    rates: Real
    least_end: Real


def wedge_survival(angle: Real, clearance: Real, start: Real, xp: Any) -> Survival:
    """The chance as a function of ``end``, for ``clearance`` and ``start`` of one shape."""
    sine, cosine, order = xp.sin(angle), xp.cos(angle), math.pi / angle
    # The start lies this far along the side that is hit, and ``clearance`` above it.
    along = (start + clearance * cosine) / sine
    radius, bearing = xp.sqrt(along**2 + clearance**2), xp.arctan2(clearance, along)
    column = (-1, *[1] * np.ndim(clearance))

    turn = np.arange(-_IMAGES, _IMAGES + 1.0).reshape(column) * angle
    visible = abs(bearing + 2 * turn) < math.pi
    images = xp.where(visible, xp.cos(2 * turn) + xp.sin(2 * turn) * (along / clearance), 0)
    image_rates = xp.where(visible, 2 * xp.sin(turn) * (clearance * xp.cos(turn) + along * xp.sin(turn)), 0)

    nodes = _NODES.reshape(column)
    decay = xp.exp(-order * np.arccosh(1 + nodes))
    # The last node stands for the geometric series of all further ones.
    widths = _SPACING * nodes / xp.where(nodes < _NODES[-1], 1, -xp.expm1((1 - order) * _SPACING))
    shared = 2 / angle * xp.sin(order * math.pi) * decay * (1 - decay**2) * widths
    sines = xp.sin(order * xp.stack([bearing, (math.pi - bearing) / 2, (math.pi + bearing) / 2]))
    sines = sines if xp is np else computed_once(sines)
    near, far = ((1 - decay) ** 2 + 4 * decay * each**2 for each in sines[1:])
    diffracted = shared * (sines[0] * radius / clearance) / (near * far)
    # A node at 0 stands for all earlier ones. Nothing survives at an end of 0, which gives its weight.
    rest = -(images.sum(0) + diffracted.sum(0))[None]

    strip = angle < math.pi / (2 * _IMAGES)
    return Survival(
        xp.concatenate([images, diffracted, rest]),
        xp.concatenate([image_rates, along + radius * (1 + nodes), (along + radius)[None]]) / sine,
        xp.where(strip, _NARROWEST_STRIP, 0) / xp.where(strip, along * sine, 1),
    )
