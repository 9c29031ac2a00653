"""Quotes under cash dividends, as options on the part of the spot that a model drives.

A quoted vol is Black's on the whole forward and strike. With the value of the dividends after the expiry
taken off both, the same price has a higher vol. A model is fitted to those, as if there were no dividends.
"""

import dataclasses

import numpy as np
import pandas as pd

from jheston.calibration.fit import Fit
from jheston.calibration.targets import log_moneyness
from jheston.market import Market
from jheston.numerics import black
from jheston.numerics.implied import total_std_numpy

_VOLS = ("bid_vol", "ask_vol", "market_vol", "model_vol")


def driven_quotes(quotes: pd.DataFrame, market: Market) -> pd.DataFrame:
    if market.dividends is None:
        return quotes
    escrow = market._known_escrow(quotes["time"].to_numpy())
    driven = quotes.assign(strike=quotes["strike"] - escrow, forward=quotes["forward"] - escrow)
    driven = driven.assign(**{name: _same_prices(quotes, name, driven) for name in _VOLS if name in quotes})
    for row in np.flatnonzero(~(driven["market_vol"].to_numpy() > 0))[:1]:
        raise ValueError(
            f"quotes: no model gives the price at time {quotes['time'].iloc[row]:.4g} and strike "
            f"{quotes['strike'].iloc[row]:g}, as the dividends after it keep the spot above "
            f"{escrow[row]:.4g}; list fewer dividends, or leave out such strikes"
        )
    return driven


def driven_fit(fit: Fit) -> Fit:
    """The fit as it was made, with no dividends. Its market is no longer one to price in."""
    market = fit.market._unchecked(dividends=None)
    return dataclasses.replace(fit, quotes=driven_quotes(fit.quotes, fit.market), market=market)


def as_quoted(fit: Fit, quotes: pd.DataFrame) -> Fit:
    """A fit to the ``driven_quotes`` of these, with its vols and their error in the terms of the quotes."""
    if fit.market.dividends is None:
        return fit
    vols = _same_prices(fit.quotes, "model_vol", quotes)
    rmse = float(np.sqrt(np.mean((vols - quotes["market_vol"].to_numpy()) ** 2)))
    return dataclasses.replace(fit, quotes=quotes.assign(model_vol=vols), rmse=rmse)


def driven_per_quoted(quotes: pd.DataFrame, driven: pd.DataFrame) -> np.ndarray:
    """How much each driven market vol moves with the quoted one."""

    def vega(table: pd.DataFrame) -> np.ndarray:
        return table["forward"].to_numpy() * black.vega(log_moneyness(table), _stds(table, "market_vol"), np)

    return vega(quotes) / vega(driven)


def _same_prices(quotes: pd.DataFrame, column: str, others: pd.DataFrame) -> np.ndarray:
    """The vols at which the ``others``' strikes and forwards give the prices of this column."""
    from scipy.special import ndtr

    with np.errstate(all="ignore"):
        log_strike, std = log_moneyness(quotes), _stds(quotes, column)
        side, d1 = np.where(log_strike < 0, -1, 1), std / 2 - log_strike / std
        prices = side * (ndtr(side * d1) - np.exp(log_strike) * ndtr(side * (d1 - std)))
        ratio = quotes["forward"].to_numpy() / others["forward"].to_numpy()
        stds = total_std_numpy(np.where(std == 0, 0, prices) * ratio, log_moneyness(others))
    return stds / np.sqrt(quotes["time"].to_numpy())


def _stds(quotes: pd.DataFrame, column: str) -> np.ndarray:
    return quotes[column].to_numpy() * np.sqrt(quotes["time"].to_numpy())
