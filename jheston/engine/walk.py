"""The second stage: a scheme's steps, and their moves summed up to each row. It knows no contract."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jheston.dynamics import Factor, Move, Step, Within
from jheston.engine.both_grids import BothGrids, BothMoves, OnBothGrids
from jheston.engine.plan import Simulation
from jheston.models.base import Model
from jheston.noise.source import Draws, Source
from jheston.numerics.derivatives import recomputed_in_reverse
from jheston.schemes.base import Scheme


class Course(NamedTuple):
    """What all paths share on one grid. Each array in ``steps`` runs over the steps first."""

    nodes: jax.Array
    steps: Step


def lay_course(simulation: Simulation, model: Model, nodes: jax.Array) -> Course:
    coefficients = _parts(simulation, model)[0].coefficients(model, nodes)
    return Course(nodes, Step(None, nodes[:-1], jnp.diff(nodes), coefficients))


def draws_per_step(scheme: Scheme, model: Model) -> int:
    return scheme.draws(model) + sum(factor.draws for factor in model.factors())


def start(simulation: Simulation, model: Model, nodes: jax.Array, paths: int) -> Any:
    """The states of the scheme and of the model's factors at time 0."""
    scheme, factors = _parts(simulation, model)
    return scheme.start(model, nodes, paths), [factor.start(paths) for factor in factors]


def take_step(
    simulation: Simulation, model: Model, states: Any, step: Step, draws: Draws
) -> tuple[Any, list[Move]]:
    """The states after one step, and its move: one for each leg that the walk serves."""
    scheme, factors = _parts(simulation, model)
    used, others = scheme.draws(model), []
    state, move = scheme.step(model, states[0], step, draws.part(0, used))
    for factor, before in zip(factors, states[1], strict=True):
        after, extra = factor.step(before, step, draws.part(used, used + factor.draws))
        used, move = used + factor.draws, move.plus(extra)
        others.append(after)
    if simulation.innovations and move.innovation is None:
        move = move._replace(
            innovation=scheme.spot_variance(model, state) - scheme.spot_variance(model, states[0])
        )
    moves = list(move) if isinstance(move, BothMoves) else [move]
    if moves[0].variance is None and simulation.scheme.smoothable:
        raise ValueError(
            f"{type(scheme).__name__}: its Move has no variance, so it must set smoothable = False"
        )
    # Only a row for every step can use what happened within one.
    unread: dict[str, Any] = {} if simulation.every_step else {"within": Within()}
    unread |= {} if simulation.innovations else {"innovation": None}
    return (state, others), [each._replace(**unread) for each in moves]


# One trace serves every leg, and every stage.
advance = jax.jit(recomputed_in_reverse(take_step), inline=True)


def no_moves(moves: list[Move], paths: int) -> list[Move]:
    """The totals at time 0, from a step's moves or their shapes."""
    return jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape[:-1], paths)), moves)


def scan_steps(
    simulation: Simulation,
    model: Model,
    nodes: jax.Array,
    tables: Any,
    source: Source,
    slots: jax.Array | None,
    rows: int,
    skips: bool = False,
) -> tuple[list[Move], jax.Array]:
    """The moves summed from time 0, and the instantaneous variance, on ``rows`` + 1 rows from today's.

    Step i ends up in row ``slots[i]`` unless a later step takes it. With no slots, every step has a row.
    With ``skips``, steps of no length are not taken.
    """
    simulation, count = simulation.for_walk(), draws_per_step(simulation.scheme, model)
    steps = lay_course(simulation, model, nodes).steps._replace(number=jnp.arange(len(nodes) - 1))
    states = start(simulation, model, nodes, source.paths)

    def move(states: Any, step: Step) -> tuple[Any, list[Move]]:
        return advance(
            simulation, model, states, step._replace(tables=tables), source.step(step.number, count)
        )

    def observe(states: Any, totals: list[Move]) -> tuple[list[Move], jax.Array]:
        return totals, _parts(simulation, model)[0].spot_variance(model, states[0])

    def body(carry: tuple[Any, list[Move]], step: Step) -> tuple[tuple[Any, list[Move]], Any]:
        states, moves = move(carry[0], step)
        after = states, jax.tree.map(jnp.add, carry[1], moves)
        if skips:
            after = jax.tree.map(functools.partial(jnp.where, step.length > 0), after, carry)
        return after, observe(*after)

    shapes = jax.eval_shape(lambda: move(states, jax.tree.map(lambda leaf: leaf[0], steps))[1])
    first = states, no_moves(shapes, source.paths)
    if slots is None:
        later = jax.lax.scan(body, first, steps)[1]
    elif rows == 1:
        last = jax.lax.scan(lambda carry, step: (body(carry, step)[0], None), first, steps)[0]
        later = jax.tree.map(lambda leaf: leaf[None], observe(*last))
    else:
        later = _scan_into_rows(body, first, steps, observe(*first), slots, rows)
    return jax.tree.map(lambda today, rest: jnp.concatenate([today[None], rest]), observe(*first), later)


def _parts(simulation: Simulation, model: Model) -> tuple[Any, tuple[Factor, ...]]:
    if not simulation.one_walk:
        return simulation.scheme, model.factors()
    both = functools.partial(OnBothGrids, ratio=simulation.ratio)
    return BothGrids(simulation.scheme, simulation.ratio), tuple(map(both, model.factors()))  # type: ignore[arg-type]


def _scan_into_rows(
    body: Callable[..., Any], start: Any, steps: Step, like: Any, slots: jax.Array, rows: int
) -> Any:
    """A scan that keeps only each row's last output, so that its memory does not grow with the steps."""

    def record(carry: tuple[Any, Any], inputs: tuple[Step, jax.Array, jax.Array]) -> tuple[Any, None]:
        step, slot, is_last = inputs
        after, seen = body(carry[0], step)

        # Were rows overwritten instead, a reverse pass would copy all of them on every step.
        def add(table: jax.Array, row: jax.Array) -> jax.Array:
            return table.at[slot - 1].add(jnp.where(is_last, row, 0), mode="promise_in_bounds")

        return (after, jax.tree.map(add, carry[1], seen)), None

    empty = jax.tree.map(lambda leaf: jnp.zeros((rows, *leaf.shape)), like)
    return jax.lax.scan(record, (start, empty), (steps, slots, jnp.diff(slots, append=0) != 0))[0][1]
