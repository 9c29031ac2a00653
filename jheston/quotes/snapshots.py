"""One snapshot out of a table with a column of quote times."""

import datetime as dt

import numpy as np
import pandas as pd

from jheston.quotes.cells import mapped, plain_number
from jheston.quotes.columns import simplified
from jheston.quotes.dates import NEW_YORK, Stamp, on_clock, read_clock, read_written
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.exchange import Exchange
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.table import Table

_IDENTITY = (
    "root",
    "expiry",
    "side",
    "strike",
    "log_moneyness",
    "moneyness",
    "spot_moneyness",
    "pillar",
    "delta",
)
# The rows of one snapshot may be stamped as each is fetched.
_FETCHING = np.timedelta64(59, "s")


def holds_last_trades(
    options: pd.DataFrame, table: Table, quoted: np.ndarray, given: Stamp | None, settings: ReadingOptions
) -> bool:
    """Whether a column that was taken for the quote date only says when each option last traded."""
    moments = quoted[options.row.to_numpy()]
    days = moments[~np.isnat(moments)].astype("datetime64[D]")
    if "quote_date" in settings.columns or not len(days):
        return False
    if len(np.unique(moments)) == 1 and moments[0] != days[0]:
        return False
    # The user's date cannot choose among days that are all earlier, so it is that of every row.
    if given and days.min() < days.max() and days.max().item() < given.day:
        return bool(options.expiry.notna().any() and not repeats(options).any())
    if simplified(table.names["quote_date"]) != "time":
        counted = (options.expiry.dt.normalize() - pd.Timestamp(0)).dt.days - options.days
        if not (counted.max() - counted.min() < 1 and np.ptp(days) > np.timedelta64(1, "D")):
            return False
    return repeats(options).mean() < 0.1


def quote_moments(options: pd.DataFrame, table: Table, quoted: np.ndarray | None) -> np.ndarray:
    """When each option was quoted, by the columns of dates and of times; empty where there are none."""
    if quoted is None:
        return np.empty(0, "datetime64[s]")
    rows = options.row.to_numpy()
    moments = quoted[rows]
    if "quote_time" not in table.cells:
        return moments
    days = moments.astype("datetime64[D]")
    seconds = mapped(table.cells["quote_time"][rows], _seconds, "timedelta64[s]")
    return np.where((moments == days) & ~np.isnat(seconds), days + seconds, moments)


def has_snapshots(options: pd.DataFrame, moments: np.ndarray) -> bool:
    """Whether the same options are quoted at several of these moments."""
    return bool(moments.min() < moments.max() and repeats(options).mean() > 0.3)


def one_snapshot(
    options: pd.DataFrame,
    table: Table,
    quoted: np.ndarray,
    given: Stamp | None,
    exchange: Exchange,
    ledger: Ledger,
) -> tuple[pd.DataFrame, Stamp | None]:
    moments = quote_moments(options, table, quoted)
    days = moments.astype("datetime64[D]")
    found = np.unique(days[~np.isnat(days)])
    if not len(found):
        return options, None
    day = found[-1]
    # Where trading never stops, midnight is a time like any other, if the column is one of times.
    has_midnight = exchange.never_closes and (
        (moments > days).any() or table.mostly("quote_date", lambda text: read_written(text, "mdy")[1])
    )
    if len(found) > 1 and np.ptp(moments[~np.isnat(moments)]) > np.timedelta64(1, "h"):
        span = f"{len(found)} quote days, {found[0]} to {found[-1]}"
        if given is None:
            ledger.notes.append(f"There are {span}; the last is used. Choose another with --as-of.")
        elif (day := _day_asked(given, moments, exchange)) not in found:
            raise QuoteFileError(
                f"there are {span}, and {given.day} is not among them; choose one, as in --as-of {found[-1]}"
            )
        if options.expiry.notna().any() and not repeats(options).any():
            name = table.names["quote_date"]
            ledger.warnings.append(
                f"These quotes are of one of the {len(found)} days in column {shown(name)}, yet no option "
                "is listed on two. If they are days of last trades, use "
                f"--column {shown('last_trade=' + name)}."
            )
        options, moments = ledger.drop(options, days != day, "another day"), moments[days == day]
    times = np.unique(moments[~np.isnat(moments)])
    moment = times[-1]
    if has_snapshots(options, times):
        if given and given.time:
            on = given.day if _day_asked(given, times, exchange) == day else day.item()
            wanted = np.datetime64(dt.datetime.combine(on, given.time))
            moment = times[max(int(np.searchsorted(times, wanted, side="right")) - 1, 0)]
        ledger.notes.append(
            f"There are {len(times)} snapshots of {day}; that of {moment.item():%H:%M} {exchange.clock} is "
            f"used. Choose another as in --as-of {exchange.written(times[0].item())}."
        )
        recent = pd.Series(moments, options.index).where(
            (moments <= moment) & (moments >= moment - _FETCHING)
        )
        latest = recent.groupby([options[key] for key in _keys(options)], dropna=False, observed=True)
        listed = latest.ngroups
        options = ledger.drop(options, recent != latest.transform("max"), "another time of day")
        if 2 * len(options) < listed:
            ledger.warnings.append(
                f"These quotes are of the minute to {exchange.written(moment.item())}, which has only "
                f"{len(options):,} of the day's {listed:,} options. Choose another with --as-of."
            )
    snapped = simplified(table.names.get("bid")).endswith("1545")
    if moment != day or has_midnight:
        return options, Stamp(day.item(), moment.item().time())
    return options, Stamp(day.item(), dt.time(15, 45) if snapped else None)


def _day_asked(given: Stamp, moments: np.ndarray, exchange: Exchange) -> np.datetime64:
    """New York's evening is the next morning further east, before that day has any quotes."""
    day, in_new_york = np.datetime64(given.day), np.datetime64(on_clock(given, exchange.zone, NEW_YORK).day)
    if given.time is None or in_new_york >= day:
        return day
    days = moments.astype("datetime64[D]")
    if (moments > days).any():
        wanted = np.datetime64(dt.datetime.combine(given.day, given.time))
        has_begun = (moments[days == day] <= wanted).any()
    else:
        has_begun = day in days and given.time >= (exchange.opens or exchange.closes)
    return day if has_begun or in_new_york not in days else in_new_york


def _keys(options: pd.DataFrame) -> list[str]:
    """What tells one option from another. A time to expiry does so only where there is no date."""
    undated = ["time", "days"] if options.expiry.isna().all() else []
    return [key for key in (*_IDENTITY, *undated) if key in options]


def repeats(options: pd.DataFrame) -> pd.Series:
    """Which options an earlier row has listed."""
    return options.duplicated(_keys(options))


def _seconds(text: str) -> int | str:
    clock, hours = read_clock(text), plain_number(text)
    if clock:
        return 3600 * clock.hour + 60 * clock.minute + clock.second
    return round(hours * (3600 if hours >= 1 else 86_400)) if 0 <= hours < 24 else "NaT"
