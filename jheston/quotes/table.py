"""CSV, xlsx, Parquet or a DataFrame, as one table of raw cells under their meanings."""

import csv
import dataclasses
import io
import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jheston.quotes.columns import header_score, recognise, require_mapped
from jheston.quotes.decoding import read_bytes, text_lines
from jheston.quotes.errors import MAX_COLUMNS, MAX_ROWS, QuoteFileError, listed, shown

_TITLE_ROWS = 60
_CHUNK = 2_000
_TOO_LONG = f"there are more rows than the limit of {MAX_ROWS:,}; split them by day or by underlying"


@dataclasses.dataclass
class Table:
    """``cells`` and ``names`` are keyed by meaning. ``lines`` numbers the rows as an editor would."""

    title: list[str]
    header: list[str]
    names: dict[str, str]
    cells: dict[str, np.ndarray]
    lines: np.ndarray

    def rename(self, meaning: str, new: str | None) -> None:
        """Give a column the meaning that its cells show, unless that one is taken. None drops it."""
        name, cells = self.names.pop(meaning), self.cells.pop(meaning)
        if new is not None and new not in self.cells:
            self.names[new], self.cells[new] = name, cells

    def keep(self, rows: np.ndarray) -> None:
        self.cells = {meaning: cells[rows] for meaning, cells in self.cells.items()}
        self.lines = self.lines[rows]

    def where(self, meaning: str, row: int) -> str:
        cell = shown(self.cells[meaning][row])
        return f"line {self.lines[row]} has {cell} in column {shown(self.names[meaning])}"


def load_table(source: Any, mapping: Mapping[str, str], notes: list[str]) -> Table:
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, mapping)
    data = read_bytes(source)
    if data.startswith(b"PAR1"):
        return _from_frame(_parquet(data), mapping)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, mapping, notes)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise QuoteFileError("this is an old .xls workbook, or an encrypted one; save it as xlsx or CSV")
    return _from_text(data, mapping, notes)


def _from_text(data: bytes, mapping: Mapping[str, str], notes: list[str]) -> Table:
    if data.count(b"\n") > MAX_ROWS + _TITLE_ROWS:
        raise QuoteFileError(_TOO_LONG)
    text = text_lines(data)
    top = [line.lstrip("\ufeff") for line in itertools.islice(iter(lambda: text.readline(2**16), ""), 200)]
    if not any(line.strip() for line in top):
        raise QuoteFileError("the file is empty")

    def split(lines: Iterable[str], separator: str) -> Any:
        if separator == " ":
            lines = (line.strip() for line in lines)
        return csv.reader(lines, delimiter=separator, skipinitialspace=True)

    try:
        # Each line is split by itself, so that a stray quotation mark in a title swallows nothing.
        tops: dict[str, list[list[str]]] = {
            mark: [next(split([line], mark), []) for line in top] for mark in ",;\t| " if mark in "".join(top)
        }
        spaced = tops.pop(" ", None)
        found = {mark: _find_header(rows, mapping) for mark, rows in tops.items()}
        if spaced and not any(score for score, _ in found.values()):
            tops[" "], found[" "] = spaced, _find_header(spaced, mapping)
        separator = max(found, key=lambda mark: found[mark][0], default=",")
        above = tops.get(separator, [[line] for line in top])
        start = _header_row(above, mapping)
        rows = split(itertools.chain(top[start + 1 :], text), separator)
        table = _from_rows(above[: start + 1], rows, mapping)
    except (csv.Error, UnicodeError) as error:
        raise QuoteFileError(
            f"this is not a table of text, or a quotation mark is unclosed ({error})"
        ) from None
    if (spanned := rows.line_num - len(table.lines)) > 0:
        notes.append(
            f"Lines inside quoted cells: {spanned:,}. If a quotation mark is stray, they went unread."
        )
    last = data[data.rfind(b"\n") + 1 :]
    if (
        len(table.lines) > 1
        and 0 < last.count(separator.encode()) < len(table.header) - 2
        and last[-1:].isalnum()
    ):
        notes.append("The last line is short: the file may have been cut off.")
    return table


def _from_workbook(data: bytes, mapping: Mapping[str, str], notes: list[str]) -> Table:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = []
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = sheet.iter_rows(values_only=True)
                top = list(itertools.islice(rows, _TITLE_ROWS))
                sheets.append((_find_header(top, mapping)[0], sheet.title, top, rows))
            score, name, top, rows = max(sheets, key=lambda sheet: sheet[0])
            alike = [sheet[1] for sheet in sheets if sheet[0] == score]
            if score and len(alike) > 1:
                raise QuoteFileError(f"the sheets {listed(alike)} all hold quotes; put those to fit on one")
            if len(sheets) > 1:
                notes.append(f"Read the sheet {shown(name)}.")
            start = _header_row(top, mapping)
            return _from_rows(top[: start + 1], itertools.chain(top[start + 1 :], rows), mapping)
    except QuoteFileError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise QuoteFileError(f"the workbook is damaged: {shown(error, 100)}") from None


def _parquet(data: bytes) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        if file.metadata.num_rows <= MAX_ROWS:
            return file.read().to_pandas()
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise QuoteFileError(f"the Parquet file is damaged: {shown(error, 100)}") from None
    raise QuoteFileError(_TOO_LONG)


def _from_frame(frame: pd.DataFrame, mapping: Mapping[str, str]) -> Table:
    if len(frame) > MAX_ROWS:
        raise QuoteFileError(_TOO_LONG)
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
    top = [names, *frame.head(_TITLE_ROWS).to_numpy(dtype=object).tolist()]
    start = _header_row(top, mapping)
    table, positions = _headed(top[: start + 1], mapping)
    for meaning, position in positions.items():
        column = frame.iloc[start:, position]
        plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
        table.cells[meaning] = column.to_numpy(dtype=float if plain else object)
    table.lines = np.arange(start, len(frame)) + 2
    return table


def _from_rows(
    top: Sequence[Sequence[Any]], rows: Iterator[Sequence[Any]], mapping: Mapping[str, str]
) -> Table:
    table, positions = _headed(top, mapping)
    width, count = len(table.header), 0
    pieces: dict[str, list[np.ndarray]] = {meaning: [np.empty(0, object)] for meaning in positions}
    while chunk := list(itertools.islice(rows, _CHUNK)):
        for index, row in enumerate(chunk):
            if len(row) > width and any(_text(cell) for cell in row[width:]):
                raise QuoteFileError(
                    f"line {len(top) + count + index + 1} has {len(row)} cells under {width} headings; "
                    "a number with a comma in it needs quotation marks, or another separator"
                )
            if len(row) < width:
                chunk[index] = [*row, *[""] * (width - len(row))]
        count += len(chunk)
        if count > MAX_ROWS:
            raise QuoteFileError(_TOO_LONG)
        for meaning, position in positions.items():
            shared: dict[Any, Any] = {}  # Equal cells share one object, which saves most of the memory.
            cells = [shared.setdefault(row[position], row[position]) for row in chunk]
            pieces[meaning].append(np.array(cells, dtype=object))
    table.cells = {meaning: np.concatenate(parts) for meaning, parts in pieces.items()}
    table.lines = np.arange(count) + len(top) + 1
    return table


def _headed(top: Sequence[Sequence[Any]], mapping: Mapping[str, str]) -> tuple[Table, dict[str, int]]:
    header = [_text(cell) for cell in top[-1]]
    require_mapped(header, mapping)
    positions = recognise(header, mapping)
    title = [", ".join(filter(None, map(_text, row))) for row in top[:-1]]
    names = {meaning: header[position] for meaning, position in positions.items()}
    return Table([line for line in title if line], header, names, {}, np.empty(0, int)), positions


def _find_header(rows: Sequence[Sequence[Any]], mapping: Mapping[str, str]) -> tuple[int, int]:
    """The score and the index of the first row that looks most like the headings."""
    filled = (index for index, row in enumerate(rows) if 1 < len(row) <= MAX_COLUMNS and any(map(_text, row)))
    best = (0, 0)
    for index in itertools.islice(filled, _TITLE_ROWS):
        if best[0] >= 5 and index > best[1] + 3:
            break
        if (score := header_score(rows[index], mapping)) > best[0]:
            best = (score, index)
    return best


def _header_row(rows: Sequence[Sequence[Any]], mapping: Mapping[str, str]) -> int:
    score, index = _find_header(rows, mapping)
    if not score:
        first = next(([_text(cell) for cell in row] for row in rows if any(map(_text, row))), [])
        if len(first) > MAX_COLUMNS:
            raise QuoteFileError(f"there are more columns than the limit of {MAX_COLUMNS:,}")
        raise QuoteFileError(
            f"no row has headings such as expiry, strike, type, bid and ask (the first has {listed(first)}); "
            "name the columns with --column MEANING=NAME (columns= in Python)"
        )
    return index


def _text(cell: Any) -> str:
    return "" if cell is None or (isinstance(cell, float) and cell != cell) else str(cell).strip()
