"""The third stage: summed moves, the market and the asset's own noise make the ``Paths`` of a contract."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.contracts.paths import Brownian, Paths
from jheston.dynamics import Move
from jheston.engine.dividends import Escrow
from jheston.engine.last_day import with_carry
from jheston.engine.plan import Simulation
from jheston.market import Market
from jheston.models.base import Model
from jheston.noise.source import Source
from jheston.numerics.arrays import increments, running_sum
from jheston.numerics.elementary import safe_sqrt
from jheston.record import Real


class Exposures(NamedTuple):
    """All that a payoff learns of the model, besides the moves. Each is as in ``Paths``."""

    loadings: jax.Array | None = None
    brownian: Brownian | None = None
    correlation: Real = None

    @classmethod
    def of(cls, simulation: Simulation, model: Model, nodes: jax.Array, source: Source | None) -> "Exposures":
        brownian_of = simulation.scheme._brownian
        return cls(
            model._loadings(),
            None if brownian_of is None else brownian_of(model, nodes, source),
            model._variance_correlation if simulation.every_step else None,
        )


class Walked(NamedTuple):
    """One leg's walk. Arrays run over the rows first, from today's.

    Attributes:
        moves: Summed from time 0.
        elapsed: The time that theta lets pass.
        steps_before: For each row, the number of steps before it, if the paths are not lognormal.
        escrow: The cash dividends still to come, if the market has any.
    """

    times: jax.Array
    moves: Move
    exposures: Exposures = Exposures()
    elapsed: Real = 0.0
    steps_before: Real = None
    spot_variance: Real = None
    escrow: Escrow | None = None


def all_paths(simulation: Simulation, walked: Walked, market: Market, source: Source) -> Paths:
    """The paths on every row."""
    times, moves, rows = walked.times, walked.moves, len(walked.times) - 1
    loadings, brownian, correlation = walked.exposures
    variance = jnp.zeros((len(times), source.paths)) if moves.variance is None else moves.variance
    shocks = safe_sqrt(increments(variance[1:])) * source.asset(rows)
    discount = market.discount(times)[:, None]
    if walked.escrow is None:
        assert market.dividends is None
        log_forward = jnp.log(market.forward(times))[..., None]
        today = log_forward[0]
    else:
        log_forward = jnp.log((market.spot - walked.escrow.value[0]) * market._growth(times))[..., None]
        today = jnp.log(market.spot)[..., None]
    paths = Paths(
        times=times[:, None],
        log_mean=log_forward + moves.drift,
        variance=variance,
        shock=jnp.pad(running_sum(shocks), ((1, 0), (0, 0))),
        discount=discount if moves.log_discount is None else discount * jnp.exp(moves.log_discount),
        integrated_variance=moves.integrated_variance,
        uniform=jnp.pad(source.extra(rows), ((1, 0), (0, 0)), constant_values=0.5),
        loading=1.0 if loadings is None else loadings[:, None],
        log_spot_today=today if np.ndim(market.spot) else today[0],
        log_forward=log_forward,
        brownian=brownian if simulation.smooth else None,
        within=moves.within,
        correlation=correlation,
        innovation=moves.innovation,
    )
    if walked.escrow is not None:
        paths = paths._replace(escrow=walked.escrow.value[..., None], passed=walked.escrow.passed[:, None])
    return paths if paths.lognormal else paths._replace(nodes=jnp.asarray(walked.steps_before))


def paths_for(
    simulation: Simulation, paths: Paths, contract: Contract, rows: jax.Array, market: Market, elapsed: Real
) -> Paths:
    """The paths on a contract's dates, which lie on ``rows``."""
    # Only a lognormal law tells what happens inside a step.
    watches = contract._has_built_in_payoff and contract._watches_extremes
    if paths.escrow is not None and not (watches or contract._is_smoothed(simulation.smooth, True)):
        paths = paths._as_drawn()
    seen = paths.take(rows)
    if contract.continuous:
        # Rows past the contract's end, from padding or a longer contract, repeat its last.
        seen = seen._replace(
            fine=paths.take(jnp.minimum(jnp.arange(len(paths.times)), rows.max())), nodes=rows
        )
    return with_carry(seen, contract, market, elapsed) if simulation.may_end_today else seen


def discounted_asset(simulation: Simulation, paths: Paths, moves: Move) -> jax.Array:
    """On each row, the discounted asset over its mean. Several assets are averaged."""
    if moves.drift.ndim == 3:
        own = (
            paths.loading**2 * paths.variance[:, None] / 2
            if simulation.smooth
            else paths.loading * paths.shock[:, None]
        )
        return jnp.exp(moves.drift + own).mean(1)
    exponent = moves.drift + (paths.variance / 2 if simulation.smooth else paths.shock)
    return jnp.exp(exponent if moves.log_discount is None else exponent + moves.log_discount)
