"""What it takes to watch a path between its steps, and a warning for schemes that cannot."""

import math
from collections.abc import Sequence
from typing import Any

import jax

from jheston.contracts.base import Contract
from jheston.engine.plan import planning_horizon
from jheston.models.base import Model
from jheston.record import concrete, concrete_if_known
from jheston.results import Estimate, Status
from jheston.schemes.base import Scheme


def watches_extremes(contracts: Sequence[Contract]) -> bool:
    return any(contract._watches_extremes for contract in contracts)


def steps_between_jumps(model: Model, contracts: Sequence[Contract]) -> int:
    """A watched step takes its jumps for one, so there are to be four steps for each that is expected."""
    intensity = concrete(model.parameters().get("jump_intensity"))
    if intensity is None or not watches_extremes(contracts):
        return 0
    return 16 * math.ceil(intensity * planning_horizon(contracts) / 4)


def flag_unwatched(
    results: Sequence[Any], scheme: Scheme, model: Model, contracts: Sequence[Contract]
) -> tuple[Any, ...]:
    """Each contract's ``Estimate`` or ``Greeks``, with ``BIASED`` where the scheme misjudges its extremes.

    Such a scheme's step is taken for a Brownian bridge, which it is only if the variance ignores the asset.
    """
    if scheme.known_within_steps:
        return tuple(results)
    parameters = {name: concrete_if_known(value) for name, value in model.parameters().items()}
    skewed = parameters.get("rho", 1) * parameters.get("sigma", 1) != 0

    def flagged(result: Any, contract: Contract) -> Any:
        if not contract._watches_extremes:
            return result
        # The derivatives in rho and sigma are biased even where one of the two is 0.
        wrong = (skewed | (not isinstance(result, Estimate))) & (
            concrete_if_known(contract.dates()).max() > 0
        )
        return jax.tree.map(
            lambda each: (
                each._unchecked(status=each.status | wrong * int(Status.BIASED))
                if isinstance(each, Estimate)
                else each
            ),
            result,
            is_leaf=lambda node: isinstance(node, Estimate),
        )

    return tuple(map(flagged, results, contracts))
