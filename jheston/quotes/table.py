"""One table of raw cells under their meanings, out of rows or a DataFrame."""

import dataclasses
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jheston.quotes.cells import is_number, sample
from jheston.quotes.columns import QUOTED, header_score, recognise, require_mapped, unsided
from jheston.quotes.dates import is_date
from jheston.quotes.errors import MAX_COLUMNS, MAX_ROWS, QuoteFileError, listed, shown
from jheston.quotes.symbols import symbol_form
from jheston.quotes.vendors import Vendor

TITLE_ROWS = 60
TOO_LONG = f"there are more rows than the limit of {MAX_ROWS:,}; split them by day or by underlying"
_CHUNK = 2_000

Rows = Sequence[Sequence[Any]]


@dataclasses.dataclass
class Table:
    """``cells`` and ``names`` are keyed by meaning. ``lines`` numbers the rows as an editor would.

    ``remarks`` are the lines of text among and under the rows, by number.
    """

    title: list[str]
    header: list[str]
    names: dict[str, str]
    cells: dict[str, np.ndarray]
    lines: np.ndarray
    remarks: dict[int, str] = dataclasses.field(default_factory=dict)
    file_name: str = ""
    is_json: bool = False
    is_grid: bool = False
    vendor: Vendor = dataclasses.field(default_factory=Vendor)

    @property
    def footer(self) -> list[str]:
        return [text for line, text in self.remarks.items() if line > self.lines[-1]]

    def rename(self, meaning: str, new: str | None) -> None:
        """Give a column the meaning that its cells show, unless that one is taken. None drops it."""
        name, cells = self.names.pop(meaning), self.cells.pop(meaning)
        if new is not None and new not in self.cells:
            self.names[new], self.cells[new] = name, cells

    def add(self, meaning: str, name: str, cells: Any) -> None:
        """Add a column, or one value for every row."""
        self.names[meaning] = name
        self.cells[meaning] = np.broadcast_to(np.asarray(cells, object), self.lines.shape).copy()

    def keep(self, rows: np.ndarray) -> None:
        self.cells = {meaning: cells[rows] for meaning, cells in self.cells.items()}
        self.lines = self.lines[rows]

    def mostly(self, meaning: str, test: Callable[[str], object]) -> bool:
        texts = sample(self.cells[meaning]) if meaning in self.cells else []
        return 2 * sum(bool(test(text)) for text in texts) > len(texts)

    def missing(self, meaning: str, remark: str = "", otherwise: str = "") -> QuoteFileError:
        return QuoteFileError(
            f"no filled column gives {meaning}{remark}; the columns are {listed(self.header, 40)}. "
            f"Name it with --column {meaning}=NAME (columns= in Python){', ' * bool(otherwise)}{otherwise}"
        )

    def where(self, meaning: str, row: int) -> str:
        cell = shown(self.cells[meaning][row])
        return f"line {self.lines[row]} has {cell} in column {shown(self.names[meaning])}"


def from_frame(frame: pd.DataFrame, top: Rows, mapping: Mapping[str, str]) -> Table:
    """``top`` is the frame's column names and its rows as far as the headings."""
    table, positions = _headed(top, mapping)
    body = frame.iloc[len(top) - 1 :]
    for meaning, position in positions.items():
        column = body.iloc[:, position]
        plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
        table.cells[meaning] = column.to_numpy(dtype=float if plain else object)
    table.lines = np.arange(len(body)) + len(top) + 1
    sparse = np.flatnonzero(body.iloc[:, _probe(positions)].to_numpy(object, na_value="") == "")
    for line, row in zip(table.lines[sparse].tolist(), body.iloc[sparse].to_numpy(object), strict=True):
        if text := _remark(row, len(table.header), positions):
            table.remarks[line] = text
    return table


def from_rows(top: Rows, rows: Iterator[Sequence[Any]], mapping: Mapping[str, str]) -> Table:
    """``top`` ends with the headings, and ``rows`` follow them."""
    table, positions = _headed(top, mapping)
    width, count, probe = len(table.header), 0, _probe(positions)
    pieces: dict[str, list[np.ndarray]] = {meaning: [np.empty(0, object)] for meaning in positions}
    while chunk := list(itertools.islice(rows, _CHUNK)):
        for index, row in enumerate(chunk):
            if len(row) == width and row[probe]:  # Neither ragged nor a remark.
                continue
            line = len(top) + count + index + 1
            if len(row) > width and any(text_of(cell) for cell in row[width:]):
                raise QuoteFileError(
                    f"line {line} has {len(row)} cells under {width} headings; "
                    "a number with a comma in it needs quotation marks, or another separator"
                )
            if text := _remark(row, width, positions):
                table.remarks[line] = text
            if len(row) < width:
                chunk[index] = [*row, *[""] * (width - len(row))]
        count += len(chunk)
        if count > MAX_ROWS:
            raise QuoteFileError(TOO_LONG)
        for meaning, position in positions.items():
            cells = list(map(operator.itemgetter(position), chunk))
            # Equal cells share one object, which saves most of the memory.
            pieces[meaning].append(np.fromiter(map({}.setdefault, cells, cells), object, len(cells)))
    table.cells = {meaning: np.concatenate(parts) for meaning, parts in pieces.items()}
    table.lines = np.arange(count) + len(top) + 1
    return table


def find_header(rows: Rows, mapping: Mapping[str, str]) -> tuple[int, int]:
    """The score and the index of the first row that looks most like the headings."""
    filled = (i for i, row in enumerate(rows) if 1 < len(row) <= MAX_COLUMNS and any(map(text_of, row)))
    best = (0, 0)
    for index in itertools.islice(filled, TITLE_ROWS):
        if best[0] >= 5 and index > best[1] + 3:
            break
        if (score := header_score(rows[index], mapping)) > best[0]:
            best = (score, index)
    return best


def no_header(rows: Rows) -> QuoteFileError:
    first = next(([text_of(cell) for cell in row] for row in rows if any(map(text_of, row))), [])
    if len(first) > MAX_COLUMNS:
        return QuoteFileError(f"there are more columns than the limit of {MAX_COLUMNS:,}")
    if all(is_number(cell) for cell in first if cell):
        advice = "add a first line that names the columns, or gives a grid's strikes after an empty cell"
    else:
        advice = "name the columns with --column MEANING=NAME (columns= in Python)"
    return QuoteFileError(
        f"no row has headings such as expiry, strike, type, bid and ask (the first has {listed(first)}); "
        + advice
    )


def title_of(rows: Rows) -> list[str]:
    return [line for row in rows if (line := ", ".join(filter(None, map(text_of, row))))]


def text_of(cell: Any) -> str:
    missing = cell is None or cell is pd.NaT or cell is pd.NA or (isinstance(cell, float) and cell != cell)
    return "" if missing else str(cell).strip()


def _headed(top: Rows, mapping: Mapping[str, str]) -> tuple[Table, dict[str, int]]:
    header = [text_of(cell) for cell in top[-1]]
    require_mapped(header, mapping)
    positions = recognise(header, mapping)
    names = {meaning: header[position] for meaning, position in positions.items()}
    return Table(title_of(top[:-1]), header, names, {}, np.empty(0, int)), positions


def _probe(positions: dict[str, int]) -> int:
    """A column that nearly every option fills, and no remark does."""
    places = {unsided(meaning): place for meaning, place in positions.items()}
    return next((places[meaning] for meaning in ("ask", *QUOTED) if places.get(meaning)), 1)


def _remark(row: Any, width: int, positions: dict[str, int]) -> str:
    """The text of a row that holds only words: a footer, or the heading of a section."""
    # Columns that are not read, such as row numbers, may run on beside a remark.
    texts = _filled(row[place] for place in positions.values() if place < len(row))
    if len(texts) > 3:
        return ""
    if len(texts) != 1 or len(row) < width:
        texts = _filled(row)
    if not texts or is_number(texts[0]) or symbol_form(texts[0]):
        return ""
    # Commas split a sentence that is not in quotation marks.
    is_sentence = len(texts) <= min(3, width - 2) and texts[0].count(" ") > 2 and not is_date(texts[0])
    return ", ".join(texts) if len(texts) == 1 or is_sentence else ""


def _filled(cells: Iterable[Any]) -> list[str]:
    return list(dict.fromkeys(filter(None, map(text_of, cells))))
