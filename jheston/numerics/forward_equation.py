"""Dupire's forward equation, ∂c/∂t = ½σ²K²·∂²c/∂K², for a variance σ² that is piecewise constant in time.

Prices are undiscounted, prices and strikes K are over the forward, and k = ln K. The unknown is the price of
the option that is out of the money, which keeps its digits in both wings. Strikes take Numerov's compact
differences, of fourth order, and time an L-stable rational approximation of the exponential, of fifth order.
Every function is pure, and autodiff goes through it in both modes.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jheston.record import Real

# exp(z) ≈ Σ w_j/(1 − γz)^j over j = 1..5, so a step is five implicit Euler steps of one matrix.
_GAMMA = 0.2780538411364523
_WEIGHTS = np.linalg.solve(
    [[math.comb(j + n - 1, n) * _GAMMA**n for j in range(1, 6)] for n in range(5)],
    [1 / math.factorial(n) for n in range(5)],
)
# The nodes that a price is read from, and the coefficients of Lagrange's polynomials through them.
_STENCIL = np.arange(-2, 4)
_LAGRANGE = np.linalg.inv(np.vander(_STENCIL))

# What ``read`` gives: that many derivatives in the strike.
OPTION, DIGITAL, DENSITY = range(3)


class Grid(NamedTuple):
    """Log strikes k = ``width``·sinh(``spacing``·i), which resolve short and long expiries alike.

    Attributes:
        half: The nodes in use on each side of 0. Those beyond repeat the last, so that a coarser grid
            has the shapes, and the compiled code, of a finer one.
        steps: The time steps across a long interval. A short one takes half as many.
    """

    width: Real
    spacing: Real
    half: Real
    steps: Real
    log_strikes: jax.Array

    @classmethod
    def of(cls, width: Real, reach: Real, half: Real, steps: Real, room: int) -> Self:
        """Out to k = ±``reach``, with ``room`` for that many nodes on each side."""
        spacing = jnp.arcsinh(reach / width) / half
        places = jnp.clip(jnp.arange(-room, room + 1), -half, half)
        return cls(width, spacing, half, steps, width * jnp.sinh(spacing * places))

    @property
    def room(self) -> int:
        return len(self.log_strikes) // 2


def at_start(grid: Grid) -> jax.Array:
    """The prices at time 0. A twelfth of a cell at the money makes up for sampling the payoff's kink."""
    return jnp.where(_places(grid) == 0, grid.width * grid.spacing / 12, 0)


def advance(
    grid: Grid, prices: jax.Array, variance: jax.Array, start: Real, length: Real, most_steps: int
) -> jax.Array:
    """The prices ``length`` years after ``start``, under a local ``variance`` at each node."""
    steps = jnp.where(3 * length < start, (grid.steps + 1) // 2, grid.steps)
    inner, gaps = abs(_places(grid)) < grid.half, jnp.diff(grid.log_strikes)
    # The distances to the neighbouring strikes, over the node's own.
    down = jnp.where(inner, -jnp.expm1(-jnp.pad(gaps, (1, 0))), 0.5)
    up = jnp.where(inner, jnp.expm1(jnp.pad(gaps, (0, 1))), 0.5)
    span, slowness = down + up, 1 / (6 * variance)
    below = inner * up * (down**2 + down * up - up**2) / (span * (1 - down) ** 2) * jnp.roll(slowness, 1)
    above = inner * down * (up**2 + down * up - down**2) / (span * (1 + up) ** 2) * jnp.roll(slowness, -1)
    centre = inner * (span**2 + down * up) * slowness
    time = _GAMMA * length / steps
    matrix = below - inner * time * up / span, centre + time, above - inner * time * down / span
    kink = jnp.where(_places(grid) == 0, time * down * up / span, 0)

    def implicit_euler(carry: tuple[jax.Array, jax.Array], weight: jax.Array) -> tuple[Real, None]:
        before, total = carry
        padded = jnp.pad(before, 1)
        known = below * padded[:-2] + centre * before + above * padded[2:] + kink
        after = lax.linalg.tridiagonal_solve(*matrix, known[:, None])[:, 0]
        return (after, total + weight * after), None

    def step(before: jax.Array) -> jax.Array:
        weights = jnp.asarray(_WEIGHTS, before.dtype)
        return lax.scan(implicit_euler, (before, jnp.zeros_like(before)), weights)[0][1]

    def step_if_due(before: jax.Array, number: jax.Array) -> tuple[jax.Array, None]:
        return lax.cond(number < steps, step, lambda same: same, before), None

    return lax.scan(step_if_due, prices, jnp.arange(most_steps))[0]


def solve(grid: Grid, starts: Real, variances: jax.Array, times: Real, most_steps: int) -> jax.Array:
    """A row of prices for each of ``times``, which may come in any order. Those at 0 cost nothing.

    Row j of ``variances`` holds from ``starts[j]`` to the next start, and the first start is 0.
    """
    starts, times = jnp.asarray(starts), jnp.asarray(times)
    rows = interval_of(starts, times)

    # A reverse pass keeps only each interval's first prices, and takes its steps again.
    @jax.checkpoint
    def across(due: jax.Array, prices: jax.Array, row: jax.Array, end: jax.Array) -> jax.Array:
        # Under ``vmap`` both branches run, and the idle one must stay finite.
        start, length = starts[row], jnp.where(due, end - starts[row], 1)
        return lax.cond(
            due, lambda: advance(grid, prices, variances[row], start, length, most_steps), lambda: prices
        )

    def to_next_start(prices: jax.Array, row: jax.Array) -> tuple[jax.Array, jax.Array]:
        return across(row < rows.max(), prices, row, jnp.roll(starts, -1)[row]), prices

    at_starts = lax.scan(to_next_start, at_start(grid), jnp.arange(len(starts), dtype=rows.dtype))[1]
    return lax.map(lambda each: across(each[1] > 0, at_starts[each[0]], *each), (rows, times))


def interval_of(starts: Real, times: Real) -> jax.Array:
    """A time on a start, or past it by rounding, is in the interval before, which it moves into."""
    slack = max(1e-12, 4 * float(jnp.finfo(jnp.result_type(float)).eps))
    return jnp.sum(jnp.asarray(times)[..., None] > jnp.asarray(starts)[1:] * (1 + slack), axis=-1)


def read(grid: Grid, prices: jax.Array, rows: Real, log_strike: jax.Array, quantity: int = OPTION) -> Real:
    """A quantity at each log strike inside the grid, from its row of ``prices``.

    ``OPTION`` is the put below k = 0 and the call from there on. ``DIGITAL`` is the chance of ending above
    the strike, less 1 below k = 0. ``DENSITY`` is that of the asset over its forward.
    """
    if quantity != OPTION:
        slope = jax.jvp(
            lambda k: read(grid, prices, rows, k, quantity - 1), (log_strike,), (jnp.ones_like(log_strike),)
        )[1]
        return -slope * jnp.exp(-log_strike)
    place = jnp.arcsinh(log_strike / grid.width) / grid.spacing
    cell = jnp.clip(jnp.floor(lax.stop_gradient(place)), 2 - grid.half, grid.half - 3)
    nodes = cell.astype(int)[..., None] + _STENCIL + grid.room
    # Parity turns the nodes across the money into the same kind of option, which has no kink.
    side = jnp.where(log_strike < 0, 1, -1)[..., None]
    values = prices[jnp.asarray(rows)[..., None], nodes] + jnp.maximum(
        side * jnp.expm1(grid.log_strikes)[nodes], 0
    )
    offset, weights = (place - cell)[..., None], _LAGRANGE[0]
    for coefficients in _LAGRANGE[1:]:
        weights = weights * offset + coefficients
    return (weights * values).sum(-1)


def _places(grid: Grid) -> np.ndarray:
    return np.arange(-grid.room, grid.room + 1)
