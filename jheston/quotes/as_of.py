"""The user's ``as_of``, moved onto the exchange's clock."""

import datetime as dt

import numpy as np
import pandas as pd

from jheston.quotes.date_columns import Dates
from jheston.quotes.dates import NEW_YORK, Stamp, on_clock, read_written
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.snapshots import has_snapshots, quote_moments
from jheston.quotes.table import Table


def read_as_of(
    options: pd.DataFrame, table: Table, dates: Dates, settings: ReadingOptions, ledger: Ledger
) -> Stamp | None:
    """A time with no zone is New York's unless the user names the exchange. A date is a trading day."""
    exchange = dates.exchange
    given, zone = settings.stamp("as_of", open_at_midnight=exchange.never_closes)
    if given is None:
        return None
    if settings.exchange or exchange.zone == NEW_YORK or (zone and given.time):
        return on_clock(given, zone, exchange.zone)
    moments = quote_moments(options, table, dates.quoted)
    moments = moments[moments > moments.astype("datetime64[D]")]
    if given.time is None:
        return _on_new_yorks_day(given, moments, exchange.zone)
    if len(moments) and not _names_zones(table) and has_snapshots(options, moments):
        ledger.notes.append(f"--as-of is read like the file's own stamps, on the clock of {exchange.clock}.")
        return given
    local = on_clock(given, NEW_YORK, exchange.zone)
    written, moment = (dt.datetime.combine(s.day, s.time or dt.time()) for s in (given, local))
    reading = f"{written:%H:%M} New York, which is {moment:%Y-%m-%d %H:%M} {exchange.clock}"
    advice = f"For {written:%H:%M} {exchange.clock}, give --as-of {exchange.written(written)}."
    if exchange.last_quoted(moment) != moment:
        ledger.warnings.append(f"These quotes are taken as of {reading}, when the market is shut. {advice}")
    else:
        ledger.notes.append(f"--as-of names no zone, so it is {reading}. {advice}")
    return local


def _names_zones(table: Table) -> bool:
    return table.mostly("quote_date", lambda text: read_written(text, "mdy")[1])


def _on_new_yorks_day(given: Stamp, moments: np.ndarray, zone: dt.tzinfo) -> Stamp:
    """A day on which the file has no quotes may be the one that it was in New York when they were made."""
    if (moments.astype("datetime64[D]") == np.datetime64(given.day)).any():
        return given
    start = dt.datetime.combine(given.day, dt.time(), NEW_YORK)
    first, last = (
        np.datetime64(end.astimezone(zone).replace(tzinfo=None))
        for end in (start, start + dt.timedelta(days=1))
    )
    within = moments[(moments >= first) & (moments < last)]
    return Stamp(within.max().item().date(), within.max().item().time()) if len(within) else given
