"""The size of a job, from shapes alone, so that one past the limits is refused before it starts."""

import dataclasses
import math
from collections.abc import Sequence

import jax
import numpy as np

from jheston import limits
from jheston.contracts.base import Contract
from jheston.engine.plan import all_dates
from jheston.engine.sampling import Observations
from jheston.models.base import Model
from jheston.record import concrete
from jheston.schemes.base import Scheme

# Updating this many numbers of a scheme's memory takes about as long as the rest of a step.
MEMORY_PER_STEP = 32
# The numbers that a path holds for each date or watched step, as the compiler counts them.
_PER_DATE, _PER_WATCHED_STEP = 16, 40
_BLOCK_NUMBERS = 2**26


def price_count(contracts: Sequence[Contract]) -> int:
    return sum(map(_prices_of, contracts))


def check_work(
    owner: str,
    model: Model,
    contracts: Sequence[Contract],
    scheme: Scheme,
    steps: int,
    paths: Sequence[int],
    refinement: int = 1,
) -> None:
    """Refuse a simulation past the limits. ``paths`` is by level, each ``refinement`` times as fine."""
    dates, prices, work = _date_count(contracts), price_count(contracts), 0
    if isinstance(contracts[0], Observations):
        values = paths[0] * np.size(contracts[0].times)
        limits.PATH_VALUES.check("simulate: paths × times is", values, "draw them in several calls")
    else:
        limits.DATES.check(f"{owner}: there are", dates)
    limits.SIMULATED_PRICES.check(f"{owner}: there are", prices, "use fewer strikes in a call")
    for level, count in enumerate(paths):
        taken = max(steps, dates) * refinement**level
        subject = f"{owner}: {f'level {level}' if len(paths) > 1 else 'a path'} would take"
        limits.STEPS.check(subject, taken)
        memory = memory_of(scheme, model, taken)
        if memory >= taken:
            limits.QUADRATIC_STEPS.check(subject, taken, "use InverseGaussian(factors=10), the default")
        work += count * (taken * max(memory // MEMORY_PER_STEP, 1) + prices)
    limits.PATH_STEPS.check(
        f"{owner}: the work would be", work // jax.process_count(), "use fewer paths, steps or strikes"
    )


def memory_of(scheme: Scheme, model: Model, steps: int) -> int:
    """The most numbers in one array of a path's state."""
    nodes = jax.ShapeDtypeStruct((steps + 1,), np.float32)
    return max((leaf.size for leaf in jax.tree.leaves(_state.eval_shape(scheme, model, nodes))), default=1)


def widest_block(contracts: Sequence[Contract], steps: int) -> int:
    """The most paths that fit in about half a gigabyte."""
    per_step = _PER_WATCHED_STEP if any(contract.continuous for contract in contracts) else 4
    numbers = per_step * steps + _PER_DATE * _date_count(contracts) + price_count(contracts)
    return max(_BLOCK_NUMBERS // numbers, 8)


@jax.jit
def _state(scheme: Scheme, model: Model, nodes: jax.Array) -> object:
    return scheme.start(model, nodes, 1)


def _date_count(contracts: Sequence[Contract]) -> int:
    dates = all_dates(contracts)
    known = concrete(dates)
    return len(dates) if known is None else len(np.unique(known[known > 0]))


def _prices_of(contract: Contract) -> int:
    """The size to which the fields that may have any shape broadcast."""
    fields = dataclasses.fields(contract)
    free = [
        field.name for field in fields if "range" in field.metadata and field.metadata["range"].ndim is None
    ]
    shapes = [np.shape(getattr(contract, name)) for name in free]
    try:
        return math.prod(np.broadcast_shapes(*shapes))
    except ValueError:
        return max(map(math.prod, shapes))
