"""Each option's time to settlement."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd

from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.exchange import OPEN, Exchange, is_monthly, last_trading_day
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.table import Table
from jheston.quotes.vendors import WEEKLY_ROOT

_YEAR = np.timedelta64(365, "D")


def add_times(
    options: pd.DataFrame,
    table: Table,
    as_of: dt.datetime | None,
    exchange: Exchange,
    settings: ReadingOptions,
    ledger: Ledger,
) -> pd.DataFrame:
    """Add ``time``, and ``cut_short``: the years that an early close takes off it.

    ``expiry`` becomes the day of settlement.
    """
    listed = options.expiry.to_numpy()
    dated = not np.isnat(listed).all()
    stated = options.time.to_numpy()
    if not dated or "days" in settings.columns or table.vendor.exact_days:
        stated = np.where(np.isnan(stated), options.days.to_numpy() / 365, stated)
    options = options.assign(time=stated, cut_short=0.0)
    if as_of is not None and dated:
        gaps = (
            listed.astype("datetime64[D]") + _since_midnight(exchange.settles) - np.datetime64(as_of)
        ) / _YEAR
        use_dates = np.isnan(stated).all()
        if not use_dates and (np.abs(gaps - stated) > 1.5 / 365 + 0.002 * stated).mean() > 0.2:
            use_dates = settings.columns.keys().isdisjoint({"time", "days"})
            _name_both(table, stated, gaps, use_dates, ledger)
        if use_dates:
            options = _settled(
                ledger.drop(options, np.isnat(listed), "no expiry"), as_of, exchange, settings, ledger
            )
            if settings.as_of is None:
                _check_not_late(options, as_of)
        else:
            options = options.assign(days=np.nan)  # They have been checked here.
    options = options.assign(expiry=options.expiry.to_numpy().astype("datetime64[D]").astype("datetime64[s]"))
    return ledger.drop(options, options.time.isna(), "no expiry")


def _name_both(table: Table, stated: np.ndarray, gaps: np.ndarray, use_dates: bool, ledger: Ledger) -> None:
    worst = np.nanargmax(np.abs(gaps - stated))
    name = table.names.get("time") or table.names["days"]
    both = f"{365 * stated[worst]:.1f} days against {365 * gaps[worst]:.1f}"
    used = "the dates are used" if use_dates else "the column is used, as asked"
    # Years of 252 or 360 days account for a small difference.
    if np.nanmedian(np.abs(gaps - stated) - 0.05 * stated) > 4 / 365:
        ledger.warnings.append(
            f"These quotes' column {shown(name)} disagrees with their dates ({both}); {used}."
        )
    else:
        ledger.notes.append(f"Column {shown(name)} disagrees with the dates ({both}); {used}.")


def _settled(
    options: pd.DataFrame, as_of: dt.datetime, exchange: Exchange, settings: ReadingOptions, ledger: Ledger
) -> pd.DataFrame:
    stamps = options.expiry.to_numpy()
    days = stamps.astype("datetime64[D]")
    stated = stamps - days
    is_timed = stated > np.timedelta64(0, "s")
    usual = _since_midnight(exchange.settles)
    at_open, cut_short = np.zeros(len(options), bool), np.zeros(len(options), "timedelta64[s]")
    if exchange.american_calendar or not (exchange.is_known or settings.exchange or is_timed.all()):
        days, at_open = _american_days(options, days, is_timed, exchange, settings, ledger)
    elif exchange.opens:
        days = _before_holidays(days, exchange, ledger)
    if exchange.american_calendar:
        found, codes = np.unique(days, return_inverse=True)
        close = np.array([_since_midnight(exchange.close_on(day)) for day in found.tolist()])[codes]
        # Vendors stamp every expiry alike, so what is known of the contract comes first.
        overruled = is_timed & np.where(
            at_open, stated != _since_midnight(OPEN), (stated > close) | (stated < _since_midnight(OPEN))
        )
        if overruled.any():
            ledger.notes.append(
                f"An expiry is stamped {stamps[overruled][0].item():%Y-%m-%d %H:%M} New York, when it does "
                "not settle; the session's open or close is used."
            )
        is_timed &= ~overruled
        cut_short = np.where(at_open, cut_short, usual - close)
    elif not exchange.is_known and exchange.clock != "New York" and not is_timed.all():
        ledger.notes.append(
            f"Options are taken to settle at {exchange.settles:%H:%M} {exchange.clock}. For another time, "
            "name the exchange with --exchange, or give the expiries a time of day."
        )
    settles = days + np.where(is_timed, stated, np.where(at_open, _since_midnight(OPEN), usual - cut_short))
    return options.assign(
        expiry=days.astype("datetime64[s]"),
        time=(settles - np.datetime64(as_of)) / _YEAR,
        cut_short=cut_short / _YEAR,
    )


def _since_midnight(time: dt.time) -> np.timedelta64:
    return np.timedelta64(3600 * time.hour + 60 * time.minute, "s")


def _before_holidays(days: np.ndarray, exchange: Exchange, ledger: Ledger) -> np.ndarray:
    """No option is listed for a weekend here, so such a day is a tenor's end, and stays."""
    listed, codes = np.unique(days, return_inverse=True)
    trading = [exchange.last_trading_day(day) if day.weekday() < 5 else day for day in listed.tolist()]
    if trading != listed.tolist():
        ledger.notes.append("Expiries listed on a holiday settle on the trading day before.")
    return np.array(trading, "datetime64[D]")[codes]


def _american_days(
    options: pd.DataFrame,
    days: np.ndarray,
    is_timed: np.ndarray,
    exchange: Exchange,
    settings: ReadingOptions,
    ledger: Ledger,
) -> tuple[np.ndarray, np.ndarray]:
    """The day on which each option settles, and whether it does so at the open."""
    listed, codes = np.unique(days, return_inverse=True)
    trading = [last_trading_day(day) for day in listed.tolist()]
    monthly = np.array([is_monthly(day) for day in trading])[codes]
    # Until 2015 a standard option was listed under the Saturday after it settled.
    saturday = np.array([day.weekday() == 5 for day in listed.tolist()])[codes] & monthly
    if not exchange.american_calendar and (~np.is_busday(days) & ~saturday).any():
        saturday[:] = False  # This market has expiries at weekends.
    moves = saturday | ((options.root != "").to_numpy() & exchange.american_calendar)
    days = np.where(moves, np.array(trading, "datetime64[D]")[codes], days)
    if (days != listed[codes]).any():
        ledger.notes.append("Expiries listed on a Saturday or a holiday settle on the trading day before.")
    at_open = options.at_open.to_numpy().copy()
    # Some vendors file the weeklies under SPX too, but only standard expiries settle at the open.
    at_open[options.root.isin(WEEKLY_ROOT.keys() - {"VIX"}).to_numpy() & ~monthly] = 0
    unknown = np.isnan(at_open)
    at_open[unknown] = (
        (saturday | monthly & (settings.settlement == "open")) & (settings.settlement != "close")
    )[unknown]
    unsure = unknown & monthly & ~saturday & ~is_timed
    if unsure.any():
        twin, cheaper = _twins(options, unsure)
        at_open[twin] = cheaper[twin]
        if twin.any():
            ledger.notes.append(
                "There is no root, and standard expiries list strikes twice: the cheaper of each pair is "
                "taken to settle at the open (SPX) and the dearer at the close (SPXW)."
            )
        elif settings.settlement is None:
            ledger.notes.append(
                "There is no root, so third-Friday expiries are taken to settle at the close, as SPXW does. "
                "For SPX, use --settlement open."
            )
    return days, at_open == 1


def _twins(options: pd.DataFrame, unsure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which options are listed twice at slightly different prices, and which of each two is cheaper."""
    twin, cheaper = np.zeros(len(options), bool), np.zeros(len(options), bool)
    rest = options[unsure]
    worth: Any = (rest.bid + rest.ask).fillna(rest.mid).fillna(0.0)
    pairs = worth.groupby([rest.expiry, rest.side, rest.strike], dropna=False)
    paired = (pairs.transform("size") == 2).to_numpy()
    gap = (1 - pairs.transform("min") / pairs.transform("max")).fillna(0.0)[paired]
    if paired.any() and gap.max() > 0 and gap.median() < 0.15:
        twin[unsure], cheaper[unsure] = paired, pairs.rank(method="first") == 1
    return twin, cheaper


def _check_not_late(options: pd.DataFrame, as_of: dt.datetime) -> None:
    """Live quotes on long-expired options show that the stamp is of an export, not of the quotes."""
    expired = options[(options.time < -7 / 365) & (options.bid > 0)]
    if len(expired) > 0.02 * len(options):
        raise QuoteFileError(
            f"the file is stamped {as_of:%Y-%m-%d} but has bids on options that expired on "
            f"{expired.expiry.min():%Y-%m-%d}; give the quote time with --as-of (as_of= in Python)"
        )
