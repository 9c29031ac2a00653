"""The compiled stages that know the contract: its sums, with their derivatives in the rows and the market."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.compiling import Static, stage
from jheston.contracts.base import Contract
from jheston.dynamics import Move
from jheston.engine.layout import Block
from jheston.engine.noise import LegNoise
from jheston.engine.paths import Exposures, Walked
from jheston.engine.pay import Samples, pay, samples_of
from jheston.engine.plan import Simulation
from jheston.engine.reduce import Moments, total
from jheston.engine.staged.loops import contracted
from jheston.engine.staged.rounds import for_blocks, on_each_device
from jheston.engine.staged.walking import TIME, Legs, OwnNoise
from jheston.market import Market
from jheston.numerics.arrays import row_of, with_row
from jheston.numerics.expansions import Terms, expand, taylor
from jheston.numerics.inspection import arguments_read
from jheston.record import Real
from jheston.sensitivities import curvatures

# One trace of a payoff serves all its stages.
_pay = jax.jit(pay)


class PayInputs(NamedTuple):
    """``times``, ``pace`` and ``rows`` run over the legs first.

    Attributes:
        times: Of the rows, from today's.
        pace: At which they draw nearer as time passes.
        rows: The row of each of the contract's dates.
        slope: The multiple of the control to take off.
    """

    simulation: Simulation
    contract: Contract
    market: Market
    legs: Legs
    times: Real
    pace: Real
    rows: Real
    slope: Real = 0.0


class PayNeeds(NamedTuple):
    """The shape of a contract's prices, and whether it reads the asset's own noise and the spare uniforms."""

    shape: tuple[int, ...]
    asset: bool
    extra: bool


class _Shift(NamedTuple):
    spot: jax.Array
    rate: jax.Array
    elapsed: jax.Array


class _Slot(NamedTuple):
    """One leg of one block. ``moves`` has the terms of its rows, from the tables' ``first_row``."""

    inputs: PayInputs
    leg: jax.Array
    first_row: jax.Array
    moves: Terms
    own: OwnNoise
    wanted: jax.Array

    @property
    def origin(self) -> _Shift:
        return _Shift(jnp.zeros(np.shape(self.inputs.market.spot)), jnp.zeros(()), jnp.zeros(()))

    def total(self, moves: Move, exposures: Exposures, shift: _Shift) -> tuple[jax.Array, Samples]:
        simulation, contract, market, legs, *by_leg, slope = self.inputs
        times, pace, rows = row_of(by_leg, self.leg)
        if simulation.one_walk and simulation.every_step:
            kept = jnp.minimum(jnp.arange(len(times)) * legs.factor[self.leg], len(times) - 1)
            moves = jax.tree.map(lambda leaf: leaf[kept], moves)
        walked = Walked(times - shift.elapsed * pace, moves, exposures, shift.elapsed)
        market = market._unchecked(spot=market.spot + shift.spot)._shift_rate(shift.rate)
        samples = samples_of(
            simulation, _pay(simulation, walked, contract, rows, market, self.own), self.wanted, slope
        )
        return total(samples.value, self.wanted[:: simulation.unit]), samples


@stage("the payoff")
def pay_needs(inputs: PayInputs, move: Move, exposures: Exposures, *, paths: int) -> Static:
    """``PayNeeds``, given the form of a step's move."""
    rows, payoffs = inputs.times.shape[-1], []
    moves = jax.tree.map(lambda leaf: jnp.zeros((rows, *leaf.shape[:-1], paths)), move)
    walked = Walked(inputs.times[0], moves, exposures, jnp.zeros(()))

    def value(*own: jax.Array) -> jax.Array:
        payoffs.append(
            _pay(inputs.simulation, walked, inputs.contract, inputs.rows[0], inputs.market, OwnNoise(*own))
        )
        return payoffs[0].value + (0 if inputs.simulation.control is None else payoffs[0].asset)

    asset, extra = arguments_read(value, *[np.zeros((rows - 1, paths))] * 2)
    return Static(PayNeeds(payoffs[0].value.shape[:-1], asset, extra))


@on_each_device("the payoff")
def pay_prices(inputs: PayInputs, blocks: jax.Array, exposures: Terms, tables: Any, **sizes: int) -> Any:
    """The totals of each block's legs, and each block's ``Moments``."""

    def prices(slot: _Slot, carry: None) -> tuple[Any, Samples, None]:
        price, samples = slot.total(slot.moves[0], exposures[0], slot.origin)
        return {"price": price}, samples, carry

    return _over_slots(prices, inputs, blocks, tables, None, **sizes)[0]


@on_each_device("the payoff's derivatives", donated=4)
def pay_back(
    inputs: PayInputs, blocks: jax.Array, exposures: Terms, tables: Any, cotangents: Move, **sizes: int
) -> Any:
    """The same for a single price, with its derivatives in the market; and its cotangents on the rows."""

    def reverse(slot: _Slot, cotangents: Move) -> tuple[Any, Samples, Move]:
        price, pull_back, samples = jax.vjp(
            slot.total, slot.moves[0], exposures[0], slot.origin, has_aux=True
        )
        on_moves, on_exposures, on_shift = pull_back(jnp.ones(()))
        if inputs.simulation.one_walk:
            # One reverse walk serves both legs, so it must get them with their weights.
            on_moves = jax.tree.map(
                lambda rows: rows * (inputs.legs.weight[slot.leg] / inputs.legs.weight[0]), on_moves
            )
        cotangents = jax.tree.map(
            lambda table, rows: jax.lax.dynamic_update_slice_in_dim(table, rows, slot.first_row, 0),
            cotangents,
            on_moves,
        )
        totals = {"price": price, "delta": on_shift.spot, "rho": on_shift.rate, "theta": on_shift.elapsed}
        return (
            totals | {"directions": jnp.atleast_1d(contracted(on_exposures, exposures[1]))},
            samples,
            cotangents,
        )

    return _over_slots(reverse, inputs, blocks, tables, cotangents, **sizes)


@on_each_device("the payoff's derivatives")
def pay_slopes(inputs: PayInputs, blocks: jax.Array, exposures: Terms, tables: Any, **sizes: int) -> Any:
    """The same for many prices, from the rows' own derivatives in every direction."""
    spots = np.shape(inputs.market.spot)

    def forward(slot: _Slot, carry: None) -> tuple[Any, Samples, None]:
        slopes = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 1, 0), slot.moves[1]), exposures[1]
        known, more = len(slopes[0].drift), 1 + int(np.prod(spots))
        moves, moved = jax.tree.map(
            lambda leaf: jnp.pad(leaf, [(0, more)] + [(0, 0)] * (leaf.ndim - 1)), slopes
        )
        axes = jnp.eye(known + more)
        shifts = _Shift(axes[:, known + 1 :].reshape(-1, *spots), axes[:, known], axes[:, TIME])
        terms = (slot.moves[0], moves), (exposures[0], moved), (slot.origin, shifts)
        (price, samples), (found, _) = expand(slot.total, *terms, several=True)
        found = jnp.moveaxis(found, 0, -1)
        totals = {"price": price, "directions": found[..., :known], "rho": found[..., known]}
        return totals | {"delta": found[..., known + 1 :].reshape(price.shape + spots)}, samples, carry

    return _over_slots(forward, inputs, blocks, tables, None, **sizes)[0]


@on_each_device("gamma, vanna and volga")
def pay_curvatures(
    inputs: PayInputs,
    blocks: jax.Array,
    exposures: Terms,
    tables: Any,
    *,
    names: tuple[str, ...],
    **sizes: int,
) -> Any:
    """The named second derivatives, from the rows' terms in vega's direction."""

    def second(slot: _Slot, carry: None) -> tuple[Any, None, None]:
        def nearby(spot: jax.Array, vol: jax.Array) -> list[jax.Array]:
            moves, moved = taylor(slot.moves, vol), taylor(exposures, vol)
            return [slot.total(moves, moved, slot.origin._replace(spot=spot))[0]]

        found = curvatures(nearby, slot.origin.spot.shape, names)
        return {name: each[0] for name, each in found.items()}, None, carry

    return _over_slots(second, inputs, blocks, tables, None, **sizes)[0]


def _over_slots(
    work: Callable[[_Slot, Any], tuple[Any, Samples | None, Any]],
    inputs: PayInputs,
    blocks: jax.Array,
    tables: tuple[Terms, OwnNoise],
    carry: Any,
    *,
    width: int,
    most_blocks: int,
) -> tuple[tuple[Any, Moments | None], Any]:
    """``work``'s totals by block and leg, the moments of its samples by block, and its last carry."""
    simulation, legs, rows = inputs.simulation, inputs.legs, inputs.times.shape[-1]

    def part(tree: Any, first: jax.Array, count: int = rows) -> Any:
        return jax.tree.map(lambda table: jax.lax.dynamic_slice_in_dim(table, first, count), tree)

    @jax.jit
    def on_slot(
        inputs: PayInputs, tables: Any, place: jax.Array, leg: jax.Array, wanted: jax.Array, carry: Any
    ) -> Any:
        finest, own = place * legs.count * rows, part(tables[1], place * rows, rows - 1)
        variance = part(tables[0][0].variance, finest) if simulation.weigh else None
        noise = LegNoise(
            own,
            simulation.ratio,
            legs.factor[leg],
            legs.swapped[leg],
            1,
            None,
            simulation.every_step,
            variance,
        )
        own, first = OwnNoise(noise.asset(rows - 1), noise.extra(rows - 1)), finest + leg * rows
        return work(_Slot(inputs, leg, first, part(tables[0], first), own, wanted), carry)

    def zeros(tree: Any, *axes: int) -> Any:
        return jax.tree.map(lambda leaf: jnp.zeros((*axes, *leaf.shape), leaf.dtype), tree)

    def moments_of(whole: Samples | None, fine: Any, wanted: jax.Array) -> Moments | None:
        return whole and Moments.of(whole.value, fine.plain, whole.control, wanted[:: simulation.unit])

    def one_block(place: jax.Array, block: Block, state: Any) -> Any:
        def one_leg(leg: jax.Array, state: Any) -> Any:
            totals, samples, carry = on_slot(inputs, tables, place, leg, wanted, state[3])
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
    totals, samples, _ = on_slot.eval_shape(inputs, tables, zero, zero, everyone, carry)
    moments = jax.eval_shape(moments_of, samples, samples, everyone)
    state = zeros(totals, most_blocks * len(legs.weight)), zeros(moments, most_blocks), carry
    totals, moments, carry = for_blocks(blocks, one_block, state)
    return (
        jax.tree.map(lambda table: table.reshape(most_blocks, -1, *table.shape[1:]), totals),
        moments,
    ), carry
