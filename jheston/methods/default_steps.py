"""The steps that a simulation starts with when it is given none."""

import math

import numpy as np

from jheston.engine.grid import with_near_dates
from jheston.engine.own_grid import steps_on
from jheston.engine.plan import all_dates, date_needs, final_dates, planning_horizon
from jheston.engine.watching import steps_between_jumps
from jheston.methods.base import Contracts
from jheston.models.base import Model
from jheston.record import concrete
from jheston.schemes.base import Scheme


def default_steps(scheme: Scheme, model: Model, contracts: Contracts, paths: int, richardson: bool) -> int:
    """Steps that keep the bias below the standard error, which falls as the paths grow."""
    if (nodes := model._own_nodes) is not None:
        return steps_on(nodes, all_dates(contracts), contracts, planning_horizon(contracts))
    steps, cuts = _steps_over_life(scheme, contracts, paths, richardson), 2 if richardson else 1
    steps = max(steps, steps_between_jumps(model, contracts))
    coarse = with_near_dates(all_dates(contracts), math.ceil(steps / cuts), *date_needs(contracts))
    return cuts * (coarse + (coarse % 2 and coarse > 1))  # even, so that the bias can be probed on half


def _steps_over_life(scheme: Scheme, contracts: Contracts, paths: int, richardson: bool) -> int:
    horizon, dates = planning_horizon(contracts), all_dates(contracts)
    extrapolated = 16 * math.ceil(4 * math.sqrt(max(horizon, 1)) * max(paths / 2**18, 1 / 16) ** 0.25)
    steps = extrapolated if richardson else scheme._default_steps(horizon, paths)
    if any(contract.continuous for contract in contracts):
        # A path that is seen on every step has more bias than its end: about half as much again.
        return max(steps, 3 * extrapolated // 2 if richardson else 8 * extrapolated)
    if any(contract._pays_returns for contract in contracts):
        # The law of each period's return needs several steps, however short the period.
        # Four a day over a year leave a coarser grid for the probe of the bias.
        return max(2 * steps, min(8 * len(dates), 4 * 272))
    known = concrete(dates)
    # Early contracts take their share of the steps from late ones.
    return 2 * steps if known is not None and np.ptp(known[final_dates(contracts)]) else steps
