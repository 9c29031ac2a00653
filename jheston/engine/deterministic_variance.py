"""The control of Jeng and Kiliçman (2021): the same contract on an asset whose variance is its mean."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jheston.contracts.base import Contract
from jheston.contracts.european import European
from jheston.dynamics import Move
from jheston.engine.paths import Walked
from jheston.engine.pay import pay
from jheston.engine.plan import Simulation
from jheston.engine.walk import draws_per_step
from jheston.market import Market
from jheston.models.base import Model
from jheston.noise.source import Source, Tabulated
from jheston.numerics.arrays import running_sum
from jheston.numerics.elementary import normal_quantile, safe_sqrt
from jheston.record import Real

# With fewer steps the second-order step's own bias, which no error accounts for, starts to show.
_LEAST_SECOND_ORDER_STEPS = 16


class _Asset(NamedTuple):
    """The control's paths, and the variance of its logarithm on each row, which gives Black's mean."""

    walked: Walked
    total_variance: jax.Array


class DeterministicVariance:
    """dS = √ξ(t)·S·dW, on the asset's Brownian motion, where ξ(t) = E V(t). Its logarithm is drawn exactly.

    Under rough Heston ξ(t) = θ + (v0 − θ)·E_α(−κt^α), with E_α the Mittag-Leffler function.
    """

    def check(self, simulation: Simulation, model: Model, contracts: Sequence[Contract]) -> None:
        if not all(isinstance(contract, European) for contract in contracts):
            raise ValueError(
                "control is a deterministic-variance asset, whose mean is known for calls, puts and digitals "
                "only; use control='asset'"
            )
        if not all(each._is_smoothed(True, each._drops is not None) for each in contracts):
            raise ValueError(
                "control is a deterministic-variance asset, whose mean under cash dividends is not known for "
                "a payoff of your own; use control='asset'"
            )
        if model._variance_correlation is None or simulation.scheme._scored:
            raise ValueError(
                "control is a deterministic-variance asset, which needs a stochastic variance driven by "
                "normal variates; use InverseGaussian or Euler on a Heston model, or control='asset'"
            )

    def walk(self, simulation: Simulation, model: Model, nodes: jax.Array, source: Source) -> _Asset:
        count, numbers = draws_per_step(simulation.scheme, model), jnp.arange(simulation.grid.steps)
        normals = jax.vmap(lambda number: source.step(number, count).normal[0])(numbers)
        # A scheme that keeps no noise back draws the asset's whole increment first.
        rho = model._variance_correlation if simulation.scheme.smoothable else 1.0
        move, variances = self._steps(simulation, model, nodes, normals, rho, source)

        rows = jnp.arange(len(nodes)) if simulation.every_step else simulation.grid.ends
        summed, total_variance = jax.tree.map(
            lambda leaf: jnp.pad(running_sum(leaf), ((1, 0), (0, 0)))[rows], (move, variances)
        )
        summed = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (len(rows), source.paths)), summed)
        return _Asset(Walked(nodes[rows], summed), total_variance)

    def pay(
        self,
        simulation: Simulation,
        asset: _Asset,
        beside: Walked,
        contract: Contract,
        rows: jax.Array,
        market: Market,
        source: Source,
    ) -> jax.Array:
        """The control less its mean. The passing of time and the dividends are those of ``beside``."""
        variance = asset.total_variance
        walked = asset.walked._replace(elapsed=beside.elapsed, escrow=beside.escrow)
        black, silence = (
            walked._replace(moves=Move(-variance / 2, variance, variance)),
            jnp.zeros_like(variance),
        )
        quiet = Tabulated(silence, silence, silence)
        mean = pay(simulation._unchecked(smooth=True), black, contract, rows, market, quiet)
        return pay(simulation, walked, contract, rows, market, source).value - mean.value

    def _steps(
        self,
        simulation: Simulation,
        model: Model,
        nodes: jax.Array,
        normals: jax.Array,
        rho: Real,
        source: Source,
    ) -> tuple[Move, jax.Array]:
        """Each step's move and its variance, given the first normal of each of the scheme's steps."""
        variances = jnp.maximum(jnp.diff(model.expected_total_variance(nodes)), 0)[:, None]
        drift = rho * safe_sqrt(variances) * normals - variances / 2
        return Move(drift, (1 - rho**2) * variances, variances), variances


class SecondOrderStep(DeterministicVariance):
    """The same asset by the paper's step: S′/S = 1 + σΔW + σ′·∫(t − t₀)dW + σ²(ΔW² − h)/2.

    Section 2.2 there, with σ = √ξ read a tenth of a step late. The step is not exact, so the mean that is
    taken off is Black's at the variance that gives the stepped asset's second moment.
    """

    def check(self, simulation: Simulation, model: Model, contracts: Sequence[Contract]) -> None:
        super().check(simulation, model, contracts)
        if simulation.smooth or simulation.grid.steps < _LEAST_SECOND_ORDER_STEPS:
            raise ValueError(
                f"control is 'second-order', which needs conditional=False and at least "
                f"{_LEAST_SECOND_ORDER_STEPS} steps; or use control='deterministic-variance', which is exact"
            )

    def _steps(
        self,
        simulation: Simulation,
        model: Model,
        nodes: jax.Array,
        normals: jax.Array,
        rho: Real,
        source: Source,
    ) -> tuple[Move, jax.Array]:
        lengths, steps = jnp.diff(nodes), simulation.grid.steps
        late = nodes[:-1] + lengths / 10
        vol, slope = jax.jvp(
            lambda time: safe_sqrt(model.expected_variance(time)), (late,), (jnp.ones(steps),)
        )
        vol, slope, lengths = vol[:, None], slope[:, None], lengths[:, None]
        spare = normal_quantile(source.extra(2 * steps)).reshape(2, steps, -1)
        own = _own_increments(simulation, lengths, source, spare[0])
        increment = rho * jnp.sqrt(lengths) * normals + safe_sqrt(1 - rho**2) * own
        timed = lengths * (increment + jnp.sqrt(lengths / 3) * spare[1]) / 2
        growth = vol * increment + slope * timed + vol**2 * (increment**2 - lengths) / 2
        square = (
            (vol + slope * lengths / 2) ** 2 * lengths
            + slope**2 * lengths**3 / 12
            + (vol**2 * lengths) ** 2 / 2
        )
        variances = jnp.log1p(square)
        return Move(jnp.log1p(growth), None, variances), variances


def _own_increments(
    simulation: Simulation, lengths: jax.Array, source: Source, spare: jax.Array
) -> jax.Array:
    """The asset's own Brownian increments: a bridge through the normal that it takes for each row."""
    if simulation.every_step:
        return jnp.sqrt(lengths) * source.asset(simulation.rows(simulation.grid))
    interval, free = simulation.grid.interval, jnp.sqrt(lengths) * spare
    span, reached = (
        jax.ops.segment_sum(each, interval, simulation.rows(simulation.grid)) for each in (lengths, free)
    )
    missing = safe_sqrt(span) * source.asset(simulation.rows(simulation.grid)) - reached
    return free + lengths / span[interval] * missing[interval]
