"""Numbers, dates and lists in cells, read in the one notation that a file's own cells show."""

import dataclasses
import datetime as dt
import functools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import Any

from jheston.books.clock import MAX_YEARS
from jheston.books.sheets import Percentage, cell_text
from jheston.quotes.cells import _bare, _number
from jheston.quotes.dates import read_written
from jheston.quotes.errors import shown

# A spreadsheet's errors, such as #N/A, are not among them: they stand for a value that should be there.
_BLANKS = {"", "-", "--", "–", "—", "n/a", "na", "n.a.", "none", "null", "nan", "nat"}
_YES_NO = dict.fromkeys(("yes", "y", "true", "t", "1", "1.0", "x", "ja", "oui", "wahr", "vrai"), True)
_YES_NO |= dict.fromkeys(("no", "n", "false", "f", "0", "0.0", "nein", "non", "falsch", "faux"), False)
_BETWEEN = re.compile(r"\s*[;|\n]\s*")
# The comma of "Jan 17, 2025" parts nothing, nor does one before a time of day or after a weekday.
_COMMA = r"(?<![a-zA-Z]),{}(?!\s*\d{{4}}(?![-/.\d])(?!\s*[a-zA-Z]{{3}})|\s*\d\d?:)"
_CLOCK = re.compile(r"\d\d?[:h]\d\d(:\d\d([.,]\d+)?)?\s*([a-z.]{1,4}\s*){0,2}([-+]\d\d?:?(\d\d)?)?", re.I)
_THOUSANDS_OR_LIST = re.compile(r"[1-9]\d\d([, ][1-9]\d\d)+")
_GROUPED = re.compile(r"(?<![\d.])\d\d?[, ]\d{3}(?!\d)")


class AmbiguousError(ValueError):
    """A cell can be read in two ways."""


def is_blank(cell: Any) -> bool:
    return cell_text(cell).lower() in _BLANKS


def yes_or_no(cell: Any) -> bool:
    if (answer := _YES_NO.get(cell_text(cell).lower())) is None:
        raise ValueError(f"{shown(cell)} is neither yes nor no")
    return answer


@dataclasses.dataclass(frozen=True)
class Notation:
    """Where either is None, a cell that depends on it is refused."""

    decimal: str | None = None
    day_first: bool | None = None
    # A file that is separated by commas seldom marks its thousands with points.
    trusts_points: bool = False

    def number(self, cell: Any) -> float:
        if isinstance(cell, int | float) and not isinstance(cell, bool):
            return cell if isinstance(cell, Percentage) else float(cell)
        text = cell_text(cell)
        readings = _numbers(text)
        mark = self.decimal or ("." if self.trusts_points and "," not in text else None)
        if not readings:
            raise ValueError(f"{shown(text)} is not a number")
        if self.decimal and self.decimal not in readings:
            raise AmbiguousError(
                f"{shown(text)} is not a number where {self.decimal!r} marks the decimals; write all numbers "
                "in one way, and put ; between those of a list"
            )
        if mark not in readings and len(set(readings.values())) > 1:
            raise AmbiguousError(
                f"{shown(text)} may be {readings['.']:g} or {readings[',']:g}; settle it with --decimal . "
                "or --decimal , (decimal= in Python)"
            )
        value = readings[mark] if mark in readings else next(iter(readings.values()))
        return Percentage(value) if text.rstrip(")").endswith("%") else value

    def date(self, cell: Any) -> dt.date:
        """A date, or a datetime if the cell has a time of day."""
        if isinstance(cell, dt.date):
            return cell
        text = cell_text(cell)
        readings = _dates(text)
        if not readings:
            raise ValueError(f"{shown(text)} is not a date such as 2030-06-21")
        if self.day_first is not None and self.day_first not in readings:
            order = "day" if self.day_first else "month"
            raise AmbiguousError(
                f"{shown(text)} is no date with the {order} first; write all dates in one way"
            )
        if self.day_first is None and len(set(readings.values())) > 1:
            raise AmbiguousError(
                f"{shown(text)} may be month first or day first; settle it with --month-first or --day-first "
                "(day_first= in Python)"
            )
        return next(iter(readings.values())) if self.day_first is None else readings[self.day_first]

    def time(self, cell: Any) -> float | dt.date:
        """A number of years, or a date."""
        if (isinstance(cell, int | float) and abs(cell) <= MAX_YEARS) or (
            isinstance(cell, str)
            and any(abs(each) <= MAX_YEARS for each in _numbers(cell_text(cell)).values())
        ):
            years = self.number(cell)
        else:
            return self.date(cell)
        if isinstance(years, Percentage):
            raise ValueError(f"{shown(cell)} is a percentage, not a time")
        return self.date(years) if abs(years) > MAX_YEARS else years

    def one_or_many(self, cell: Any, read: Callable[[Any], Any], often_many: bool) -> Any:
        """What ``read`` makes of the cell, or else a list of what it makes of each part."""
        if not isinstance(cell, str):
            return read(cell)
        text = _unbracketed(cell_text(cell))
        if _BETWEEN.search(text):
            return [read(part) for part in _parts(text)]
        if often_many and _THOUSANDS_OR_LIST.fullmatch(text) and not ("," in text and self.decimal == ","):
            raise AmbiguousError(
                f"{shown(text)} may be one number or several; put ; between several, "
                "or write one with no separator"
            )
        try:
            return read(text)
        except AmbiguousError:
            raise
        except ValueError:
            if len(parts := self._loose_parts(text)) < 2:
                raise
        return [read(part) for part in parts]

    def _loose_parts(self, text: str) -> list[str]:
        """A list with only commas or spaces in it."""
        words = re.search("[a-zA-Z]{3}", text)
        if ", " in text:
            return re.split(_COMMA.format(" ") if words else ", ", text)
        if _GROUPED.search(text) and not words:
            return [text]
        if "," in text and self.decimal != ",":
            return re.split(_COMMA.format("") if words else ",", text)
        return [text] if " " in text and re.search(r"(?<!\S)[a-zA-Z%]+(?!\S)", text) else text.split()


def shown_notation(numbers: Iterable[Any], dates: Iterable[Any], separator: str | None) -> Notation:
    """What most of the cells that can be read in only one way have in common."""
    marks = [next(iter(found)) for part in _texts(numbers) if len(found := _numbers(part)) == 1]
    written = [
        each for part in _texts(dates) for each in ([part] if _dates(part) else re.split(r"[,\s]+", part))
    ]
    orders = {next(iter(_dates(part))) for part in written if len(_dates(part)) == 1}
    lead = marks.count(".") - marks.count(",")
    return Notation(
        decimal=None if lead == 0 else "." if lead > 0 else ",",
        day_first=orders.pop() if len(orders) == 1 else None,
        trusts_points=separator == "," and not marks,
    )


def refuse_half_converted(cells: Iterable[Any]) -> None:
    """A spreadsheet in another locale swaps day and month where it can, and leaves the rest as text."""
    cells = list(cells)
    converted = [cell for cell in cells if isinstance(cell, dt.date)]
    left = next((cell for cell in cells if isinstance(cell, str) and len(_dates(cell_text(cell))) == 1), None)
    if left and converted and all(cell.day <= 12 for cell in converted):
        raise ValueError(
            f"it mixes date cells with text such as {shown(left)}, so the spreadsheet has probably swapped "
            "days and months; read the original file, or type the dates again"
        )


def _texts(cells: Iterable[Any]) -> set[str]:
    return {part for cell in cells if isinstance(cell, str) for part in _parts(_unbracketed(cell_text(cell)))}


def _parts(text: str) -> list[str]:
    return _BETWEEN.split(text.rstrip(";|"))


def _unbracketed(text: str) -> str:
    return text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "{}") else text


@functools.lru_cache(maxsize=2**14)
def _numbers(text: str) -> dict[str, float]:
    """By decimal mark, the readings that make sense."""
    bare = _bare(text) if len(text) <= 64 else ""
    return {mark: value for mark in ".," if math.isfinite(value := _number(bare, mark))}


@functools.lru_cache(maxsize=2**14)
def _dates(text: str) -> dict[bool, dt.date]:
    """By whether the day comes first, the readings that make sense."""
    text = unicodedata.normalize("NFKC", text)
    # The reader takes the first date that it finds, so nothing else may be in the cell.
    numbers = re.findall(r"\d+", _CLOCK.sub(" ", text, count=1))
    named_month = re.search(r"[^\W\d_]{3}", _CLOCK.sub(" ", text, count=1)) and len(numbers) == 2
    # A spreadsheet's day number may have a fraction, but 45740,45813 is two of them.
    is_serial = re.fullmatch(r"\d\d[,. ]?\d{3}(\.\d+|,(?![45]\d{4}$)\d+)?|\d{8}(\.0+)?", text)
    if not (is_serial or named_month or (len(numbers) == 3 and max(map(len, numbers)) <= 4)):
        return {}
    readings: dict[bool, dt.date] = {}
    for day_first, order in ((False, "mdy"), (True, "dmy")):
        stamp, zone = read_written(text, order)
        if stamp:
            readings[day_first] = (
                dt.datetime.combine(stamp.day, stamp.time, zone) if stamp.time else stamp.day
            )
    return readings
