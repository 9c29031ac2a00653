"""The strikes that the fit listens to, each with its call and its put."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jheston.numerics.implied import total_std_numpy

_MOST = 48  # For each expiry.
_REACH = 2.5  # Standard deviations from the forward.


class Strikes(NamedTuple):
    """``mid`` has a row of puts and one of calls, with NaN where there is no quote.

    ``spread`` is half that of call less put, and ``std`` a first guess at vol·√T.
    """

    expiry: np.ndarray
    strike: np.ndarray
    mid: np.ndarray
    spread: np.ndarray
    std: np.ndarray

    @property
    def paired(self) -> np.ndarray:
        return np.isfinite(self.mid).all(axis=0)


def choose_strikes(options: pd.DataFrame, slices: pd.DataFrame) -> Strikes:
    """Of options whose times are all in ``slices``. Pairs are preferred to lone calls and puts."""
    bid, ask, mid, side = np.array([options.bid, options.ask, options.mid, options.side])
    quoted = (((bid > 0) & (ask >= bid)) | (mid > 0)) & (side != 0)
    places = np.searchsorted(slices.index, options.time) + 1j * options.strike.to_numpy()
    places, column = np.unique(places[quoted], return_inverse=True)
    expiry, strike, row = places.real.astype(int), places.imag, (side[quoted] > 0).astype(int)
    mids, halves = np.full((2, len(places)), np.nan), np.zeros((2, len(places)))
    mids[row, column] = np.where(np.isnan(mid), (bid + ask) / 2, mid)[quoted]
    halves[row, column] = np.nan_to_num((ask - bid) / 2)[quoted]

    forward, discount = slices.forward.to_numpy()[expiry], slices.discount.to_numpy()[expiry]
    k = np.log(strike / forward)
    outside = mids / (forward * discount) - np.maximum(np.outer([-1, 1], 1 - np.exp(k)), 0)
    stds = total_std_numpy(outside, np.broadcast_to(k, outside.shape))
    own, other = np.where(k < 0, stds, stds[::-1])
    std = np.where(own > 0, own, other)
    distance, spread = np.abs(k) / std, np.abs(halves).sum(axis=0)
    paired, chosen = np.isfinite(mids).all(axis=0), []
    for rows in np.split(np.arange(len(k)), np.flatnonzero(np.diff(expiry)) + 1):
        rows = rows[std[rows] > 1e-5]
        rows = rows[paired[rows]] if paired[rows].sum() >= 5 else rows
        if len(rows):
            rows = rows[distance[rows] <= max(_REACH, np.sort(distance[rows])[:3][-1])]
            # A locked or very tight quote must not outweigh the rest.
            spread[rows] = np.maximum(spread[rows], np.quantile(spread[rows], 0.25))
            chosen += rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST)).astype(int)].tolist()
    spread = np.where(spread > 0, spread, 1e-3 * forward * np.sqrt(std))
    return Strikes(expiry[chosen], strike[chosen], mids[:, chosen], spread[chosen], std[chosen])
