"""Model vols by simulation, on one fixed set of paths for the whole surface.

Each expiry is priced at a few strikes on either side of the forward, and a polynomial in
log-moneyness carries their vols to the quotes.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev

from jheston.calibration.targets import log_moneyness
from jheston.compiling import Options
from jheston.contracts.european import Call, Put
from jheston.market import Market
from jheston.methods.base import Method
from jheston.models.base import Model, smooth_scheme
from jheston.noise.pseudo_random import seed_of
from jheston.numerics.implied import total_std
from jheston.pricing import price
from jheston.record import Real, Record, static
from jheston.schemes.base import extrapolates
from jheston.xla import jitted

_STRIKES_A_SIDE = 6


class SimulationPricer(Record):
    """``log_strikes`` has axes (side, expiry, strike). A quote's vol is ``blend`` · its ``row`` of vols."""

    finished: ClassVar[float] = 1e-5
    converged: ClassVar[float] = 3e-3
    compiler_options: ClassVar[Options] = ()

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
        nodes, degree = chebyshev.chebpts1(_STRIKES_A_SIDE), _STRIKES_A_SIDE - 1
        at_quotes = chebyshev.chebvander(2 * np.abs(moneyness) / reach[row] - 1, degree)
        return cls(
            log_strikes=(reach.reshape(2, -1) * [[-1], [1]])[..., None] * (nodes + 1) / 2,
            row=row,
            blend=at_quotes @ np.linalg.inv(chebyshev.chebvander(nodes, degree)),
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

    def values(self, model: Model) -> jax.Array:
        times, strikes = np.array(self.times)[:, None], jnp.exp(self.log_strikes)
        options = [Put(strike=strikes[0], expiry=times), Call(strike=strikes[1], expiry=times)]
        method = _smoothed(self.method, model)
        prices = jnp.stack(
            [each.value for each in price(model, options, Market(spot=1.0), method, key=self.key)]
        )
        stds = total_std(prices, self.log_strikes)
        vols = jnp.where(stds > 0, stds / np.sqrt(times), jnp.nan).reshape(-1, _STRIKES_A_SIDE)
        return (vols[self.row] * self.blend).sum(axis=1)


def _smoothed(method: Any, model: Model) -> Method:
    """The method with its default scheme in the form that is smooth in the parameters on fixed noise."""
    if method.scheme is not None:
        return method
    scheme = smooth_scheme(model, None)
    return method.replace(scheme=scheme, richardson=extrapolates(scheme, None, method.richardson))
