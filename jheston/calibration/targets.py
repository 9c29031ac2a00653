"""The quotes that a calibration aims at, and their weights."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from jheston.market import Market
from jheston.quotes import Chain, read_chain
from jheston.quotes.forwards import market_from_forwards

COLUMNS = ("expiry", "time", "strike", "forward", "discount", "bid_vol", "ask_vol", "market_vol", "model_vol")
_NEEDED = ("time", "strike", "forward", "market_vol")
_HIGHEST_VOL = 5.0


def read_targets(source: Any) -> tuple[pd.DataFrame, Market, datetime.datetime | None]:
    """The quotes, market and time of a chain, of a table of clean quotes, or of what ``read_chain`` reads."""
    if isinstance(source, pd.DataFrame) and set(_NEEDED) <= set(source.columns):
        quotes = _table(source)
        return quotes, _market(quotes), None
    chain = source if isinstance(source, Chain) else read_chain(source)
    return _table(chain.quotes), chain.market, chain.as_of


def rmse_of(vols: np.ndarray, quotes: pd.DataFrame) -> float:
    return float(np.sqrt(np.mean((vols - quotes["market_vol"].to_numpy()) ** 2)))


def check_quotes(quotes: pd.DataFrame) -> None:
    for name in (*_NEEDED, "discount"):
        values = quotes[name].to_numpy()
        highest = _HIGHEST_VOL if name == "market_vol" else np.inf
        for row in np.flatnonzero(~((values > 0) & (values < highest)))[:1]:
            allowed = (
                f"a decimal vol above 0 and below {highest:g}"
                if name == "market_vol"
                else "a finite number above 0"
            )
            raise ValueError(f"quotes: {name} is {values[row]} in row {row}; it must be {allowed}")


def log_moneyness(quotes: pd.DataFrame) -> np.ndarray:
    return np.log(quotes["strike"].to_numpy() / quotes["forward"].to_numpy())


def quote_weights(quotes: pd.DataFrame, rule: str | tuple[float, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Weights on the squared errors, which sum to 1, and ∂ln(weight)/∂(market vol) before that scaling."""
    weights, slopes = np.ones(len(quotes)), np.zeros(len(quotes))
    if not isinstance(rule, str):
        weights = np.array(rule)
        if len(weights) != len(quotes):
            raise ValueError(f"weights has {len(weights)} entries; it must have {len(quotes)}, one a quote")
    elif rule == "spread":
        spreads = (quotes["ask_vol"] - quotes["bid_vol"]).to_numpy()
        known = spreads > 0
        if not known.any():
            raise ValueError(
                "weights is 'spread', but no quote has a bid below its ask; use 'equal' or 'vega'"
            )
        # A one-sided quote counts as the widest, and the floor stops a few tight ones from taking the fit.
        weights = (
            np.maximum(np.where(known, spreads, spreads[known].max()), np.median(spreads[known]) / 5) ** -2
        )
    elif rule == "vega":
        vol, root_time = quotes["market_vol"].to_numpy(), np.sqrt(quotes["time"].to_numpy())
        d1 = vol * root_time / 2 - log_moneyness(quotes) / (vol * root_time)
        weights = (quotes["discount"] * quotes["forward"]).to_numpy() * root_time * np.exp(-(d1**2) / 2)
        slopes = d1 * (d1 - vol * root_time) / vol
    if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
        raise ValueError(
            f"weights runs from {weights.min()} to {weights.max()}; "
            "it must be finite, at least 0 and not all 0"
        )
    weights = weights / weights.max()
    return weights / weights.sum(), slopes


def _table(source: pd.DataFrame) -> pd.DataFrame:
    if source.empty:
        raise ValueError("quotes has no rows; it must have at least one")
    columns: dict[str, Any] = {"expiry": pd.NaT}
    for name in COLUMNS[:-1]:
        try:
            if name not in source:
                columns.setdefault(name, 1.0 if name == "discount" else np.nan)
            elif name == "expiry":
                columns[name] = _dates(source[name])
            else:
                columns[name] = source[name].to_numpy(dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"quotes: {name} cannot be read ({error})") from None
    quotes = pd.DataFrame(columns)
    check_quotes(quotes)
    return quotes


def _dates(expiry: pd.Series) -> Any:
    if expiry.dtype.kind in "iuf":
        return pd.NaT
    return (expiry if expiry.dtype.kind == "M" else pd.to_datetime(expiry, format="ISO8601")).array.as_unit(
        "s"
    )


def _market(quotes: pd.DataFrame) -> Market:
    expiries = quotes.groupby("time")[["forward", "discount"]]
    lowest, highest = expiries.min(), expiries.max()
    for name in ("forward", "discount"):
        for time in lowest.index[highest[name] > lowest[name] * (1 + 1e-6)][:1]:
            raise ValueError(
                f"quotes: {name} runs from {lowest[name][time]} to {highest[name][time]} at time {time}; "
                "it must be one number for each time"
            )
    return market_from_forwards(lowest.index.to_numpy(), lowest["forward"], lowest["discount"])
