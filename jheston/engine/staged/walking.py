"""The compiled stages that know the model: preparing, walking, and walking back."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.compiling import ONE_KERNEL, QUICK, QUICKEST, Static, stage
from jheston.dynamics import ForSecondOrder, Move
from jheston.engine.layout import Block
from jheston.engine.noise import LegNoise, Noise, Scrambled
from jheston.engine.paths import Exposures
from jheston.engine.plan import Simulation
from jheston.engine.reduce import Tally
from jheston.engine.staged.loops import (
    Prepared,
    Tape,
    Walk,
    for_rows,
    saved_by_a_step,
    step_jacobian,
    walk_backward,
    walk_forward,
)
from jheston.engine.staged.noise_tables import Counts, StepTable, block_source, filled_rows, summed_rows
from jheston.engine.staged.rounds import MOST_BLOCKS, count_of, for_blocks, on_each_device
from jheston.engine.walk import Course, advance, draws_per_step, lay_course, start
from jheston.models.base import Model
from jheston.noise.source import Draws
from jheston.numerics.arrays import row_of, with_row
from jheston.numerics.expansions import Terms, expand_at_zero
from jheston.numerics.inspection import arguments_read
from jheston.record import Real

# The directions of first derivatives: vega's, time's, and then the parameters' by their sorted names. A
# crowd's other directions of time follow.
VOL, TIME, PARAMETERS = 0, 1, 2


class Legs(NamedTuple):
    """The fields of ``Leg``, as arrays of a fixed length, of which ``count`` are in use."""

    count: Real
    weight: Real
    factor: Real
    swapped: Real
    face: Real


class WalkInputs(NamedTuple):
    """What the walk reads of a simulation.

    Attributes:
        ends: For each leg, the steps before each row.
        rows: How many there are, today's and the padding included.
        steps_before: The steps that are walked before each leg, and then in all.
        spans: For a crowd, the root of each row's length in time. The table of the asset's own normals then
            holds their Brownian motion, from which a contract takes the increments between its own rows.
    """

    simulation: Simulation
    noise: Noise
    legs: Legs
    counts: Counts
    ends: Real
    rows: Real
    steps_before: Real
    spans: Real


class StepNeeds(NamedTuple):
    """Which of a step's uniforms and normals are read, and whether its move has a score.

    Attributes:
        fits_tape: Whether every array of the state has the paths on its last axis, as the tape assumes.
    """

    uniform: tuple[bool, ...]
    normal: tuple[bool, ...]
    scored: bool
    fits_tape: bool


class OwnNoise(NamedTuple):
    """Rows of the asset's own normals, and of the spare uniforms if any contract reads them."""

    normals: jax.Array
    uniforms: jax.Array | None

    @property
    def paths(self) -> int:
        return self.normals.shape[-1]

    def asset(self, rows: int, first: Real = 0) -> jax.Array:
        return self.normals

    def extra(self, rows: int, first: Real = 0) -> jax.Array:
        return jnp.full_like(self.normals, 0.5) if self.uniforms is None else self.uniforms


class Scratch(NamedTuple):
    """Memory that a stage overwrites and hands back, as clearing it anew would take longer than a round."""

    steps: StepTable
    points: jax.Array | None
    rows: Terms
    own: OwnNoise
    tape: Tape
    cotangents: Move | None


@stage("the scheme")
def step_needs(simulation: Simulation, model: Model) -> tuple[Static, Move]:
    """``StepNeeds``, and a move of one path for its form."""
    nodes, count = jnp.arange(simulation.ratio + 1.0), draws_per_step(simulation.scheme, model)
    step = jax.tree.map(lambda leaf: leaf[0], lay_course(simulation, model, nodes).steps)
    step = step._replace(number=jnp.int32(0), tables=simulation.scheme.tables(model, nodes))

    def stepped(*draws: jax.Array) -> Any:
        return advance(
            simulation, model, start(simulation, model, nodes, 1), step, Draws(draws[:count], draws[count:])
        )

    draws = [np.zeros(1)] * (2 * count)
    read, move = arguments_read(stepped, *draws), jax.eval_shape(stepped, *draws)[1][0]
    fits_tape = all(
        leaf.shape[-1:] == (paths,)
        for paths in (2, 3)
        for leaf in jax.tree.leaves(jax.eval_shape(functools.partial(start, simulation, model, nodes, paths)))
    )
    needs = StepNeeds(tuple(read[:count]), tuple(read[count:]), move.score is not None, fits_tape)
    return Static(needs), jax.tree.map(lambda leaf: jnp.zeros((*leaf.shape[:-1], 1)), for_rows(move))


def directions_of(model: Model) -> int:
    return PARAMETERS + sum(map(np.size, _outside_tables(model).values()))


def _outside_tables(model: Model) -> dict[str, Real]:
    return {name: value for name, value in model.parameters().items() if name not in model._tables}


def by_parameter(model: Model, slopes: Real) -> dict[str, Real]:
    """Arrays with the directions last, as one for each parameter."""
    found, first = {}, PARAMETERS
    for name, value in sorted(_outside_tables(model).items()):
        found[name] = slopes[..., first : first + np.size(value)].reshape(slopes.shape[:-1] + np.shape(value))
        first += np.size(value)
    return found


class Shared(NamedTuple):
    """``Prepared``'s terms, the scheme's tables, and for the way back its slopes and ``step_jacobian``."""

    terms: Terms
    tables: Any = None
    slopes: Prepared | None = None
    jacobian: Real = None


# A model, each leg's nodes, and for each direction of time the pace at which those draw nearer.
OnNodes = tuple[Simulation, Model, jax.Array, jax.Array]


@on_each_device("the scheme's coefficients", QUICKEST)
def prepare(inputs: OnNodes, *, slopes: bool, way_back: bool) -> Shared:
    """What all paths share, and if asked its ``slopes`` in every direction, and what the way back reads."""
    simulation, model, nodes, paces = inputs
    if not slopes:
        return Shared((_prepared(simulation, model, nodes),))

    def shifted(shift: jax.Array) -> Prepared:
        moved = model.with_parameters(
            jax.tree.map(jnp.add, _outside_tables(model), by_parameter(model, shift))
        )
        passing = sum(shift[place] * pace for place, pace in zip(times, paces, strict=True))
        return _prepared(simulation, moved.shift_vol(shift[VOL]), nodes - passing)

    def by_step(node: Any) -> Any:
        if isinstance(node, ForSecondOrder):
            return jax.tree.map(lambda _: None, node)
        return jnp.moveaxis(node, 0, 2)

    directions = directions_of(model) + len(paces) - 1
    times = TIME, *range(directions_of(model), directions)
    value, found = expand_at_zero(shifted, 1, directions)
    steps = jax.tree.map(by_step, found.course.steps, is_leaf=lambda node: isinstance(node, ForSecondOrder))
    found = found._replace(course=Course(jnp.moveaxis(found.course.nodes, 0, 1), steps))
    return Shared((value,), None, found, step_jacobian(found) if way_back else None)


@on_each_device("the scheme's coefficients", QUICKEST)
def prepare_for_vega(inputs: OnNodes, *, degree: int) -> Terms:
    """``Prepared``'s derivatives in vega's direction, in which little of it moves."""
    simulation, model, nodes, _ = inputs
    return expand_at_zero(lambda vol: _prepared(simulation, model.shift_vol(vol), nodes), degree)[1:]


@on_each_device("the scheme's tables", QUICK)
def build_tables(inputs: OnNodes) -> Any:
    simulation, model, nodes, _ = inputs
    return simulation.scheme.tables(model, nodes[0])


def _prepared(simulation: Simulation, model: Model, nodes: jax.Array) -> Prepared:
    course = jax.vmap(lambda each: lay_course(simulation, model, each))(nodes)
    return Prepared(model, course, Exposures.of(simulation, model, nodes[0], None))


@on_each_device("the paths' memory", QUICK)
def blank(
    inputs: WalkInputs,
    prepared: Shared,
    *,
    needs: StepNeeds,
    paths: int,
    rows: int,
    extra: bool,
    several: bool,
) -> Scratch:
    """The scratch for ``walk`` with so many ``rows``. A tape has room for the most steps on every leg."""
    steps = inputs.ends.shape[-1] - 1
    normal = [read or not other for read, other in zip(needs.normal, needs.uniform, strict=True)]
    table = StepTable(
        *(
            tuple(jnp.zeros((steps, paths)) if read else None for read in form)
            for form in (needs.uniform, normal)
        )
    )
    sobol = inputs.noise.sobol if isinstance(inputs.noise, Scrambled) else None
    points = None if sobol is None else jnp.zeros((len(sobol.ranks), paths))
    any_walk = _walk_of(inputs, prepared, table, paths, jnp.int32(0), jnp.int32(0))
    move, axes = for_rows(any_walk.no_moves()[0]), [()] * len(prepared.terms)
    if several:
        axes[1] = prepared.terms[1].course.nodes.shape[1:2]
    tables = [jax.tree.map(lambda leaf, own=own: jnp.zeros((rows, *own, *leaf.shape)), move) for own in axes]
    own = OwnNoise(jnp.zeros((rows, paths)), jnp.full((rows, paths), 0.5) if extra else None)
    if prepared.slopes is None:
        return Scratch(table, points, tuple(tables), own, [], None)
    saved = jax.eval_shape(lambda: saved_by_a_step(any_walk))
    tape = [jnp.zeros((len(inputs.ends) * steps, *each.shape), each.dtype) for each in saved]
    return Scratch(table, points, tuple(tables), own, tape, tables[0])


@on_each_device("the walk", donated=3)
def walk(
    inputs: WalkInputs,
    blocks: jax.Array,
    prepared: Shared,
    scratch: Scratch,
    *,
    width: int,
    paths: int,
    several: bool,
) -> tuple[Scratch, jax.Array]:
    """The scratch with the rows of every block's legs in it, and each block's ``Tally``."""

    def one_block(
        place: jax.Array, block: Block, carry: tuple[Scratch, jax.Array]
    ) -> tuple[Scratch, jax.Array]:
        scratch, source = _with_noise(inputs, prepared, carry[0], block, width)
        first, (normals, uniforms) = place * inputs.rows, scratch.own
        if inputs.spans is None:
            normals = filled_rows(normals, first, inputs.counts.asset, source.asset)
        else:
            normals = summed_rows(normals, first, inputs.counts.asset, source.asset, inputs.spans)
        if uniforms is not None:
            uniforms = filled_rows(uniforms, first, inputs.counts.extra, source.extra)

        def one_leg(leg: jax.Array, carry: tuple[Terms, Tape, jax.Array]) -> tuple[Terms, Tape, jax.Array]:
            own = _walk_of(inputs, prepared, scratch.steps, paths, place, leg)
            rows, tape, totals = walk_forward(own, *carry[:2], several)
            return rows, tape, jnp.where(leg == 0, jnp.stack(Tally.of(totals, block.wanted(width))), carry[2])

        rows, tape, tally = jax.lax.fori_loop(
            0, _walks(inputs), one_leg, (scratch.rows, scratch.tape, jnp.zeros(3))
        )
        filled = scratch._replace(rows=rows, own=OwnNoise(normals, uniforms), tape=tape)
        return filled, with_row(carry[1], place, tally)

    return for_blocks(blocks, one_block, (scratch, jnp.zeros((MOST_BLOCKS, 3))))


@on_each_device("the walk's derivatives", ONE_KERNEL)
def walk_back(
    inputs: WalkInputs, blocks: jax.Array, prepared: Shared, scratch: Scratch, *, paths: int
) -> tuple[jax.Array, jax.Array | None]:
    """For each block and leg, what the scratch's cotangents on the rows come to in each direction.

    For a model with tables, also the cotangents on each step's own numbers, in the order of the tape.
    """
    assert prepared.slopes is not None
    model, walks, on_steps = prepared.terms[0].model, _walks(inputs), None
    shape = MOST_BLOCKS, len(inputs.legs.weight), directions_of(model)
    if model._tables:
        numbers = sum(math.prod(leaf.shape[3:]) for leaf in jax.tree.leaves(prepared.slopes.course.steps))
        on_steps = jnp.zeros((shape[1] * (inputs.ends.shape[-1] - 1), numbers))

    def one_walk(number: jax.Array, carry: Any) -> Any:
        assert scratch.cotangents is not None
        place, leg = jax.lax.div(number, walks), jax.lax.rem(number, walks)
        own = _walk_of(inputs, prepared, scratch.steps, paths, place, leg)
        found, on_steps = walk_backward(own, prepared.jacobian, scratch.cotangents, scratch.tape, carry[1])
        return with_row(carry[0], place * shape[1] + leg, found), on_steps

    nothing = jnp.zeros((math.prod(shape[:2]), shape[2]))
    slopes, on_steps = jax.lax.fori_loop(0, count_of(blocks) * walks, one_walk, (nothing, on_steps))
    return slopes.reshape(shape), on_steps


def _walks(inputs: WalkInputs) -> Real:
    return jnp.minimum(inputs.legs.count, 1) if inputs.simulation.one_walk else inputs.legs.count


def _with_noise(
    inputs: WalkInputs, prepared: Shared, scratch: Scratch, block: Block, width: int
) -> tuple[Scratch, Any]:
    draws = len(scratch.steps.normal)
    source, points = block_source(inputs.noise, block, width, inputs.counts, draws, scratch.points)
    return scratch._replace(steps=scratch.steps.filled(source, inputs.counts.steps), points=points), source


def _walk_of(inputs: WalkInputs, prepared: Shared, table: Any, paths: int, place: Real, leg: Real) -> Walk:
    simulation, own = inputs.simulation, row_of(inputs.legs._replace(count=None), leg)
    factor = 1 if simulation.one_walk else own.factor
    source = LegNoise(table, simulation.ratio, factor, own.swapped, own.face, simulation.coin)
    first_row = (place * inputs.legs.count + leg) * inputs.rows
    return Walk(
        simulation,
        prepared.terms,
        prepared.tables,
        source,
        paths,
        leg,
        row_of(inputs.ends, leg),
        inputs.rows,
        first_row,
        prepared.slopes,
        place * inputs.steps_before[-1] + row_of(inputs.steps_before, leg),
    )
