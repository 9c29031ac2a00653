"""A table of local vols, and its European prices with their errors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jheston.compiling import is_traced, stage
from jheston.numerics import forward_equation
from jheston.numerics.forward_equation import Grid
from jheston.numerics.hermite import through_knots
from jheston.record import Real, array_module

# The grid's reach in k, its nodes on each side and its steps. The first run gives the values, and the others
# their errors. Those reach less far, so that the effect of the boundary shows too.
_RUNS = np.array([(12, 384, 8), (10, 256, 6), (9, 192, 4)])
# Beyond this |k| an option counts as worthless, and what one is worth there is the error.
_FURTHEST_STRIKE = 8.0
_WIDEST_CENTRE, _NARROWEST_CENTRE = 0.02, 1e-6
# Sizes that hold any listed chain, so that another day's compiles nothing.
_ROWS, _POINTS = 64, 2**14
_NEVER = 1e9
# In ln σ, from one knot to the next.
_CALM_CHANGE = 0.05
# A share of a strike's distance from the forward.
_NEARBY = 0.1


class VolTable(NamedTuple):
    """Row j holds from ``starts[j]`` to the next start, with ``vols[j]`` at the log strikes ``knots[j]``."""

    starts: Real
    knots: Real
    vols: Real

    def vol(self, time: Real, log_strike: Real) -> jax.Array:
        knots, logs = jnp.asarray(self.knots), jnp.log(self.vols)
        at_point = jnp.vectorize(lambda row, k: through_knots(knots[row], logs[row], k))
        return jnp.exp(at_point(forward_equation.interval_of(self.starts, time), log_strike))

    def variances(self, log_strikes: Real) -> jax.Array:
        """Each row's, at a list of log strikes."""
        logs = jax.vmap(through_knots, (0, 0, None))(self.knots, jnp.log(self.vols), log_strikes)
        return jnp.exp(2 * logs)

    def is_resolved(self, width: Real, spacing: Real) -> Real:
        """For each gap between knots, whether it is wider than a cell of a sinh grid, or the vol is calm."""
        xp = array_module(*self, width, spacing)
        wide = xp.diff(xp.arcsinh(self.knots / width)) >= spacing
        return wide | (abs(xp.diff(xp.log(self.vols))) <= _CALM_CHANGE)

    def padded(self) -> "VolTable":
        """The same table on one of a few numbers of rows. The new ones never start."""
        count, xp = len(self.starts), array_module(*self)
        rows = np.arange(_padded_size(count, _ROWS))
        starts, knots, vols = (xp.asarray(each)[np.minimum(rows, count - 1)] for each in self)
        return VolTable(xp.where(rows < count, starts, _NEVER), knots, vols)


class Run(NamedTuple):
    """One solution of the forward equation, among those whose differences give its error."""

    grid: Grid
    most_steps: int
    is_finest: Real

    def solve(self, table: VolTable, times: Real) -> jax.Array:
        variances = table.variances(self.grid.log_strikes)
        return forward_equation.solve(self.grid, table.starts, variances, times, self.most_steps)

    def read(self, prices: jax.Array, rows: Real, log_strike: jax.Array, quantity: int) -> jax.Array:
        beyond = abs(log_strike) > _FURTHEST_STRIKE
        nearest = jnp.where(beyond, jnp.sign(log_strike) * _FURTHEST_STRIKE, log_strike)
        found = forward_equation.read(self.grid, prices, rows, nearest, quantity)
        return jnp.where(beyond & self.is_finest, 0, found)


def with_errors(work: Callable[[Run], Any], table: VolTable, times: Real, refinement: int) -> Any:
    """A value and an error for each array that ``work`` gives. The grids suit the shortest positive time."""
    shortest = jnp.min(jnp.where(times > 0, times, _NEVER))
    width = jnp.clip(jnp.min(table.vols[0]) * jnp.sqrt(shortest), _NARROWEST_CENTRE, _WIDEST_CENTRE)
    _, room, most_steps = (refinement * _RUNS[0]).tolist()

    def run(sizes: jax.Array) -> Any:
        reach, half, steps = sizes
        grid = Grid.of(lax.stop_gradient(width), reach, refinement * half, refinement * steps, room)
        return work(Run(grid, most_steps, grid.half == room))

    # Every grid could miss a spike between its nodes, and then agree on a wrong value.
    resolved = table.is_resolved(width, jnp.arcsinh(_RUNS[0, 0] / width) / room)
    is_seen = jnp.all(resolved | (table.starts >= jnp.max(times))[:, None])

    def value_and_error(runs: jax.Array) -> tuple[jax.Array, jax.Array]:
        floor = jnp.where(is_seen, 1e3 * jnp.finfo(runs.dtype).eps, 1) * abs(runs[0])
        # Either coarser run alone can agree with the finest by chance.
        return runs[0], lax.stop_gradient(2 * abs(runs[1:] - runs[0]).max(0) + floor)

    return jax.tree.map(value_and_error, lax.map(run, jnp.asarray(_RUNS)))


def europeans(
    table: VolTable, time: Real, log_strike: Real, quantity: int, refinement: int = 1
) -> tuple[Real, Real]:
    """A quantity of ``forward_equation.read`` and its error. The arguments broadcast; times are positive."""
    shape = np.broadcast_shapes(np.shape(time), np.shape(log_strike))
    times: Real
    if array_module(time) is np:
        times, rows = np.unique(time, return_inverse=True)
        times = np.pad(times.astype(float), (0, _padded_size(len(times), _ROWS) - len(times)))
    else:
        times, rows = jnp.ravel(time), np.arange(np.size(time))
    xp, count = array_module(log_strike), int(np.prod(shape))
    spare = 0 if is_traced((table, time, log_strike)) else _padded_size(count, _POINTS) - count
    rows = np.pad(np.broadcast_to(rows.reshape(np.shape(time)), shape).ravel(), (0, spare))
    points = xp.pad(xp.broadcast_to(xp.asarray(log_strike, float), shape).ravel(), (0, spare))
    found = _europeans(table.padded(), times, rows, points, quantity=quantity, refinement=refinement)
    value, error = (array_module(each).asarray(each)[:count].reshape(shape) for each in found)
    return value, error


@stage("the forward equation")
def _europeans(
    table: VolTable, times: Real, rows: Real, log_strikes: Real, *, quantity: int, refinement: int
) -> tuple[jax.Array, jax.Array]:
    # At a strike where the runs' differences pass through 0, the error need not. So it is read nearby too.
    nearby = log_strikes + np.array([[0], [-_NEARBY], [_NEARBY]]) * lax.stop_gradient(
        jnp.hypot(log_strikes, jnp.min(table.vols) * jnp.sqrt(times[rows]))
    )

    def work(run: Run) -> jax.Array:
        return run.read(run.solve(table, times), rows, nearby, quantity)

    values, errors = with_errors(work, table, times, refinement)
    return values[0], errors.max(0)


def _padded_size(count: int, least: int) -> int:
    return max(1 << (count - 1).bit_length(), least)
