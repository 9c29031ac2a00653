"""Each option's expiry as it is listed: from a column, its symbol, the file's name or the user."""

import datetime as dt

import numpy as np
import pandas as pd

from jheston.quotes.context import read_file_name
from jheston.quotes.date_columns import Dates
from jheston.quotes.dates import Stamp, on_clock
from jheston.quotes.errors import QuoteFileError, listed, shown
from jheston.quotes.exchange import last_trading_day
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.table import Table


def add_expiries(
    options: pd.DataFrame, table: Table, dates: Dates, settings: ReadingOptions, ledger: Ledger
) -> pd.DataFrame:
    """Add ``expiry``, with its time of day if one is stated and at midnight if not."""
    expiry = options.symbol_expiry.to_numpy().astype("datetime64[s]")
    if dates.expiry is not None:
        stated = _filled_down(dates.expiry, ledger) if np.isnat(expiry).all() else dates.expiry
        expiry = _reconciled(stated[options.row.to_numpy()], expiry, table, dates, settings, ledger)
    options = options.assign(expiry=expiry)
    days = expiry.astype("datetime64[D]")
    own = np.unique(days[~np.isnat(days)]).tolist()
    asked, zone = settings.stamp("expiry")
    named = read_file_name(table).expiry
    if asked is None and named is not None and not own and _is_one_expiry(options):
        ledger.notes.append(f"The expiry, {named}, is taken from the file's name. Set another with --expiry.")
        return options.assign(expiry=_moment(Stamp(named)))
    if asked is not None:
        asked = on_clock(asked, zone, dates.exchange.zone)
        if own and asked.day not in own:
            raise QuoteFileError(
                f"no option expires on {asked.day}; leave out --expiry, or choose one of {listed(own)}"
            )
        if not own and not _is_one_expiry(options):
            raise QuoteFileError("the file has several times to expiry and no dates; leave out --expiry")
        if own:
            options = ledger.drop(options, days != np.datetime64(asked.day), "another expiry")
        if asked.time or not own:
            options = options.assign(expiry=_moment(asked))
        own = [asked.day]
    if named is not None and own and named not in own:
        ledger.notes.append(f"The file's name says that it expires on {named}, but {own[0]} is used.")
    return options


def _moment(stamp: Stamp) -> np.datetime64:
    return np.datetime64(dt.datetime.combine(stamp.day, stamp.time or dt.time()), "s")


def _is_one_expiry(options: pd.DataFrame) -> bool:
    return options.time.nunique() <= 1 and options.days.nunique() <= 1


def _filled_down(stated: np.ndarray, ledger: Ledger) -> np.ndarray:
    blank = np.isnat(stated)
    if blank.mean() <= 0.5 or blank[0]:
        return stated
    ledger.notes.append("Most expiries are blank, so each is taken from the row above.")
    return stated[np.maximum.accumulate(np.where(blank, 0, np.arange(len(stated))))]


def _reconciled(
    stated: np.ndarray,
    named: np.ndarray,
    table: Table,
    dates: Dates,
    settings: ReadingOptions,
    ledger: Ledger,
) -> np.ndarray:
    """The column's expiries, or the symbols' where it is blank or wrong."""
    days = np.array([stated, named]).astype("datetime64[D]")
    differs = (days[0] != days[1]) & ~np.isnat(days).any(axis=0)
    if differs.any() and dates.exchange.american_calendar:
        # One of the two may be the Saturday, or the holiday, under which an expiry was listed.
        found, codes = np.unique(days[:, differs].ravel(), return_inverse=True)
        settled = np.array([last_trading_day(day) for day in found.tolist()])[codes].reshape(2, -1)
        differs[differs] = settled[0] != settled[1]
    if differs.any():
        column, symbol = days[:, np.argmax(differs)]
        insisted = "expiry" in settings.columns
        name = table.names["expiry"]
        ledger.notes.append(
            f"Column {shown(name)} disagrees with the symbols of {differs.sum():,} options ({column} against "
            f"{symbol}); "
            + (
                "the column is used, as asked."
                if insisted
                else f"the symbols are used. To use the column, add --column {shown('expiry=' + name)}."
            )
        )
        stated = np.where(differs & (not insisted), named, stated)
    return np.where(np.isnat(stated), named, stated)
