"""The value of 1 that is paid when a barrier is first touched."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.continuous import rows_per_step
from jheston.contracts.crossing import Track
from jheston.contracts.lognormal import distance, standard_deviation
from jheston.contracts.paths import Paths
from jheston.noise.pseudo_random import more_uniforms
from jheston.numerics.elementary import normal_cdf, normal_pdf
from jheston.record import Real

# A skewed first step makes each chance of survival dear, so a path works out only this many.
_LOOKS = 4


class Payday(NamedTuple):
    """Summed by parts, the value is that of a hit on the first row, less interest while the path survives.

    Attributes:
        lost: The interest that surviving each of ``rows`` loses. On the last one it is the whole amount.
        rows: The dates or steps that each path looks at, the last included. None is all of them.
        lost_today: For a continuous path, what surviving today loses.
    """

    first: jax.Array
    lost: jax.Array
    rows: jax.Array | None = None
    lost_today: jax.Array | None = None

    @classmethod
    def of(cls, discount: jax.Array) -> "Payday":
        """From the discount factor of a hit on the way to each row."""
        return cls(discount[0], -jnp.diff(discount, axis=0, append=0))

    @classmethod
    def at_any_time(cls, paths: Paths, looks: int = _LOOKS) -> "Payday":
        """A hit is paid in the middle of its step."""
        middle = jnp.repeat((paths.discount[:-1] + paths.discount[1:]) / 2, rows_per_step(paths), axis=0)
        lost, today = cls.of(middle).lost, paths.discount[0]
        earlier = len(lost) - 1
        if paths.within.skew is None or not earlier:
            return cls(today, lost, None, today - middle[0])
        # A stratified sample of the steps before the last, weighted so that sums keep their mean.
        offset, stride = more_uniforms(paths.uniform[1], 7)[-1], earlier / looks
        rows = jnp.minimum((jnp.arange(looks + 1)[:, None] + offset) * stride, earlier).astype(jnp.int32)
        sampled = jnp.take_along_axis(jnp.broadcast_to(lost, (len(lost), len(offset))), rows, 0)
        return cls(today, np.append(np.full(looks, stride), 1)[:, None] * sampled, rows, today - middle[0])

    def value(self, alive: jax.Array, lasted: Real) -> jax.Array:
        """Given the chance of no touch up to each of ``rows``, and ``first_step_lasted``."""
        value = self.first - (self.lost * alive).sum(0)
        return value if self.lost_today is None else value - self.lost_today * lasted


def first_step_lasted(track: Track) -> Real:
    """How much of ``lost_today`` a continuous path loses: all of it far from the barrier, and none on it."""
    return None if track.bridges is None else (track.base[0] < 0) * (1 + 2 * _early_hits(track))


def _early_hits(track: Track) -> jax.Array:
    """The share of the first step that a path without drift survives, less the trapezoid rule's.

    Next to the barrier nearly every hit comes at once, and not in the middle of the step.
    """
    assert track.bridges is not None
    gap = distance(abs(track.base[0]), standard_deviation(track.bridges.variance[0]))
    return 2 * gap * normal_pdf(gap) - (1 + 2 * gap**2) * normal_cdf(-gap)
