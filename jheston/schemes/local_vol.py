"""Euler's step in the log of the asset, under a local vol."""

from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.dynamics import LocalVariance, Move, Step
from jheston.noise.source import Draws
from jheston.numerics.elementary import safe_sqrt
from jheston.numerics.forward_equation import interval_of
from jheston.numerics.hermite import cubic
from jheston.numerics.piecewise import arcsinh
from jheston.record import Real, Rule, array_module, concrete_if_known, static
from jheston.schemes.base import Scheme

# A step's variance is tabulated at k = width·sinh(spacing·i), for |i| up to half, which spans the knots.
_HALF, _NARROWEST, _WIDEST = 384, 1e-4, 0.02
_LEAST_CELLS_BETWEEN_KNOTS = 2


class _State(NamedTuple):
    log_moneyness: jax.Array
    time: jax.Array


class LogEuler(Scheme):
    """k′ = k − w/2 + √w·Z, where w is the local variance at k, integrated over the step's time.

    So a step may span any number of the model's expiries. For smoothing, the vol does not see a share
    1/steps of the noise.
    """

    models: ClassVar[tuple[type, ...]] = (LocalVariance,)
    weak_order: ClassVar[float] = 1
    derivative_order: ClassVar[int] = 2
    known_within_steps: ClassVar[bool] = True
    _reads_table: ClassVar[bool] = True

    keeps_back: bool = static(default=True)

    @property
    def _martingale(self) -> bool:
        return True

    def _unsmoothed(self) -> Scheme:
        return self._unchecked(keeps_back=False)

    def rules_for(self, model: LocalVariance, longest_step: Real) -> Iterator[Rule]:
        table = jax.tree.map(concrete_if_known, model._table())
        width, spacing = _width_and_spacing(table.knots)
        resolved = table.is_resolved(width, _LEAST_CELLS_BETWEEN_KNOTS * spacing)
        allowed = "further from the next knot, as the vol changes too sharply between them to simulate"
        yield Rule("log_moneyness", table.knots[:, :-1], resolved, allowed)

    def tables(self, model: LocalVariance, nodes: jax.Array) -> tuple[Real, Real]:
        return _width_and_spacing(jnp.asarray(model._table().knots))

    def coefficients(self, model: LocalVariance, nodes: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Each step's integrated variance, on the table's points and two more at each end; and its share."""
        table = model._table()
        width, spacing = jax.lax.stop_gradient(self.tables(model, nodes))
        variances = table.variances(width * jnp.sinh(spacing * np.arange(-_HALF - 2, _HALF + 3)))
        starts, rows = jnp.asarray(table.starts), np.arange(len(table.starts))
        current = interval_of(starts, nodes)[:, None]
        whole, part = jnp.diff(starts, append=starts[-1]), nodes[:, None] - starts
        spent = jnp.where(rows < current, whole, jnp.where(rows == current, part, 0))
        kept = jnp.full(len(nodes) - 1, self.keeps_back / (jnp.diff(nodes) > 0).sum())
        return jnp.dot(jnp.diff(spent, axis=0), variances, precision="highest"), kept

    def start(self, model: LocalVariance, nodes: jax.Array, paths: int) -> _State:
        return _State(jnp.zeros(paths), jnp.zeros(paths))

    def step(self, model: LocalVariance, state: _State, step: Step, draws: Draws) -> tuple[_State, Move]:
        (width, spacing), (row, kept) = step.tables, step.coefficients
        place = jnp.clip(arcsinh(state.log_moneyness / width) / spacing, -_HALF, _HALF) + _HALF + 2
        cell = jnp.floor(jax.lax.stop_gradient(place))
        before, first, last, after = (
            row.at[cell.astype(jnp.int32) + offset].get(mode="clip") for offset in range(-1, 3)
        )
        found = cubic(first, last, (last - before) / 2, (after - first) / 2, place - cell)
        variance = jnp.where(found < 0, 0, found)
        change = safe_sqrt((1 - kept) * variance) * draws.normal[0] - variance / 2
        move = Move(change, kept * variance, variance, clipped=(found < 0).astype(found.dtype))
        move = move._replace(innovation=jnp.zeros_like(change))  # the asset is the whole state
        return _State(state.log_moneyness + change, jnp.full_like(change, step.start + step.length)), move

    def spot_variance(self, model: LocalVariance, state: _State) -> jax.Array:
        return model._table().vol(state.time[0], state.log_moneyness) ** 2


def _width_and_spacing(knots: Real) -> tuple[Real, Real]:
    xp = array_module(knots)
    width = xp.clip((knots[:, -1] - knots[:, 0]).min() / 8, _NARROWEST, _WIDEST)
    return width, xp.arcsinh(1 + abs(knots).max() / width) / _HALF
