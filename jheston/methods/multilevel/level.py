"""One level of the telescoping sum: payoffs on a fine grid, less those on a coarse one."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jheston.engine.controls import CONTROLS
from jheston.engine.engine import Simulation, weighted
from jheston.engine.statistics import Tally, tally_of, total
from jheston.market import Market
from jheston.methods.base import Contracts
from jheston.methods.multilevel.couplings.brownian import Brownian
from jheston.methods.multilevel.couplings.factors import add_factors, without_factors
from jheston.models.base import Model
from jheston.noise.source import Source
from jheston.noise.weighted import Weighted
from jheston.record import Real, Record, static
from jheston.sensitivities import differentiate_stages


class Moments(NamedTuple):
    """Sums over one contract's samples. Those of powers are about each group's own mean."""

    freedom: jax.Array
    fine_total: jax.Array
    squares: jax.Array
    fourth_powers: jax.Array
    fine_squares: jax.Array
    covariation: jax.Array  # of the correction and the control
    control_squares: jax.Array


class Sums(NamedTuple):
    """What a set of samples adds up to. The first two fields have an entry for each contract."""

    totals: tuple[Any, ...]  # of the corrections to the price, or to every Greek
    moments: list[Moments]
    tally: Tally


class Level(Record):
    """Samples of P_fine − P_coarse, or of P_fine alone on the coarsest level.

    Attributes:
        simulations: The fine one, then the coarse one if there is one.
        weigh: Whether the coarse asset noise is Zheng's weighted average of the fine.
        slopes: For each contract, the multiple of the control that is taken off.
    """

    simulations: list[Simulation]
    coupling: Brownian = static()
    weigh: bool = static()
    control: str | None = static()
    slopes: list[Real] | None = None

    def with_tables(self, model: Model, contracts: Contracts) -> "Level":
        if self.coupling.shared_tables:
            return self
        return self._unchecked(simulations=[each.with_tables(model, contracts) for each in self.simulations])

    def sums(
        self,
        model: Model,
        contracts: Contracts,
        market: Market,
        sources: tuple[Source, Source],
        wanted: jax.Array,
        second_order: tuple[str, ...] | None,
    ) -> Sums:
        """Sums over the wanted paths: of the price, or given ``second_order`` of all Greeks.

        ``sources`` are the noise of the variance and the asset, and that of the model's factors.
        """
        noises = self._noises(sources[0])

        def walk(model: Model, elapsed: Real) -> Any:
            return self._walk(model, contracts, noises, sources[1], elapsed)

        def pay(walks: Any, market: Market, _: Real) -> tuple[tuple[jax.Array, ...], Any]:
            totals, moments = self._pay(walks, contracts, market, noises, wanted)
            moves = jax.tree.map(lambda leaf: leaf[..., : len(wanted)], walks[0][0].moves)
            return totals, (moments, tally_of(moves, wanted))

        if second_order is None:
            totals, extras = pay(walk(model, 0.0), market, 0.0)
            return Sums(totals, *extras)
        derivatives, extras = differentiate_stages(walk, pay, model, market, second_order)
        return Sums(derivatives, *extras)

    def _noises(self, source: Source) -> list[Source]:
        fine, *coarse = self.simulations
        if not coarse:
            return [source]
        return list(self.coupling.sources(source, fine.grid.steps // coarse[0].grid.steps, fine.every_step))

    def _walk(
        self, model: Model, contracts: Contracts, noises: list[Source], others: Source, elapsed: Real
    ) -> tuple[list[Any], list[Any]]:
        bare, (fine, *coarse) = without_factors(model), self.simulations
        if coarse:
            walks = list(
                self.coupling.walk(fine, coarse[0], bare, contracts, (noises[0], noises[1]), elapsed)
            )
        else:
            walks = [fine.walk(bare, contracts, noises[0], elapsed)]
        controls = [
            self.control and CONTROLS[self.control].walk(simulation, bare, contracts, noise, elapsed)
            for simulation, noise in zip(self.simulations, noises, strict=True)
        ]
        return add_factors(walks, self.simulations, model, contracts, others, elapsed), controls

    def _pay(
        self, walks: Any, contracts: Contracts, market: Market, noises: list[Source], wanted: jax.Array
    ) -> tuple[tuple[jax.Array, ...], list[Moments]]:
        variance = walks[0][0].moves.variance
        if self.weigh and len(noises) == 2 and variance is not None:
            noises = [noises[0], Weighted(noises[1], noises[0], variance)]
        legs = [
            self._leg(simulation, walked, control_walk, noise, contracts, market, len(wanted))
            for simulation, walked, control_walk, noise in zip(self.simulations, *walks, noises, strict=True)
        ]
        totals, moments = [], []
        for index, ((value, control), *coarse) in enumerate(zip(*legs, strict=True)):
            fine, value, control = value[..., 0, :], value.mean(-2), control.mean(-2)
            for coarse_value, coarse_control in coarse:
                value, control = value - coarse_value.mean(-2), control - coarse_control.mean(-2)
            if self.slopes is not None:
                value = value - self.slopes[index][..., None] * control
            totals.append(total(value, wanted))
            moments.append(_moments(*jax.lax.stop_gradient((value, fine, control)), wanted))
        return tuple(totals), moments

    def _leg(
        self,
        simulation: Simulation,
        walked: Any,
        control_walk: Any,
        noise: Source,
        contracts: Contracts,
        market: Market,
        paths: int,
    ) -> list[tuple[jax.Array, jax.Array]]:
        """For each contract the payoff and the control on one grid, with the last axes (versions, paths)."""
        payoffs = simulation.pay(walked, contracts, market, noise)
        controls = [jnp.zeros(noise.paths)] * len(contracts)
        if self.control:
            controls = CONTROLS[self.control].pay(simulation, control_walk, payoffs, contracts, market, noise)

        def by_version(value: jax.Array, score: jax.Array | None) -> jax.Array:
            return weighted(
                *jax.tree.map(lambda each: each.reshape(*each.shape[:-1], -1, paths), (value, score))
            )

        return [
            (by_version(payoff.value, payoff.score), by_version(control, payoff.score))
            for payoff, control in zip(payoffs, controls, strict=True)
        ]


def _moments(value: jax.Array, fine: jax.Array, control: jax.Array, wanted: jax.Array) -> Moments:
    # Each separate reduction would add to the time that a level takes to compile.
    samples, size = jnp.stack(jnp.broadcast_arrays(value, fine, control)), wanted.sum().astype(value.dtype)
    totals = total(samples, wanted)
    value, fine, control = samples - (totals / jnp.maximum(size, 1))[..., None]
    products = total(jnp.stack([value**2, value**4, fine**2, value * control, control**2]), wanted)
    return Moments(jnp.maximum(size - 1, 0), totals[1], *products)
