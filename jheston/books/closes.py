"""An asset's daily closes, highs and lows, from a download or from pandas."""

import contextlib
import dataclasses
import datetime as dt
import math
import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from jheston.books.notation import AmbiguousError, Notation, refuse_half_converted, shown_notation
from jheston.books.sheets import Sheet, cell_text, chosen_sheet, file_bytes, read_sheets
from jheston.quotes.errors import listed, shown

# In order of preference.
_HEADINGS = {
    "date": ("date", "tradedate", "observationdate", "day", "data", "datum", "datetime", "timestamp", "time"),
    "close": (
        "close", "closelast", "closeprice", "closingprice", "closing", "zamkniecie", "schluss", "schlusskurs",
        "pxlast", "last", "lastprice", "settle", "fixing", "price", "level", "value",
    ),
    "high": ("high", "highprice", "pxhigh", "najwyzszy", "hoch"),
    "low": ("low", "lowprice", "pxlow", "najnizszy", "tief"),
}  # fmt: skip
_NOT_CLOSES = re.compile(r"adj|open|vol|high|low|change|return")


class Bar(NamedTuple):
    """One day. Without a range, ``low`` and ``high`` are the close."""

    close: float
    low: float
    high: float
    has_range: bool


@dataclasses.dataclass
class Closes:
    """``unread`` has the row of each day whose close is not a level. It matters only if a trade needs it."""

    bars: dict[dt.date, Bar]
    unread: dict[dt.date, str]


def read_closes(source: Any, day_first: bool | None = None, decimal: str | None = None) -> Closes:
    """``day_first`` and ``decimal`` are the book's, so they settle only what this file leaves open."""
    if isinstance(source, pd.Series):
        sheet = Sheet(["date", "close"], 0, dict(enumerate(map(list, source.items()), 1)))
    elif isinstance(source, pd.DataFrame):
        names = [str(name[0] if isinstance(name, tuple) else name) for name in source.columns]
        rows = enumerate(map(list, source.itertuples(name=None)), 1)
        sheet = Sheet(["" if _place(names, "date") is not None else "date", *names], 0, dict(rows))
    elif isinstance(source, str | os.PathLike):
        sheets = read_sheets(file_bytes(source), lambda headings: len(_columns(headings)))
        if sum(map(bool, sheets.values())) > 1:
            raise ValueError(
                f"several of the sheets {listed(sheets)} hold closes; save the right one by itself"
            )
        sheet = chosen_sheet(sheets, None, "Date and Close (an adjusted close is not what a trade fixes on)")
    else:
        raise ValueError(f"it is {source!r:.40}; it must be a file's path, or a pandas Series by date")
    if not (columns := _columns(sheet.headings)):
        raise ValueError(f"it needs one column of closes, and has {listed(sheet.headings[1:])}")
    cells = {
        meaning: [row[place] if place < len(row) else None for row in sheet.rows.values()]
        for meaning, place in columns.items()
    }
    dates = [None if cell is pd.NaT else cell for cell in cells.pop("date")]
    refuse_half_converted(dates)
    own = shown_notation((cell for column in cells.values() for cell in column), dates, sheet.separator)
    day_first = day_first if own.day_first is None else own.day_first
    return _closes(sheet, dates, cells, Notation(own.decimal or decimal, day_first, own.trusts_points))


def _closes(sheet: Sheet, dates: list[Any], cells: dict[str, list[Any]], notation: Notation) -> Closes:
    closes = Closes({}, {})
    for place, (number, row) in enumerate(sheet.rows.items()):
        try:
            moment = notation.date(dates[place])
            levels = {meaning: _level(column[place], notation) for meaning, column in cells.items()}
        except AmbiguousError as error:
            raise ValueError(f"row {number}: {error}") from None
        except ValueError:
            continue  # A footer or a second line of headings. A trade that needs the day will miss it.
        if sheet.separator and any(map(cell_text, row[len(sheet.headings) :])):
            raise ValueError(
                f"row {number} has more cells than there are headings; a number with a comma in it needs "
                "quotation marks"
            )
        day = moment.date() if isinstance(moment, dt.datetime) else moment
        close, low, high = (levels.get(meaning, math.nan) for meaning in ("close", "low", "high"))
        if math.isnan(close):
            closes.unread[day] = f"row {number} has {shown(cell_text(cells['close'][place]))}"
            continue
        bar = (
            Bar(close, min(low, close), max(high, close), True)
            if low <= high
            else Bar(close, close, close, False)
        )
        if closes.bars.setdefault(day, bar).close != close:
            raise ValueError(
                f"row {number} gives {day} a second close, {close:g} after {closes.bars[day].close:g}; "
                "it must hold one asset, with a row for each day"
            )
    if not closes.bars:
        raise ValueError("no row has both a date and a close")
    return closes


def _level(cell: Any, notation: Notation) -> float:
    """NaN for anything but a level. Downloads fill their gaps with 0 or null."""
    with contextlib.suppress(OverflowError):
        try:
            level = notation.number(cell)
        except AmbiguousError:
            raise
        except ValueError:
            return math.nan
        if 0 < level < math.inf:
            return float(level)
    return math.nan


def _columns(headings: Sequence[str]) -> dict[str, int]:
    """The place of each meaning, or nothing if these are not the headings."""
    found = {meaning: place for meaning in _HEADINGS if (place := _place(headings, meaning)) is not None}
    # yfinance heads its dates "Price", and pandas leaves them with no heading.
    if "date" not in found and found.get("close") and _plain(headings[0]) in ("", "price"):
        found["date"] = 0
    others = [place for place, name in enumerate(headings) if name and place != found.get("date")]
    # Cboe and FRED name the one other column after the index.
    if (
        len(others) == 1
        and re.match(r"\^?[^\W\d]", name := headings[others[0]])
        and not _NOT_CLOSES.search(name.lower())
    ):
        found.setdefault("close", others[0])
    if "date" not in found or "close" not in found:
        return {}
    closing = _plain(headings[found["close"]])
    return found if sum(_plain(name) == closing for name in headings) == 1 else {}


def _place(headings: Sequence[str], meaning: str) -> int | None:
    names = [_plain(heading) for heading in headings]
    return next((names.index(name) for name in _HEADINGS[meaning] if name in names), None)


def _plain(heading: str) -> str:
    # Yahoo's page runs a footnote into the heading.
    return re.sub(r"[\W_]|\(.*\)|(?<=close) close price.*", "", heading.lower())
