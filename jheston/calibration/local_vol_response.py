"""How a fitted local vol moves with the market's vols.

Each row x_j of ln σ leaves no gradient g_j in its own loss, whatever the market vols m. So by the implicit
function theorem dx/dm = −(∂g/∂x)⁻¹ ∂g/∂m, where g_j depends on earlier rows through the prices they leave.
"""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from jheston.calibration.local_vol_fit import evaluate, free_knots, is_minimum
from jheston.calibration.local_vol_loss import (
    KNOTS,
    Before,
    Expiry,
    expiries_of,
    nothing_before,
    prices_after,
    residuals,
)
from jheston.calibration.settings import FitSettings
from jheston.compiling import stage
from jheston.models.local_vol import LocalVol
from jheston.record import Real

_NOT_A_MINIMUM = (
    "the fit's local vols do not minimise its loss, so its quote risk would be wrong; "
    "calibrate again, with more iterations or more smoothing if it did not converge"
)


class _Slopes(NamedTuple):
    """Derivatives of a row's gradient, which runs along the last axis; and of the prices that it leaves."""

    own: Real
    before: Before
    quotes: Real
    prices_by_row: Real
    prices_by_prices: Real


def local_vol_response(model: LocalVol, quotes: pd.DataFrame, settings: FitSettings) -> np.ndarray:
    """∂(local vol)/∂(market vol), with a row per quote. Vols on a bound stay there."""
    times = np.unique(quotes["time"])
    if np.shape(model.log_moneyness) != (len(times), KNOTS) or not np.allclose(model.times, times, 1e-9, 0):
        raise ValueError(_NOT_A_MINIMUM)
    expiries, before, size = (
        expiries_of(quotes, model.log_moneyness, settings),
        nothing_before(),
        model.vols.size,
    )
    by_vols, by_quotes = np.zeros((size, size)), []
    prices_by_vols = np.zeros((len(before.prices), size))
    for row, (log_vols, expiry) in enumerate(zip(np.log(model.vols), expiries, strict=True)):
        at, own = evaluate(log_vols, before, expiry), slice(row * KNOTS, (row + 1) * KNOTS)
        found, free = jax.device_get(_slopes(log_vols, before, expiry)), free_knots(log_vols, at)
        if not is_minimum(log_vols, at) or (np.linalg.eigvalsh(found.own[np.ix_(free, free)]) <= 0).any():
            raise ValueError(_NOT_A_MINIMUM)
        earlier = prices_by_vols[:, : own.start]
        by_vols[own, own] = found.own
        if row:
            by_vols[own, : own.start] = found.before.prices.T @ earlier
            by_vols[own, own.start - KNOTS : own.start] += found.before.log_vols.T
        held = own.start + np.flatnonzero(~free)
        by_vols[held] = 0
        by_vols[held, held] = 1
        by_quotes.append(found.quotes[expiry.counted] * free)
        earlier[:] = _flushed(_flushed(found.prices_by_prices) @ earlier)
        prices_by_vols[:, own] = _flushed(found.prices_by_row)
        before = Before(at.prices, log_vols)
    inverse = (np.linalg.inv(by_vols).T * model.vols.ravel()).reshape(len(times), KNOTS, size)
    response = np.empty((len(quotes), size))
    for expiry, mixed, block in zip(expiries, by_quotes, inverse, strict=True):
        response[expiry.places[expiry.counted]] = -mixed @ block
    return response


def _flushed(slopes: np.ndarray) -> np.ndarray:
    """Products of the far tails' slopes would be subnormal numbers, which are many times slower."""
    return np.where(abs(slopes) < 1e-100, 0.0, slopes)


@stage("the local vol's response to the quotes")
def _slopes(log_vols: jax.Array, before: Before, expiry: Expiry) -> _Slopes:
    def loss(point: jax.Array, before: Before, market_vols: jax.Array) -> tuple[jax.Array, jax.Array]:
        terms, prices = residuals(point, before, expiry._replace(market_vols=market_vols))
        return (terms**2).sum() / 2, prices

    gradients = jax.grad(loss, (0, 1, 2), has_aux=True)
    (own, earlier, quotes), by_row = jax.jacfwd(gradients)(log_vols, before, expiry.market_vols)
    return _Slopes(own, earlier, quotes, by_row, jax.jacfwd(prices_after, 1)(log_vols, before.prices, expiry))
