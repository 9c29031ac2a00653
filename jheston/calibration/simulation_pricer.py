"""Model vols by simulation, on one fixed set of paths for the whole surface.

Each expiry is priced at a few strikes on either side of the forward, and a polynomial in
log-moneyness carries their vols to the quotes.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from jheston.calibration.objective import Checker
from jheston.calibration.targets import log_moneyness
from jheston.compiling import Options
from jheston.contracts.european import Call, Put
from jheston.market import Market
from jheston.methods.base import Method
from jheston.methods.monte_carlo import MonteCarlo
from jheston.methods.multilevel import Multilevel
from jheston.methods.quasi_monte_carlo import QuasiMonteCarlo
from jheston.methods.sparse_grid import SparseGrid
from jheston.models.base import Model, smooth_scheme
from jheston.noise.pseudo_random import seed_of
from jheston.numerics.implied import total_std
from jheston.pricing import price
from jheston.record import Real, Record, static
from jheston.schemes.base import extrapolates
from jheston.xla import jitted

_STRIKES_A_SIDE = 6
# A check has more of everything, so that it shows the search's noise, bias and interpolation alike.
_CHECK_STRIKES, _CHECK_PATHS, _CHECK_STEPS = 8, 4, 2


class SimulationPricer(Record):
    """``log_strikes`` has axes (side, expiry, strike). A quote's vol is ``blend`` · its ``row`` of vols."""

    finished: ClassVar[float] = 1e-5
    converged: ClassVar[float] = 3e-3
    compiler_options: ClassVar[Options] = ()

    reach: Real  # of each row, in log-moneyness
    place: Real  # of each quote, as a share of its row's reach
    log_strikes: Real
    row: Real
    blend: Real
    key: Any
    times: tuple[float, ...] = static()
    method: Method = static()

    @classmethod
    def of(cls, quotes: pd.DataFrame, method: Method, key: jax.Array | None) -> Self:
        times, expiry = np.unique(quotes["time"].to_numpy(), return_inverse=True)
        moneyness = log_moneyness(quotes)
        row = (moneyness >= 0) * len(times) + expiry
        reach = np.tile(0.01 * np.sqrt(times), 2)
        np.maximum.at(reach, row, np.abs(moneyness))
        return cls(
            **_interpolation(reach, np.abs(moneyness) / reach[row], _STRIKES_A_SIDE),
            reach=reach,
            place=np.abs(moneyness) / reach[row],
            row=row,
            # Bare words belong to no device, as a key that was made inside ``jax.set_mesh`` does.
            key=None if key is None else np.asarray(seed_of(key, "calibrate")),
            times=tuple(times.tolist()),
            method=method,
        )

    @property
    def size(self) -> int:
        return len(self.row)

    def compile(self, function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
        return jitted(function, self.compiler_options)

    def vols(self, values: jax.Array) -> jax.Array:
        return values

    def vols_and_slopes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return values, np.ones_like(values)

    def checker(self, like: Model) -> Checker:
        """The vols from a finer simulation on other paths. Their gap from the search's is the error."""
        method = self.method
        if isinstance(method, MonteCarlo | QuasiMonteCarlo):
            steps = method.steps and _CHECK_STEPS * method.steps
            method = method.replace(paths=_CHECK_PATHS * method.paths, steps=steps)
        finer = self._unchecked(
            **_interpolation(self.reach, self.place, _CHECK_STRIKES),
            key=None if self.key is None else ~self.key,
            method=method,
        )

        def check(model: Model) -> tuple[np.ndarray, np.ndarray]:
            vols = np.asarray(jitted(SimulationPricer.values, self.compiler_options)(finer, model), float)
            return vols, 0 * vols

        return check

    def values(self, model: Model) -> jax.Array:
        times, strikes = np.array(self.times)[:, None], jnp.exp(self.log_strikes)
        options = [Put(strike=strikes[0], expiry=times), Call(strike=strikes[1], expiry=times)]
        method = _smoothed(self.method, model)
        prices = jnp.stack(
            [each.value for each in price(model, options, Market(spot=1.0), method, key=self.key)]
        )
        stds = total_std(prices, self.log_strikes)
        vols = jnp.where(stds > 0, stds / np.sqrt(times), jnp.nan).reshape(-1, strikes.shape[-1])
        return (vols[self.row] * self.blend).sum(axis=1)


def default_method(quotes: pd.DataFrame) -> Method:
    """About four steps for each expiry."""
    return MonteCarlo(paths=2**14, steps=32 * max(2, math.ceil(quotes["time"].nunique() / 8)))


def _interpolation(reach: np.ndarray, place: np.ndarray, strikes: int) -> dict[str, np.ndarray]:
    """``log_strikes`` and ``blend``, for this many strikes in each row."""
    nodes = chebyshev.chebpts1(strikes)
    at_quotes, at_nodes = (chebyshev.chebvander(each, strikes - 1) for each in (2 * place - 1, nodes))
    return {
        "log_strikes": (reach.reshape(2, -1) * [[-1], [1]])[..., None] * (nodes + 1) / 2,
        "blend": at_quotes @ np.linalg.inv(at_nodes),
    }


def _smoothed(method: Method, model: Model) -> Method:
    """The method with its default scheme in the form that is smooth in the parameters on fixed noise."""
    if isinstance(method, MonteCarlo | QuasiMonteCarlo):
        method = method.replace(bias=False)  # a search reads only the values
    if (
        not isinstance(method, MonteCarlo | QuasiMonteCarlo | Multilevel | SparseGrid)
        or method.scheme is not None
    ):
        return method
    scheme = smooth_scheme(model, None)
    return method.replace(scheme=scheme, richardson=extrapolates(scheme, None, method.richardson))
