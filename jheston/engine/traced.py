"""The stages as one program of fixed sizes, which JAX can differentiate and batch as it likes."""

import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jheston.compiling import stage
from jheston.contracts.base import Contract
from jheston.engine.controls import WALKED_CONTROLS
from jheston.engine.coordinates import Coordinates, bridges_of
from jheston.engine.dividends import escrow_on
from jheston.engine.layout import Batches, Block, Devices, sum_batches
from jheston.engine.noise import LegNoise, Noise, Scrambled
from jheston.engine.paths import Exposures, Walked
from jheston.engine.pay import Samples, pay, samples_of
from jheston.engine.plan import Leg, Problem, Simulation, all_dates, rows_of
from jheston.engine.reduce import Moments, Sums, Tally, total
from jheston.engine.walk import draws_per_step, scan_steps
from jheston.market import Market
from jheston.models.base import Model
from jheston.noise.source import Source, Tabulated
from jheston.numerics.derivatives import void_derivatives
from jheston.numerics.inspection import arguments_read
from jheston.record import Real
from jheston.sensitivities import differentiate_stages


@stage("the simulation")
def sum_paths(
    simulation: Simulation,
    problem: Problem,
    noise: Noise,
    batches: Batches,
    slopes: list[Real],
    blocks: Real = None,
    *,
    fixed_blocks: int | None,
    devices: Devices,
    second_order: tuple[str, ...] | None,
) -> Sums:
    """Each batch's sums. Its number of ``blocks`` must be fixed if ``grad`` is to reverse the loop."""
    coordinates = coordinates_of(simulation, problem) if isinstance(noise, Scrambled) else None
    if isinstance(noise, Scrambled) and coordinates is not None:
        noise = noise.arranged(coordinates, bridges_of(simulation, all_dates(problem.contracts)))

    def work(inputs: Any, block: Block) -> Sums:
        simulation, problem, noise, tables, slopes = inputs
        if coordinates is None:
            source = noise.source(block, devices.width)
        else:
            source = coordinates.source(noise.normals(noise.sobol, block, devices.width), noise.bridges)
        return _block_sums(
            simulation, problem, tables, source, block.wanted(devices.width), slopes, second_order
        )

    inputs = (simulation, problem, noise, tables_of(simulation, problem), slopes)
    return sum_batches(work, inputs, batches, fixed_blocks or blocks, devices)


def tables_of(simulation: Simulation, problem: Problem) -> list[Any]:
    """The scheme's tables for each leg. Call it inside ``jit``, but outside the loop over paths."""
    model, dates = jax.lax.stop_gradient((problem.model, all_dates(problem.contracts)))
    return [simulation.scheme.tables(model, jnp.asarray(leg.grid.nodes(dates))) for leg in simulation.legs]


def coordinates_of(simulation: Simulation, problem: Problem) -> Coordinates:
    """It traces the finest leg, to see what noise the payoffs read."""
    finest, (model, contracts, market) = simulation.on(simulation.grid), problem
    steps, draws, rows = finest.grid.steps, draws_per_step(finest.scheme, model), finest.rows(finest.grid)
    scored = []

    def values(asset: jax.Array, extra: jax.Array) -> list[jax.Array]:
        source, plain = Tabulated(jnp.zeros((steps, draws, 1)), asset, extra), finest._unchecked(control=None)
        ((walked, _),) = walk_legs(plain, 0, model, contracts, tables_of(finest, problem), source)
        scored.append(walked.moves.score is not None)
        return [
            each.value
            for each in pay_leg(plain, 0, (walked, None), contracts, market, source, jnp.ones(1, bool))
        ]

    asset, extra = arguments_read(values, np.zeros((rows, 1)), np.zeros((rows, 1)))
    return Coordinates(steps, draws, rows, asset, extra, any(scored))


def walk_legs(
    simulation: Simulation,
    number: int,
    model: Model,
    contracts: Sequence[Contract],
    tables: list[Any],
    source: Source,
    elapsed: Real = 0.0,
) -> list[tuple[Walked, Any]]:
    """The walk of one leg, or of both if one serves them, each with that of the control."""
    leg, noise = simulation.legs[number], _noise_of(simulation, simulation.legs[number], source)
    # Two dates on one node cannot move apart, so the derivative in either alone is refused.
    nodes = jnp.asarray(leg.grid.nodes(void_derivatives(all_dates(contracts), ~leg.grid.tied), elapsed))
    slots = None if simulation.every_step else leg.grid.interval + 1
    moves, variance = scan_steps(
        simulation,
        model,
        nodes,
        tables[number],
        noise,
        slots,
        simulation.rows(leg.grid),
        leg.grid.passed is not None,
    )
    times, exposures = (
        nodes if slots is None else nodes[leg.grid.ends],
        Exposures.of(simulation, model, nodes, noise),
    )
    control = WALKED_CONTROLS.get(simulation.control or "")
    walks = []
    for index, each in enumerate(moves):
        stride = simulation.ratio if index and simulation.every_step else 1
        thinned = jax.tree.map(operator.itemgetter(slice(None, None, stride)), (times, each, variance))
        walked = Walked(
            thinned[0], thinned[1], exposures, jnp.asarray(elapsed, float), spot_variance=thinned[2]
        )
        walks.append(
            (walked, control.walk(simulation.on(leg.grid), model, nodes, noise) if control else None)
        )
    return walks


def pay_leg(
    simulation: Simulation,
    number: int,
    walk: tuple[Walked, Any],
    contracts: Sequence[Contract],
    market: Market,
    source: Source,
    wanted: jax.Array,
    slopes: list[Real] | None = None,
    fine_variance: jax.Array | None = None,
    elapsed: Real = 0.0,
) -> list[Samples]:
    """Each contract's samples on one leg."""
    leg, control = simulation.legs[number], WALKED_CONTROLS.get(simulation.control or "")
    noise, walked = (
        _noise_of(simulation, leg, source, fine_variance),
        walk[0]._replace(steps_before=leg.grid.ends),
    )
    if market.dividends is not None:
        # Not from the walk's times, which second derivatives would take to move with the vol.
        dates = void_derivatives(all_dates(contracts), ~leg.grid.tied)
        escrow = escrow_on(market, leg.grid, dates, simulation.row_nodes(leg.grid), elapsed)
        walked = walked._replace(escrow=escrow)
    samples = []
    for index, rows in enumerate(rows_of(simulation, leg.grid, contracts)):
        terms = contracts[index], rows, simulation.market_of(index, market), noise
        payoff = pay(simulation, walked, *terms)
        controlled = control.pay(simulation, walk[1], walked, *terms) if control else None
        samples.append(
            samples_of(simulation, payoff, wanted, 0.0 if slopes is None else slopes[index], controlled)
        )
    return samples


def _noise_of(simulation: Simulation, leg: Leg, source: Source, variance: jax.Array | None = None) -> Source:
    settings = simulation.coin, simulation.every_step, variance if simulation.weigh else None
    return LegNoise(source, leg.factor, leg.factor, leg.swapped, leg.face, *settings)


def _block_sums(
    simulation: Simulation,
    problem: Problem,
    tables: list[Any],
    source: Source,
    wanted: jax.Array,
    slopes: list[Real],
    second_order: tuple[str, ...] | None,
) -> Sums:
    (model, contracts, market), counted, weights = problem, wanted[:: simulation.unit], simulation.weights

    def one_walk(number: int, fine_variance: jax.Array | None) -> tuple[Any, Any]:
        """The weighted totals of the legs that it serves, their samples, and its moves."""

        def walk(model: Model, elapsed: Real) -> Any:
            return walk_legs(simulation, number, model, contracts, tables, source, elapsed)

        def paid(walks: Any, market: Market, elapsed: Real) -> tuple[tuple[jax.Array, ...], Any]:
            variance = fine_variance if number else walks[0][0].moves.variance
            legs = [
                pay_leg(
                    simulation,
                    number + index,
                    each,
                    contracts,
                    market,
                    source,
                    wanted,
                    slopes,
                    variance,
                    elapsed,
                )
                for index, each in enumerate(walks)
            ]
            totals = tuple(total(each.value, counted) for each in combined(weights[number:], legs))
            return totals, (legs, walks[0][0].moves)

        if second_order is not None:
            return differentiate_stages(walk, paid, model, market, second_order)
        totals, extras = paid(walk(model, 0.0), market, 0.0)
        return [{"price": each} for each in totals], extras

    first, (samples, moves) = one_walk(0, None)
    totals = list(first)
    for number in range(len(samples), len(weights)):
        more, (others, _) = one_walk(number, moves.variance)
        totals, samples = jax.tree.map(jnp.add, totals, list(more)), samples + others
    moments = [
        Moments.of(whole.value, fine.plain, whole.control, counted)
        for whole, fine in zip(combined(weights, samples), samples[0], strict=True)
    ]
    finest = None if simulation.one_walk else jax.tree.map(lambda each: each / weights[0], list(first))
    return Sums(totals, finest, moments, Tally.of(jax.tree.map(lambda rows: rows[-1], moves), wanted))


def combined(weights: list[Real], legs: list[Any]) -> Any:
    """Σ weight·leg, for trees of arrays."""
    return jax.tree.map(lambda *each: sum(map(operator.mul, weights, each)), *legs)
