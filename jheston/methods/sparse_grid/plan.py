"""A sparse grid that has been found, as a method that works under ``jit``, ``grad`` and ``vmap``."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jheston.engine.coordinates import Coordinates
from jheston.engine.estimator import Estimator
from jheston.engine.soundness import check_pairing, guard_derivatives, scheme_name, sound_greeks
from jheston.engine.statistics import Tally, tally_of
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
    _rule: SparseRule
    _coordinates: Coordinates = static()

    @property
    def points(self) -> int:
        """The number of nodes, each of which costs one path."""
        return len(self._rule.weights)

    def compute_prices(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None
    ) -> tuple[Estimate, ...]:
        estimator, valid = self._estimator(model, contracts, market)
        inputs = guard_derivatives(estimator.simulations[0], model, contracts, market)
        return voided(_run(*on_host((self, estimator, *inputs)), None), valid)

    def compute_greeks(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None, order: int
    ) -> tuple[Greeks, ...]:
        estimator, valid = self._estimator(model, contracts, market)
        sound = sound_greeks(estimator.simulations[0], model, contracts, order)
        inputs = on_host((self, estimator, model, contracts, market))
        return voided(sound.kept(_run(*inputs, sound.second_order)), valid)

    def _estimator(self, model: Model, contracts: Contracts, market: Market) -> tuple[Estimator, Real]:
        if not isinstance(model, self.scheme.models) or type(self.scheme._for_model(model)) is not type(
            self.scheme
        ):
            raise ValueError(
                f"SparseGrid: the plan is for another model than {type(model).__name__}; find a new one"
            )
        return plan_estimator(self.scheme, self.steps, self.richardson, model, contracts, market)


def plan_estimator(
    scheme: Scheme, steps: int, richardson: bool, model: Model, contracts: Contracts, market: Market
) -> tuple[Estimator, Real]:
    """The integrand, once it is known to be smooth, and whether traced inputs are in range."""
    check_work("SparseGrid", model, contracts, scheme, steps, [BLOCK])
    estimator = Estimator.plan(scheme, contracts, steps, True, richardson)
    finest = estimator.simulations[0]
    if not scheme._smooth_in_noise:
        raise ValueError(
            f"SparseGrid: scheme is {scheme_name(finest)}, which is not smooth in its noise; leave it out, "
            "or use InverseGaussian(inversion=True), Lognormal or OrnsteinUhlenbeck, or QuasiMonteCarlo"
        )
    valid = check_pairing(estimator.simulations[-1], model, contracts, market)
    for contract in contracts:
        if contract.derivative_order(finest.smooth) < 2:
            raise ValueError(
                f"SparseGrid: this {type(contract).__name__} keeps a kink or a jump after smoothing; "
                "use QuasiMonteCarlo"
            )
    return estimator, valid


def coordinates_of(estimator: Estimator, model: Model, contracts: Contracts, market: Market) -> Coordinates:
    coordinates, scored = Coordinates.of(estimator.simulations[0], model, contracts, market)
    if scored:
        raise ValueError(
            f"SparseGrid: {type(model).__name__} has jumps or switches that are not smooth in the noise; "
            "use QuasiMonteCarlo"
        )
    return coordinates


def evaluate(
    estimator: Estimator,
    model: Model,
    contracts: Contracts,
    market: Market,
    coordinates: Coordinates,
    normals: jax.Array,
    second_order: tuple[str, ...] | None = None,
) -> tuple[tuple[Any, ...], Tally]:
    """Each contract's smoothed payoff or Greeks at ``normals`` (points, dimensions), points first."""
    source = coordinates.source(normals.T, coordinates.bridges(estimator.simulations[0], contracts))

    def walk(model: Model, elapsed: Real) -> list[Any]:
        return estimator.walk(model, contracts, source, elapsed)

    def pay(walks: list[Any], market: Market, _: Real) -> tuple[tuple[jax.Array, ...], Tally]:
        samples = estimator.samples(walks, contracts, market, source)
        alone = jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0)[..., None], walks[0][0].moves)
        tally = jax.vmap(lambda moves: tally_of(moves, jnp.ones(1, bool)))(alone)
        return tuple(jnp.moveaxis(each, -1, 0) for each in samples), tally

    if second_order is None:
        return pay(walk(model, 0.0), market, 0.0)
    return differentiate_stages(walk, pay, model, market, second_order)


def estimate_from(value: Real, error: Real, tally: Tally, weights: Real) -> Estimate:
    """``tally`` is by point. What was clipped at a far node counts, but biases only as much as it weighs."""
    weighed = Tally(*(each * abs(weights) for each in tally))
    status = ~(abs(value) < jnp.inf) * int(Status.NOT_FINITE) | weighed.biased * int(Status.BIASED)
    return Estimate(value=value, error=error, status=status, clipped=tally.clipped.sum())


@functools.partial(jax.jit, static_argnames="second_order")
def _run(
    plan: SparseGridPlan,
    estimator: Estimator,
    model: Model,
    contracts: Contracts,
    market: Market,
    second_order: tuple[str, ...] | None,
) -> tuple[Any, ...]:
    rule, coordinates = plan._rule, coordinates_of(estimator, model, contracts, market)
    # Dates that ``jit`` hides cannot be merged, which adds rows, but those matter only if they take noise.
    rows = coordinates.rows if coordinates.asset or coordinates.extra else plan._coordinates.rows
    if coordinates._replace(rows=rows) != plan._coordinates:
        raise ValueError(
            "SparseGrid: the plan was found for other noise than this model and contract take "
            f"({plan._coordinates}, not {coordinates}); find a new one, or under jit close over the contract"
        )
    estimator, block = estimator.prepared(model, contracts, market), min(BLOCK, plan.points)

    @jax.checkpoint
    def on_block(codes: jax.Array) -> Any:
        normals = jnp.asarray(NODES)[codes]
        return evaluate(estimator, model, contracts, market, coordinates, normals, second_order)

    codes = jnp.pad(rule.codes, ((0, -plan.points % block), (0, 0)))
    blocks = jax.lax.map(on_block, codes.reshape(len(codes) // block, block, coordinates.size))
    values, tally = jax.tree.map(
        lambda leaf: leaf.reshape(len(codes), *leaf.shape[2:])[: plan.points], blocks
    )

    def integrated(values: jax.Array, bias: Real = 0.0) -> Estimate:
        value, error = rule.integrate(values)
        return estimate_from(value, error + bias, tally, rule.weights)

    if second_order is None:
        return tuple(integrated(each, plan.bias) for each in values)
    return tuple(
        assemble(jax.tree.map(integrated, each) | {"price": integrated(each["price"], plan.bias)})
        for each in values
    )
