"""The scan over time steps."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, Step, Within
from jheston.models.base import Model
from jheston.noise.source import Draws, Source
from jheston.numerics.derivatives import retaken
from jheston.schemes.base import Scheme


def draws_per_step(scheme: Scheme, model: Model) -> int:
    return scheme.draws(model) + sum(factor.draws for factor in model.factors())


def walk(
    scheme: Scheme,
    model: Model,
    nodes: jax.Array,
    tables: Any,
    source: Source,
    slots: jax.Array | None,
    rows: int,
) -> tuple[Move, jax.Array]:
    """The moves summed from time 0, and the instantaneous variance, on ``rows`` + 1 rows from today's.

    Step i ends up in row ``slots[i]`` unless a later step takes it. With no slots, every step has a row.
    """
    numbers = jnp.arange(len(nodes) - 1)
    steps = Step(numbers, nodes[:-1], jnp.diff(nodes), scheme.coefficients(model, nodes))
    start = (scheme.start(model, nodes, source.paths), [f.start(source.paths) for f in model.factors()])
    count = draws_per_step(scheme, model)

    @retaken
    def advance(states: Any, step: Step, draws: Draws) -> tuple[Any, Move]:
        used = scheme.draws(model)
        state, move = scheme.step(model, states[0], step._replace(tables=tables), draws.part(0, used))
        others = []
        for factor, before in zip(model.factors(), states[1], strict=True):
            after, extra = factor.step(before, step, draws.part(used, used + factor.draws))
            used, move = used + factor.draws, move.plus(extra)
            others.append(after)
        return (state, others), move if slots is None else _seen_from_outside(move)

    first = jax.tree.map(lambda leaf: leaf[0], steps)
    shapes = jax.eval_shape(lambda: advance(start, first, source.step(first.number, count))[1])
    nothing = jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape[:-1], source.paths)), shapes)

    def observe(states: Any, totals: Move) -> tuple[Move, jax.Array]:
        return totals, scheme.spot_variance(model, states[0])

    def body(carry: tuple[Any, Move], step: Step) -> tuple[tuple[Any, Move], Any]:
        states, move = advance(carry[0], step, source.step(step.number, count))
        after = states, jax.tree.map(jnp.add, carry[1], move)
        return after, observe(*after)

    if slots is None:
        later = jax.lax.scan(body, (start, nothing), steps)[1]
    elif rows == 1:
        last = jax.lax.scan(lambda carry, step: (body(carry, step)[0], None), (start, nothing), steps)[0]
        later = jax.tree.map(lambda leaf: leaf[None], observe(*last))
    else:
        later = _scan_into_rows(body, (start, nothing), steps, observe(start, nothing), slots, rows)
    return jax.tree.map(
        lambda today, rest: jnp.concatenate([today[None], rest]), observe(start, nothing), later
    )


def _seen_from_outside(moves: Any) -> Any:
    """One move or several, without what only a row for every step can use."""
    return jax.tree.map(
        lambda move: move._replace(within=Within()), moves, is_leaf=lambda x: isinstance(x, Move)
    )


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
