"""Model vols by Fourier inversion, on grids of several accuracies."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jheston.calibration.objective import Checker
from jheston.calibration.targets import log_moneyness
from jheston.compiling import LIGHT, QUICK, QUICKEST, Options, Stage
from jheston.methods.fourier.surface import Surface, otm_prices
from jheston.models.base import Model
from jheston.models.characteristic import level_for
from jheston.numerics import black
from jheston.numerics.implied import total_std, total_std_numpy
from jheston.record import Real, Record, static

# A price with a larger error than this has not converged at all.
_USELESS_ERROR = 1e-3
# Every chain up to this size, which holds a full SPX one, runs the same compiled code.
_LEAST_SIZE = 16384
# Below this share of the forward, rounding is all that is left of a price's error.
FINEST_TOLERANCE = 1e-15
# The most vol that the tolerance may be worth. Prices are far better than it, and are checked afterwards.
_WORST_VOL = 0.05
# The same for a transform in closed form, whose finer tolerances cost next to nothing.
_CLOSED_FORM_VOL = 1e-3


class FourierPricer(Record):
    finished: ClassVar[float] = 1e-11
    converged: ClassVar[float] = 1e-4
    compiler_options: ClassVar[Options] = (*QUICK, *LIGHT)

    surface: Surface
    tolerance: Real
    level: int = static()

    @classmethod
    def of(cls, quotes: pd.DataFrame, tolerance: float, like: Model) -> Self:
        surface = Surface.build(quotes["time"].to_numpy(), log_moneyness(quotes))
        padding = (0, max(_LEAST_SIZE - len(surface.times), 0))
        padded = Surface(*(np.pad(each, padding, "edge") for each in surface))
        padded = padded._replace(mask=np.pad(surface.mask, padding))
        return cls(surface=padded, tolerance=tolerance, level=level_for(like, tolerance))

    @property
    def size(self) -> int:
        return len(self.surface.times)

    def compile(self, function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
        return Stage(function, "the fit's derivatives", self.compiler_options).program(*arguments)

    def values(self, model: Model) -> jax.Array:
        """A price too small to resolve gets a vol of 0, further from the market than its true one."""
        prices, errors = _prices(self, model)
        return jnp.where(errors < _USELESS_ERROR, jnp.maximum(prices, 0), jnp.nan)

    def vols(self, values: jax.Array) -> jax.Array:
        return total_std(values, self.surface.log_strikes) / jnp.sqrt(self.surface.times)

    def vols_and_slopes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        quoted = self.surface.mask
        log_strikes, root_times = self.surface.log_strikes[quoted], np.sqrt(self.surface.times[quoted])
        stds = total_std_numpy(values[quoted], log_strikes)
        with np.errstate(all="ignore"):
            slopes = 1 / (black.vega(log_strikes, stds, np) * root_times)
        return stds / root_times, np.where(np.isfinite(slopes), slopes, np.nan)

    def checker(self, like: Model) -> Checker:
        """A function that gives the quotes' vols and their errors. It compiles in the background."""
        ready = Stage(_prices, "the fit's check", QUICKEST).program(self, like)

        def check(model: Model) -> tuple[np.ndarray, np.ndarray]:
            prices, errors = map(np.asarray, ready(self, model))
            vols, slopes = self.vols_and_slopes(np.maximum(prices, 0))
            return vols, errors[self.surface.mask] * slopes

        return check


def resolving_tolerance(quotes: pd.DataFrame, usual: float, like: Model) -> float:
    """The usual tolerance, or a finer one if a quote is so cheap that its vol would be the pricer's noise.

    An optimiser takes that noise for hills and valleys, and stops in them.
    """
    root_times = np.sqrt(quotes["time"].to_numpy())
    vega = (
        black.vega(log_moneyness(quotes), quotes["market_vol"].to_numpy() * root_times, np) * root_times
    ).min()
    if usual < _WORST_VOL * vega or not jax.enable_x64.value:
        return usual
    vol = _WORST_VOL if level_for(like, FINEST_TOLERANCE) else _CLOSED_FORM_VOL
    return 10.0 ** math.floor(math.log10(max(vol * vega, FINEST_TOLERANCE)))


def _prices(pricer: FourierPricer, model: Model) -> tuple[jax.Array, jax.Array]:
    return otm_prices(model, pricer.surface, pricer.tolerance, pricer.level)
