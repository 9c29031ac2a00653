"""Model vols by Fourier inversion, on grids of several accuracies."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jheston.calibration.compiling import QUICK, QUICKEST, Options, executable
from jheston.calibration.targets import log_moneyness
from jheston.methods.fourier.surface import Surface, otm_prices
from jheston.models.base import Model
from jheston.numerics import black
from jheston.numerics.implied import total_std, total_std_numpy
from jheston.record import Record, static

# A price with a larger error than this has not converged at all.
_USELESS_ERROR = 1e-3
# Every chain up to this size, which holds a full SPX one, runs the same compiled code.
_LEAST_SIZE = 16384


class FourierPricer(Record):
    finished: ClassVar[float] = 1e-11
    converged: ClassVar[float] = 1e-4
    compiler_options: ClassVar[Options] = QUICK

    surface: Surface
    tolerance: float = static()

    @classmethod
    def of(cls, quotes: pd.DataFrame, tolerance: float) -> Self:
        surface = Surface.build(quotes["time"].to_numpy(), log_moneyness(quotes))
        padding = (0, max(_LEAST_SIZE - len(surface.times), 0))
        padded = Surface(*(np.pad(each, padding, "edge") for each in surface))
        return cls(surface=padded._replace(mask=np.pad(surface.mask, padding)), tolerance=tolerance)

    @property
    def size(self) -> int:
        return len(self.surface.times)

    def compile(self, function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
        ready = executable(function, self.compiler_options, *arguments)
        return lambda *given: ready.result()(*given)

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

    def checker(self, like: Model) -> Callable[[Model], tuple[np.ndarray, np.ndarray]]:
        """A function that gives the quotes' vols and their errors. It compiles in the background."""
        ready = executable(_prices, QUICKEST, self, like)

        def check(model: Model) -> tuple[np.ndarray, np.ndarray]:
            prices, errors = map(np.asarray, ready.result()(self, model))
            vols, slopes = self.vols_and_slopes(np.maximum(prices, 0))
            return vols, errors[self.surface.mask] * slopes

        return check


def _prices(pricer: FourierPricer, model: Model) -> tuple[jax.Array, jax.Array]:
    return otm_prices(model, pricer.surface, pricer.tolerance)
