"""The Brownian bridge: the first normal sets the path's end, and each later one a midpoint."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.numerics.arrays import computed_once, row_of
from jheston.record import Real, concrete


class Bridge(NamedTuple):
    """An orthogonal map in which each step's normal mixes one of the bridge's from every scale."""

    sources: Real  # (scales, steps)
    weights: Real  # (scales, steps)

    @classmethod
    def over(cls, lengths: Real) -> "Bridge":
        """The bridge for steps of any number and lengths.

        Every orthogonal map leaves the noise's law as it is, so this one carries no derivatives.
        """
        known = concrete(lengths)
        lengths, xp = (jax.lax.stop_gradient(lengths), jnp) if known is None else (known, np)
        lengths = xp.maximum(lengths / (lengths.sum() + 1e-30), 1e-9)
        sources, late = _halvings(len(lengths))
        places, each = (2 * sources + late).ravel(), xp.tile(lengths, len(sources))
        size = {"length" if xp is jnp else "minlength": 2 * len(lengths)}
        halves = xp.bincount(places, each, **size).reshape(-1, 2)
        own, other = halves[sources, late], halves[sources, 1 - late]
        details = (1 - 2 * late) * (sources > 0) * xp.sqrt(lengths / own * other / (own + other))
        return cls(np.pad(sources, ((1, 0), (0, 0))), xp.vstack([xp.sqrt(lengths / lengths.sum()), details]))

    def padded(self, steps: int) -> "Bridge":
        """The same bridge, in the shape of one for up to ``steps`` steps."""
        room = (0, (steps - 1).bit_length() + 2 - len(self.sources)), (0, steps - self.sources.shape[1])
        return Bridge(np.pad(self.sources, room), np.pad(self.weights, room))

    def increment(self, step: Real, normals: jax.Array, first: Real, stride: int = 1) -> jax.Array:
        """One step's standard normal, where the bridge's are every ``stride``-th row from ``first``."""
        sources, weights = (jax.lax.dynamic_index_in_dim(each, step, 1, False) for each in self)
        rows = first + stride * sources
        return computed_once(
            sum(weights[scale] * row_of(normals, rows[scale]) for scale in range(len(weights)))
        )

    def increments(self, normals: jax.Array) -> jax.Array:
        """The steps' standard normals from the bridge's, both of shape (steps, paths)."""
        terms = [
            weight[:, None] * normals.at[source].get(mode="promise_in_bounds")
            for source, weight in zip(self.sources, self.weights, strict=True)
        ]
        return sum(terms[1:], terms[0])


@functools.lru_cache(maxsize=8)
def _halvings(steps: int) -> tuple[np.ndarray, np.ndarray]:
    """For each scale and step, the normal that halves its run (0 for none), and which half it is in."""
    scales, runs, used = [], [(0, steps)], 0
    while runs := [(start, stop) for start, stop in runs if stop - start > 1]:
        scale, halves = np.zeros((2, steps), np.int32), []
        for start, stop in runs:
            # Even cuts keep pairs of steps together, so a grid of half as many reads half the normals.
            middle = start + (1 if stop - start == 2 else 2 * ((stop - start + 2) // 4))
            used += 1
            scale[0, start:stop], scale[1, middle:stop] = used, 1
            halves += [(start, middle), (middle, stop)]
        scales.append(scale)
        runs = halves
    table = np.array(scales, np.int32).reshape(-1, 2, steps)
    return table[:, 0], table[:, 1]
