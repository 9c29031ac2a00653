"""The Brownian bridge: the first normal sets the path's end, and each later one a midpoint."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.record import Real


class Bridge(NamedTuple):
    """An orthogonal map in which each step's normal mixes one of the bridge's from every scale."""

    sources: Real  # (scales, steps)
    weights: jax.Array  # (scales, steps)

    @classmethod
    def over(cls, lengths: Real) -> "Bridge":
        """The bridge for steps of any number and lengths.

        Every orthogonal map leaves the noise's law as it is, so this one carries no derivatives.
        """
        lengths = jax.lax.stop_gradient(jnp.asarray(lengths))
        lengths = jnp.maximum(lengths / lengths.sum(), 1e-9)
        sources, late = _halvings(len(lengths))
        halves = jnp.zeros((len(lengths), 2)).at[sources, late].add(lengths)
        own, other = halves[sources, late], halves[sources, 1 - late]
        details = (1 - 2 * late) * (sources > 0) * jnp.sqrt(lengths / own * other / (own + other))
        return cls(
            np.pad(sources, ((1, 0), (0, 0))), jnp.vstack([jnp.sqrt(lengths / lengths.sum()), details])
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
