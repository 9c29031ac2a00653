"""Each American price, less the premium that it has at its own vol."""

import numpy as np
import pandas as pd

from jheston.numerics.implied import total_std_numpy
from jheston.quotes.american.fit import Fit
from jheston.quotes.american.lattice import STRIKES
from jheston.quotes.american.premiums import black_price
from jheston.quotes.american.regression import PREMIUM_ERROR, WEIGHT_PRIOR

_LEAST_RESPONSE = 0.5  # Of an American price to a European one, as the vol changes.
_NEGLIGIBLE = 3e-6  # A premium, over the forward.
_NEWTON_STEPS = 4


def without_premiums(options: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """European ``bid``, ``ask`` and ``mid``, and two more columns.

    ``exercised`` marks prices that say too little of the vol, and ``premium_error`` is in vol.
    """
    carry, premiums = fit.carry, fit.premiums()
    bid, ask, mid = quotes = np.array([options.bid, options.ask, options.mid])
    middle = np.where(np.isnan(mid), (np.fmax(bid, 0) + ask) / 2, mid)
    rows = np.flatnonzero(np.isin(options.time, carry.times) & (middle > 0) & (options.side != 0))
    expiry, side = np.searchsorted(carry.times, options.time.to_numpy()[rows]), options.side.to_numpy()[rows]
    k = np.log(options.strike.to_numpy()[rows] / carry.forwards[expiry])
    american, intrinsic = middle[rows] / carry.prepaid[expiry], np.maximum(side * (1 - np.exp(k)), 0)

    def premium_at(std: np.ndarray) -> np.ndarray:
        return np.maximum(np.r_[1, fit.weights] @ premiums.parts(expiry, side, k, std), 0)

    std, outside = fit.surface.std(expiry, k), np.where(k < 0, -1.0, 1.0)
    for _ in range(_NEWTON_STEPS):
        premium, time_value = premium_at(std), black_price(outside, k, std)
        rise = np.maximum(black_price(outside, k, 1.02 * std) - time_value, 1e-12)
        response = (1 + (premium_at(1.02 * std) - premium) / rise).clip(0.1, 3)
        step = (american - intrinsic - time_value - premium) / response
        solved = total_std_numpy(time_value + step, k)
        std = np.where(solved > 0, solved, std / 2)
    matters = premium > _NEGLIGIBLE * np.minimum(1, american / 1e-3)
    response = np.where(matters, response, 1)
    european = np.where(matters & (solved > 0), intrinsic + time_value + step, american - premium)
    is_beyond = side * k / std < STRIKES[0]
    exercised = np.zeros(len(options), bool)
    exercised[rows] = matters & ((response < _LEAST_RESPONSE) | ~(solved > 0) | is_beyond)
    additions, errors = premiums.parts(expiry, side, k, std)[1:], np.zeros(len(options))
    covariance = fit.parity.weight_covariance if fit.parity else WEIGHT_PRIOR
    variance = (additions * (covariance @ additions)).sum(axis=0) + (PREMIUM_ERROR * premium) ** 2
    errors[rows] = matters * np.sqrt(variance / carry.times[expiry]) * 0.02 * std / (rise * response)
    moved = european * carry.prepaid[expiry] + (quotes[:, rows] - middle[rows]) / response
    # A bid stays a bid, however little is left of it.
    quotes[:, rows] = np.where(
        quotes[:, rows] > 0, np.maximum(moved, 1e-9 * quotes[:, rows]), quotes[:, rows]
    )
    return options.assign(bid=bid, ask=ask, mid=mid, exercised=exercised, premium_error=errors)
