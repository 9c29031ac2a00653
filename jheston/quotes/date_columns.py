"""A file's dates, all read in the one order of day and month that its own evidence supports."""

import dataclasses
import datetime as dt
import re
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from jheston.quotes.cells import cleaned, distinct, report_unreadable
from jheston.quotes.dates import NEW_YORK, ORDERS, Stamp, on_clock, read_month, read_stamp, read_written
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.exchange import EXCHANGES, UNKNOWN, Exchange, last_trading_day
from jheston.quotes.months import standard_expiries
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.table import Table
from jheston.quotes.underlying import Product

_NAMES = {"mdy": "month first", "dmy": "day first", "ymd": "year first"}
_ISO = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]\d\d:\d\d)?")
_ISO_ZONE = re.compile(r"Z|[-+]")
# A title line that dates something else, or a number that is no spreadsheet's day.
_NO_QUOTE_DATE = re.compile(r"(?i)export|generat|creat|print|expir|^(?![34]\d{4}\b)[\d.,]{1,7}$")
_DATING_FOOTER = re.compile(r"(?i)\bas (of|at)\b|quote|snapshot|^date\b|updated|downloaded")
_NEEDS_ORDER = re.compile(r"(?<![\d.])\d\d?([-/. ]) ?\d\d?\1 ?\d\d")

# By meaning: each row's code, and the distinct texts.
_Texts = dict[str, tuple[np.ndarray, list[str]]]


class Dates(NamedTuple):
    """On the clock of ``exchange``. Columns are by row of the table, and None where there is none."""

    expiry: np.ndarray | None
    quoted: np.ndarray | None
    traded: np.ndarray | None
    title: Stamp | None
    footer: Stamp | None
    exchange: Exchange


def read_dates(
    options: pd.DataFrame,
    table: Table,
    product: Product,
    settings: ReadingOptions,
    ledger: Ledger,
) -> Dates:
    rows, named = options.row.to_numpy(), options.symbol_expiry.to_numpy().astype("datetime64[D]")
    texts: _Texts = {}
    for meaning in ("expiry", "quote_date", "last_trade"):
        if meaning in table.cells:
            codes, values = distinct(table.cells[meaning])
            texts[meaning] = codes, [cleaned(value) for value in values]
            if meaning == "expiry" and np.isnat(named).all():
                _refuse_half_converted(table, values)
    exchange = _own_clock(texts, settings) if product.exchange is UNKNOWN else product.exchange
    if np.isnat(named).all() and table.mostly("expiry", read_month):
        codes, labels = texts["expiry"]
        texts["expiry"] = codes, standard_expiries(labels, product.name, exchange, ledger.notes)
    title, footer = (
        [line for line in lines if not _NO_QUOTE_DATE.search(line)]
        for lines in (table.title, filter(_DATING_FOOTER.search, table.footer))
    )
    every = [*(text for _, values in texts.values() for text in values if text[4:5] != "-"), *title, *footer]
    example = next((text for text in every if _NEEDS_ORDER.search(text)), None)
    orders = {None: ORDERS, True: ("dmy",), False: ("mdy",)}[settings.day_first] if example else ("ymd",)
    written_in = ZoneInfo(table.vendor.stamp_zone) if table.vendor.stamp_zone else None
    # A spreadsheet may have rewritten the cells in its own order, but not a sentence.
    footer_order = table.vendor.order if settings.day_first is None else ""
    readings = {
        order: Dates(
            _column(texts, "expiry", order, exchange, None),
            _column(texts, "quote_date", order, exchange, written_in),
            _column(texts, "last_trade", order, exchange, None),
            _dated(title, order, exchange),
            _dated(footer, footer_order or order, exchange),
            exchange,
        )
        for order in orders
    }
    days = options.days.to_numpy()
    faults = {order: _faults(dates, rows, named, days) for order, dates in readings.items()}
    best, *rivals = (order for order in orders if faults[order] == min(faults.values()))
    dates = readings[best]
    # Two-digit years come first only where nothing else makes sense.
    if best != table.vendor.order and any(
        order != "ymd" and not _same(dates, readings[order], settings) for order in rivals
    ):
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
    return dates


def _own_clock(texts: _Texts, settings: ReadingOptions) -> Exchange:
    """For a product of no known exchange: the clock that its stamps name, or else New York's."""

    def timed(meaning: str) -> list[tuple[dt.datetime, dt.tzinfo | None]]:
        written = [read_written(text, "mdy") for text in texts.get(meaning, ((), []))[1][:50]]
        return [(dt.datetime.combine(s.day, s.time, zone), zone) for s, zone in written if s and s.time]

    def foreign(stamps: list[tuple[dt.datetime, dt.tzinfo | None]]) -> dt.tzinfo | None:
        moment, zone = stamps[0] if stamps else (dt.datetime.min, None)
        return zone if zone and moment.utcoffset() != moment.astimezone(NEW_YORK).utcoffset() else None

    expiries, quotes = timed("expiry"), timed("quote_date")
    always = EXCHANGES["24/7"]
    if expiries and all(zone and at.astimezone(dt.UTC).time() == always.settles for at, zone in expiries):
        return always
    # UTC is how a program writes any market's time, so it counts only if both ends have a time of day.
    zone = foreign(expiries)
    if zone is None or (zone == dt.UTC and not (quotes and quotes[0][1]) and not settings.stamp("as_of")[1]):
        zone = foreign(quotes)
        if zone is None or (zone == dt.UTC and not expiries):
            return UNKNOWN
    return dataclasses.replace(UNKNOWN, clock=str(zone), zone=zone)


def _column(
    texts: _Texts, meaning: str, order: str, exchange: Exchange, written_in: dt.tzinfo | None
) -> np.ndarray | None:
    if meaning not in texts:
        return None
    codes, values = texts[meaning]
    if meaning != "expiry" and len(values) > 50 and all(_ISO.fullmatch(text) for text in values if text):
        moments = pd.to_datetime(values, format="ISO8601", utc=True, errors="coerce")
        zoned = {bool(_ISO_ZONE.search(text[-6:])) for text in values if text}
        if len(zoned) == 1 and (moments.normalize() != moments)[moments.notna()].any():
            if zoned == {False}:
                moments = moments.tz_localize(None).tz_localize(
                    written_in, ambiguous="NaT", nonexistent="NaT"
                )
            local = moments.tz_convert(exchange.zone).tz_localize(None) if moments.tz else moments
            return local.to_numpy().astype("datetime64[s]")[codes]

    def moment(text: str) -> dt.datetime | None:
        stamp, zone = read_written(text, order)
        if stamp is None:
            return None
        if meaning == "expiry" and zone and (in_utc := on_clock(stamp, zone, dt.UTC)).time == dt.time():
            stamp = Stamp(in_utc.day)  # A plain date that was stored in UTC and shown in another zone.
        stamp = on_clock(stamp, zone or written_in, exchange.zone)
        return dt.datetime.combine(stamp.day, stamp.time or dt.time())

    return np.array([moment(text) for text in values], "datetime64[s]")[codes]


def _dated(lines: list[str], order: str, exchange: Exchange) -> Stamp | None:
    stamps = [stamp for line in reversed(lines) if (stamp := read_stamp(line, order, exchange.zone))]
    return max(stamps, key=lambda stamp: stamp.time is not None, default=None)


def _faults(dates: Dates, rows: np.ndarray, named: np.ndarray, days_left: np.ndarray) -> tuple[float, ...]:
    """What is wrong with a reading, the gravest first."""
    columns = [column for column in dates[:3] if column is not None]
    remark = dates.title or dates.footer
    unread = sum(int(np.isnat(column).sum()) for column in columns) + (remark is None)
    expiry = named if dates.expiry is None else dates.expiry[rows].astype("datetime64[D]")
    against_symbols = int((np.abs((expiry - named) / np.timedelta64(1, "D")) > 3).sum())
    expiries = np.unique(expiry[~np.isnat(expiry)]).tolist()
    stamps = next((column for column in dates[1:3] if column is not None), None)
    days = np.unique(stamps[~np.isnat(stamps)].astype("datetime64[D]")).tolist() if stamps is not None else []
    trades_on = (dates.exchange if dates.exchange.is_known else EXCHANGES["new-york"]).trades_on
    closed = sum(not trades_on(day) for day in days)
    closed += sum(not trades_on(day) and not (day.weekday() == 5 and 16 <= day.day <= 22) for day in expiries)
    days = days or ([remark.day] if remark else [])
    # The days to expiry lead back to one quote date only if the expiries are read rightly.
    counted = (expiry - np.datetime64(0, "D")) / np.timedelta64(1, "D") - days_left
    counted = counted[np.isfinite(counted)]
    scattered = bool(len(counted) and len(days) < 2 and np.ptp(counted) > 5)
    if not days or not expiries:
        return unread, against_symbols, scattered, 0, closed, 0
    first = days[0] if dates.quoted is not None else days[-1]
    expired = sum(day < last_trading_day(first) - dt.timedelta(days=3) for day in expiries)
    return unread, against_symbols, scattered, expired, closed, (expiries[0] - first).days > 62


def _same(one: Dates, other: Dates, settings: ReadingOptions) -> bool:
    columns = [(one.expiry, other.expiry), (one.quoted, other.quoted)]
    if settings.as_of is None and one.quoted is None:
        if (one.title or one.footer) != (other.title or other.footer):
            return False
        columns.append((one.traded, other.traded))
    return all(a is None or b is None or np.array_equal(a, b, equal_nan=True) for a, b in columns)


def _refuse_half_converted(table: Table, values: np.ndarray) -> None:
    """A spreadsheet in another locale swaps day and month where it can, and leaves the rest as text."""
    converted = [value for value in values if isinstance(value, dt.date) and value is not pd.NaT]
    text = next((value for value in values if isinstance(value, str) and _NEEDS_ORDER.match(value)), None)
    if text and converted and all(value.day <= 12 for value in converted):
        raise QuoteFileError(
            f"column {shown(table.names['expiry'])} mixes date cells with text such as {shown(text)}, so the "
            "spreadsheet has probably swapped days and months; read the original file instead"
        )
