"""A file's dates, all read in the one order of day and month that its own evidence supports."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jheston.quotes.cells import cleaned, distinct, report_unreadable
from jheston.quotes.dates import ORDERS, Stamp, read_stamp
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.exchange import is_trading_day, last_trading_day
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.table import Table

_NAMES = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:\d\d)")
# A title line that dates something else, or a number that is no spreadsheet's day.
_NO_QUOTE_DATE = re.compile(r"(?i)export|generat|creat|print|expir|^(?![34]\d{4}\b)[\d.,]{1,7}$")
_NEEDS_ORDER = re.compile(r"(?<![\d.])\d\d?([-/. ]) ?\d\d?\1 ?\d\d")

# By meaning: each row's code, and the distinct texts.
_Texts = dict[str, tuple[np.ndarray, list[str]]]


class Dates(NamedTuple):
    """By row of the table, on New York's clock; None where there is no such column."""

    expiry: np.ndarray | None
    quoted: np.ndarray | None
    traded: np.ndarray | None
    title: Stamp | None


def add_expiries(
    options: pd.DataFrame, table: Table, settings: ReadingOptions, ledger: Ledger
) -> tuple[pd.DataFrame, Dates]:
    """Add ``expiry`` as listed, and return the file's other dates."""
    rows, named = options.row.to_numpy(), options.symbol_expiry.to_numpy().astype("datetime64[D]")
    texts: _Texts = {}
    for meaning in ("expiry", "quote_date", "last_trade"):
        if meaning in table.cells and not (meaning == "last_trade" and "quote_date" in texts):
            codes, values = distinct(table.cells[meaning])
            texts[meaning] = codes, [cleaned(value) for value in values]
            if meaning == "expiry" and np.isnat(named).all():
                _refuse_half_converted(table, values)
    title = [line for line in table.title if not _NO_QUOTE_DATE.search(line)]
    every = [*title, *(text for _, values in texts.values() for text in values if text[4:5] != "-")]
    example = next((text for text in every if _NEEDS_ORDER.search(text)), None)
    orders = {None: ORDERS, True: ("dmy",), False: ("mdy",)}[settings.day_first] if example else ("ymd",)
    readings = {order: _read(texts, title, order) for order in orders}
    faults = {order: _faults(dates, texts, rows, named) for order, dates in readings.items()}
    best, *rivals = (order for order in orders if faults[order] == min(faults.values()))
    dates = readings[best]
    # Two-digit years come first only where nothing else makes sense.
    if any(order != "ymd" and not _same(dates, readings[order], settings) for order in rivals):
        raise QuoteFileError(
            f"dates such as {shown(example)} may be month first or day first; "
            "settle it with --month-first or --day-first (day_first= in Python)"
        )
    if example and len(orders) > 1 and not all(_same(dates, other, settings) for other in readings.values()):
        ledger.notes.append(
            f"Dates such as {shown(example)} are read {_NAMES[best]}, which fits the file's other dates."
        )
    for meaning, read in (("expiry", dates.expiry), ("quote_date", dates.quoted)):
        if read is not None and not (meaning == "expiry" and not np.isnat(named).any()):
            codes, written = texts[meaning]
            filled = np.array([bool(text) for text in written])[codes]
            report_unreadable(table, meaning, filled & np.isnat(read), "a date", ledger.notes)
    expiry = (
        named if dates.expiry is None else _reconciled(dates.expiry, rows, named, table, settings, ledger)
    )
    return options.assign(expiry=expiry.astype("datetime64[s]")), dates


def _read(texts: _Texts, title: list[str], order: str) -> Dates:
    def column(meaning: str) -> np.ndarray | None:
        if meaning not in texts:
            return None
        codes, values = texts[meaning]
        if (
            meaning != "expiry"
            and len(values) > 50
            and all(not text or _ISO.fullmatch(text) for text in values)
        ):
            moments = pd.to_datetime(values, format="ISO8601", utc=True, errors="coerce")
            if (moments.normalize() != moments)[moments.notna()].any():
                local = moments.tz_convert("America/New_York").tz_localize(None)
                return local.to_numpy().astype("datetime64[s]")[codes]
        stamps = [read_stamp(text, order, convert_zone=meaning != "expiry") for text in values]
        found = [
            dt.datetime.combine(stamp.day, stamp.time or dt.time()) if stamp else None for stamp in stamps
        ]
        return np.array(found, "datetime64[s]").astype(
            "datetime64[D]" if meaning == "expiry" else "datetime64[s]"
        )[codes]

    stamps = [stamp for line in reversed(title) if (stamp := read_stamp(line, order))]
    stamp = max(stamps, key=lambda stamp: stamp.time is not None, default=None)
    return Dates(column("expiry"), column("quote_date"), column("last_trade"), stamp)


def _faults(dates: Dates, texts: _Texts, rows: np.ndarray, named: np.ndarray) -> tuple[float, ...]:
    """What is wrong with a reading, the gravest first."""
    columns = [column for column in dates[:3] if column is not None]
    unread = sum(int(np.isnat(column).sum()) for column in columns) + (dates.title is None)
    expiry = named if dates.expiry is None else dates.expiry[rows]
    against_symbols = int((np.abs((expiry - named) / np.timedelta64(1, "D")) > 3).sum())
    expiries = np.unique(expiry[~np.isnat(expiry)]).tolist()
    stamps = next((column for column in dates[1:3] if column is not None), None)
    days = np.unique(stamps[~np.isnat(stamps)].astype("datetime64[D]")).tolist() if stamps is not None else []
    closed = sum(not is_trading_day(day) for day in days)
    closed += sum(
        not is_trading_day(day) and not (day.weekday() == 5 and 16 <= day.day <= 22) for day in expiries
    )
    days = days or ([dates.title.day] if dates.title else [])
    if not days or not expiries:
        return unread, against_symbols, 0, closed, 0
    first = days[0] if dates.quoted is not None else days[-1]
    expired = sum(day < last_trading_day(first) - dt.timedelta(days=3) for day in expiries)
    return unread, against_symbols, expired, closed, (expiries[0] - first).days > 62


def _same(one: Dates, other: Dates, settings: ReadingOptions) -> bool:
    columns = [(one.expiry, other.expiry), (one.quoted, other.quoted)]
    if settings.as_of is None:
        if one.title != other.title:
            return False
        columns.append((one.traded, other.traded))
    return all(a is None or b is None or np.array_equal(a, b, equal_nan=True) for a, b in columns)


def _reconciled(
    stated: np.ndarray,
    rows: np.ndarray,
    named: np.ndarray,
    table: Table,
    settings: ReadingOptions,
    ledger: Ledger,
) -> np.ndarray:
    blank = np.isnat(stated)
    if blank.mean() > 0.5 and not blank[0] and np.isnat(named).all():
        stated = stated[np.maximum.accumulate(np.where(blank, 0, np.arange(len(stated))))]
        ledger.notes.append("Most expiries are blank, so each is taken from the row above.")
    stated = stated[rows]
    differs = np.abs((stated - named) / np.timedelta64(1, "D")) > 3
    if differs.any() and "expiry" not in settings.columns:
        ledger.notes.append(
            f"Column {shown(table.names['expiry'])} disagrees with the symbols of {differs.sum():,} options; "
            "the symbols are used. To use the column, name it with --column expiry=NAME."
        )
        stated = np.where(differs, named, stated)
    return np.where(np.isnat(stated), named, stated)


def _refuse_half_converted(table: Table, values: np.ndarray) -> None:
    """A spreadsheet in another locale swaps day and month where it can, and leaves the rest as text."""
    converted = [value for value in values if isinstance(value, dt.date) and value is not pd.NaT]
    text = next((value for value in values if isinstance(value, str) and _NEEDS_ORDER.match(value)), None)
    if text and converted and all(value.day <= 12 for value in converted):
        raise QuoteFileError(
            f"column {shown(table.names['expiry'])} mixes date cells with text such as {shown(text)}, so the "
            "spreadsheet has probably swapped days and months; read the original file instead"
        )
