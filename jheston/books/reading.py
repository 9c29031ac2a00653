"""``read_book``: from a file of trades to a book as it stands today."""

import dataclasses
import os
from pathlib import Path
from typing import Any

from jheston import limits
from jheston.books.book import Book
from jheston.books.clock import Clock, calendar_named, quote_time
from jheston.books.closes import Closes, read_closes
from jheston.books.dividends import read_dividends
from jheston.books.entries import Entry, Listing
from jheston.books.faults import BookError, Fault, TermError
from jheston.books.headings import squeezed
from jheston.books.sheets import file_bytes, is_workbook
from jheston.books.table_book import table_listing
from jheston.books.toml_book import TRADE_TABLE, toml_listing
from jheston.books.trades import read_trade, trade_id
from jheston.quotes.decoding import text_lines
from jheston.quotes.errors import listed, shown


def read_book(
    path: str | os.PathLike[str],
    as_of: Any = None,
    *,
    closes: Any = None,
    exchange: str | None = None,
    sheet: str | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
) -> Book:
    """Read trades on one asset from TOML, CSV or xlsx. docs/books.md describes the files.

    A trade that has ended stays in the book, with no contract and a note that says why. What the reader
    doubted or passed over is in the book's ``warnings``.

    Args:
        path: The file.
        as_of: The moment from which dates are counted: a fit, a datetime, a date, or ISO text. A date alone
            means that day's close. A book whose times are all in years needs none.
        closes: The asset's daily closes, which fill in past fixings, touches and extremes: a CSV or xlsx
            file, or a pandas Series or DataFrame by date. It overrules the book's own ``closes``.
        exchange: Whose clock and business days apply: "new-york" (the default), "eurex", "nse", "24/7", or
            a time zone. It overrules the book's own ``exchange``.
        sheet: The name of the workbook's sheet, if several hold trades.
        day_first: Whether 01/02/2025 is in February, if the file's other dates do not show it.
        decimal: "." or ",", if the file's other numbers do not show it.

    Raises:
        BookError: With every fault of every trade.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal is {decimal!r:.40}; it must be '.' or ','")
    if day_first not in (None, True, False):
        raise ValueError(f"day_first is {day_first!r:.40}; it must be True or False")
    path = Path(path)
    try:
        data = file_bytes(path)
        text = None if is_workbook(data) else text_lines(data).read()
        is_toml = sheet is None and text is not None and _is_toml(path, text)
        listing = toml_listing(text or "") if is_toml else table_listing(data, sheet, day_first, decimal)
    except (ValueError, OverflowError, RecursionError) as error:
        raise BookError([Fault(message=str(error))], str(path)) from None
    source = _Source(str(path), "line" if is_toml else "row", path.parent, day_first, decimal)
    return _book(listing, source, as_of, closes, exchange)


def parse_book(text: str, as_of: Any = None, *, closes: Any = None, exchange: str | None = None) -> Book:
    """The same for TOML text. A file of closes that it names is looked for in the working folder."""
    try:
        listing = toml_listing(text)
    except (ValueError, OverflowError, RecursionError) as error:
        raise BookError([Fault(message=str(error))]) from None
    return _book(listing, _Source("the book", "line", Path()), as_of, closes, exchange)


@dataclasses.dataclass(frozen=True)
class _Source:
    name: str
    unit: str
    folder: Path
    day_first: bool | None = None
    decimal: str | None = None


def _is_toml(path: Path, text: str) -> bool:
    return ".toml" in map(str.lower, path.suffixes) or any(map(TRADE_TABLE.match, text.splitlines()))


def _book(listing: Listing, source: _Source, as_of: Any, closes: Any, exchange: str | None) -> Book:
    faults, warnings, trades, dates = listing.faults, listing.warnings, [], 0
    try:
        calendar = calendar_named(listing.settings.get("exchange") if exchange is None else exchange)
        clock = Clock(quote_time(as_of, calendar), calendar).with_holidays(listing.settings.get("holidays"))
        dividends = read_dividends(listing.settings.get("dividends"), clock)
    except ValueError as error:
        raise BookError([*faults, Fault(message=str(error))], source.name, source.unit) from None
    history = _closes(closes, listing, source)
    lacks_closes = history is None and (closes is not None or "closes" in listing.settings)
    faults += _repeated_ids(listing.entries, source.unit) + _other_assets(listing)
    doubted: dict[str, list[str]] = {}
    for entry in listing.entries:
        try:
            trade, terms, doubts = read_trade(entry, clock, history)
        except TermError as error:
            faults += [
                Fault(row=entry.lines.get(field, entry.row), id=trade_id(entry), field=field, message=message)
                for field, message in error.problems
                if not (lacks_closes and "--closes" in message)  # The file's own fault covers it.
            ]
            continue
        trades.append(trade)
        for doubt in doubts:
            doubted.setdefault(doubt, []).append(trade.id)
        dates += sum(map(len, terms.times.values()))
        try:
            limits.BOOK_DATES.check("the book has at least", dates, "split it")
        except ValueError as error:
            faults.append(Fault(message=str(error)))
            break
    if not trades and not faults:
        faults.append(Fault(message="it has no trades"))
    if faults:
        raise BookError(sorted(faults, key=lambda fault: fault.row or 0), source.name, source.unit)
    for doubt, ids in doubted.items():
        owners = f"Trade {ids[0]!r:.80}" if len(ids) == 1 else f"{len(ids):,} trades ({listed(ids)})"
        warnings.append(f"{owners}: {doubt}")
    if listing.passed_over:
        warnings.append(f"Passed over, as no term of a contract: {listed(listing.passed_over, 100)}.")
    warnings += clock.warnings + _far_from_spot(history, clock, as_of)
    return Book(trades=trades, as_of=clock.as_of, warnings=tuple(warnings), dividends=dividends)


def _closes(given: Any, listing: Listing, source: _Source) -> Closes | None:
    if given is None and isinstance(given := listing.settings.get("closes"), str):
        given = source.folder / os.path.expanduser(given.replace("\\", "/"))
    if given is None:
        return None
    try:
        return read_closes(given, source.day_first, source.decimal)
    except ValueError as error:
        name = f" in {given}" if isinstance(given, str | os.PathLike) else ""
        listing.faults.append(Fault(field="closes", message=f"the closes{name}: {error}"))
        return None


def _repeated_ids(entries: list[Entry], unit: str) -> list[Fault]:
    first: dict[str, Entry] = {}
    faults = []
    for entry in entries:
        if (name := trade_id(entry)) and (other := first.setdefault(name, entry)) is not entry:
            where = f"the trade in {unit} {other.row}" if other.row else "another trade"
            message = f"{where} has the same id; each needs its own"
            faults.append(Fault(row=entry.lines.get("id", entry.row), id=name, field="id", message=message))
    return faults


def _other_assets(listing: Listing) -> list[Fault]:
    named = [
        (entry, entry.content["underlying"]) for entry in listing.entries if "underlying" in entry.content
    ]
    own = listing.settings.get("underlying", named[0][1] if named else None)
    return [
        Fault(
            row=entry.lines.get("underlying", entry.row),
            id=trade_id(entry),
            field="underlying",
            message=f"underlying is {shown(asset)}, but the book is on {shown(own)}; split it by asset",
        )
        for entry, asset in named
        if squeezed(asset) != squeezed(own)
    ]


def _far_from_spot(closes: Closes | None, clock: Clock, fit: Any) -> list[str]:
    """The closes of another asset would fill in levels that look sound."""
    spot, today = getattr(getattr(fit, "market", None), "spot", None), clock.today
    if closes is None or today is None or not isinstance(spot, float):
        return []
    day = max((day for day in closes.bars if day <= today), default=None)
    if day is None or (today - day).days > 7 or 0.8 < closes.bars[day].close / spot < 1.25:
        return []
    return [f"The close of {day} is {closes.bars[day].close:g}, but spot is {spot:g}. Are they of one asset?"]
