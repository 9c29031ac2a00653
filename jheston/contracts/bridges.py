"""The law of a continuous path between its nodes, given where each step starts and ends."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jheston.numerics.custom_derivative import custom_derivative
from jheston.numerics.elementary import safe_divide
from jheston.numerics.wedge import Survival, wedge_survival
from jheston.numerics.wedge_quantile import FULL, Degrees, reach_root
from jheston.record import Real

# Beyond this many standard deviations, a level is as good as infinitely far.
_REMOTE = 1e4
# Where a step's reach hardly moves with its variate, moving the variate cannot hold it in place.
_LEAST_SLOPE = 0.4


class Bridges(NamedTuple):
    """Arrays over (steps, paths). A step from x to y stays below a level b if (b − x)(b − y) > its ``reach``.

    A step is a Brownian bridge unless it has a ``skew``. It then ends at a hitting time, as those of
    ``InverseGaussian`` do, and the part of its noise that is correlated with the hit is a Bessel bridge.

    Attributes:
        skew: ``Move.skew`` of each step.
        angle: The arccos of the path's correlation with the Brownian motion that hits.
    """

    variance: jax.Array
    skew: jax.Array | None = None
    angle: Real = None

    def reach(self, exponential: jax.Array, rise: jax.Array, degrees: Degrees = FULL) -> jax.Array:
        """Its quantile at a standard exponential variate, for steps that end ``rise`` above their start."""
        if self.skew is None:
            return self.variance * exponential / 2
        root = reach_root(self.angle, self.skew, rise, self.variance, _rank(exponential), degrees)
        return self.variance * jnp.where(root < 0, 0, root) ** 2 / 2

    def first_survival(self, gap: jax.Array) -> Survival:
        """The chance that the first step stays below a level, from ``gap`` under it to any end."""
        precision = float(jnp.finfo(gap.dtype).eps)
        variance, gap = jnp.maximum(self.variance[0], precision**2), jnp.where(gap < 0, 0, gap)
        rate = 2 * gap / variance
        signs = jnp.array([1.0, -1.0]).reshape(2, *[1] * rate.ndim)
        brownian = Survival(signs, jnp.stack([0 * rate, rate]), 0.0)
        if self.skew is None:
            return brownian
        # The wedge's terms cancel as the skew vanishes, so a slight skew mixes it with a Brownian bridge.
        std, least = jnp.sqrt(variance), precision**0.25
        share, skew = jnp.where(self.skew[0] < least, self.skew[0] / least, 1), self.skew[0]
        skew = jnp.where(skew < least, least, jnp.minimum(skew, 1 - least))
        clearance, start = jnp.broadcast_arrays(1 / skew - 1, jnp.minimum(gap / std, _REMOTE))
        wedge = wedge_survival(self.angle, clearance, start, jnp)
        return Survival(
            jnp.concatenate(
                [share * wedge.weights, jnp.broadcast_to((1 - share) * signs, (2, *start.shape))]
            ),
            jnp.concatenate([wedge.rates / std, brownian.rates]),
            wedge.least_end * std,
        )

    def holding(self, exponential: jax.Array, rise: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Two zeros. The first one's derivatives move ``exponential`` so that the reach stays as it is.

        The second one's are the score of that move.
        """
        return _holding(self, *jax.lax.stop_gradient((exponential, rise)))


def wedge_angle(correlation: Real) -> jax.Array:
    # At ±1 the wedge is degenerate. This near, a peak is within a hundredth of a step's deviation of its own.
    return jnp.arccos(jnp.clip(correlation, -math.cos(0.01), math.cos(0.01)))


def _rank(exponential: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.sqrt(exponential))


@custom_derivative
def _holding(bridges: Bridges, exponential: jax.Array, rise: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jnp.zeros_like(rise), jnp.zeros_like(rise)


@_holding.defjvp
def _holding_jvp(primals: tuple, tangents: tuple) -> tuple[tuple[jax.Array, ...], tuple[jax.Array, ...]]:
    (bridges, exponential, rise), change = primals, tangents[0]
    widening = safe_divide(change.variance, bridges.variance) + jnp.zeros_like(rise)
    if bridges.skew is None:
        return _holding(*primals), (-widening * exponential, widening * (exponential - 1))

    def root(bridges: Bridges, rank: jax.Array) -> jax.Array:
        return reach_root(bridges.angle, bridges.skew, rise, bridges.variance, rank)

    def velocity(rank: jax.Array) -> jax.Array:
        value, moved = jax.jvp(lambda bridges: root(bridges, rank), (bridges,), (change,))
        slope = jax.jvp(lambda rank: root(bridges, rank), (rank,), (jnp.ones_like(rank),))[1]
        return -(moved + widening * value / 2) * (slope**3 / (slope**4 + _LEAST_SLOPE**4))

    rank = _rank(exponential)
    speed, stretch = jax.jvp(velocity, (rank,), (jnp.ones_like(rank),))
    # The rank has the density 4r³·exp(−r⁴).
    return _holding(*primals), (speed * (4 * rank**3), stretch + speed * (3 / rank - 4 * rank**3))
