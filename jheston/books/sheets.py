"""The rows of a CSV file or a workbook, from its headings down."""

import csv
import dataclasses
import datetime as dt
import io
import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from jheston import limits
from jheston.quotes.decoding import read_bytes, text_lines
from jheston.quotes.errors import MAX_COLUMNS, listed, shown
from jheston.quotes.table import TITLE_ROWS, text_of

UNCOMPUTED = "#formula with no saved value"
_INVISIBLE = re.compile("[\u200b\u200e\u200f\ufeff\x1a\0]")

# How much a row looks like the headings: 0 if it cannot be them.
Score = Callable[[Sequence[str]], int]


class Percentage(float):
    """A number that was shown with a per cent sign. Its value is the fraction."""


class Padded(int):
    """A whole number that a workbook shows with leading zeros."""

    shown: str


@dataclasses.dataclass
class Sheet:
    """``rows`` are by their numbers in an editor, without the empty ones. A workbook has no ``separator``."""

    headings: list[str]
    heading_row: int
    rows: dict[int, list[Any]]
    separator: str | None = None


def file_bytes(path: str | os.PathLike[str]) -> bytes:
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(limits.BOOK_BYTES + 1)
    except OSError as error:
        raise ValueError(f"it cannot be opened: {error.strerror or error}") from None
    if len(data) > limits.BOOK_BYTES or len(data := read_bytes(io.BytesIO(data))) > limits.BOOK_BYTES:
        raise ValueError(f"it is larger than the limit of {limits.BOOK_BYTES // 2**20} MB")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old .xls workbook, or an encrypted one; save it as xlsx or CSV")
    return data


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def cell_text(cell: Any) -> str:
    """Trimmed, and without the ="…" that keeps a spreadsheet from converting it."""
    text = _INVISIBLE.sub("", cell.shown if isinstance(cell, Padded) else text_of(cell)).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def read_sheets(data: bytes, score: Score) -> dict[str, Sheet | None]:
    """Each sheet by name, or None where it has no headings. Text is one sheet with no name."""
    return _from_workbook(data, score) if is_workbook(data) else {"": _from_text(data, score)}


def _from_text(data: bytes, score: Score) -> Sheet | None:
    lines = text_lines(data).readlines()
    if not any(line.strip() for line in lines):
        raise ValueError("the file is empty")
    # Each line is split by itself, so that a stray quotation mark in a title swallows nothing.
    starts = (
        (score([cell_text(cell) for cell in next(_split([line], mark))]), -place, mark)
        for place, line in enumerate(lines[:TITLE_ROWS])
        for mark in ",;\t|"
        if 0 < line.count(mark) < MAX_COLUMNS and len(line) < 2**16
    )
    best, place, separator = max(starts, default=(0, 0, ""))
    if not best:
        return None
    limits.TABLE_CELLS.check("it has", sum(line.count(separator) + 1 for line in lines))
    reader, rows, number = _split(lines[-place:], separator), {}, -place
    try:
        for number, row in enumerate(reader, 1 - place):
            if any(map(cell_text, row)):
                rows[number] = row
            if any(
                "\n" in cell and cell.count(separator) >= max(len(rows[1 - place]) - 1, 2) for cell in row
            ):
                _refuse_swallowed_rows(number, row, separator)
    except csv.Error as error:
        raise ValueError(
            f"row {number + 1} is not text, or has an unclosed quotation mark ({error})"
        ) from None
    if number in rows and _ends_inside_quotes(lines[-place:], separator):
        raise ValueError(f"row {number} has a quotation mark that is never closed")
    return Sheet([cell_text(cell) for cell in rows.pop(1 - place)], 1 - place, rows, separator)


def _split(lines: Sequence[str], separator: str) -> Iterator[list[str]]:
    return csv.reader((line.lstrip("\ufeff") for line in lines), delimiter=separator, skipinitialspace=True)


def _ends_inside_quotes(lines: list[str], separator: str) -> bool:
    *_, last = _split([*lines, "end"], separator)
    return last != ["end"]


def _refuse_swallowed_rows(number: int, row: list[str], separator: str) -> None:
    cell = max(row, key=lambda cell: cell.count(separator))
    raise ValueError(
        f"row {number} has a quotation mark that takes in the rows below it, at {shown(cell)}; "
        "close or remove it"
    )


def _from_workbook(data: bytes, score: Score) -> dict[str, Sheet | None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            grids = _grids(data)
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise ValueError(f"the workbook cannot be read: {shown(error, 100)}") from None
    sheets: dict[str, Sheet | None] = {}
    for name, rows in grids.items():
        top = {number: [cell_text(cell) for cell in rows[number]] for number in list(rows)[:TITLE_ROWS]}
        first = max(top, key=lambda number: score(top[number]), default=0)
        below = {number: row for number, row in rows.items() if number > first}
        sheets[name] = Sheet(top[first], first, below) if first and score(top[first]) else None
    return sheets


def _grids(data: bytes) -> dict[str, dict[int, list[Any]]]:
    grids: dict[str, dict[int, list[Any]]] = {}
    formulas = set()
    for name, number, cells in _rows(data, computed=False):
        grids.setdefault(name, {})[number] = [_value(cell) for cell in cells]
        formulas |= {(name, number, place) for place, cell in enumerate(cells) if cell.data_type == "f"}
    # Only a second reading tells a formula that was never computed from an empty cell.
    for name, number, cells in _rows(data, computed=True) if formulas else ():
        for place, cell in enumerate(cells):
            if (name, number, place) in formulas:
                lacking = cell.value is None and cell.data_type == "n"
                grids[name][number][place] = UNCOMPUTED if lacking else _value(cell)
    return {
        name: {number: row for number, row in rows.items() if any(map(cell_text, row))}
        for name, rows in grids.items()
    }


def _rows(data: bytes, computed: bool) -> Iterator[tuple[str, int, Sequence[Any]]]:
    import openpyxl

    count = 0
    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed).worksheets:
        sheet.reset_dimensions()
        for number, cells in enumerate(sheet.iter_rows(), 1):
            count += len(cells) or 1
            limits.TABLE_CELLS.check("it has over", count)
            yield sheet.title, number, cells


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, dt.datetime) and value.time() == dt.time():
        return value.date()
    if type(value) not in (int, float):
        return value
    if "%" in re.sub(r'"[^"]*"|\\.', "", form := cell.number_format):
        return Percentage(value)
    if value % 1 or abs(value) > 2**53:
        return value
    if not re.fullmatch("00+", form):
        return int(value)
    padded = Padded(value)
    padded.shown = f"{int(value):0{len(form)}d}"
    return padded


def chosen_sheet(sheets: dict[str, Sheet | None], wanted: str | None, headings: str) -> Sheet:
    """The one sheet with headings, or the one that is asked for."""
    if wanted is not None:
        if "" in sheets:
            raise ValueError("it is not a workbook, so it has no sheets; leave out --sheet")
        if wanted not in sheets:
            raise ValueError(
                f"--sheet: no sheet is named {shown(wanted)}; the sheets are {listed(sheets, 40)}"
            )
        sheets = {wanted: sheets[wanted]}
    found = {name: sheet for name, sheet in sheets.items() if sheet}
    if not found:
        raise ValueError(f"none of its first {TITLE_ROWS} rows has headings such as {headings}")
    if len(found) > 1:
        raise ValueError(
            f"the sheets {listed(found)} all have such headings; choose with --sheet (sheet= in Python)"
        )
    return next(iter(found.values()))
