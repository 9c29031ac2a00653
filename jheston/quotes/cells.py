"""Text and numbers out of raw cells, in any locale."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jheston.quotes.errors import QuoteFileError, shown

if TYPE_CHECKING:
    from jheston.quotes.table import Table

_BLANKS = {
    "",
    "-",
    "--",
    "–",
    "—",
    ".",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#nv",
    "nan",
    "nat",
    "none",
    "null",
    "<na>",
    "#n/a n/a",
}
_TRIM = " \t\r\n\0\u200b\u200e\u200f\ufeff\x1a'\"="
_ORNAMENTS = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("$€£¥₹\u200b\u200e\u200f"))
_GROUP_SPACE = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{group}]\d{{2,3}})*[{group}]\d{{3}})([{mark}]\d*)?(e[-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


def cleaned(cell: Any) -> str:
    """A cell as trimmed text, empty if it stands for a missing value."""
    text = str(cell)
    text = (text if text.isascii() else unicodedata.normalize("NFKC", text)).strip(_TRIM)
    return "" if text.lower() in _BLANKS else text


def distinct(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Codes and distinct values, so that each value is parsed once."""
    try:
        codes, values = pd.factorize(cells)
    except TypeError:
        return pd.factorize(np.array([str(cell) for cell in cells], dtype=object))
    # The code of a missing value is -1, which picks the last.
    return codes, np.append(values, np.nan) if (codes < 0).any() else values


def mapped(cells: np.ndarray, parse: Callable[[str], Any], dtype: Any = object) -> np.ndarray:
    codes, values = distinct(cells)
    return np.array([parse(cleaned(value)) for value in values], dtype=dtype)[codes]


def sample(cells: np.ndarray) -> list[str]:
    """Some filled cells, from all over a column."""
    step = 1 + len(cells) // 60 | 1  # Odd, as calls and puts often alternate.
    return [text for text in map(cleaned, cells[::step]) if text] or [
        text for text in map(cleaned, distinct(cells)[1][:200]) if text
    ]


def plain_number(text: str) -> float:
    """A number with either decimal mark and no thousands, or NaN."""
    try:
        return float(str(_bare(text)).replace(",", "."))
    except ValueError:
        return math.nan


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+$€£\s]*\.?\d[\d.,' \xa0\u202f]*(e[-+]?\d+)?", text, re.IGNORECASE))


def lenient_numbers(cells: Iterable[Any]) -> np.ndarray:
    """Numbers that only serve as evidence: what cannot be read is NaN, and nothing is refused."""
    cells = np.array(list(cells), object)
    if (quick := _with_points(cells)) is not None:
        return quick
    bare = [_bare(cell) for cell in cells]
    mark = _decimal_mark(bare) or "."
    numbers = np.array([_number(value, mark) for value in bare], dtype=float)
    return np.where(np.isinf(numbers), np.nan, numbers)


def read_numbers(
    table: "Table", meanings: Iterable[str], decimal: str | None, notes: list[str]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each column as floats, NaN where blank, and a mask of its cells that are not numbers.

    1,500 and 1.500 follow the decimal mark that the rest of the column shows, or else the other columns.
    """
    numbers, spoilt, written, marks = {}, {}, {}, {}
    for meaning in meanings:
        cells = table.cells[meaning]
        if cells.dtype.kind == "f":
            numbers[meaning], spoilt[meaning] = np.where(np.isinf(cells), np.nan, cells), np.isinf(cells)
            continue
        codes, values = distinct(cells)
        if decimal != "," and (quick := _with_points(values)) is not None:
            numbers[meaning], spoilt[meaning] = quick[codes], np.zeros(len(codes), bool)
            marks[meaning] = "." if any(isinstance(v, str) and "." in v for v in values) else None
            continue
        bare = [_bare(value) for value in values]
        written[meaning] = codes, bare
        marks[meaning] = decimal or _decimal_mark(bare)
    shared = set(marks.values()) - {None}
    for meaning, (codes, bare) in written.items():
        mark = marks[meaning] or (next(iter(shared)) if len(shared) == 1 else None)
        unsure = [
            isinstance(v, str) and "," in v and bool(_EITHER_WAY.fullmatch(v.rstrip("%"))) for v in bare
        ]
        if mark is None and any(unsure):
            raise QuoteFileError(
                f"{table.where(meaning, int(np.argmax(np.array(unsure)[codes])))}, where the comma may mark "
                "decimals or thousands; settle it with --decimal , or --decimal . (decimal= in Python)"
            )
        parsed = _one_scale(np.array([_number(value, mark or ".") for value in bare], float), bare)[codes]
        numbers[meaning], spoilt[meaning] = np.where(np.isinf(parsed), np.nan, parsed), np.isinf(parsed)
    for meaning, bad in spoilt.items():
        report_unreadable(table, meaning, bad, "a number", notes)
    if "," in shared and decimal is None:
        notes.append("Numbers have decimal commas.")
    return numbers, spoilt


def report_unreadable(table: "Table", meaning: str, bad: np.ndarray, wanted: str, notes: list[str]) -> None:
    """A few unreadable cells cost their options. Many mean that the column is not what it seems."""
    if not bad.any():
        return
    problem = f"{table.where(meaning, int(np.argmax(bad)))}, which is not {wanted}"
    if bad.mean() > 0.2:
        raise QuoteFileError(
            f"{problem}; mend such cells, or if {meaning} is in another column, "
            f"name it with --column {meaning}=NAME"
        )
    notes.append(f"Unreadable cells in column {shown(table.names[meaning])}: {bad.sum()}; {problem}.")


def _one_scale(numbers: np.ndarray, bare: list[str | float]) -> np.ndarray:
    """Among numbers such as 20 and 21, 22% is 22."""
    signed = np.array([isinstance(value, str) and value.endswith("%") for value in bare], bool)
    with_sign, without = (np.abs(numbers[own & np.isfinite(numbers)]) for own in (signed, ~signed))
    if len(with_sign) and len(without) and np.median(without) > 10 * np.median(with_sign):
        return np.where(signed, 100 * numbers, numbers)
    return numbers


def _with_points(values: np.ndarray) -> np.ndarray | None:
    """The usual case, quickly: plain numbers that cannot all be thousands marked with points."""
    with contextlib.suppress(ValueError, TypeError, OverflowError):
        numbers = np.where(values == "", np.nan, values).astype(float)
        dotted = [value for value in values if isinstance(value, str) and "." in value]
        if not np.isinf(numbers).any() and not (
            dotted and all(_EITHER_WAY.fullmatch(v.strip()) for v in dotted)
        ):
            return numbers
    return None


def _bare(value: Any) -> str | float:
    if isinstance(value, float | np.floating):
        return float(value)
    text = _GROUP_SPACE.sub("", cleaned(value)[:64].translate(_ORNAMENTS).lower().replace("usd", "")).strip()
    text = re.sub(r"\s+%$", "%", text)
    # Accountants write a negative number as (1.5) or 1.5-.
    return f"-{text.strip('()-')}" if text[:1] + text[-1:] == "()" or text[-1:] == "-" else text


def _decimal_mark(values: list[str | float]) -> str | None:
    texts = [value.rstrip("%") for value in values if isinstance(value, str)]
    fits = {
        mark: np.array([bool(form.fullmatch(text)) for text in texts], bool)
        for mark, form in _WRITTEN.items()
    }
    points, commas = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    return None if points == commas else "." if points > commas else ","


def _number(value: str | float, mark: str) -> float:
    """NaN stands for a blank and infinity for what cannot be read."""
    if not isinstance(value, str):
        return value
    if not value:
        return math.nan
    digits = value.removesuffix("%")
    if not _WRITTEN[mark].fullmatch(digits):
        return math.inf
    number = float(digits.replace("," if mark == "." else ".", "").replace(",", "."))
    return number if digits == value else number / 100
