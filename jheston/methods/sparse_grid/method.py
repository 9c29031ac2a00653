"""The ``SparseGrid`` method."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jheston.compiling import Static, stage
from jheston.engine.coordinates import Coordinates
from jheston.engine.dividends import with_drops
from jheston.engine.plan import Simulation
from jheston.engine.reduce import Tally
from jheston.market import Market
from jheston.methods.base import Contracts, Method
from jheston.methods.sparse_grid.plan import (
    BLOCK,
    SparseGridPlan,
    coordinates_of,
    estimate_from,
    evaluate,
    plan_integrand,
)
from jheston.methods.sparse_grid.search import Search
from jheston.models.base import Model, smooth_scheme
from jheston.record import concrete, count, positive_setting, static
from jheston.results import Estimate, Status
from jheston.schemes.base import Scheme, check_scheme
from jheston.sensitivities import Greeks

_MOST_STEPS = 64


class SparseGridEstimate(Estimate):
    """The ``Estimate`` that ``SparseGrid`` gives.

    Attributes:
        plan: The grid that was found, as a method for ``jit`` and ``grad``. It has ``points`` and ``steps``.
    """

    plan: SparseGridPlan


class SparseGrid(Method):
    """Dimension-adaptive Gauss-Hermite quadrature of the smoothed payoff over the Brownian bridge.

    The method of Bayer, Ben Hammouda and Tempone (2020). It suits few steps, few dates and a mild
    volatility of variance. It needs no key. Under ``jit`` or ``vmap``, pass a result's ``.plan`` instead.

    Attributes:
        tolerance: The absolute error allowed in each price. A miss sets ``Status.TOLERANCE_MISSED``.
        steps: The number of steps over the whole life. If it is given, ``tolerance`` and ``.error``
            cover the quadrature alone and leave out the steps' bias. Left out, the steps double until
            the price settles, and both cover the price's bias too. The errors of Greeks never do.
        scheme: A scheme that is smooth in its noise. The default is ``InverseGaussian(inversion=True)``.
        richardson: Cancel the leading term of the bias with a second grid of half the steps.
        max_points: The cap on work: the most nodes in a grid.
    """

    tolerance: float = static(default=None)
    steps: int | None = count(default=None)
    scheme: Scheme | None = None
    richardson: bool = static(default=True, choices=(True, False))
    max_points: int = count(default=2**20)

    def _check_structure(self) -> None:
        check_scheme("SparseGrid", self.scheme)
        self.__dict__["tolerance"] = positive_setting("SparseGrid", "tolerance", self.tolerance)

    def compute_prices(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None
    ) -> tuple[Estimate, ...]:
        found = self._find(model, contracts, market)
        traced = any(
            isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((model, contracts, market))
        )
        estimates = found.plan.compute_prices(model, contracts, market, key) if traced else found.estimates
        return tuple(map(found.marked, estimates))

    def compute_greeks(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None, order: int
    ) -> tuple[Greeks, ...]:
        found = self._find(model, contracts, market)
        results = found.plan.compute_greeks(model, contracts, market, key, order)
        return tuple(each._unchecked(price=found.marked(each.price)) for each in results)

    def _find(self, *problem: Any) -> "_Found":
        model, contracts, market = jax.tree.map(_known, problem)
        contracts, scheme = with_drops(contracts, market), smooth_scheme(model, self.scheme)

        def attempt(steps: int, tolerance: float) -> _Found:
            simulation, _ = plan_integrand(scheme, steps, self.richardson, model, contracts, market)
            return _search(Integrand(simulation, model, contracts, market), tolerance, self.max_points)

        exact = math.isinf(scheme.weak_order) and not any(contract.continuous for contract in contracts)
        if self.steps or exact:
            found = attempt(self.steps or 1, self.tolerance)
            return found.with_bias(found) if exact else found
        found = attempt(4, self.tolerance / 3)
        while True:
            coarse, found = found, attempt(2 * found.plan.steps, self.tolerance / 3)
            found = found.with_bias(coarse)
            settled = max(each.error.max() for each in found.estimates) <= self.tolerance
            if settled or not found.met or found.plan.steps >= _MOST_STEPS:
                return found._replace(met=found.met and settled)


class _Found(NamedTuple):
    plan: SparseGridPlan
    estimates: list[Estimate]
    met: bool

    def with_bias(self, coarse: "_Found") -> "_Found":
        """Count the change from half the steps as bias: all of it, as so few steps prove no faster rate."""
        gaps = [abs(a.value - b.value) for a, b in zip(self.estimates, coarse.estimates, strict=True)]
        return self._replace(
            plan=self.plan._unchecked(bias=max(gap.max() for gap in gaps), _bias_known=True),
            estimates=[
                e._unchecked(error=e.error + gap, bias=gap)
                for e, gap in zip(self.estimates, gaps, strict=True)
            ],
        )

    def marked(self, estimate: Estimate) -> SparseGridEstimate:
        status = estimate.status | (0 if self.met else int(Status.TOLERANCE_MISSED))
        return SparseGridEstimate(**vars(estimate) | {"status": status}, plan=self.plan)


class Integrand:
    """The smoothed payoffs as a NumPy function, from normals (points, dimensions) to (points, outputs)."""

    def __init__(self, simulation: Simulation, *problem: Any) -> None:
        self.simulation, self._inputs = simulation, jax.device_put((simulation, *problem))
        self.coordinates: Coordinates = _coordinates(*self._inputs).value
        self.shapes: list[tuple[int, ...]] = []
        self.tallies: list[Tally] = []

    def __call__(self, normals: np.ndarray) -> np.ndarray:
        padded = np.pad(normals, ((0, -len(normals) % BLOCK), (0, 0)))
        blocks = [
            _evaluate(*self._inputs, block, coordinates=self.coordinates)
            for block in np.split(padded, len(padded) // BLOCK)
        ]
        values, tally = jax.tree.map(
            lambda *parts: np.concatenate(list(map(_known, parts)))[: len(normals)], *blocks
        )
        self.shapes = [each.shape[1:] for each in values]
        self.tallies.append(tally)
        return np.hstack([each.reshape(len(normals), -1) for each in values]).astype(float)


def _search(integrand: Integrand, tolerance: float, max_points: int) -> _Found:
    search = Search(integrand, integrand.coordinates.size)
    met, simulation = search.run(tolerance, max_points), integrand.simulation
    plan = SparseGridPlan(
        scheme=simulation.scheme,
        steps=simulation.grid.steps,
        richardson=len(simulation.legs) > 1,
        bias=0.0,
        _rule=search.rule,
        _coordinates=integrand.coordinates,
    )
    tally = jax.tree.map(lambda *parts: np.concatenate(parts), *integrand.tallies)
    cuts = np.cumsum([math.prod(shape) for shape in integrand.shapes])[:-1]
    parts = zip(np.split(search.value, cuts), np.split(search.error, cuts), integrand.shapes, strict=True)
    estimates = [
        jax.device_put(estimate_from(value.reshape(shape), error.reshape(shape), tally, plan._rule.weights))
        for value, error, shape in parts
    ]
    return _Found(plan, estimates, met)


def _known(leaf: Any) -> np.ndarray:
    value = concrete(leaf)
    if value is None:
        raise ValueError(
            "SparseGrid adapts to the numbers that it sees, so it cannot run under jit or vmap; "
            "price once outside, and pass that result's .plan as the method"
        )
    return value


@stage("the payoff")
def _coordinates(*inputs: Any) -> Static:
    return Static(coordinates_of(*inputs))


@stage("the integrand")
def _evaluate(
    simulation: Simulation,
    model: Model,
    contracts: Contracts,
    market: Market,
    normals: jax.Array,
    *,
    coordinates: Coordinates,
) -> Any:
    return evaluate(simulation, model, contracts, market, coordinates, normals)
