"""The quote time, from the best of the sources that give one."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd

from jheston.quotes.cells import sample
from jheston.quotes.context import read_file_name
from jheston.quotes.date_columns import Dates
from jheston.quotes.dates import NEW_YORK, Stamp, is_date, read_clock
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.exchange import Exchange
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.snapshots import holds_last_trades, one_snapshot
from jheston.quotes.table import Table

_TITLE, _FOOTER, _DAYS = "the title", "the footer", "the days to expiry"
_NAME, _TRADE = "the file's name", "the latest trade"
_BUSY = 30  # Times of trades in one day.


class QuoteTime(NamedTuple):
    """On the exchange's clock. ``lag`` is the days from then to a stamp made while the market was shut."""

    moment: dt.datetime | None
    lag: int = 0


def find_quote_time(
    options: pd.DataFrame,
    table: Table,
    dates: Dates,
    given: Stamp | None,
    settings: ReadingOptions,
    ledger: Ledger,
) -> tuple[pd.DataFrame, QuoteTime]:
    """Keep one snapshot, and say when it was taken. ``given`` is the user's ``as_of``."""
    sources: dict[str, Stamp | None] = {}
    traded = dates.traded
    if dates.quoted is not None:
        column = f"column {shown(table.names['quote_date'])}"
        if holds_last_trades(options, table, dates.quoted, given, settings):
            traded = dates.quoted
            ledger.notes.append(f"The times in {column} are read as those of last trades.")
        else:
            options, sources[column] = one_snapshot(
                options, table, dates.quoted, given, dates.exchange, ledger
            )
    trades = np.empty(0, "datetime64[s]") if traded is None else traded[options.row.to_numpy()]
    trades = trades[~np.isnat(trades)]
    needs_date = options.expiry.notna().any() and options.time.isna().all()
    counted = _from_days(options)
    for source, stamp in ((_TITLE, dates.title), (_FOOTER, dates.footer)):
        if stamp and not _fits(stamp.day, options, trades, counted):
            ledger.notes.append(f"The date in {source}, {stamp.day}, does not fit the rows and is ignored.")
        else:
            sources[source] = stamp
    latest = _latest_trade(trades, table, dates.exchange)
    if needs_date:
        indirect = {_DAYS: counted, _NAME: _from_name(options, table)}
        if latest and not any(_outranks(stamp, latest, trades) for stamp in indirect.values()):
            sources[_TRADE] = latest
        sources |= indirect
    sources[_TRADE] = latest
    found = {source: stamp for source, stamp in sources.items() if stamp}
    if not found and given is None and needs_date:
        example = dates.exchange.written(dt.datetime.combine(dt.date(2024, 1, 2), dates.exchange.closes))
        raise QuoteFileError(
            "there are expiry dates but no quote date; give it with --as-of (as_of= in Python), "
            f"as in --as-of {example}"
        )
    usual = _usual_time(options, dates.exchange)
    own = QuoteTime(None)
    if found:
        source, stamp = next(iter(found.items()))
        if given is None:
            _explain(source, found, trades, dates.exchange, ledger)
        own = _in_session(stamp, usual, dates.exchange, ledger.notes if given is None else [])
    return options, own if given is None else _as_asked(given, own, usual, dates.exchange, ledger)


def _fits(day: dt.date, options: pd.DataFrame, trades: np.ndarray, counted: Stamp | None) -> bool:
    """Whether the rows bear out a date that is written above or below them."""
    if ((options.expiry - pd.Timestamp(day)).dt.days - 365 * options.time).dropna().abs().median() > 5:
        return False
    since_trade = (day - trades.max().item().date()).days if len(trades) else 0
    is_confirmed = counted is not None and abs((counted.day - day).days) <= 1
    # A few options may all go untraded for weeks.
    return since_trade >= -5 and (since_trade <= 5 or is_confirmed or len(trades) < 100)


def _latest_trade(trades: np.ndarray, table: Table, exchange: Exchange) -> Stamp | None:
    texts = sample(table.cells["last_trade"]) if "last_trade" in table.cells else []
    # A time with no date is of the quotes' own day, so the dated trades are all older.
    if not len(trades) or any(len(text) < 14 and read_clock(text) and not is_date(text) for text in texts):
        return None
    day, time = trades.max().item().date(), trades.max().item().time()
    if time == dt.time():
        return Stamp(day)
    return Stamp(day, min(time, exchange.close_on(day)) if exchange.opens else time)


def _outranks(stamp: Stamp | None, latest: Stamp, trades: np.ndarray) -> bool:
    """Whether a date from the file's name or its days to expiry is better than that of the latest trade."""
    if stamp is None:
        return False
    days_later = (stamp.day - latest.day).days
    if days_later < 0:
        return bool(np.mean(trades.astype("datetime64[D]") > np.datetime64(stamp.day)) < 0.05)
    # Trades with times of day date a live feed, which may have been saved the next morning or further east.
    # One that was busy to the end would have traded again, had the market reopened.
    is_busy = len(np.unique(trades[trades >= np.datetime64(latest.day)])) >= _BUSY
    return latest.time is None or (days_later > 1 and not is_busy)


def _from_days(options: pd.DataFrame) -> Stamp | None:
    left, expiry = options.days.to_numpy(), options.expiry.to_numpy()
    counted = (left >= 0) & (left <= 20_000) & ~np.isnat(expiry)
    days = expiry[counted].astype("datetime64[D]") - left[counted].astype("timedelta64[D]")
    found, counts = np.unique(days, return_counts=True)
    return Stamp(found[counts.argmax()].item()) if len(found) and counts.max() >= 0.6 * len(days) else None


def _from_name(options: pd.DataFrame, table: Table) -> Stamp | None:
    name = read_file_name(table)
    if name.date is None:
        return None
    first, last = ((day.date() - name.date).days for day in (options.expiry.min(), options.expiry.max()))
    # A name may as well give the file's one expiry.
    is_plausible = last > 0 and 0 <= first <= (35 if name.expiry is None else 3650)
    return Stamp(name.date) if name.is_sure or is_plausible else None


def _usual_time(options: pd.DataFrame, exchange: Exchange) -> dt.time | None:
    """Where no session is known, a date alone means the time of day that the expiries have, if any."""
    if exchange.is_known:
        return None
    expiry = options.expiry.dropna().to_numpy()
    times = np.unique(expiry - expiry.astype("datetime64[D]")).tolist()
    return (dt.datetime.min + times[-1]).time() if any(times) else None


def _in_session(stamp: Stamp, usual: dt.time | None, exchange: Exchange, notes: list[str]) -> QuoteTime:
    written = dt.datetime.combine(stamp.day, stamp.time or usual or exchange.close_on(stamp.day))
    moment = exchange.last_quoted(written)
    if moment != written:
        notes.append(
            f"The stamp, {written:%A %Y-%m-%d %H:%M}, is outside trading hours, so the quotes are "
            f"taken as of the close on {moment:%A %Y-%m-%d}."
        )
    elif stamp.time is None:
        notes.append(
            f"There is no time of day, so the quotes are taken as of {moment:%H:%M} {exchange.clock}."
        )
    if not exchange.is_known and (written.weekday() > 4 or not 9 <= written.hour < 18):
        notes.append(
            f"The exchange is not known, so the stamp, {written:%A %H:%M} {exchange.clock}, is believed. "
            "If the market was shut then, name it with --exchange."
        )
    return QuoteTime(moment, (written.date() - moment.date()).days)


def _explain(
    source: str, found: dict[str, Stamp], trades: np.ndarray, exchange: Exchange, ledger: Ledger
) -> None:
    """Say where the date came from, and name each source that disagrees."""

    def session(stamp: Stamp) -> dt.date:
        return exchange.last_quoted(dt.datetime.combine(stamp.day, stamp.time or exchange.closes)).date()

    used = found[source]
    if source == _TRADE:
        ledger.notes.append(
            "There is no quote time, so that of the latest trade is used. Set another with --as-of."
        )
        days, counts = np.unique(trades.astype("datetime64[D]"), return_counts=True)
        if len(days) > 1 and counts[-1] < min(5, counts[-2] / 4):
            ledger.warnings.append(
                f"These quotes are dated {days[-1]} by only {counts[-1]} of their last trades, against "
                f"{counts[-2]:,} on {days[-2]}. Give the quote time with --as-of."
            )
    elif source in (_DAYS, _NAME, _FOOTER) or (source == _TITLE and used.time is None):
        ledger.notes.append(f"The quote date, {used.day}, is taken from {source}. Set another with --as-of.")
    for other, stamp in found.items():
        # Trades are older than quotes as a rule, and vendors count days from either end.
        expected = (other == _TRADE and stamp.day < used.day and source not in (_DAYS, _NAME)) or (
            other == _DAYS and abs((stamp.day - used.day).days) <= 1
        )
        if not expected and stamp.day != used.day and session(stamp) != session(used):
            ledger.notes.append(f"The quote date is {used.day} by {source}, but {stamp.day} by {other}.")


def _as_asked(
    given: Stamp, own: QuoteTime, usual: dt.time | None, exchange: Exchange, ledger: Ledger
) -> QuoteTime:
    if own.moment is not None and own.moment.date() == given.day:
        return own._replace(moment=dt.datetime.combine(given.day, given.time or own.moment.time()))
    # On another clock, the evening of the quotes' own day may be past midnight.
    asked = given.time and exchange.last_quoted(dt.datetime.combine(given.day, given.time)).date()
    if own.moment is not None and (exchange.zone == NEW_YORK or asked != own.moment.date()):
        ledger.notes.append(
            f"The quote date is {given.day}, as asked; the file's own is {own.moment.date()}."
        )
    return QuoteTime(dt.datetime.combine(given.day, given.time or usual or exchange.close_on(given.day)))
