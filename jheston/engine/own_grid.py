"""Grids for a model that was calibrated on nodes of its own, with a contract's dates added.

Time is counted in the model's steps, and each interval between dates is cut evenly on that clock. So a
contract whose dates are among the nodes gets the model's grid itself.
"""

import math
from collections.abc import Sequence

import numpy as np

from jheston.contracts.base import Contract
from jheston.engine.grid import Grid, intervals, shared_out
from jheston.engine.reduce import constant
from jheston.record import Real, array_module, concrete, concrete_if_known

# The steps in t years are about this times √t.
STEPS_IN_A_YEAR = 128
# The least steps up to a contract's end, and in all if it is watched throughout.
LEAST_STEPS, _LEAST_WATCHED = 12, 32
# A period's return needs several steps, as far as the total allows.
_IN_A_PERIOD, _IN_ALL_PERIODS = 16, 1088


def steps_on(nodes: Real, dates: Real, contracts: Sequence[Contract], horizon: float) -> int:
    """The default number. It is odd where steps in pairs would be too many more."""
    shares = concrete(_shares(nodes, dates, contracts)[-1])
    if shares is None:
        return 2 * max(math.ceil(STEPS_IN_A_YEAR * math.sqrt(max(horizon, 0)) / 2), LEAST_STEPS, len(dates))
    single, paired = (size * int(np.maximum(np.round(shares / size), 1).sum()) for size in (1, 2))
    return paired if paired <= 1.25 * single else single | 1


def grid_on(nodes: Real, dates: Real, contracts: Sequence[Contract], steps: int) -> Grid:
    times, clock, knots, rows, tied, shares = _shares(nodes, dates, contracts)
    grid, xp = shared_out(knots, rows, tied, shares, steps), array_module(shares)
    count, first, last = xp.arange(len(nodes), dtype=float), grid.interval, grid.interval + 1
    clocks = clock[first] * (1 - grid.progress) + clock[last] * grid.progress
    ends = _through(clocks, count, constant(concrete_if_known(nodes)))
    progress = (ends - times[first]) / (times[last] - times[first])
    # A node that moved across the end of a short row would make theta very noisy.
    return grid._replace(progress=xp.where(grid.progress < 1, progress, 1), pinned=np.True_)


def _shares(nodes: Real, dates: Real, contracts: Sequence[Contract]) -> tuple[Real, ...]:
    """Each row's time and clock, a grid's knots, rows and ties, and the steps that each interval needs."""
    nodes, dates = (constant(concrete_if_known(each)) for each in (nodes, dates))
    knots, rows, tied, even = intervals(dates, False, False, False)
    xp = array_module(nodes, dates, even)
    later = xp.asarray(dates)[knots]
    times = xp.pad(xp.where(later > 0, later, 1.0), (1, 0))  # as in ``Grid.nodes``
    clock = _through(times, nodes, xp.arange(len(nodes), dtype=float))
    shares = xp.where(even > 0, xp.diff(clock), 0)
    least = _LEAST_WATCHED if any(contract.continuous for contract in contracts) else LEAST_STEPS
    shares = shares * xp.maximum(least / shares.sum(), 1)
    if any(contract._pays_returns for contract in contracts):
        shares = xp.where(even > 0, xp.maximum(shares, min(_IN_A_PERIOD, _IN_ALL_PERIODS / len(dates))), 0)
    return times, clock, knots, rows, tied, shares


def _through(points: Real, across: Real, values: Real) -> Real:
    """Straight lines through the values. The last goes on for ever."""
    xp, slope = array_module(points, across, values), (values[-1] - values[-2]) / (across[-1] - across[-2])
    return xp.interp(points, across, values) + slope * xp.maximum(points - across[-1], 0)
