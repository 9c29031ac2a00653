"""A path as a function of one normal variate Z, so that every barrier on it is a limit on Z."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jheston.contracts.lognormal import FAR, log_normal_cdf
from jheston.numerics.elementary import normal_cdf, safe_divide, safe_sqrt
from jheston.record import Real


class Track(NamedTuple):
    """The path ``base`` + ``slope``·Z, over (rows, paths), with slopes of at least 0.

    A continuous path starts with today's row, and is a Brownian bridge over the step that ends on each
    later one. From x to y, a bridge stays below a level b if (b − x)(b − y) > variance·exponential/2.

    Attributes:
        bridge_variance: For a continuous path, each step's variance.
        exponential: For a continuous path, a standard exponential variate for each step.
    """

    base: jax.Array
    slope: jax.Array
    bridge_variance: jax.Array | None = None
    exponential: jax.Array | None = None

    def take(self, rows: jax.Array | slice | int) -> "Track":
        """The path on some of its rows, with nothing between them."""
        return Track(self.base[rows], self.slope[rows])

    def peaks(self) -> jax.Array:
        """At Z = 0, the highest point of each step, or of a path on dates the points themselves."""
        if self.bridge_variance is None or self.exponential is None:
            return self.base
        start = jnp.concatenate([self.base[:1], self.base[:-1]])
        spread = (self.base - start) ** 2 + 2 * self.bridge_variance * self.exponential
        return (start + self.base + safe_sqrt(spread)) / 2

    def limits(self, level: Real) -> jax.Array:
        """For each row, the Z under which the path is below ``level`` there, or all through its step.

        A continuous path's first step is only checked at its ends: ``survival`` adds the rest.
        """
        gap, moves = level - self.base, self.slope > 0
        slope = self._safe_slope
        ends = gap / slope
        if self.bridge_variance is not None and self.exponential is not None:
            # The lower root of (start − Z)(end − Z) = reach, in a form with no cancellation.
            reach = (self.bridge_variance * self.exponential)[2:] / (2 * slope[1:-1] * slope[2:])
            nearer = lower(ends[1:-1], ends[2:])
            half = (ends[1:-1] + ends[2:]) / 2 - nearer
            inside = nearer - safe_divide(reach, half + safe_sqrt(half**2 + reach))
            ends = jnp.concatenate([ends[:2], inside])
            moves = moves | (self.bridge_variance > 0)
        return jnp.where(moves & (abs(ends) < FAR), ends, jnp.where(moves, ends > 0, gap > 0) * 2 * FAR - FAR)

    def below(self, limit: Real, power: int = 0) -> jax.Array:
        """E[exp(power·X); Z < limit], with X the last point of the path."""
        if power == 0:
            return normal_cdf(limit)
        tilt = power * self.slope[-1]
        return jnp.exp(power * self.base[-1] + tilt**2 / 2) * normal_cdf(limit - tilt)

    def survival(self, level: Real, limit: jax.Array, power: int = 0) -> jax.Array:
        """``below``, less what a continuous path loses to ``level`` inside its first step.

        That step is integrated, not sampled, so the result is smooth with today's point near the level.
        ``limit`` must be no higher than the first step's.
        """
        if self.bridge_variance is None:
            return self.below(limit, power)
        slope, today = self._safe_slope[1], level - self.base[0]
        least = float(jnp.finfo(slope.dtype).eps) ** 2
        rate = 2 * jnp.where(today < 0, 0, today) * slope / jnp.maximum(self.bridge_variance[1], least)
        end = (level - self.base[1]) / slope
        # The bridge crosses with chance exp(−rate·(end − Z)).
        tilt = rate + power * self.slope[-1]
        scale = power * self.base[-1] - rate * jnp.where(end < -FAR, -FAR, end)
        return self.below(limit, power) - jnp.exp(scale + tilt**2 / 2 + log_normal_cdf(limit - tilt))

    @property
    def _safe_slope(self) -> jax.Array:
        least = float(jnp.finfo(self.slope.dtype).eps)
        return jnp.where(self.slope > least, self.slope, least)


def lower(first: Real, second: Real) -> jax.Array:
    """The minimum. At a tie it is ``first`` with all its derivatives, where ``jnp.minimum`` blends them."""
    return jnp.where(second < first, second, first)


def running_lowest(rows: jax.Array) -> jax.Array:
    """The cumulative minimum down the first axis."""
    start = jnp.full_like(rows[0], math.inf)
    return jax.lax.scan(lambda least, row: (lower(least, row),) * 2, start, rows)[1]
