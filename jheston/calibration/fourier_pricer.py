"""Model vols by Fourier inversion, on grids of several accuracies."""

import functools
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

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
    precision: ClassVar[float] = 1e-8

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

    def vols(self, model: Model) -> jax.Array:
        """A price too small to resolve gets a vol of 0, further from the market than its true one."""
        prices, errors = otm_prices(model, self.surface, self.tolerance)
        prices = jnp.where(errors < _USELESS_ERROR, jnp.maximum(prices, 0), jnp.nan)
        return total_std(prices, self.surface.log_strikes) / jnp.sqrt(self.surface.times)

    def checked_vols(self, model: Model, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
        """The quotes' vols at another tolerance, and how far each may be out."""
        quoted = self.surface.mask
        log_strikes, root_times = self.surface.log_strikes[quoted], np.sqrt(self.surface.times[quoted])
        prices, errors = (
            np.asarray(each, dtype=float)[quoted] for each in _prices(model, self.surface, tolerance)
        )
        stds = total_std_numpy(np.maximum(prices, 0), log_strikes)
        with np.errstate(all="ignore"):
            return stds / root_times, errors / (black.vega(log_strikes, stds, np) * root_times)


_prices = functools.partial(jax.jit, static_argnums=2)(otm_prices)
