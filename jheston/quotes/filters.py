"""Which options become quotes to fit, and their implied vols."""

import numpy as np
import pandas as pd

from jheston.numerics.implied import total_std_numpy
from jheston.quotes.arbitrage import stale_quotes
from jheston.quotes.errors import QuoteFileError
from jheston.quotes.settings import Ledger, ReadingOptions

_LONGEST = 100  # Years.


def drop_unusable(options: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Drop what is no live option, or repeats another."""
    placed = options.strike.between(1e-12, 1e12) | (
        options.strike.isna() & (options.log_moneyness.abs() < 25)
    )
    damaged = options.unreadable | options.side.isna() | ~placed | (options.time > _LONGEST)
    options = ledger.drop(
        options, damaged | (options[["bid", "ask", "mid"]] > 1e12).any(axis=1), "unreadable"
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
            "days, underlyings, roots or sides, name the column that tells them apart with "
            "--column quote_date=NAME (or underlying, root, type)"
        )
    return ledger.drop(options, clash, "conflicting duplicate")


def select_quotes(
    options: pd.DataFrame, are_vols: bool, slices: pd.DataFrame, settings: ReadingOptions, ledger: Ledger
) -> pd.DataFrame:
    """Apply the filter. Each option is counted under the first reason that it meets."""
    # The tolerance keeps seven days written as 7/365.25, or to four decimals.
    options = ledger.drop(options, options.time * 365 < settings.min_days - 0.02, "too short")
    if settings.max_days is not None:
        options = ledger.drop(options, options.time * 365 > settings.max_days + 0.02, "too long")
    own = slices.loc[options.time]
    options = options.assign(**{name: own[name].to_numpy() for name in ("forward", "discount", "stale")})
    options = ledger.drop(options, options.forward.isna(), "no forward")
    options = options.assign(strike=options.strike.fillna(options.forward * np.exp(options.log_moneyness)))
    if settings.drop_arbitrage:
        options = ledger.drop(options, options.stale, "stale expiry")
    options = options.assign(outside=np.where(options.strike >= options.forward, 1.0, -1.0))
    if settings.otm_only:
        inside = options.side == -options.outside
        # A vol is as good from either side, so one alone at its strike stays.
        inside &= options.duplicated(["time", "strike"], keep=False) if are_vols else True
        options = ledger.drop(options, inside, "in the money")
    if options.bid.notna().any() or options.ask.notna().any():
        if settings.require_bid:
            options = ledger.drop(options, ~(options.bid > 0), "no bid")
        options = ledger.drop(options, ~(options.ask > 0), "no ask")
        options = ledger.drop(options, options.bid > options.ask, "crossed")
        bid = options.bid.clip(lower=0).fillna(0.0)
        options = options.assign(bid=bid, mid=options.mid.fillna((bid + options.ask) / 2))
    options = ledger.drop(options, ~(options.mid > 0), "no bid")
    options = _with_vols(options.sort_values(["time", "strike"], kind="stable"), are_vols)
    options = ledger.drop(options, ~options.market_vol.between(1e-4, 20), "no implied vol")
    stale = _stale(options) if settings.drop_arbitrage else np.zeros(len(options), bool)
    std = options.market_vol * np.sqrt(options.time)
    delta = _normal_cdf(options.outside * (np.log(options.forward / options.strike) / std + std / 2))
    options = ledger.drop(
        options.assign(stale=stale, delta=options.outside * delta), delta < settings.min_delta, "low delta"
    )
    return ledger.drop(options, options.stale, "arbitrage")


def _normal_cdf(x: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr  # slow to import, and opening a saved fit has no use for it

    return ndtr(x)


def _with_vols(options: pd.DataFrame, are_vols: bool) -> pd.DataFrame:
    quoted = options[["bid", "ask", "mid"]].to_numpy().T
    if not are_vols:
        strike = (options.strike / options.forward).to_numpy()
        intrinsic = np.maximum(options.side.to_numpy() * (1 - strike), 0)
        outside = quoted / (options.forward * options.discount).to_numpy() - intrinsic
        outside[0] = np.maximum(outside[0], 0)
        quoted = total_std_numpy(outside, np.broadcast_to(np.log(strike), outside.shape)) / np.sqrt(
            options.time.to_numpy()
        )
    return options.assign(bid_vol=quoted[0], ask_vol=quoted[1], market_vol=quoted[2])


def _stale(options: pd.DataFrame) -> np.ndarray:
    time, vol = options.time.to_numpy(), options.market_vol.to_numpy()
    strike = (options.strike / options.forward).to_numpy()
    sides = options[["bid_vol", "ask_vol"]].to_numpy().T
    std = np.maximum(np.where(np.isnan(sides), vol, sides), 1e-9) * np.sqrt(time)
    upper = std / 2 - np.log(strike) / std
    bid, ask = _normal_cdf(upper) - strike * _normal_cdf(upper - std)
    # Where both sides of a strike are kept, the one out of the money speaks for the smile.
    judged = ~(
        options.duplicated(["time", "strike"], keep=False) & (options.side != options.outside)
    ).to_numpy()
    judged = np.flatnonzero(judged)
    stale = np.zeros(len(options), bool)
    for rows in np.split(judged, np.flatnonzero(np.diff(time[judged])) + 1):
        stale[rows] = stale_quotes(strike[rows], bid[rows], ask[rows], vol[rows])
    return stale
