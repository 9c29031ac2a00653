"""The compiled stages that know the contract: its sums, with their derivatives in the rows and the market."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.compiling import ONE_KERNEL, Stage, Static, stage
from jheston.dynamics import Move
from jheston.engine.paths import Exposures, Walked
from jheston.engine.pay import Samples
from jheston.engine.staged.loops import contracted
from jheston.engine.staged.rounds import on_each_device
from jheston.engine.staged.slots import PayInputs, Shift, Slot, Stack, Tables, over_slots, traced_pay
from jheston.engine.staged.walking import TIME, OwnNoise
from jheston.numerics.arrays import row_of
from jheston.numerics.expansions import Terms, expand, taylor
from jheston.numerics.inspection import arguments_read
from jheston.sensitivities import curvatures


class PayNeeds(NamedTuple):
    """The shape of a contract's prices, and whether it reads the asset's own noise and the spare uniforms.

    Attributes:
        moves: Whether it reads each array of the moves.
    """

    shape: tuple[int, ...]
    asset: bool
    extra: bool
    moves: tuple[bool, ...]


@stage("the payoff")
def pay_needs(inputs: PayInputs, move: Move, exposures: Exposures, *, paths: int) -> Static:
    """``PayNeeds``, given the form of a step's move."""
    rows, payoffs, structure = inputs.times.shape[-1], [], jax.tree.structure(move)

    def value(normals: jax.Array, uniforms: jax.Array, *moves: jax.Array) -> list[jax.Array]:
        walked = Walked(inputs.times[0], jax.tree.unflatten(structure, moves), exposures, jnp.zeros(()))
        walked = walked._replace(escrow=inputs.escrow and row_of(inputs.escrow.now, 0))
        market = inputs.market._with_curves(lambda pieces: row_of(pieces, 0))
        terms = inputs.contract, inputs.rows[0], market, OwnNoise(normals, uniforms)
        payoffs.append(payoff := traced_pay(inputs.simulation, walked, *terms))
        return jax.tree.leaves(payoff if inputs.simulation.control else payoff._replace(asset=None))

    moves = [np.zeros((rows, *leaf.shape[:-1], paths)) for leaf in jax.tree.leaves(move)]
    asset, extra, *read = arguments_read(value, *[np.zeros((rows - 1, paths))] * 2, *moves)
    return Static(PayNeeds(payoffs[0].value.shape[:-1], asset, extra, tuple(read)))


@on_each_device("the payoff")
def pay_prices(
    inputs: PayInputs | Stack, blocks: jax.Array, exposures: Terms, tables: Tables, **sizes: int
) -> Any:
    """The totals of each block's legs, and each block's ``Moments``."""

    def prices(slot: Slot, carry: None) -> tuple[Any, Samples, None]:
        price, samples = slot.total(slot.moves[0], exposures[0], slot.origin)
        return {"price": price}, samples, carry

    return over_slots(prices, inputs, blocks, tables, **sizes)[0]


@on_each_device("the payoff's derivatives", donated=4)
def pay_back(
    inputs: PayInputs, blocks: jax.Array, exposures: Terms, tables: Tables, cotangents: Move, **sizes: int
) -> Any:
    """The same for a single price, with its derivatives in the market; and its cotangents on the rows."""

    def reverse(slot: Slot, cotangents: Move) -> tuple[Any, Samples, Move]:
        totals, samples, on_moves = _reversed(slot, exposures)
        if inputs.simulation.one_walk:
            # One reverse walk serves both legs, so it must get them with their weights.
            on_moves = jax.tree.map(
                lambda rows: rows * (inputs.legs.weight[slot.leg] / inputs.legs.weight[0]), on_moves
            )

        def written(table: jax.Array, rows: jax.Array) -> jax.Array:
            return jax.lax.dynamic_update_slice_in_dim(
                table, rows, slot.first_row, 0, allow_negative_indices=False
            )

        return totals, samples, jax.tree.map(written, cotangents, on_moves)

    return over_slots(reverse, inputs, blocks, tables, cotangents, **sizes)


@on_each_device("the payoffs' derivatives")
def pay_crowd(
    stack: Stack, blocks: jax.Array, exposures: Terms, tables: Tables, *, read: tuple[bool, ...], **sizes: int
) -> Any:
    """The same for a stack of single prices. Their cotangents meet the rows' slopes, which all share."""
    (rows, slopes), own = tables

    def reverse(slot: Slot, carry: None) -> tuple[Any, Samples, None]:
        (totals, samples, on_moves), picks = _reversed(slot, exposures), slot.inputs.picks
        assert picks is not None
        pairs = zip(jax.tree.leaves(slopes), jax.tree.leaves(on_moves), read, strict=True)
        used = [(table, cotangents) for table, cotangents, is_read in pairs if is_read]

        def add(row: jax.Array, total: jax.Array) -> jax.Array:
            place = slot.first_row + row_of(picks.rows, row)
            terms = (row_of(table, place) * row_of(cotangents, row) for table, cotangents in used)
            return sum((term.reshape(len(total), -1, own.paths).sum(1) for term in terms), total)

        nothing = jnp.zeros((slopes.drift.shape[1], own.paths))
        through_walk = jax.lax.fori_loop(1, picks.count, add, nothing).sum(1)
        return totals | {"directions": totals["directions"] + through_walk}, samples, carry

    return over_slots(reverse, stack, blocks, ((rows,), own), **sizes)[0]


def _reversed(slot: Slot, exposures: Terms) -> tuple[dict[str, jax.Array], Samples, Move]:
    """The totals, less what comes through the walk; the samples; and the cotangents on the rows."""
    price, pull_back, samples = jax.vjp(slot.total, slot.moves[0], exposures[0], slot.origin, has_aux=True)
    on_moves, on_exposures, on_shift = pull_back(jnp.ones(()))
    totals = {"price": price, "delta": on_shift.spot, "rho": on_shift.rate, "theta": on_shift.elapsed}
    return totals | {"directions": jnp.atleast_1d(contracted(on_exposures, exposures[1]))}, samples, on_moves


@on_each_device("the payoff's derivatives")
def pay_slopes(inputs: PayInputs, blocks: jax.Array, exposures: Terms, tables: Tables, **sizes: int) -> Any:
    """The same for many prices, from the rows' own derivatives in every direction."""
    spots = np.shape(inputs.market.spot)

    def forward(slot: Slot, carry: None) -> tuple[Any, Samples, None]:
        slopes = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 1, 0), slot.moves[1]), exposures[1]
        known, more = len(slopes[0].drift), 1 + int(np.prod(spots))
        moves, moved = jax.tree.map(
            lambda leaf: jnp.pad(leaf, [(0, more)] + [(0, 0)] * (leaf.ndim - 1)), slopes
        )
        axes = jnp.eye(known + more)
        shifts = Shift(axes[:, known + 1 :].reshape(-1, *spots), axes[:, known], axes[:, TIME])
        terms = (slot.moves[0], moves), (exposures[0], moved), (slot.origin, shifts)
        (price, samples), (found, _) = expand(slot.total, *terms, several=True)
        found = jnp.moveaxis(found, 0, -1)
        totals = {"price": price, "directions": found[..., :known], "rho": found[..., known]}
        return totals | {"delta": found[..., known + 1 :].reshape(price.shape + spots)}, samples, carry

    return over_slots(forward, inputs, blocks, tables, **sizes)[0]


@on_each_device("gamma, vanna and volga")
def pay_curvatures(
    inputs: PayInputs | Stack,
    blocks: jax.Array,
    exposures: Terms,
    tables: Tables,
    *,
    names: tuple[str, ...],
    **sizes: int,
) -> Any:
    """The named second derivatives, from the rows' terms in vega's direction."""

    def second(slot: Slot, carry: None) -> tuple[Any, None, None]:
        def nearby(spot: jax.Array, vol: jax.Array) -> list[jax.Array]:
            moves, moved = taylor(slot.moves, vol), taylor(exposures, vol)
            return [slot.total(moves, moved, slot.origin._replace(spot=spot))[0]]

        found = curvatures(nearby, slot.origin.spot.shape, names)
        return {name: each[0] for name, each in found.items()}, None, carry

    return over_slots(second, inputs, blocks, tables, **sizes)[0][0]


# A stack's blocks are narrow, so its many small kernels gain from running as one. Wider blocks lose by it.
FOR_STACKS = {
    each: Stage(each.function, each.doing, ONE_KERNEL) for each in (pay_prices, pay_crowd, pay_curvatures)
}
