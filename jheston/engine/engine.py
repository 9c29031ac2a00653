"""From a model, contracts and noise to a payoff on each path. Every simulation method comes through here."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.contracts.paths import Brownian, Paths
from jheston.dynamics import Move
from jheston.engine.grid import Grid, build_grid
from jheston.engine.last_day import may_end_today, with_carry
from jheston.engine.walk import draws_per_step, walk
from jheston.market import Market
from jheston.models.base import Model
from jheston.noise.source import Source
from jheston.numerics.arrays import increments, running_sum
from jheston.numerics.derivatives import void_derivatives
from jheston.numerics.elementary import safe_sqrt
from jheston.record import Real, Record, array_module, concrete, concrete_if_known, static
from jheston.schemes.base import Scheme


class Walked(NamedTuple):
    """Paths before the market and the asset's own noise come in. Arrays run over the rows first."""

    times: jax.Array
    moves: Move  # summed from time 0
    spot_variance: jax.Array
    loadings: jax.Array | None
    brownian: Brownian | None = None
    elapsed: jax.Array | None = None  # the time that theta lets pass, if a contract may end today
    correlation: Real = None


class Payoff(NamedTuple):
    """One contract's results, with the paths on the last axis."""

    value: jax.Array
    score: jax.Array | None
    asset: jax.Array  # the discounted asset on the last date, over its mean


class Simulation(Record):
    """One scheme on one grid. Build it outside ``jit`` with ``plan``, and pass it in as an argument.

    Attributes:
        smooth: Whether contracts integrate the asset's own noise out.
        every_step: Whether every node is a row, as continuous contracts need.
    """

    scheme: Scheme
    grid: Grid
    smooth: bool = static()
    every_step: bool = static()
    tables: Any = None
    may_end_today: bool = static(default=False)

    @classmethod
    def plan(cls, scheme: Scheme, contracts: Sequence[Contract], steps: int, smooth: bool) -> "Simulation":
        numerical = scheme._brownian is not None and all(each._smooths_numerically for each in contracts)
        return cls(
            scheme=scheme,
            grid=build_grid(all_dates(contracts), steps, *date_needs(contracts)),
            smooth=smooth and (scheme.smoothable or numerical),
            every_step=any(contract.continuous for contract in contracts),
            may_end_today=may_end_today(contracts),
        )

    @property
    def rows(self) -> int:
        """The number of intervals that take a normal from ``Source.asset``."""
        return self.grid.steps if self.every_step else len(self.grid.knots)

    def draws(self, model: Model) -> int:
        return draws_per_step(self.scheme, model)

    def refined(self, factor: int) -> "Simulation":
        return self._unchecked(grid=self.grid.refined(factor))

    def with_tables(self, model: Model, contracts: Sequence[Contract]) -> "Simulation":
        """Build the scheme's tables. Call it inside ``jit``, but outside the loop over paths."""
        fixed = jax.lax.stop_gradient((model, jnp.asarray(self.grid.nodes(all_dates(contracts)))))
        return self._unchecked(tables=self.scheme.tables(*fixed))

    def walk(
        self, model: Model, contracts: Sequence[Contract], source: Source, elapsed: Real = 0.0
    ) -> Walked:
        # Two dates on one node cannot move apart, so the derivative in either alone is refused.
        dates = void_derivatives(all_dates(contracts), ~self.grid.tied)
        nodes = jnp.asarray(self.grid.nodes(dates, elapsed))
        slots = None if self.every_step else self.grid.interval + 1
        moves, spot_variance = walk(self.scheme, model, nodes, self.tables, source, slots, self.rows)
        in_full = self.scheme._brownian if self.smooth else None
        return Walked(
            nodes if self.every_step else nodes[self.grid.ends],
            moves,
            spot_variance,
            model._loadings(),
            in_full and in_full(model, nodes, source),
            jnp.asarray(elapsed, float) if self.may_end_today else None,
            model.parameters().get("rho") if self.every_step else None,
        )

    def paths(self, walked: Walked, market: Market, source: Source) -> Paths:
        """The paths on every row, today's included."""
        times, moves = walked.times, walked.moves
        variance = jnp.zeros((len(times), source.paths)) if moves.variance is None else moves.variance
        shocks = safe_sqrt(increments(variance[1:])) * source.asset(self.rows)
        discount = market.discount(times)[:, None]
        log_forward = jnp.log(market.forward(times))[..., None]
        paths = Paths(
            times=times[:, None],
            log_mean=log_forward + moves.drift,
            variance=variance,
            shock=jnp.pad(running_sum(shocks), ((1, 0), (0, 0))),
            discount=discount if moves.log_discount is None else discount * jnp.exp(moves.log_discount),
            integrated_variance=moves.integrated_variance,
            uniform=jnp.pad(source.extra(self.rows), ((1, 0), (0, 0)), constant_values=0.5),
            loading=1.0 if walked.loadings is None else walked.loadings[:, None],
            log_spot_today=log_forward[0] if np.ndim(market.spot) else log_forward[0, 0],
            log_forward=log_forward,
            brownian=walked.brownian,
            within=moves.within,
            correlation=walked.correlation,
        )
        return paths if paths.lognormal else paths._replace(nodes=jnp.asarray(self.grid.ends))

    def rows_of(self, contracts: Sequence[Contract]) -> list[jax.Array]:
        """For each contract, the row of each of its dates, in the shape of ``dates``."""
        rows = jnp.asarray(self.grid.ends)[self.grid.rows] if self.every_step else jnp.asarray(self.grid.rows)
        shapes = [np.shape(contract.dates()) for contract in contracts]
        parts = jnp.split(rows, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def pay(
        self, walked: Walked, contracts: Sequence[Contract], market: Market, source: Source
    ) -> list[Payoff]:
        paths, score, payoffs = self.paths(walked, market, source), walked.moves.score, []
        asset = self._discounted_asset(paths, walked.moves)
        for contract, rows in zip(contracts, self.rows_of(contracts), strict=True):
            seen = paths.take(rows)
            if contract.continuous:
                # Rows past the contract's end, which a longer one in the list adds, repeat its last.
                fine = paths.take(jnp.minimum(jnp.arange(self.rows + 1), rows.max()))
                seen = seen._replace(fine=fine, nodes=rows)
            if walked.elapsed is not None:
                seen = with_carry(seen, contract, market, walked.elapsed)
            last = rows if contract._separate_dates else rows.max()
            value = contract.payoff(seen, self.smooth)
            value = jnp.broadcast_to(value, (*value.shape[:-1], source.paths))
            payoffs.append(Payoff(value, None if score is None else score[last], asset[last]))
        return payoffs

    def _discounted_asset(self, paths: Paths, moves: Move) -> jax.Array:
        several = moves.drift.ndim == 3
        own = (paths.variance if self.smooth else paths.shock)[:, None] if several else None
        if own is not None:
            exponent = moves.drift + (paths.loading**2 * own / 2 if self.smooth else paths.loading * own)
            return jnp.exp(exponent).mean(1)
        exponent = moves.drift + (paths.variance / 2 if self.smooth else paths.shock)
        return jnp.exp(exponent if moves.log_discount is None else exponent + moves.log_discount)


def all_dates(contracts: Sequence[Contract]) -> Real:
    dates = [contract.dates() for contract in contracts]
    xp = array_module(*dates)
    return xp.concatenate([xp.ravel(xp.asarray(each, dtype=float)) for each in dates])


def final_dates(contracts: Sequence[Contract]) -> Real:
    """Which of ``all_dates`` end a contract."""
    dates = [concrete_if_known(all_dates([contract])) for contract in contracts]
    marks = [(each == each.max()) | c._separate_dates for each, c in zip(dates, contracts, strict=True)]
    return array_module(*marks).concatenate(marks)


def date_needs(contracts: Sequence[Contract]) -> tuple[Real, bool, bool]:
    """What a grid must know besides the dates: the last arguments of ``build_grid``."""
    by_period = any(contract._pays_returns for contract in contracts)
    return final_dates(contracts), by_period, all(contract._averages_dates for contract in contracts)


def planning_horizon(contracts: Sequence[Contract]) -> float:
    """The last date, or a cautious guess where ``jit`` or ``vmap`` hides it."""
    dates = concrete(all_dates(contracts))
    return 4.0 if dates is None else float(dates.max())


def weighted(value: jax.Array, score: jax.Array | None, unit: int = 1) -> jax.Array:
    """Payoffs with their likelihood-ratio terms, which change derivatives and leave values alone.

    The mean of the other paths is taken off first, which cuts the terms' noise and adds no bias. Runs
    of ``unit`` paths, such as antithetic pairs, depend on each other and so are left out together.
    """
    if score is None:
        return value
    own = jnp.repeat(value.reshape(*value.shape[:-1], -1, unit).sum(-1), unit, axis=-1)
    baseline = (value.sum(-1, keepdims=True) - own) / max(value.shape[-1] - unit, 1)
    return value + (value - baseline) * (jnp.exp(score) - 1)
