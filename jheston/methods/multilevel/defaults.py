"""What ``Multilevel`` uses for a scheme and a coarsest grid when it is given none."""

import math

from jheston.engine.plan import Simulation, all_dates, planning_horizon
from jheston.engine.soundness import may_hold, may_step
from jheston.engine.watching import watches_extremes
from jheston.methods.base import Contracts
from jheston.models.base import Model
from jheston.record import concrete
from jheston.schemes.base import Scheme
from jheston.schemes.inverse_gaussian import InverseGaussian
from jheston.schemes.nci import NCI


def default_scheme(model: Model, contracts: Contracts) -> Scheme:
    """An exact variance, if it has derivatives at these parameters, so that its plan gives Greeks.

    That keeps the grids close whether Feller's condition holds or not. Failing that, a variate must rise
    with its normal, or the grids drift apart.
    """
    own, exact = model.default_scheme(), NCI()
    may_be_exact = type(own) is InverseGaussian and isinstance(model, exact.models)
    suits = may_be_exact and not watches_extremes(contracts)
    if suits and may_hold(exact.derivative_rules(model, planning_horizon(contracts))):
        return exact
    return own._smooth_form()._for_near_dates()


def default_steps(scheme: Scheme, model: Model, contracts: Contracts, per_year: int) -> int:
    """A power of two, so that similar expiries share their compiled code, in the scheme's range if one is."""
    steps, dates = (
        per_year * 2 ** math.ceil(math.log2(max(planning_horizon(contracts), 1))),
        concrete(all_dates(contracts)),
    )
    if dates is None:
        return steps

    def in_range(steps: int) -> bool:
        return may_step(scheme, model, Simulation.plan(scheme, contracts, steps, False).grid, dates)

    return next(filter(in_range, (steps * 2**more for more in range(9))), steps)
