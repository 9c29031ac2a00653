"""A warning for runs in which hardly any path jumps, so that the paths' spread cannot show the error."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jheston.contracts.base import Contract
from jheston.engine.plan import all_dates
from jheston.models.base import Model
from jheston.models.jumps import Jumps
from jheston.record import Real, array_module, concrete_if_known
from jheston.results import Estimate, Status
from jheston.sensitivities import Greeks

# With fewer jumps expected in a whole run, their count is too often far below its mean.
_ENOUGH_JUMPS = 30
# Jumps that are commoner than this on a path are missed only by a run too small for any error to hold.
_RARE = 1e-2


def flag_rare_jumps(
    results: Sequence[Any], model: Model, contracts: Sequence[Contract], paths: int
) -> tuple[Any, ...]:
    """Each contract's ``Estimate`` or ``Greeks``, with ``UNRELIABLE_ERROR`` where too few paths jump."""
    jumps = [factor for factor in model.factors() if isinstance(factor, Jumps)]
    if not jumps:
        return tuple(results)
    intensity, dates = concrete_if_known(jumps[0].intensity), concrete_if_known(all_dates(contracts))

    def too_few(years: Real) -> Real:
        mean = intensity * years
        return (mean > 0) & (mean < min(_RARE, _ENOUGH_JUMPS / paths))

    # Passing time shortens the first interval alone, so theta learns of jumps only from those inside it.
    first = array_module(dates).where(dates > 0, dates, dates.max()).min()

    def flagged(result: Any, contract: Contract) -> Any:
        life = contract._time_at_risk()
        if isinstance(result, Estimate):
            return _flag(result, too_few(life), np.ndim(result.value))
        assert isinstance(result, Greeks)
        axes = np.ndim(result.price.value)
        result = result._changed(result.to_dict(), lambda each: _flag(each, too_few(life), axes))
        return result._changed(["theta"], lambda each: _flag(each, too_few(first) & (life > 0), axes))

    return tuple(map(flagged, results, contracts))


def _flag(estimate: Estimate, where: Real, price_axes: int) -> Estimate:
    xp = array_module(where)
    if xp is np and not np.any(where):
        return estimate
    where = xp.reshape(where, np.shape(where) + (1,) * (np.ndim(estimate.value) - price_axes))
    return estimate._unchecked(status=estimate.status | where * int(Status.UNRELIABLE_ERROR))
