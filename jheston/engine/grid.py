"""A time grid on which every observation date is a node."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.configuration import float64_is_on
from jheston.record import Real, array_module, concrete

# In years. A date that has passed but for this much has passed.
_ROUNDING = 1e-9
# Dates that differ by less than this share are one date, in double and in single precision.
_SAME_DATE, _SAME_DATE_IN_FLOAT32 = 1e-12, 4e-6
# Two dates closer than this share of the life make steps as short as a near first date does.
_CLOSE_DATES = 2.0**-12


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
        passed: For a scenario, the years that have gone by. The nodes that they cover all lie at 0.
        pinned: Unless it is None, derivatives move the dates alone, and not the nodes between them.
    """

    knots: Real
    rows: Real
    tied: Real
    interval: Real
    progress: Real
    ends: Real
    passed: Real = None
    pinned: Real = None

    @property
    def steps(self) -> int:
        return len(self.interval)

    def nodes(self, dates: Real, elapsed: Real = 0.0) -> Real:
        """The times from 0 to the last date, once ``elapsed`` years have brought every date nearer."""
        xp = array_module(dates, elapsed, *self)
        later = xp.asarray(dates)[self.knots]
        left = later if self.passed is None else time_left(later, self.passed)
        # With nothing left to observe, a step of one year stands in, and no row reads it.
        times = xp.pad(xp.where(later > 0, left - elapsed, 1.0), (1, 0))
        inner = times[self.interval] * (1 - self.progress) + times[self.interval + 1] * self.progress
        if self.pinned is not None:
            held = jax.lax.stop_gradient(inner) if xp is jnp else self._replace(pinned=None).nodes(dates)[1:]
            inner = xp.where(self.progress < 1, held, inner)
        return xp.pad(inner, (1, 0))

    def refined(self, factor: int) -> "Grid":
        """The grid with each step cut into ``factor`` equal ones."""
        xp, parts = array_module(*self), np.arange(1, factor + 1) / factor
        before = xp.where(xp.diff(self.interval, prepend=-1) > 0, 0, xp.roll(self.progress, 1))
        progress = before[:, None] * (1 - parts) + self.progress[:, None] * parts
        return self._replace(
            interval=xp.repeat(self.interval, factor), progress=progress.ravel(), ends=self.ends * factor
        )

    def halved(self) -> "Grid | None":
        """The grid that ``refined(2)`` makes this one of, if there is known to be one."""
        ends = concrete(self.ends)
        if ends is None or (ends % 2).any():
            return None
        return self._replace(interval=self.interval[1::2], progress=self.progress[1::2], ends=ends // 2)


def time_left(dates: Real, passed: Real) -> Real:
    """The dates once some years have passed. Those that were reached lie at 0, and past ones stay."""
    left = dates - passed
    return array_module(left).where((dates > 0) & (passed > 0), left * (left > _ROUNDING), dates)


def build_grid(
    dates: Real, steps: int, final: Real = False, by_period: bool = False, averaged: bool = False
) -> Grid:
    """A grid of ``steps`` steps, or one step for each date if that is more.

    ``final`` marks the dates that end a contract. Steps are as even as the dates allow, except that their
    length goes like the root of the next such date, so that a short contract is resolved beside a long
    one. With ``by_period`` it goes like the root of the interval's own length. Near dates get steps of
    their own, and fewer if the payoff is ``averaged`` over the dates.
    """
    return shared_out(*intervals(dates, final, by_period, averaged), steps)


def shared_out(knots: Real, rows: Real, tied: Real, shares: Real, steps: int) -> Grid:
    """Even steps within each interval, in proportion to its share but at least one."""
    xp, steps, used = array_module(shares), max(steps, len(knots)), shares > 0
    # The scale at which the intervals' steps, each raised to 1, add up to ``steps``.
    floored = xp.maximum(used.sum() - 1 - xp.arange(len(shares)), 0)
    scale = ((steps - floored) / xp.cumsum(-xp.sort(-shares))).min()
    wanted = xp.where(used, xp.maximum(scale * shares - 1, 1e-6), 0)
    spare = xp.round(xp.cumsum(wanted) / wanted.sum() * (steps - used.sum())).astype(int)
    return _with_counts(knots, rows, tied, used + xp.diff(spare, prepend=0), steps)


def grid_as_fine_as(dates: np.ndarray, others: Sequence[np.ndarray]) -> Grid:
    """A grid on the dates whose steps are nowhere much longer than those between any of the other nodes."""
    knots, rows, tied, _ = intervals(dates, False, False, False)
    times = np.pad(dates[knots].clip(0), (1, 0))
    needed = np.max([np.diff(np.interp(times, nodes, np.arange(len(nodes)))) for nodes in others], axis=0)
    counts = np.maximum(np.ceil(needed - 0.25), 1).astype(int)
    # Pairs let the bias be probed on a coarser grid, which is the cheaper way.
    paired = counts + counts % 2
    counts = paired if paired.sum() <= 1.25 * counts.sum() else counts
    return _with_counts(knots, rows, tied, counts, int(counts.sum()))


def with_near_dates(dates: Real, steps: int, final: Real, by_period: bool, averaged: bool) -> int:
    """``steps``, and as many more as the near dates would take from the later ones."""
    if concrete(dates) is None:
        return max(steps, len(dates) + steps // 2) if len(dates) > 1 else steps
    shares = intervals(dates, final, by_period, averaged)[-1]
    present = max(steps, len(shares))
    # Whole eights, so that a trade keeps its compiled code from one day to the next.
    return present + 8 * round((np.maximum(steps * shares, 1).sum() - present) / 8)


def has_near_date(dates: Real) -> bool:
    """Whether the first date is known to be far nearer than on an even schedule, or two to be very close."""
    if (known := concrete(dates)) is None or not (known > 0).any():
        return False
    later = np.unique(_merged(np.sort(known[known > 0])))
    return bool(9 * len(known) * later[0] < later[-1] or (np.diff(later) < _CLOSE_DATES * later[-1]).any())


def intervals(dates: Real, final: Real, by_period: bool, averaged: bool) -> tuple[Real, Real, Real, Real]:
    """A grid's knots, rows and ties, and each interval's share of the steps. Near dates add to the shares."""
    known = concrete(dates)
    dates, xp = (jax.lax.stop_gradient(dates), jnp) if known is None else (known, np)
    order = xp.argsort(dates, stable=True)
    times = _merged(xp.maximum(dates[order], 0))
    gaps = xp.diff(times, prepend=0)
    # Distinct later dates first. Traced dates cannot be counted, so unused intervals follow.
    first = xp.argsort(gaps <= 0, stable=True)[: len(dates) if known is None else max((gaps > 0).sum(), 1)]
    rows = xp.cumsum(gaps > 0)[xp.argsort(order)]
    repeated = (gaps <= 0) & (times > 0)
    tied = (repeated | xp.append(repeated[1:], False))[xp.argsort(order)]

    used = (gaps[first] > 0) | (xp.arange(len(first)) == 0)
    endings = xp.where(xp.broadcast_to(final, dates.shape)[order] & (times > 0), times, times[-1])
    lengths, ends, endings, life = (
        xp.maximum(each, 1e-12)
        for each in (gaps[first], times[first], _lowest_from(endings)[first], times[-1])
    )
    lengths, ends = lengths * used, xp.where(used, ends, life)
    even = lengths / xp.sqrt(xp.maximum(lengths, 1e-12) if by_period else endings)
    # The default steps grow like the root of the life, and double for periods or for several endings.
    of_one_year = xp.where(by_period | (endings[0] < life), 0.5, 1) / xp.sqrt(xp.maximum(life, 1))
    density = of_one_year * _share_before(ends, ends == endings, used.sum(), averaged) / ends
    return order[first], rows, tied, xp.maximum(even / even.sum(), -lengths * _lowest_from(-density))


def _merged(times: Real) -> Real:
    """Sorted times, with 0.1 + 0.2 moved onto 0.3. Steps between the two would round to no length."""
    xp, share = array_module(times), _SAME_DATE if float64_is_on() else _SAME_DATE_IN_FLOAT32
    return xp.maximum.accumulate(xp.where(xp.diff(times, prepend=0) > share * times, times, 0))


def _share_before(dates: Real, final: Real, count: Real, averaged: bool) -> Real:
    """The least steps before each date, as a share of those that a contract of up to a year gets.

    A rough variance is as hard to step over a day as over a year, so the bias in a date's law depends on
    the number of steps before it and hardly on their length. A date that ends a contract, or is far nearer
    than the next, may carry all of a Greek's error, and half the steps keep its bias below that error. One
    of a regular schedule carries only a part.
    """
    xp = array_module(dates)
    alone = xp.clip(xp.append(dates[1:], dates[-1]) / (2 * dates) - 1, 0, 1)
    if averaged:
        alone = alone * xp.minimum(2 * (1 + xp.arange(len(dates))) / count, 1)
    return xp.maximum(xp.where(final, 1, alone) / 2, 1 / 8 if averaged else 1 / 4)


def _lowest_from(values: Real) -> Real:
    """The least of each value and those after it."""
    return array_module(values).minimum.accumulate(values[::-1])[::-1]


def _with_counts(knots: Real, rows: Real, tied: Real, counts: Real, steps: int) -> Grid:
    xp = array_module(counts)
    ends, step = xp.pad(xp.cumsum(counts), (1, 0)), xp.arange(steps)
    interval = xp.searchsorted(ends, step, side="right") - 1
    return Grid(knots, rows, tied, interval, (step + 1 - ends[interval]) / counts[interval], ends)
