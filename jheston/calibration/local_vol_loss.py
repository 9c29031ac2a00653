"""What a local vol's row minimises, given the rows before it: its expiry's errors, and two penalties."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jheston.calibration.settings import FitSettings
from jheston.calibration.targets import log_moneyness
from jheston.compiling import stage
from jheston.numerics import black, forward_equation
from jheston.numerics.arrays import padded_to
from jheston.numerics.forward_equation import Grid
from jheston.numerics.hermite import through_knots
from jheston.record import Real

KNOTS = 24
_REACH, _HALF, _STEPS = 9.0, 128, 4
_LEAST_QUOTES = 512
# In vol: the unit of an error where no spread gives one, and the least that a spread may give.
_PLAIN_UNIT, _LEAST_UNIT = 2.5e-3, 1e-4
# The forward equation resolves no smaller share of the price at the money.
_LEAST_PRICE = 1e-6
# In half-spreads, the error beyond which the loss grows linearly, so that a stale quote cannot bend its row.
_ROBUST = 3.0
# The costs, in half-spreads, of a unit second difference of ln σ, of a first one, and of a change in time.
_BEND, _SLOPE, _CHANGE = 2.0, 0.2, 1.0


class Expiry(NamedTuple):
    """One row's problem. The quotes are padded with copies that do not count.

    Attributes:
        places: Where the row's quotes are in the table of all of them.
        earlier_knots: The knots of the row before, stretched as a distribution widens in the meantime.
        units: Of each quote's error, in vol.
    """

    start: Real
    time: Real
    width: Real
    knots: Real
    earlier_knots: Real
    smoothing: Real
    places: Real
    counted: Real
    log_strikes: Real
    units: Real
    market_vols: Real

    @property
    def grid(self) -> Grid:
        return Grid.of(self.width, _REACH, _HALF, _STEPS, _HALF)


class Before(NamedTuple):
    """What a row takes over from the one before. The first takes ``nothing_before``."""

    prices: Real
    log_vols: Real


def nothing_before() -> Before:
    return Before(np.zeros(2 * _HALF + 1), np.zeros(KNOTS))


def knots_for(quotes: pd.DataFrame) -> np.ndarray:
    """Each expiry's, densest at the money. They depend on no vol, so that a fit is smooth in the vols.

    A row spans the strikes of the earlier expiries too, and those that the later ones' paths pass through.
    """
    by_time = pd.Series(log_moneyness(quotes)).groupby(quotes["time"].to_numpy())
    roots = np.sqrt(by_time.min().index.to_numpy())

    def reach(furthest: np.ndarray) -> np.ndarray:
        later = roots * np.maximum.accumulate((furthest / roots)[::-1])[::-1]
        return 1.1 * np.maximum.accumulate(np.maximum(later, 0.1 * roots))

    down, up = reach(-by_time.min().to_numpy()), reach(by_time.max().to_numpy())
    scale = (down + up) / 16
    return (scale * np.sinh(np.linspace(-np.arcsinh(down / scale), np.arcsinh(up / scale), KNOTS))).T


def expiries_of(quotes: pd.DataFrame, knots: np.ndarray, settings: FitSettings) -> list[Expiry]:
    times, rows = np.unique(quotes["time"].to_numpy(), return_inverse=True)
    starts, size = (
        np.append(0, times[:-1]),
        max(1 << int(np.bincount(rows).max() - 1).bit_length(), _LEAST_QUOTES),
    )
    columns = log_moneyness(quotes), _units(quotes, rows, settings), quotes["market_vol"].to_numpy()
    width, expiries = min(0.02, 0.1 * np.sqrt(times[0])), []
    for row, (start, time) in enumerate(zip(starts, times, strict=True)):
        own, before = np.flatnonzero(rows == row), max(row - 1, 0)
        earlier = knots[before] * np.sqrt((start + time) / (starts[before] + times[before]))
        places, counted = padded_to(own, size), np.arange(size) < len(own)
        terms = start, time, width, knots[row], earlier, float(settings.smoothing), places, counted
        expiries.append(Expiry(*terms, *(column[places] for column in columns)))
    return expiries


def _units(quotes: pd.DataFrame, rows: np.ndarray, settings: FitSettings) -> np.ndarray:
    """Half of each spread. A quote without one counts as its expiry's widest."""
    if settings.weights == "equal":
        return np.full(len(quotes), _PLAIN_UNIT)
    halves = (quotes["ask_vol"] - quotes["bid_vol"]) / 2
    halves = halves.where((halves > 0) & np.isfinite(halves))
    halves = halves.fillna(halves.groupby(rows).transform("max")).fillna(halves.max())
    return np.maximum(halves.to_numpy(), _LEAST_UNIT)


def prices_after(log_vols: jax.Array, prices: jax.Array, expiry: Expiry) -> jax.Array:
    """The forward equation's prices at the expiry, from those at the one before."""
    grid = expiry.grid
    variance = jnp.exp(2 * through_knots(expiry.knots, log_vols, grid.log_strikes))
    prices = jnp.where(expiry.start > 0, prices, forward_equation.at_start(grid))
    return forward_equation.advance(grid, prices, variance, expiry.start, expiry.time - expiry.start, _STEPS)


def residuals(log_vols: jax.Array, before: Before, expiry: Expiry) -> tuple[jax.Array, jax.Array]:
    """The terms whose squares add up to twice the loss, and the prices that the next row starts from."""
    prices, k = prices_after(log_vols, before.prices, expiry), expiry.log_strikes
    std, side = expiry.market_vols * jnp.sqrt(expiry.time), jnp.where(k < 0, -1, 1)
    above, cdf = std / 2 - k / std, jax.scipy.special.ndtr
    quoted = side * (cdf(side * above) - jnp.exp(k) * cdf(side * (above - std)))
    # A price's error over the market's vega is the vol's to first order, and exists at every trial point.
    unit = jnp.sqrt(expiry.time) * (expiry.units * black.vega(k, std) + 0.1 * _LEAST_PRICE)
    errors = expiry.counted * (forward_equation.read(expiry.grid, prices[None], 0, k) - quoted) / unit
    robust = errors * jnp.sqrt(2 / (1 + jnp.sqrt(1 + (errors / _ROBUST) ** 2)))
    change = (expiry.start > 0) * (
        log_vols - through_knots(expiry.earlier_knots, before.log_vols, expiry.knots)
    )
    penalties = [_BEND * jnp.diff(log_vols, 2), _SLOPE * jnp.diff(log_vols), _CHANGE * change]
    return jnp.concatenate([robust, expiry.smoothing * jnp.concatenate(penalties)]), prices


class Linearised(NamedTuple):
    """A row's loss, with its gradient and its Gauss-Newton matrix, and the prices at its expiry."""

    loss: Real
    gradient: Real
    curvature: Real
    prices: Real


@stage("the local vol's loss")
def linearised(log_vols: jax.Array, before: Before, expiry: Expiry) -> Linearised:
    def terms(point: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        found = residuals(point, before, expiry)
        return found[0], found

    jacobian, (values, prices) = jax.jacfwd(terms, has_aux=True)(log_vols)
    gradient, curvature = (jnp.dot(jacobian.T, each, precision="highest") for each in (values, jacobian))
    return Linearised((values**2).sum() / 2, gradient, curvature, prices)
