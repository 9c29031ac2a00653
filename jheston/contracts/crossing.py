"""A path as a function of one normal variate Z, so that every barrier on it is a limit on Z."""

import math
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.bridges import Bridges
from jheston.contracts.lognormal import FAR
from jheston.numerics.arrays import computed_once
from jheston.numerics.custom_derivative import custom_derivative
from jheston.numerics.elementary import mills_defect, mills_ratio, normal_cdf, safe_divide, safe_sqrt
from jheston.numerics.wedge_quantile import FULL, ROUGHLY
from jheston.record import Real


class Moment(Protocol):
    """E[exp(power·X); Z < limit] on some event, with X the last point of a path. The two broadcast."""

    def __call__(self, limit: Real, power: Real = 0) -> jax.Array: ...


class Track(NamedTuple):
    """The path ``base`` + ``slope``·Z, over (rows, paths), with slopes of at least 0.

    A continuous path starts with today's row, and has a bridge over each step from one row to the next.
    Its peaks and limits are the steps'. An argument ``steps`` picks some of those for each path.

    Attributes:
        exponential: For a continuous path, the standard exponential variate that sets each step's reach.
    """

    base: jax.Array
    slope: jax.Array
    bridges: Bridges | None = None
    exponential: jax.Array | None = None

    def take(self, rows: Real) -> "Track":
        """The path on some of its rows, with nothing between them."""
        return Track(self.base[rows], self.slope[rows])

    def rises(self, z: Real) -> jax.Array:
        """Each step's end less its start, at a Z for each step."""
        return _rise(*self._ends(), z)

    def peaks(self, steps: jax.Array | None = None) -> jax.Array:
        """At Z = 0, the highest point of each step, or of a path on dates the points themselves."""
        if self.bridges is None:
            return self.base
        start, end = self._ends(steps)
        assert end.bridges is not None and end.exponential is not None
        rise = end.base - start.base
        return end.base + (safe_sqrt(rise**2 + 4 * end.bridges.reach(end.exponential, rise)) - rise) / 2

    def highest(self) -> jax.Array:
        """The highest of the peaks. Derivatives go through its step, and cost nothing on the others."""
        if self.bridges is None:
            return self.base.max(0)
        return self.peaks(_row_of_lowest(computed_once(-jax.lax.stop_gradient(self).peaks()))[None])[0]

    def limits(self, level: Real, steps: jax.Array | None = None) -> jax.Array:
        """The Z under which the path is below ``level`` on each row, or all through each step.

        The first step is only checked at its end: ``survival`` adds the rest.
        """
        if self.bridges is None:
            gap = level - self.base
            return _within_reach(gap / self._safe_slope, gap, self.slope > 0)
        start, end = self._ends(steps)
        assert end.bridges is not None
        gap, later = level - end.base, (np.arange(len(end.base))[:, None] if steps is None else steps) > 0
        limit = jnp.where(later, _limit_between(start, end, level), gap / end._safe_slope)
        return _within_reach(limit, gap, (end.slope > 0) | (end.bridges.variance > 0))

    def lowest(self, level: Real, last: jax.Array | None = None) -> jax.Array:
        """The lowest limit, or the lowest up to each of the steps ``last``. Its derivatives are as cheap."""
        if self.bridges is None:
            return self.limits(level).min(0)
        frozen, held = jax.lax.stop_gradient((self, level))
        limits = computed_once(frozen.limits(held))
        if last is None:
            return self.limits(level, _row_of_lowest(limits)[None])[0]
        so_far = jnp.where(np.arange(len(limits))[:, None] <= last[:, None], limits, math.inf)
        return self.limits(level, _row_of_lowest(so_far))

    def below(self, limit: Real, power: Real = 0) -> jax.Array:
        """E[exp(power·X); Z < limit], with X the last point of the path."""
        if isinstance(power, int) and not power:
            return normal_cdf(limit)
        tilt = power * self.slope[-1]
        return jnp.exp(power * self.base[-1] + tilt**2 / 2) * normal_cdf(limit - tilt)

    def survival(self, level: Real, may_touch: bool = False) -> Moment:
        """``below``, less what a continuous path loses to ``level`` today and inside its first step.

        That step is integrated, not sampled, so the result is smooth with today's point near the level.
        Its limits must be no higher than the first step's. A path that starts on the level is lost, and with
        ``may_touch`` it has the derivatives of one that starts just below.
        """
        if self.bridges is None:
            return self.below
        gap, slope = level - self.base[0], self._safe_slope[1]
        weights, rates, least_end = self.bridges.first_survival(gap)
        end, clear = (level - self.base[1]) / slope, gap >= 0 if may_touch else gap > 0
        weights, rates = (jnp.moveaxis(each, 0, -2) for each in (weights, rates * slope))

        def moment(limit: Real, power: Real = 0) -> jax.Array:
            limit = lower(limit, end - least_end / slope)
            limit, tilt = jnp.where(limit < -FAR, -FAR, limit), power * self.slope[-1]
            terms = _decaying_moment(rates, *(each[..., None, :] for each in (end, tilt, limit)))
            return jnp.where(clear, jnp.exp(power * self.base[-1]) * (weights * terms).sum(-2), 0)

        return moment

    def _ends(self, steps: jax.Array | None = None) -> tuple["Track", "Track"]:
        """Where steps start, and where they end, with their bridges."""
        assert self.bridges is not None
        start, end = self.take(slice(-1)), self._replace(base=self.base[1:], slope=self.slope[1:])
        if steps is None:
            return start, end

        def picked(rows: jax.Array, offset: int = 0) -> jax.Array:
            rows = jnp.broadcast_to(rows, (len(rows), steps.shape[-1]))
            return jnp.take_along_axis(rows, steps + offset, 0, mode="promise_in_bounds")

        variance, skew = jax.tree.map(picked, self.bridges[:2])
        bridges = Bridges(variance, skew, self.bridges.angle)
        end = Track(
            picked(self.base, 1), picked(self.slope, 1), bridges, jax.tree.map(picked, self.exponential)
        )
        return Track(picked(self.base), picked(self.slope)), end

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


def _row_of_lowest(rows: jax.Array) -> jax.Array:
    """The first row that has each path's minimum. On the CPU, ``jnp.argmin`` is several times slower."""
    last = rows.shape[-2] - 1
    numbers = jnp.arange(last + 1, dtype=rows.dtype)[:, None]
    return jnp.where(rows > rows.min(-2, keepdims=True), last, numbers).min(-2).astype(jnp.int32)


def _within_reach(limit: jax.Array, gap: jax.Array, moves: jax.Array) -> jax.Array:
    return jnp.where(moves & (abs(limit) < FAR), limit, jnp.where(moves, limit > 0, gap > 0) * 2 * FAR - FAR)


def _rise(start: Track, end: Track, z: Real) -> jax.Array:
    return end.base - start.base + (end.slope - start.slope) * z


def _limit_between(start: Track, end: Track, level: Real) -> jax.Array:
    assert end.bridges is not None and end.exponential is not None
    first, second = ((level - each.base) / each._safe_slope for each in (start, end))
    nearer, scale = lower(first, second), 1 / (start._safe_slope * end._safe_slope)
    half = (first + second) / 2 - nearer

    def root(reach: jax.Array) -> jax.Array:
        """The lower root of (first − Z)(second − Z) = scale·reach, in a form with no cancellation."""
        return nearer - safe_divide(scale * reach, half + safe_sqrt(half**2 + scale * reach))

    limit = root(end.bridges.variance * end.exponential / 2)
    # A skewed step's reach depends on its rise, and so a little on Z. Each pass gains a digit or more.
    for degrees in () if end.bridges.skew is None else (ROUGHLY, FULL):
        rise = _rise(start, end, jnp.clip(limit, -FAR, FAR))
        limit = root(end.bridges.reach(end.exponential, rise, degrees))
    return limit


def _decaying_moment(rate: jax.Array, end: jax.Array, power: jax.Array, limit: jax.Array) -> jax.Array:
    """E[exp(power·Z − rate·(end − Z)); Z < limit] for a limit up to ``end``, however large the rate."""
    tilt, gap = rate + power, end - limit
    gap, above = jnp.where(gap < 0, 0, gap), limit > tilt
    density = jnp.exp((power - limit / 2) * limit - rate * gap) * (1 / math.sqrt(2 * math.pi))
    tail = density * _mills_ratio(jnp.where(above, limit - tilt, tilt - limit))
    return jnp.where(above, jnp.exp(jnp.where(above, tilt**2 / 2 - rate * (limit + gap), 0)) - tail, tail)


@custom_derivative
def _mills_ratio(x: jax.Array) -> jax.Array:
    return computed_once(mills_ratio(x))


_mills_ratio.defjvp(
    lambda primals, tangents: (_mills_ratio(*primals), -computed_once(mills_defect(*primals)) * tangents[0])
)
