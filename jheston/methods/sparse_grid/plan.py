"""A sparse grid that has been found, as a method that works under ``jit``, ``grad`` and ``vmap``."""

from typing import Any

import jax
import jax.numpy as jnp

from jheston.compiling import stage
from jheston.engine import traced
from jheston.engine.coordinates import Coordinates, bridges_of
from jheston.engine.dividends import with_drops
from jheston.engine.plan import Problem, Simulation, all_dates, plan_simulation
from jheston.engine.reduce import Tally
from jheston.engine.soundness import check_pairing, guard_derivatives, scheme_name, sound_greeks
from jheston.market import Market
from jheston.methods.base import Contracts, Method
from jheston.methods.sparse_grid.rule import NODES, SparseRule
from jheston.methods.workload import check_work
from jheston.models.base import Model
from jheston.record import Real, on_host, static
from jheston.results import Estimate, Status, voided
from jheston.schemes.base import Scheme
from jheston.sensitivities import Greeks, assemble, differentiate_stages

BLOCK = 256


class SparseGridPlan(Method):
    """Fixed nodes and weights. They suit nearby inputs too, and ``.error`` is estimated anew each time.

    Attributes:
        steps: The number of steps of the finer grid.
        bias: The estimate of the steps' bias that prices add to their error: 0 if the steps were given.
    """

    scheme: Scheme
    steps: int = static()
    richardson: bool = static()
    bias: Real
    _bias_known: bool = static(default=False)
    _rule: SparseRule
    _coordinates: Coordinates = static()

    @property
    def points(self) -> int:
        """The number of nodes, each of which costs one path."""
        return len(self._rule.weights)

    def compute_prices(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None
    ) -> tuple[Estimate, ...]:
        contracts = with_drops(contracts, market)
        simulation, valid = self._simulation(model, contracts, market)
        inputs = guard_derivatives(simulation, model, contracts, market)
        return voided(_run(*on_host((self, simulation, *inputs)), second_order=None), valid)

    def compute_greeks(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None, order: int
    ) -> tuple[Greeks, ...]:
        contracts = with_drops(contracts, market)
        simulation, valid = self._simulation(model, contracts, market)
        sound = sound_greeks(simulation, model, contracts, order)
        inputs = on_host((self, simulation, model, contracts, market))
        return voided(sound.without_refused(_run(*inputs, second_order=sound.second_order)), valid)

    def _simulation(self, model: Model, contracts: Contracts, market: Market) -> tuple[Simulation, Real]:
        if not isinstance(model, self.scheme.models) or type(self.scheme._for_model(model)) is not type(
            self.scheme
        ):
            raise ValueError(
                f"SparseGrid: the plan is for another model than {type(model).__name__}; find a new one"
            )
        return plan_integrand(self.scheme, self.steps, self.richardson, model, contracts, market)


def plan_integrand(
    scheme: Scheme, steps: int, richardson: bool, model: Model, contracts: Contracts, market: Market
) -> tuple[Simulation, Real]:
    """The integrand, once it is known to be smooth, and whether traced inputs are in range."""
    check_work("SparseGrid", model, contracts, scheme, steps, [BLOCK])
    simulation = plan_simulation(scheme, contracts, steps, True, richardson)
    if not scheme._smooth_in_noise:
        raise ValueError(
            f"SparseGrid: scheme is {scheme_name(simulation)}, which is not smooth in its noise; use "
            "QuasiMonteCarlo, or if the model takes it InverseGaussian(inversion=True), Lognormal or "
            "OrnsteinUhlenbeck"
        )
    valid = check_pairing(simulation, model, contracts, market)
    for contract in contracts:
        if contract._right_order(simulation.smooth) < 2 or not contract._smooth_in_noise:
            raise ValueError(
                f"SparseGrid: this {type(contract).__name__} keeps a kink or a jump after smoothing; "
                "use QuasiMonteCarlo"
            )
    return simulation, valid


def coordinates_of(simulation: Simulation, model: Model, contracts: Contracts, market: Market) -> Coordinates:
    coordinates = traced.coordinates_of(simulation, Problem(model, contracts, market))
    if coordinates.scored:
        raise ValueError(
            f"SparseGrid: {type(model).__name__} has jumps or switches that are not smooth in the noise; "
            "use QuasiMonteCarlo"
        )
    return coordinates


def evaluate(
    simulation: Simulation,
    model: Model,
    contracts: Contracts,
    market: Market,
    coordinates: Coordinates,
    normals: jax.Array,
    second_order: tuple[str, ...] | None = None,
) -> tuple[tuple[Any, ...], Tally]:
    """Each contract's smoothed payoff or Greeks at ``normals`` (points, dimensions), points first."""
    source, wanted = (
        coordinates.source(normals.T, bridges_of(simulation, all_dates(contracts))),
        jnp.ones(len(normals), bool),
    )
    tables = traced.tables_of(simulation, Problem(model, contracts, market))

    def walk(model: Model, elapsed: Real) -> list[Any]:
        legs = range(len(simulation.legs))
        return [
            traced.walk_legs(simulation, leg, model, contracts, tables, source, elapsed)[0] for leg in legs
        ]

    def pay(walks: list[Any], market: Market, elapsed: Real) -> tuple[tuple[jax.Array, ...], Tally]:
        moves = walks[0][0].moves
        legs = [
            traced.pay_leg(
                simulation, leg, each, contracts, market, source, wanted, None, moves.variance, elapsed
            )
            for leg, each in enumerate(walks)
        ]
        alone = jax.tree.map(lambda leaf: jnp.moveaxis(leaf[-1], -1, 0)[..., None], moves)
        tally = jax.vmap(lambda moves: Tally.of(moves, wanted[:1]))(alone)
        return tuple(
            jnp.moveaxis(each.value, -1, 0) for each in traced.combined(simulation.weights, legs)
        ), tally

    if second_order is None:
        return pay(walk(model, 0.0), market, 0.0)
    return differentiate_stages(walk, pay, model, market, second_order)


def estimate_from(value: Real, error: Real, tally: Tally, weights: Real) -> Estimate:
    """``tally`` is by point. What was clipped at a far node counts, but biases only as much as it weighs."""
    weighed = Tally(*(each * abs(weights) for each in tally))
    status = ~(abs(value) < jnp.inf) * int(Status.NOT_FINITE) | weighed.biased * int(Status.BIASED)
    return Estimate(value=value, error=error, status=status, clipped=tally.clipped.sum(), bias=None)


@stage("the sparse grid")
def _run(
    plan: SparseGridPlan,
    simulation: Simulation,
    model: Model,
    contracts: Contracts,
    market: Market,
    *,
    second_order: tuple[str, ...] | None,
) -> tuple[Any, ...]:
    rule, coordinates = plan._rule, coordinates_of(simulation, model, contracts, market)
    # Dates that ``jit`` hides cannot be merged, which adds rows, but those matter only if they take noise.
    rows = coordinates.rows if coordinates.asset or coordinates.extra else plan._coordinates.rows
    if coordinates._replace(rows=rows) != plan._coordinates:
        raise ValueError(
            "SparseGrid: the plan was found for other noise than this model and contract take "
            f"({plan._coordinates}, not {coordinates}); find a new one, or under jit close over the contract"
        )
    block = min(BLOCK, plan.points)

    @jax.checkpoint
    def on_block(codes: jax.Array) -> Any:
        normals = jnp.asarray(NODES)[codes]
        return evaluate(simulation, model, contracts, market, coordinates, normals, second_order)

    codes = jnp.pad(rule.codes, ((0, -plan.points % block), (0, 0)))
    blocks = jax.lax.map(on_block, codes.reshape(len(codes) // block, block, coordinates.size))
    values, tally = jax.tree.map(
        lambda leaf: leaf.reshape(len(codes), *leaf.shape[2:])[: plan.points], blocks
    )

    def integrated(values: jax.Array, bias: Real = None) -> Estimate:
        value, error = rule.integrate(values)
        found = estimate_from(value, error if bias is None else error + bias, tally, rule.weights)
        return found if bias is None or not plan._bias_known else found._unchecked(bias=bias + 0 * error)

    if second_order is None:
        return tuple(integrated(each, plan.bias) for each in values)
    return tuple(
        assemble(jax.tree.map(integrated, each) | {"price": integrated(each["price"], plan.bias)})
        for each in values
    )
