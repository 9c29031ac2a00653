"""The loops that every paying stage shares: over a stack's contracts, a round's blocks and their legs."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.compiling import Static
from jheston.contracts.base import Contract
from jheston.dynamics import Move
from jheston.engine.dividends import LinearEscrow
from jheston.engine.layout import Block
from jheston.engine.noise import LegNoise
from jheston.engine.paths import Exposures, Walked
from jheston.engine.pay import Samples, pay, samples_of
from jheston.engine.plan import Simulation
from jheston.engine.reduce import Moments, total
from jheston.engine.staged.rounds import for_blocks
from jheston.engine.staged.walking import Legs, OwnNoise
from jheston.market import Market
from jheston.numerics.arrays import padded_to, row_of, with_row
from jheston.numerics.expansions import Terms
from jheston.record import Real

# One trace of a payoff serves all its stages.
traced_pay = jax.jit(pay)


class Picks(NamedTuple):
    """The rows that one contract of a crowd reads.

    Attributes:
        rows: From today's on. The padding repeats the last.
        count: How many are not padding.
        stride: How many rows the tables have for each leg.
        scales: 1/√length for each interval between them, or 0.
    """

    rows: Real
    count: Real
    stride: Real
    scales: Real


class PayInputs(NamedTuple):
    """``times``, ``pace``, ``rows`` and ``escrow`` run over the legs first.

    Attributes:
        market: With the pieces of its curves at ``times``.
        times: Of the rows, from today's.
        pace: At which they draw nearer as time passes.
        rows: The row of each of the contract's dates.
        escrow: The cash dividends' value on the rows, if there are any.
        picks: Which of the walk's rows those are, unless they are all of them.
        slope: The multiple of the control to take off.
    """

    simulation: Simulation
    contract: Contract
    market: Market
    legs: Legs
    times: Real
    pace: Real
    rows: Real
    escrow: LinearEscrow | None = None
    picks: Picks | None = None
    slope: Real = 0.0


class Stack(NamedTuple):
    """The inputs of ``count`` contracts of one form. Picking each array's row would be a kernel to compile.

    Attributes:
        form: The inputs, with each array's type, first column and shape in its place.
        tables: For each type, a row for each contract, up to a fixed number of rows.
    """

    form: PayInputs
    tables: dict[str, Real]
    count: Real

    @classmethod
    def of(cls, inputs: Sequence[PayInputs], size: int) -> "Stack":
        columns: dict[str, list[np.ndarray]] = {}

        def placed(*leaves: Real) -> Static:
            rows = padded_to(np.stack(leaves), size)
            earlier = columns.setdefault(rows.dtype.name, [])
            first = sum(each.shape[1] for each in earlier)
            earlier.append(rows.reshape(size, -1))
            return Static((rows.dtype.name, first, rows.shape[1:]))

        form = jax.tree.map(placed, *inputs)
        return cls(form, {kind: np.hstack(parts) for kind, parts in columns.items()}, np.int32(len(inputs)))

    def inputs_in(self, rows: dict[str, jax.Array]) -> PayInputs:
        def read(place: Static) -> jax.Array:
            kind, first, shape = place.value
            return rows[kind][first : first + math.prod(shape)].reshape(shape)

        return jax.tree.map(read, self.form, is_leaf=lambda node: isinstance(node, Static))


class Packed(NamedTuple):
    """A tree of arrays in one vector, as each array that a loop fills is a kernel to compile."""

    values: Real
    layout: Static

    @classmethod
    def of(cls, tree: Any) -> "Packed":
        leaves, structure = jax.tree.flatten(tree)
        values = jnp.concatenate([jnp.ravel(leaf) for leaf in leaves])
        return cls(values, Static((structure, tuple(map(jnp.shape, leaves)))))

    def unpacked(self) -> Any:
        """The tree, in NumPy. Axes before the vector's stay in front."""
        structure, shapes = self.layout.value
        parts = np.split(self.values, np.cumsum(list(map(math.prod, shapes)))[:-1], axis=-1)
        return structure.unflatten(
            part.reshape(*part.shape[:-1], *shape) for part, shape in zip(parts, shapes, strict=True)
        )


class Shift(NamedTuple):
    spot: jax.Array
    rate: jax.Array
    elapsed: jax.Array


class Slot(NamedTuple):
    """One leg of one block. ``moves`` has the terms of its rows, from the tables' ``first_row``."""

    inputs: PayInputs
    leg: jax.Array
    first_row: jax.Array
    moves: Terms
    own: OwnNoise
    wanted: jax.Array

    @property
    def origin(self) -> Shift:
        return Shift(jnp.zeros(np.shape(self.inputs.market.spot)), jnp.zeros(()), jnp.zeros(()))

    def total(self, moves: Move, exposures: Exposures, shift: Shift) -> tuple[jax.Array, Samples]:
        simulation, contract, market, legs, *by_leg, _, slope = self.inputs
        times, pace, rows, escrow = row_of(by_leg, self.leg)
        if simulation.one_walk and simulation.every_step:
            kept = jnp.minimum(jnp.arange(len(times)) * legs.factor[self.leg], len(times) - 1)
            moves = jax.tree.map(lambda leaf: leaf[kept], moves)
        walked = Walked(times - shift.elapsed * pace, moves, exposures, shift.elapsed)
        walked = walked._replace(escrow=escrow and escrow.moved(shift.rate, shift.elapsed))
        market = market._with_curves(lambda pieces: row_of(pieces, self.leg))
        market = market._unchecked(spot=market.spot + shift.spot)._shift_rate(shift.rate)
        payoff = traced_pay(simulation, walked, contract, rows, market, self.own)
        samples = samples_of(simulation, payoff, self.wanted, slope)
        return total(samples.value, self.wanted[:: simulation.unit]), samples


Work = Callable[[Slot, Any], tuple[Any, Samples | None, Any]]
Tables = tuple[Terms, OwnNoise]


def over_slots(
    work: Work, inputs: PayInputs | Stack, blocks: jax.Array, tables: Tables, carry: Any = None, **sizes: int
) -> tuple[tuple[Packed, Packed | None], Any]:
    """``work``'s totals by block and leg, the moments of its samples by block, and its last carry.

    A stack's contracts make an axis after that of the blocks.
    """
    if not isinstance(inputs, Stack):
        return _for_one(work, lambda: inputs, blocks, tables, carry, **sizes)

    @jax.jit
    def results_of(number: jax.Array) -> Any:
        rows = row_of(inputs.tables, number)
        return _for_one(work, lambda: inputs.inputs_in(rows), blocks, tables, None, **sizes)[0]

    def fill(number: jax.Array, results: Any) -> Any:
        return jax.tree.map(
            lambda table, part: jax.lax.dynamic_update_index_in_dim(table, part, number, 1),
            results,
            results_of(number),
        )

    size = len(jax.tree.leaves(inputs.tables)[0])
    empty = jax.tree.map(
        lambda leaf: jnp.zeros((len(leaf), size, *leaf.shape[1:])), results_of.eval_shape(jnp.int32(0))
    )
    return jax.lax.fori_loop(jnp.int32(0), inputs.count, fill, empty), carry


def _slot(inputs: PayInputs, tables: Tables, place: jax.Array, leg: jax.Array, wanted: jax.Array) -> Slot:
    simulation, legs, rows, picks = inputs.simulation, inputs.legs, inputs.times.shape[-1], inputs.picks
    if picks is not None:

        def picked(tree: Any, places: jax.Array) -> Any:
            return jax.tree.map(lambda table: table.at[places].get(mode="promise_in_bounds"), tree)

        first, places = (place * legs.count + leg) * picks.stride, place * picks.stride + picks.rows
        normals = jnp.diff(picked(tables[1].normals, places), axis=0) * picks.scales[:, None]
        own = OwnNoise(normals, picked(tables[1].uniforms, jnp.maximum(places[1:] - 1, 0)))
        return Slot(inputs, leg, first, picked(tables[0], first + picks.rows), own, wanted)

    def part(tree: Any, first: jax.Array, count: int = rows) -> Any:
        return jax.tree.map(
            lambda table: jax.lax.dynamic_slice_in_dim(table, first, count, allow_negative_indices=False),
            tree,
        )

    finest, own = place * legs.count * rows, part(tables[1], place * rows, rows - 1)
    variance = part(tables[0][0].variance, finest) if simulation.weigh else None
    settings = 1, None, simulation.every_step, variance
    noise = LegNoise(own, simulation.ratio, legs.factor[leg], legs.swapped[leg], *settings)
    own, first = OwnNoise(noise.asset(rows - 1), noise.extra(rows - 1)), finest + leg * rows
    return Slot(inputs, leg, first, part(tables[0], first), own, wanted)


def _for_one(
    work: Work,
    read: Callable[[], PayInputs],
    blocks: jax.Array,
    tables: Tables,
    carry: Any,
    width: int,
    most_blocks: int,
) -> tuple[tuple[Packed, Packed | None], Any]:
    """The inputs are ``read`` inside the loops, where a stack's slices join the kernels that use them."""
    legs, unit = (inputs := read()).legs, inputs.simulation.unit

    @jax.jit
    def on_slot(place: jax.Array, leg: jax.Array, wanted: jax.Array, carry: Any) -> Any:
        totals, samples, carry = work(_slot(read(), tables, place, leg, wanted), carry)
        return Packed.of(totals), samples, carry

    def zeros(tree: Any, *axes: int) -> Any:
        return jax.tree.map(lambda leaf: jnp.zeros((*axes, *leaf.shape), leaf.dtype), tree)

    def moments_of(whole: Samples | None, fine: Any, wanted: jax.Array) -> Packed | None:
        return whole and Packed.of(Moments.of(whole.value, fine.plain, whole.control, wanted[::unit]))

    def one_block(place: jax.Array, block: Block, state: Any) -> Any:
        def one_leg(leg: jax.Array, state: Any) -> Any:
            totals, samples, carry = on_slot(place, leg, wanted, state[3])
            return (
                jax.tree.map(
                    lambda table, row: with_row(table, place * len(legs.weight) + leg, row), state[0], totals
                ),
                jax.tree.map(lambda whole, own: whole + legs.weight[leg] * own, state[1], samples),
                jax.tree.map(lambda fine, own: jnp.where(leg == 0, own, fine), state[2], samples),
                carry,
            )

        wanted, nothing = block.wanted(width), zeros(samples)
        totals, whole, fine, carry = jax.lax.fori_loop(
            0, legs.count, one_leg, (state[0], nothing, nothing, state[2])
        )
        moments = moments_of(whole, fine, wanted)
        return totals, jax.tree.map(lambda table, row: with_row(table, place, row), state[1], moments), carry

    zero, everyone = jnp.int32(0), jnp.ones(width, bool)
    totals, samples, _ = on_slot.eval_shape(zero, zero, everyone, carry)
    moments = jax.eval_shape(moments_of, samples, samples, everyone)
    state = zeros(totals, most_blocks * len(legs.weight)), zeros(moments, most_blocks), carry
    totals, moments, carry = for_blocks(blocks, one_block, state)
    by_block = totals._replace(values=totals.values.reshape(most_blocks, len(legs.weight), -1))
    return (by_block, moments), carry
