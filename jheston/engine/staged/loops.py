"""The walk and its derivatives as loops whose lengths are run-time values, which JAX cannot reverse itself.

Rows go to tables of a fixed size. Only the part that is in use is ever read or written.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, Step
from jheston.engine.paths import Exposures
from jheston.engine.plan import Simulation
from jheston.engine.walk import Course, advance, draws_per_step, no_moves, start
from jheston.models.base import Model
from jheston.noise.source import Draws, Source
from jheston.numerics.arrays import row_of, with_row
from jheston.numerics.expansions import Terms, each_term, expand, moving_part
from jheston.record import Real

# What the reverse pass needs of each step: arrays that run over the steps first.
Tape = list[jax.Array]


class Prepared(NamedTuple):
    """What all paths share. The course's arrays run over the legs, then the steps, then any directions."""

    model: Model
    course: Course
    exposures: Exposures


class Walk(NamedTuple):
    """One leg of one block.

    Attributes:
        prepared: The terms of ``Prepared``: see ``numerics.expansions``.
        ends: For each row, the number of steps before it.
        rows: How many rows there are, today's and the padding included.
        first_row: Where they start in the tables. Those of a second leg that the walk serves follow.
        slopes: For a reverse pass, those of ``Prepared`` in every direction.
        first_step: Where its steps start on the tape.
    """

    simulation: Simulation
    prepared: Terms
    tables: Any
    source: Source
    paths: int
    leg: Real
    ends: jax.Array
    rows: Real
    first_row: Real
    slopes: Prepared | None
    first_step: Real

    @property
    def in_all_directions(self) -> "Walk":
        return self._replace(prepared=(self.prepared[0], self.slopes))

    def draws(self, index: Real) -> Draws:
        return self.source.step(index, draws_per_step(self.simulation.scheme, self.prepared[0].model))

    def at_start(self) -> Terms:
        return each_term(lambda term: (term.model, row_of(term.course.nodes, self.leg)), self.prepared)

    def at_step(self, index: Real) -> Terms:
        return each_term(lambda term: (term.model, row_of(term.course.steps, self.leg, index)), self.prepared)

    def started(self, shared: tuple[Model, jax.Array]) -> Any:
        return start(self.simulation, *shared, self.paths)

    def stepped(
        self, shared: tuple[Model, Step], states: Any, index: Real, draws: Draws
    ) -> tuple[Any, list[Move]]:
        step = shared[1]._replace(number=index, tables=self.tables)
        return advance(self.simulation, shared[0], states, step, draws)

    def no_moves(self) -> list[Move]:
        def moves() -> list[Move]:
            index = jnp.int32(0)
            return self.stepped(
                self.at_step(index)[0], self.started(self.at_start()[0]), index, self.draws(index)
            )[1]

        return no_moves(jax.eval_shape(moves), self.paths)


def for_rows(moves: Any) -> Any:
    """One move or a list of them, without the counts that only their totals at the end matter for."""
    if isinstance(moves, Move):
        return moves._replace(clipped=None, shortfall=None)
    return list(map(for_rows, moves))


def walk_forward(walk: Walk, tables: Terms, tape: Tape, several: bool) -> tuple[Terms, Tape, Move]:
    """The tables, which are terms of a ``Move``, with the walk's rows in them; the tape; and the totals."""

    def turned(terms: Terms) -> Terms:
        """The loop holds the states' directions next to the paths, so that no step has to move them there."""
        if not several:
            return terms
        states = jax.tree.map(lambda leaf: leaf.swapaxes(0, -2) if leaf.ndim > 2 else leaf, terms[1][0])
        return terms[0], (states, terms[1][1]), *terms[2:]

    def step(index: jax.Array, both: tuple[Terms, Tape]) -> tuple[Terms, Tape]:
        draws, tape = walk.draws(index), both[1]

        def added(shared: Any, before: Any) -> Any:
            if walk.slopes is None:
                (states, moves), saved = walk.stepped(shared, before[0], index, draws), {}
            else:
                (states, moves), pull_back = _linearised(walk, shared, before[0], index, draws)
                saved = _by_path(walk, jax.tree.leaves(pull_back))
            return (states, jax.tree.map(jnp.add, before[1], moves)), list(saved.values())

        terms = expand(added, walk.at_step(index), turned(both[0]), several=several)
        (after, saved), place = zip(*terms, strict=True), walk.first_step + index
        return turned(after), [with_row(rows, place, each) for rows, each in zip(tape, saved[0], strict=True)]

    def row(index: jax.Array, state: tuple[Terms, Tape, Terms]) -> tuple[Terms, Tape, Terms]:
        carry, tape = jax.lax.fori_loop(*_steps_up_to(walk, index), step, state[:2])
        tables = state[2]
        for version in range(len(nothing)):
            place = walk.first_row + version * walk.rows + index
            totals = tuple(for_rows(term[1][version]) for term in carry)
            tables = jax.tree.map(lambda rows, each, place=place: with_row(rows, place, each), tables, totals)
        return carry, tape, tables

    nothing = walk.no_moves()
    first = expand(lambda shared: (walk.started(shared), nothing), walk.at_start(), several=several)
    carry, tape, tables = jax.lax.fori_loop(0, walk.rows, row, (turned(first), tape, tables))
    return tables, tape, carry[0][1][0]


def walk_backward(
    walk: Walk, jacobian: jax.Array, cotangents: Move, tape: Tape, on_steps: Real
) -> tuple[jax.Array, Real]:
    """The derivative of Σ cotangent·row in each direction of ``walk.slopes``.

    ``on_steps``, unless it is None, comes back with the cotangents on these steps' own numbers.
    """
    at_start, start_slopes = walk.in_all_directions.at_start()
    states, from_start = jax.vjp(walk.started, at_start)

    def row(count: jax.Array, carry: Any) -> Any:
        index = walk.rows - 1 - count
        places = [walk.first_row + version * walk.rows + index for version in range(len(carry[0]))]
        on_moves = jax.tree.map(jnp.add, carry[0], [row_of(cotangents, place) for place in places])
        first, stop = _steps_up_to(walk, index)

        def step(count: jax.Array, carry: Any) -> Any:
            index = stop - 1 - count
            # The step is taken again only for the form of its pull-back, so the compiler drops that work.
            pull_back = _any_pull_back(walk, states, index)
            leaves = jax.tree.leaves(pull_back)
            saved = dict(zip(_by_path(walk, leaves), row_of(tape, walk.first_step + index), strict=True))
            pull_back = jax.tree.unflatten(
                jax.tree.structure(pull_back), (dict(enumerate(leaves)) | saved).values()
            )
            on_shared, on_states = pull_back((carry[0], on_moves))
            joined, on_steps = _joined(on_shared), carry[2]
            if on_steps is not None:
                on_steps = with_row(on_steps, walk.first_step + index, joined[-on_steps.shape[1] :])
            return on_states, carry[1] + (row_of(jacobian, walk.leg, index) * joined).sum(1), on_steps

        return on_moves, jax.lax.fori_loop(0, stop - first, step, carry[1])

    zeros = jax.tree.map(jnp.zeros_like, states), jnp.zeros(jacobian.shape[2]), on_steps
    on_states, slopes, on_steps = jax.lax.fori_loop(0, walk.rows, row, (for_rows(walk.no_moves()), zeros))[1]
    return slopes + contracted(from_start(on_states)[0], start_slopes), on_steps


def step_jacobian(slopes: Prepared) -> jax.Array:
    """The slopes of all that a step reads, of shape (legs, steps, directions, numbers)."""
    first = slopes.course.steps.length.shape
    parts = [leaf.reshape(len(leaf), -1) for leaf in jax.tree.leaves(slopes.model)]
    parts += [leaf.reshape(*first, -1) for leaf in jax.tree.leaves(slopes.course.steps)]
    return jnp.concatenate([jnp.broadcast_to(part, (*first, part.shape[-1])) for part in parts], axis=-1)


def saved_by_a_step(walk: Walk) -> list[jax.Array]:
    """What the reverse pass keeps of each step."""
    pull_back = _any_pull_back(walk, walk.started(walk.at_start()[0]), jnp.int32(0))
    return list(_by_path(walk, jax.tree.leaves(pull_back)).values())


def contracted(cotangents: Any, slopes: Any) -> Real:
    """Σ cotangent·slope for each direction, or 0 if nothing has a slope."""
    if not (moving := moving_part(cotangents, slopes)[0]):
        return 0.0
    pairs = zip(moving, jax.tree.leaves(slopes), strict=True)
    return sum((slope * cotangent).reshape(len(slope), -1).sum(1) for cotangent, slope in pairs)


def _steps_up_to(walk: Walk, row: jax.Array) -> tuple[jax.Array, jax.Array]:
    return row_of(walk.ends, jnp.maximum(row - 1, 0)), row_of(walk.ends, row)


def _joined(arrays: Any) -> jax.Array:
    return jnp.concatenate([jnp.ravel(each) for each in arrays])


def _linearised(walk: Walk, shared: Any, states: Any, index: jax.Array, draws: Draws) -> tuple[Any, Any]:
    """One step, and its pull-back to the states and to those of the shared arrays that have slopes."""
    moving, rebuild = moving_part(shared, walk.in_all_directions.at_step(index)[1])

    def stepped(moving: list[jax.Array], states: Any) -> tuple[Any, Any]:
        states, moves = walk.stepped(rebuild(moving), states, index, draws)
        return (states, for_rows(moves)), moves

    # A pull-back tells its inputs apart by identity, and two states may start as one array.
    (after, _), pull_back, moves = jax.vjp(stepped, *jax.tree.map(jnp.copy, (moving, states)), has_aux=True)
    return (after, moves), pull_back


def _any_pull_back(walk: Walk, states: Any, index: jax.Array) -> Any:
    return _linearised(walk, walk.at_step(index)[0], states, index, walk.draws(index))[1]


def _by_path(walk: Walk, residuals: list[Any]) -> dict[int, jax.Array]:
    """Those that differ from path to path, by their places. The others are cheap to look up again."""
    shared = set(map(id, jax.tree.leaves(walk.tables)))
    return {
        place: each
        for place, each in enumerate(residuals)
        if jnp.shape(each)[-1:] == (walk.paths,) and id(each) not in shared
    }
