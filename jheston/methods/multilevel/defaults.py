"""What ``Multilevel`` uses for a scheme and a coarsest grid when it is given none."""

import math
from collections.abc import Iterator

import numpy as np

from jheston.methods.base import Contracts
from jheston.methods.simulation.engine import Simulation, all_dates, planning_horizon
from jheston.methods.simulation.watching import watches_extremes
from jheston.models.base import Model
from jheston.record import Rule, concrete
from jheston.schemes.base import Scheme
from jheston.schemes.defaults import scheme_for
from jheston.schemes.inverse_gaussian import InverseGaussian
from jheston.schemes.nci import NCI

# An exact variance keeps the grids close whether Feller's condition holds or not. Failing that, the inverse
# Gaussian variate must rise with its normal, or the grids drift apart.
_SCHEMES: dict[str, tuple[Scheme, ...]] = {
    "heston": (NCI(), InverseGaussian(inversion=True)),
    "rough": (InverseGaussian(factors=16, inversion=True),),
    "cev": (InverseGaussian(inversion=True),),
}


def default_scheme(model: Model, contracts: Contracts) -> Scheme:
    """The family's first scheme that has derivatives at these parameters, so that its plan gives Greeks."""
    *preferred, last = _SCHEMES.get(model._family) or (scheme_for(model, None),)
    horizon = planning_horizon(contracts)
    preferred = [each for each in preferred if each._known_within_steps or not watches_extremes(contracts)]
    return next((each for each in preferred if _may_hold(each._derivative_range(model, horizon))), last)


def default_steps(scheme: Scheme, model: Model, contracts: Contracts, per_year: int) -> int:
    """A power of two, so that similar expiries share their compiled code, in the scheme's range if one is."""
    steps, dates = (
        per_year * 2 ** math.ceil(math.log2(max(planning_horizon(contracts), 1))),
        concrete(all_dates(contracts)),
    )
    if dates is None:
        return steps

    def in_range(steps: int) -> bool:
        longest = np.diff(Simulation.plan(scheme, contracts, steps, False).grid.nodes(dates)).max()
        return _may_hold(scheme._range(model, longest))

    return next(filter(in_range, (steps * 2**more for more in range(9))), steps)


def _may_hold(rules: Iterator[Rule]) -> bool:
    return all(holds is None or holds.all() for holds in (concrete(rule.holds) for rule in rules))
