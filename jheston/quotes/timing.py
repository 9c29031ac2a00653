"""The quote time, and each option's time to settlement."""

import datetime as dt
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jheston.quotes.cells import mapped, plain_number
from jheston.quotes.columns import simplified
from jheston.quotes.date_columns import Dates
from jheston.quotes.dates import NEW_YORK, Stamp, read_clock, read_stamp
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.exchange import CLOSE, LAST_TRADE, OPEN, is_monthly, is_trading_day, last_trading_day
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.table import Table

_YEAR = np.timedelta64(365, "D")


class Timed(NamedTuple):
    options: pd.DataFrame
    as_of: dt.datetime | None


def given_stamp(settings: ReadingOptions) -> Stamp | None:
    """The user's ``as_of``."""
    if settings.as_of is None:
        return None
    orders = {None: ("mdy", "dmy"), True: ("dmy",), False: ("mdy",)}[settings.day_first]
    stamps = {read_stamp(str(settings.as_of), order) for order in orders} - {None}
    if len(stamps) != 1:
        raise QuoteFileError(
            f"--as-of (as_of) is {shown(settings.as_of)}; it must be a date such as 2024-01-02, "
            "or a New York time such as 2024-01-02T15:45"
        )
    return stamps.pop()


def add_times(
    options: pd.DataFrame, table: Table, dates: Dates, name: str, settings: ReadingOptions, ledger: Ledger
) -> Timed:
    """Keep one snapshot, and add ``expiry`` (the day of settlement) and ``time``."""
    given = given_stamp(settings)
    stamp = None
    if dates.quoted is not None:
        options, stamp = _one_snapshot(options, table, dates.quoted, given, ledger)
    listed = options.expiry.to_numpy().astype("datetime64[D]")
    dated = not np.isnat(listed).all()
    stated = options.time.to_numpy()
    stamp = stamp or _from_title(options, dates, ledger) or _last_trade(options, dates, given, ledger)
    if stamp is None and given is None and dated and np.isnan(stated).all():
        stamp = _from_days(options, ledger) or _from_name(name, listed, ledger)
        if stamp is None:
            raise QuoteFileError(
                "there are expiry dates but no quote date; give it with --as-of (as_of= in Python), "
                "as in --as-of 2024-01-02T16:00"
            )
    as_of = _quote_time(stamp, given, ledger)
    stated = np.where(np.isnan(stated) & (not dated), options.days.to_numpy() / 365, stated)
    options = options.assign(time=stated)
    if as_of is not None and dated:
        stated_times = not np.isnan(stated).all()
        gaps = (listed - np.datetime64(as_of)) / _YEAR
        if not stated_times or (np.abs(gaps - stated) > 1.5 / 365 + 0.002 * stated).mean() > 0.2:
            if stated_times:
                ledger.notes.append(
                    f"Column {shown(table.names['time'])} disagrees with the dates, which are used."
                )
            options = _settled(options, as_of, settings, ledger)
            if given is None:
                _check_not_late(options, as_of)
    options = ledger.drop(options, options.time.isna(), "no expiry")
    return Timed(options, as_of.replace(tzinfo=NEW_YORK) if as_of else None)


def _one_snapshot(
    options: pd.DataFrame, table: Table, quoted: np.ndarray, given: Stamp | None, ledger: Ledger
) -> tuple[pd.DataFrame, Stamp | None]:
    rows = options.row.to_numpy()
    moments = quoted[rows]
    days = moments.astype("datetime64[D]")
    if "quote_time" in table.cells:
        seconds = mapped(table.cells["quote_time"][rows], _seconds, "timedelta64[s]")
        moments = np.where((moments == days) & ~np.isnat(seconds), days + seconds, moments)
    found = np.unique(days[~np.isnat(days)])
    if not len(found):
        return options, None
    day = found[-1]
    if len(found) > 1:
        span = f"{len(found)} quote days, {found[0]} to {found[-1]}"
        if given is None:
            ledger.notes.append(f"There are {span}; the last is used. Choose another with --as-of.")
        elif (day := np.datetime64(given.day)) not in found:
            raise QuoteFileError(
                f"there are {span}, and {given.day} is not among them; choose one with --as-of"
            )
        options, moments = ledger.drop(options, days != day, "another day"), moments[days == day]
    times = np.unique(moments[~np.isnat(moments)])
    moment = times[-1]
    if len(times) > 1:
        keys = ["root", "expiry", "time", "side", "strike", "log_moneyness", "moneyness"]
        if options.duplicated(keys).mean() > 0.3:
            if given and given.time:
                wanted = np.datetime64(dt.datetime.combine(day.item(), given.time))
                moment = times[max(int(np.searchsorted(times, wanted, side="right")) - 1, 0)]
            ledger.notes.append(
                f"There are {len(times)} snapshots of {day}; that of {moment.item():%H:%M} is used. "
                "Choose another with --as-of."
            )
            options = ledger.drop(options, moments != moment, "another time of day")
    snapped = simplified(table.names.get("bid")).endswith("1545")
    return options, Stamp(
        day.item(), moment.item().time() if moment != day else dt.time(15, 45) if snapped else None
    )


def _seconds(text: str) -> int | str:
    clock, hours = read_clock(text), plain_number(text)
    if clock:
        return 3600 * clock.hour + 60 * clock.minute + clock.second
    return round(hours * (3600 if hours >= 1 else 86_400)) if 0 <= hours < 24 else "NaT"


def _from_title(options: pd.DataFrame, dates: Dates, ledger: Ledger) -> Stamp | None:
    """A date above the headings, unless the rows contradict it."""
    if dates.title is None:
        return None
    day = pd.Timestamp(dates.title.day)
    misses = (options.expiry - day).dt.days - 365 * options.time
    trades = pd.Series(dates.traded, dtype="datetime64[s]")
    if misses.dropna().abs().median() > 5 or (trades.notna().any() and abs((trades.max() - day).days) > 5):
        ledger.notes.append(
            f"The date in the title, {dates.title.day}, does not fit the rows and is ignored."
        )
        return None
    if dates.title.time is None:
        ledger.notes.append(f"The quote date, {dates.title.day}, is taken from the title.")
    return dates.title


def _last_trade(options: pd.DataFrame, dates: Dates, given: Stamp | None, ledger: Ledger) -> Stamp | None:
    if dates.traded is None or np.isnat(traded := dates.traded[options.row.to_numpy()]).all():
        return None
    latest = traded[~np.isnat(traded)].max().item()
    if given is None:
        ledger.notes.append(
            "There is no quote time, so that of the latest trade is used. Set another with --as-of."
        )
    return Stamp(latest.date(), min(latest.time(), CLOSE) if latest.time() != dt.time() else None)


def _from_days(options: pd.DataFrame, ledger: Ledger) -> Stamp | None:
    counted = options[options.days.between(0, 20_000) & options.expiry.notna()]
    days = counted.expiry.to_numpy().astype("datetime64[D]") - counted.days.to_numpy().astype(int)
    found, counts = np.unique(days, return_counts=True)
    if not len(found) or counts.max() < 0.6 * len(days):
        return None
    ledger.notes.append("There is no quote date, so it is counted back from the days to expiry.")
    return Stamp(found[counts.argmax()].item())


def _from_name(name: str, expiries: np.ndarray, ledger: Ledger) -> Stamp | None:
    found = re.findall(r"(?<!\d)(?:19|20)\d\d[-_.]?\d\d[-_.]?\d\d(?!\d)", name)
    stamp = read_stamp(found[0], "ymd") if len(found) == 1 else None
    if stamp is None or not 0 <= (expiries[~np.isnat(expiries)].min().item() - stamp.day).days <= 35:
        return None
    ledger.notes.append(
        f"There is no quote date, so {stamp.day} is taken from the file's name. Set another with --as-of."
    )
    return stamp


def _quote_time(stamp: Stamp | None, given: Stamp | None, ledger: Ledger) -> dt.datetime | None:
    moment = None
    if stamp is not None:
        moment = written = dt.datetime.combine(stamp.day, stamp.time or CLOSE)
        if not is_trading_day(stamp.day) or not OPEN <= written.time() <= LAST_TRADE:
            day = stamp.day - dt.timedelta(days=written.time() < OPEN)
            moment = dt.datetime.combine(last_trading_day(day), CLOSE)
            if given is None:
                ledger.notes.append(
                    f"The stamp, {written:%A %Y-%m-%d %H:%M}, is outside trading hours, so the quotes are "
                    f"taken as of the close on {moment:%A %Y-%m-%d}."
                )
        elif stamp.time is None and given is None:
            ledger.notes.append("There is no time of day, so the quotes are taken as of 16:00 New York.")
    if given is None:
        return moment
    if moment is not None and moment.date() != given.day:
        ledger.notes.append(f"The quote date is {given.day}, as asked; the file's own is {moment.date()}.")
    return dt.datetime.combine(
        given.day, given.time or (moment.time() if moment and moment.date() == given.day else CLOSE)
    )


def _settled(
    options: pd.DataFrame, as_of: dt.datetime, settings: ReadingOptions, ledger: Ledger
) -> pd.DataFrame:
    options = ledger.drop(options, options.expiry.isna(), "no expiry")
    listed, codes = np.unique(options.expiry.to_numpy().astype("datetime64[D]"), return_inverse=True)
    monthly = np.array([is_monthly(last_trading_day(day)) for day in listed.tolist()])[codes]
    saturday = np.array([day.weekday() == 5 for day in listed.tolist()])[codes] & monthly
    # Until 2015 a standard option was listed under the Saturday after it settled.
    days = np.array([last_trading_day(day) for day in listed.tolist()], "datetime64[D]")[codes]
    days = np.where(saturday | (options.root != "").to_numpy(), days, listed[codes])
    if (days != listed[codes]).any():
        ledger.notes.append("Expiries listed on a Saturday or a holiday settle on the trading day before.")
    at_open = options.at_open.to_numpy().copy()
    # Some vendors file the weeklies under SPX too, but only standard expiries settle at the open.
    at_open[(options.root == "SPX").to_numpy() & ~monthly] = 0
    unknown = np.isnan(at_open)
    at_open[unknown] = (
        (saturday | monthly & (settings.settlement == "open")) & (settings.settlement != "close")
    )[unknown]
    unsure = unknown & monthly & ~saturday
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
    settles = days + np.where(at_open == 1, 9 * 60 + 30, 16 * 60).astype("timedelta64[m]")
    return options.assign(expiry=days.astype("datetime64[s]"), time=(settles - np.datetime64(as_of)) / _YEAR)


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
