"""The inverse Gaussian step, with the asset's move scaled by the leverage at its start."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp

from jheston.dynamics import LeveragedVariance, Move, Step, Stepped
from jheston.noise.source import Draws
from jheston.numerics.arrays import computed_once, running_sum
from jheston.numerics.elementary import safe_sqrt
from jheston.numerics.forward_equation import interval_of
from jheston.numerics.piecewise import between, cell_of, share_of_cell
from jheston.record import Real, Rule, concrete_if_known, static
from jheston.schemes.base import Scheme
from jheston.schemes.inverse_gaussian import InverseGaussian

# The share of the asset's own variance that a step of one calibrated row keeps back.
KEPT_BY_A_ROW = 0.02
# With no calibrated rows, the share is that of so many steps among all.
_KEPT_STEPS, _MOST_KEPT = 2, 0.5
# In rows. A longer step takes this one's leverage, a kink that the coarse steps must be clear of.
_LONGEST = 2.5
# The steps' lengths differ by orders of magnitude.
_FACTORS = 16


class _State(NamedTuple):
    variance: Any
    seen: jax.Array  # ln(S/F), less the noise that was kept back
    leverage: jax.Array  # the last step's


class LeveragedStep(Scheme):
    """A step of the variance's model, in which the asset's vol is L(k) times as high.

    L does not see a small share of the asset's own noise. Given all else the asset is then lognormal, so
    that every contract's smoothing applies. The share is in proportion to the step, and so is its bias.
    """

    models: ClassVar[tuple[type, ...]] = (LeveragedVariance,)
    weak_order: ClassVar[float] = 1
    derivative_order: ClassVar[int] = 1
    _remedy: ClassVar[str] = "take differences of vega, as the leverage has kinks"
    known_within_steps: ClassVar[bool] = True
    _reads_table: ClassVar[bool] = True

    inner: Scheme
    keeps_back: bool = static(default=True)

    @classmethod
    def over(cls, model: Stepped) -> Self:
        return cls(inner=InverseGaussian(factors=_FACTORS, inversion=True)._for_model(model))

    @property
    def _martingale(self) -> bool:
        return True

    def _unsmoothed(self) -> Scheme:
        return self._unchecked(keeps_back=False)

    def rules_for(self, model: LeveragedVariance, longest_step: Real) -> Iterator[Rule]:
        highest = concrete_if_known(model.leverage.values).max()
        scaled = model._mixed._unchecked(rho=model._mixed.rho * highest)
        for rule in self.inner.rules_for(scaled, longest_step):
            yield rule._replace(field="rho times the highest leverage")

    def derivative_rules(self, model: LeveragedVariance, horizon: Real) -> Iterator[Rule]:
        return self.inner.derivative_rules(model._mixed, horizon)

    def draws(self, model: LeveragedVariance) -> int:
        return 2

    def coefficients(self, model: LeveragedVariance, nodes: jax.Array) -> Any:
        """The variance's, and each step's leverage at the knots and the share that it keeps back."""
        table, lengths = model.leverage, jnp.diff(nodes)
        leverage = jnp.sqrt(_step_means(table.times, table.values**2, nodes))
        if table.coarse_values is None:
            kept = jnp.full(len(lengths), self.keeps_back * _KEPT_STEPS / (lengths > 0).sum())
        else:
            coarse = jnp.sqrt(_step_means(table.times[1::2], table.coarse_values**2, nodes))
            pace = 1 / jnp.diff(jnp.asarray(table.times), prepend=0)
            rows = lengths * _step_means(table.times, pace[:, None], nodes)[:, 0]
            # Each table makes up for its own steps' bias, which is linear in their length.
            weight = jnp.where(rows > _LONGEST, _LONGEST, rows)[:, None] - 1
            leverage, kept = leverage * jnp.exp(weight * jnp.log(coarse / leverage)), KEPT_BY_A_ROW * rows
        return self.inner.coefficients(model._mixed, nodes), leverage, jnp.minimum(kept, _MOST_KEPT)

    def start(self, model: LeveragedVariance, nodes: jax.Array, paths: int) -> _State:
        today = _at(model.leverage.log_moneyness, model.leverage.values[0], jnp.zeros(paths))
        return _State(self.inner.start(model._mixed, nodes, paths), jnp.zeros(paths), today)

    def step(self, model: LeveragedVariance, state: _State, step: Step, draws: Draws) -> tuple[_State, Move]:
        own, row, kept = step.coefficients
        variance, move = self.inner.step(
            model._mixed, state.variance, step._replace(coefficients=own), draws.part(0, 1)
        )
        leverage = computed_once(_at(model.leverage.log_moneyness, row, state.seen))
        change = change_of(leverage, move.integrated_variance, shock_of(move, kept, draws.normal[1]))
        square = leverage**2
        return _State(variance, state.seen + change, leverage), move._replace(
            drift=change,
            variance=kept * square * move.variance,
            integrated_variance=square * move.integrated_variance,
            shortfall=None if move.shortfall is None else square * move.shortfall,
        )

    def spot_variance(self, model: LeveragedVariance, state: _State) -> jax.Array:
        return state.leverage**2 * self.inner.spot_variance(model._mixed, state.variance)


def shock_of(move: Move, kept: Real, normal: jax.Array) -> jax.Array:
    """∫√V dZ over a step of the variance's model, less the share of the asset's own noise that is kept."""
    return move.drift + move.integrated_variance / 2 + safe_sqrt((1 - kept) * move.variance) * normal


def change_of(leverage: jax.Array, integrated_variance: jax.Array, shock: jax.Array) -> jax.Array:
    return leverage * (shock - leverage * integrated_variance / 2)


def _at(knots: Real, row: Real, points: jax.Array) -> jax.Array:
    knots, row = jnp.asarray(knots), jnp.asarray(row)
    if len(knots) == 1:
        return jnp.broadcast_to(row, points.shape)
    cell = cell_of(knots, points)
    return between(row, cell, share_of_cell(knots, cell, points))


def _step_means(ends: Real, rows: Real, nodes: jax.Array) -> jax.Array:
    """The mean over each step of a table whose rows hold until ``ends``."""
    ends, rows = jnp.asarray(ends), jnp.asarray(rows)
    starts = jnp.pad(ends[:-1], (1, 0))
    row, totals = interval_of(starts, nodes), running_sum((ends - starts)[:, None] * rows)
    first, last = row[:-1], row[1:]
    crosses = (last > first)[:, None]
    head, tail = (ends[first] - nodes[:-1])[:, None], (nodes[1:] - starts[last])[:, None]
    total = head * rows[first] + tail * rows[last] + (totals[jnp.maximum(last - 1, first)] - totals[first])
    return jnp.where(crosses, total / jnp.where(crosses, jnp.diff(nodes)[:, None], 1), rows[last])
