"""One sample of a price per path: a weighted sum over coupled grids, less a control variate."""

import math
import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jheston.contracts.base import Contract
from jheston.engine.controls import CONTROLS
from jheston.engine.engine import Simulation, weighted
from jheston.engine.statistics import Spread, Tally, spread_of, tally_of, total
from jheston.market import Market
from jheston.models.base import Model
from jheston.noise.source import Coarsened, Source
from jheston.noise.weighted import Weighted
from jheston.numerics.elementary import safe_divide
from jheston.record import Real, Record, static
from jheston.schemes.base import Scheme
from jheston.sensitivities import differentiate_stages


class Estimator(Record):
    """Σ weight·payoff over ``simulations``, which run from the finest grid to the coarsest on one noise.

    Attributes:
        unit: How many consecutive paths make one independent sample: 2 for antithetic pairs.
        slopes: For each contract, the multiple of the control that is taken off.
    """

    simulations: tuple[Simulation, ...]
    weights: tuple[Real, ...]
    control: str | None = static(default=None)
    unit: int = static(default=1)
    slopes: list[jax.Array] | None = None

    @classmethod
    def plan(
        cls, scheme: Scheme, contracts: Sequence[Contract], steps: int, smooth: bool, richardson: bool
    ) -> "Estimator":
        """``steps`` on one grid, or with Richardson extrapolation from a second grid of half as many."""
        bridged = any(contract.continuous for contract in contracts)
        order = scheme._best_order(1 if bridged else math.inf)
        if not richardson or (math.isinf(scheme.weak_order) and not bridged):
            return cls(simulations=(Simulation.plan(scheme, contracts, steps, smooth),), weights=(1.0,))
        coarse, excess = Simulation.plan(scheme, contracts, math.ceil(steps / 2), smooth), 1 / (2**order - 1)
        return cls(simulations=(coarse.refined(2), coarse), weights=(1 + excess, -excess))

    def prepared(
        self, model: Model, contracts: Sequence[Contract], market: Market, pilot: Source | None = None
    ) -> "Estimator":
        """Build the schemes' tables, and fit the control's slopes on ``pilot``, inside ``jit``.

        Slopes from paths of their own leave the samples independent and unbiased.
        """
        ready = self._unchecked(
            simulations=tuple(each.with_tables(model, contracts) for each in self.simulations)
        )
        if self.control is None or pilot is None:
            return ready
        model, contracts, market = jax.lax.stop_gradient((model, contracts, market))
        slopes = []
        for value, control in ready._parts(ready.walk(model, contracts, pilot), contracts, market, pilot):
            value, control = value - value.mean(-1, keepdims=True), control - control.mean(-1, keepdims=True)
            squares = (control**2).mean(-1)
            # A control that is constant but for rounding would get a huge slope, and magnify the rounding.
            squares = jnp.where(squares > (100 * jnp.finfo(squares.dtype).eps) ** 2, squares, 0)
            slopes.append(safe_divide((value * control).mean(-1), squares)[..., None])
        return ready._unchecked(slopes=slopes)

    def walk(
        self, model: Model, contracts: Sequence[Contract], source: Source, elapsed: Real = 0.0
    ) -> list[Any]:
        walks = []
        for simulation, noise in zip(self.simulations, self._sources(source), strict=True):
            inputs = (model, contracts, noise, elapsed)
            walks.append(
                (simulation.walk(*inputs), self.control and CONTROLS[self.control].walk(simulation, *inputs))
            )
        return walks

    def samples(
        self, walks: list[Any], contracts: Sequence[Contract], market: Market, source: Source
    ) -> tuple[jax.Array, ...]:
        """For each contract, the independent samples along the last axis."""
        parts = self._parts(walks, contracts, market, source)
        if self.slopes is None:
            return tuple(value for value, _ in parts)
        return tuple(
            value - slope * control for (value, control), slope in zip(parts, self.slopes, strict=True)
        )

    def sums(
        self,
        model: Model,
        contracts: Sequence[Contract],
        market: Market,
        source: Source,
        wanted: jax.Array,
        second_order: tuple[str, ...] | None = None,
    ) -> tuple[tuple[Any, ...], tuple[list[Spread], Tally]]:
        """Each contract's sum over the paths: of the price or, given ``second_order``, of all Greeks."""

        def walk(model: Model, elapsed: Real) -> list[Any]:
            return self.walk(model, contracts, source, elapsed)

        def pay(walks: list[Any], market: Market, _: Real) -> tuple[tuple[jax.Array, ...], Any]:
            samples, kept = self.samples(walks, contracts, market, source), wanted[:: self.unit]
            extras = [spread_of(each, kept) for each in samples], tally_of(walks[0][0].moves, wanted)
            return tuple(total(each, kept) for each in samples), extras

        if second_order is None:
            return pay(walk(model, 0.0), market, 0.0)
        return differentiate_stages(walk, pay, model, market, second_order)

    def _sources(self, source: Source) -> list[Source]:
        finest = self.simulations[0]
        factors = [finest.grid.steps // each.grid.steps for each in self.simulations]
        return [source if factor == 1 else Coarsened(source, factor, finest.every_step) for factor in factors]

    def _parts(
        self, walks: list[Any], contracts: Sequence[Contract], market: Market, source: Source
    ) -> list[tuple[jax.Array, jax.Array]]:
        """For each contract, the samples of the payoff and of the control."""

        def leg(simulation: Simulation, noise: Source, walked: Any) -> list[tuple[jax.Array, jax.Array]]:
            payoffs = simulation.pay(walked[0], contracts, market, noise)
            controls = [jnp.zeros(source.paths)] * len(contracts)
            if self.control:
                controls = CONTROLS[self.control].pay(
                    simulation, walked[1], payoffs, contracts, market, noise
                )
            return [
                (self._merged(payoff.value, payoff.score), self._merged(control, payoff.score))
                for payoff, control in zip(payoffs, controls, strict=True)
            ]

        finest = self.simulations[0]
        if len(walks) > 1 and not (finest.every_step or self.control or walks[0][0].brownian is not None):
            # The grids differ only between the dates, so the payoff need be compiled only once.
            stacked = jax.tree.map(lambda *legs: jnp.stack(legs), *walks)
            both = jax.vmap(lambda walked: leg(finest, source, walked))(stacked)
            legs = [jax.tree.map(operator.itemgetter(index), both) for index in range(len(walks))]
        else:
            sources, variance = self._sources(source), walks[0][0].moves.variance
            if finest.every_step and variance is not None:
                sources[1:] = [Weighted(each, source, variance) for each in sources[1:]]
            legs = list(map(leg, self.simulations, sources, walks))
        return jax.tree.map(lambda *each: sum(map(operator.mul, self.weights, each)), *legs)

    def _merged(self, value: jax.Array, score: jax.Array | None) -> jax.Array:
        value = weighted(value, score, self.unit)
        return value if self.unit == 1 else value.reshape(*value.shape[:-1], -1, self.unit).mean(-1)
