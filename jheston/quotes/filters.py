"""Which options become quotes to fit, and their implied vols."""

import numpy as np
import pandas as pd

from jheston.numerics.implied import total_std_numpy
from jheston.quotes.arbitrage import calendar_conflicts, stale_quotes
from jheston.quotes.errors import QuoteFileError
from jheston.quotes.settings import Ledger, ReadingOptions

_LONGEST = 100  # Years.
_WIDE = 10  # Times the spread of an expiry's tight quotes.


def drop_old_trades(options: pd.DataFrame, traded: np.ndarray, ledger: Ledger) -> pd.DataFrame:
    """A last price from an earlier day belongs to another spot. ``traded`` is by row of the table."""
    days = pd.Series(traded[options.row.to_numpy()].astype("datetime64[D]"))
    # A lone later trade does not make all the others old.
    return ledger.drop(options, days < days.quantile(0.98, interpolation="lower"), "old trade")


def drop_unusable(options: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Drop what is no live option, or repeats another."""
    strike, k, side, time = np.array([options.strike, options.log_moneyness, options.side, options.time])
    placed = ((strike >= 1e-12) & (strike <= 1e12)) | (np.isnan(strike) & (np.abs(k) < 25))
    damaged = options.unreadable.to_numpy() | np.isnan(side) | ~placed | (time > _LONGEST)
    options = ledger.drop(
        options,
        damaged | (np.array([options.bid, options.ask, options.mid]) > 1e12).any(axis=0),
        "unreadable",
    )
    options = ledger.drop(options, options.time < 1e-9, "expired")
    keys = ["time", "side", "strike", "log_moneyness"]
    if not options.duplicated(keys).any():
        return options
    options = ledger.drop(options, options.duplicated([*keys, "bid", "ask", "mid"]), "duplicate")
    options = ledger.drop(
        options, options.duplicated(keys, keep=False) & ~(options.ask > 0) & ~(options.mid > 0), "duplicate"
    )
    clash = options.duplicated(keys, keep=False)
    if clash.mean() > 0.3:
        raise QuoteFileError(
            f"{clash.sum():,} options are quoted more than once, at different prices; if there are several "
            "days, expiries, underlyings, roots or sides, name the column that tells them apart with "
            "--column quote_date=NAME (or expiry, underlying, root, type)"
        )
    return ledger.drop(options, clash, "conflicting duplicate")


def select_quotes(
    options: pd.DataFrame, are_vols: bool, slices: pd.DataFrame, settings: ReadingOptions, ledger: Ledger
) -> pd.DataFrame:
    """Apply the filter. Each option is counted under the first reason that it meets."""
    # The tolerance keeps seven days written as 7/365.25, or to four decimals.
    days = 365 * (options.time.to_numpy() + options.cut_short.to_numpy())
    options = ledger.drop(options, days < settings.min_days - 0.02, "too short")
    if settings.max_days is not None:
        options = ledger.drop(options, options.time * 365 > settings.max_days + 0.02, "too long")
    own = np.searchsorted(slices.index, options.time)
    options = options.assign(
        **{name: slices[name].to_numpy()[own] for name in ("forward", "discount", "stale", "money")}
    )
    options = ledger.drop(options, options.forward.isna(), "no forward")
    strike, forward, k = np.array([options.strike, options.forward, options.log_moneyness])
    options = options.assign(strike=np.where(np.isnan(strike), forward * np.exp(k), strike))
    _refuse_distant_strikes(options)
    if settings.drop_arbitrage:
        options = ledger.drop(options, options.stale, "stale expiry")
    options = options.assign(outside=np.where(options.strike >= options.money, 1.0, -1.0))
    if settings.otm_only:
        inside = options.side == -options.outside
        # A vol is as good from either side, so one alone at its strike stays.
        inside &= options.duplicated(["time", "strike"], keep=False) if are_vols else True
        if inside.any() and options.side.nunique() == 1:
            ledger.notes.append("There are only calls or only puts; for the other wing, add --keep-itm.")
        options = ledger.drop(options, inside, "in the money")
    if not np.isnan([options.bid, options.ask]).all():
        if settings.require_bid:
            options = ledger.drop(options, ~(options.bid.to_numpy() > 0), "no bid")
        options = ledger.drop(options, ~(options.ask.to_numpy() > 0), "no ask")
        options = ledger.drop(options, options.bid.to_numpy() > options.ask.to_numpy(), "crossed")
        bid, ask, mid = np.array([np.fmax(options.bid.to_numpy(), 0), options.ask, options.mid])
        options = options.assign(bid=bid, mid=np.where(np.isnan(mid), (bid + ask) / 2, mid))
    options = ledger.drop(options, ~(options.mid.to_numpy() > 0), "no bid")
    if "exercised" in options:
        options = ledger.drop(options, options.exercised, "early exercise")
    options = _with_vols(options.take(np.lexsort([options.strike, options.time])), are_vols)
    options = ledger.drop(options, ~options.market_vol.between(1e-4, 20), "no implied vol")
    if settings.drop_arbitrage and not are_vols:
        options = ledger.drop(options, _placeholders(options), "placeholder")
    stale = _stale(options) if settings.drop_arbitrage else np.zeros(len(options), bool)
    std = options.market_vol.to_numpy() * np.sqrt(options.time.to_numpy())
    upper = np.log(options.forward.to_numpy() / options.strike.to_numpy()) / std + std / 2
    is_call = options.strike.to_numpy() >= options.forward.to_numpy()
    is_low = _normal_cdf(np.where(is_call, upper, -upper)) < settings.min_delta
    options = ledger.drop(options, is_low, "low delta")
    options = ledger.drop(options, stale[~is_low], "arbitrage")
    return _without_calendar_arbitrage(options, ledger) if settings.drop_arbitrage else options


def _refuse_distant_strikes(options: pd.DataFrame) -> None:
    strike, forward = options.strike.to_numpy(), options.forward.to_numpy()
    if np.abs(np.log(strike / forward)).min() > np.log(3):
        raise QuoteFileError(
            f"the strikes, {strike.min():g} to {strike.max():g}, are nowhere near the forward, "
            f"{forward[0]:g}; check --spot, or if they are no strikes, use --column moneyness=NAME or "
            "--column delta=NAME"
        )


def _without_calendar_arbitrage(options: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    while True:
        judged = _judged(options)
        time, vol = options.time.to_numpy()[judged], options.market_vol.to_numpy()[judged]
        strike = (options.strike / options.forward).to_numpy()[judged]
        bid, ask = _spread_vols(options)[:, judged]
        conflict, culprit = calendar_conflicts(time, strike, bid, ask, vol)
        if not culprit.any():
            break
        options = ledger.drop(
            options, np.isin(np.arange(len(options)), judged[culprit]), "calendar arbitrage"
        )
    if conflict.any():
        first, last = 365 * time[conflict][[0, -1]]
        span = f"around {first:.0f}" if first == last else f"between {first:.0f} and {last:.0f}"
        ledger.warnings.append(
            f"These quotes allow a calendar arbitrage: total variance falls with time {span} days. "
            f"Nothing shows which expiry is wrong, so the {conflict.sum():,} quotes are kept."
        )
    return options


def _spread_vols(options: pd.DataFrame) -> np.ndarray:
    """The bid and ask vols, with the mid in place of either that is missing."""
    sides = np.array([options.bid_vol, options.ask_vol])
    return np.where(np.isnan(sides), options.market_vol.to_numpy(), sides)


def _judged(options: pd.DataFrame) -> np.ndarray:
    """Where both sides of a strike are kept, the one out of the money speaks for the smile."""
    repeats = (np.diff(options.time.to_numpy()) == 0) & (np.diff(options.strike.to_numpy()) == 0)
    twice = np.r_[repeats, False] | np.r_[False, repeats]
    return np.flatnonzero(~(twice & (options.side.to_numpy() != options.outside.to_numpy())))


def _normal_cdf(x: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr  # slow to import, and opening a saved fit has no use for it

    return ndtr(x)


def _with_vols(options: pd.DataFrame, are_vols: bool) -> pd.DataFrame:
    quoted = np.array([options.bid, options.ask, options.mid])
    if not are_vols:
        strike = (options.strike / options.forward).to_numpy()
        intrinsic = np.maximum(options.side.to_numpy() * (1 - strike), 0)
        outside = quoted / (options.forward * options.discount).to_numpy() - intrinsic
        outside[0] = np.maximum(outside[0], 0)
        quoted = total_std_numpy(outside, np.broadcast_to(np.log(strike), outside.shape)) / np.sqrt(
            options.time.to_numpy()
        )
    return options.assign(bid_vol=quoted[0], ask_vol=quoted[1], market_vol=quoted[2])


def _placeholders(options: pd.DataFrame) -> np.ndarray:
    """Quotes so much wider than the rest of their expiry that their mids say nothing."""
    time, bid, ask, vol = np.array([options.time, options.bid, options.ask, options.market_vol])
    in_price, in_vol = ask - bid, options.ask_vol.to_numpy() - options.bid_vol.to_numpy()
    wide = (in_vol > 0.5 * vol) & (bid > 0)
    # Wings are wide in vol and the money is wide in price, but only a placeholder is both.
    for expiry in np.unique(time[wide]):
        own = slice(np.searchsorted(time, expiry), np.searchsorted(time, expiry, side="right"))
        for spread in (in_price[own], in_vol[own]):
            wide[own] &= spread > _WIDE * np.quantile(spread[spread > 0], 0.25)
    return wide


def _stale(options: pd.DataFrame) -> np.ndarray:
    time, vol = options.time.to_numpy(), options.market_vol.to_numpy()
    strike = (options.strike / options.forward).to_numpy()
    std = np.maximum(_spread_vols(options), 1e-9) * np.sqrt(time)
    upper = std / 2 - np.log(strike) / std
    bid, ask = _normal_cdf(upper) - strike * _normal_cdf(upper - std)
    judged = _judged(options)
    stale = np.zeros(len(options), bool)
    for rows in np.split(judged, np.flatnonzero(np.diff(time[judged])) + 1):
        stale[rows] = stale_quotes(strike[rows], bid[rows], ask[rows], vol[rows])
    return stale
