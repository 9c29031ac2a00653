"""A time grid on which every observation date is a node."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.record import Real, array_module, concrete


class Grid(NamedTuple):
    """Which dates bound which steps. It holds no times, so those stay differentiable.

    Row 0 is today, and row r the r-th distinct later date. Interval r runs from row r to row r + 1.

    Attributes:
        knots: For each row after the first, its place in the list of dates.
        rows: For each date, its row.
        tied: For each date, whether another one shares its row.
        interval: For each step, the interval that holds it.
        progress: For each step, the share of its interval that has passed when it ends.
        ends: For each row, its node.
    """

    knots: Real
    rows: Real
    tied: Real
    interval: Real
    progress: Real
    ends: Real

    @property
    def steps(self) -> int:
        return len(self.interval)

    def nodes(self, dates: Real, elapsed: Real = 0.0) -> Real:
        """The times from 0 to the last date, once ``elapsed`` years have brought every date nearer."""
        xp = array_module(dates, elapsed, *self)
        later = xp.asarray(dates)[self.knots]
        # With nothing left to observe, a step of one year stands in, and no row reads it.
        times = xp.pad(xp.where(later > 0, later - elapsed, 1.0), (1, 0))
        inner = times[self.interval] * (1 - self.progress) + times[self.interval + 1] * self.progress
        return xp.pad(inner, (1, 0))

    def refined(self, factor: int) -> "Grid":
        """The grid with each step cut into ``factor`` equal ones."""
        xp = array_module(*self)
        return _with_counts(
            self.knots, self.rows, self.tied, xp.diff(self.ends) * factor, self.steps * factor
        )


def build_grid(dates: Real, steps: int, final: Real = False, by_period: bool = False) -> Grid:
    """A grid of ``steps`` steps, or one step for each date if that is more.

    ``final`` marks the dates that end a contract. Steps are as even as the dates allow, except that their
    length goes like the root of the next such date, so that a short contract is resolved beside a long
    one. With ``by_period`` it goes like the root of the interval's own length.
    """
    known = concrete(dates)
    dates, xp = (jax.lax.stop_gradient(dates), jnp) if known is None else (known, np)
    order = xp.argsort(dates, stable=True)
    times = xp.maximum(dates[order], 0)
    gaps = xp.diff(times, prepend=0)
    # Distinct later dates first. Traced dates cannot be counted, so unused intervals follow.
    first = xp.argsort(gaps <= 0, stable=True)[: len(dates) if known is None else max((gaps > 0).sum(), 1)]
    rows = xp.cumsum(gaps > 0)[xp.argsort(order)]
    repeated = (gaps <= 0) & (times > 0)
    tied = (repeated | xp.append(repeated[1:], False))[xp.argsort(order)]

    steps = max(steps, len(first))
    used = (gaps[first] > 0) | (xp.arange(len(first)) == 0)
    weight = xp.where(used, xp.maximum(gaps[first], 1e-12), 0)
    endings = xp.where(xp.broadcast_to(final, dates.shape)[order], times, times[-1])
    scale = gaps if by_period else xp.minimum.accumulate(endings[::-1])[::-1]
    weight = weight / xp.sqrt(xp.maximum(scale[first], 1e-12))
    wanted = xp.where(used, xp.maximum(steps * weight / weight.sum() - 1, 1e-6), 0)
    spare = xp.round(xp.cumsum(wanted) / wanted.sum() * (steps - used.sum())).astype(int)
    return _with_counts(order[first], rows, tied, used + xp.diff(spare, prepend=0), steps)


def _with_counts(knots: Real, rows: Real, tied: Real, counts: Real, steps: int) -> Grid:
    xp = array_module(counts)
    ends, step = xp.pad(xp.cumsum(counts), (1, 0)), xp.arange(steps)
    interval = xp.searchsorted(ends, step, side="right") - 1
    return Grid(knots, rows, tied, interval, (step + 1 - ends[interval]) / counts[interval], ends)
