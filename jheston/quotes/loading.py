"""Text, xlsx, Parquet, JSON or a DataFrame, as a table."""

import csv
import io
import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jheston.quotes.columns import PLACES, SYMBOLS, has_quotes, recognise
from jheston.quotes.decoding import read_bytes, text_lines
from jheston.quotes.errors import MAX_ROWS, QuoteFileError, listed, shown
from jheston.quotes.grids import find_grid, from_grid
from jheston.quotes.records import is_json, read_records
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.subcolumns import find_subcolumns
from jheston.quotes.table import (
    TITLE_ROWS,
    TOO_LONG,
    Rows,
    Table,
    find_header,
    from_frame,
    from_rows,
    no_header,
    text_of,
)


class _Start(NamedTuple):
    """Where the headings are. A table with quotes in it outranks a grid, and a grid any other table."""

    rank: int
    score: int
    row: int

    @property
    def is_grid(self) -> bool:
        return self.rank == 1


def load_table(source: Any, settings: ReadingOptions, ledger: Ledger) -> Table:
    notes = ledger.notes
    data = b"" if isinstance(source, pd.DataFrame) else read_bytes(source)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, settings, notes)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise QuoteFileError("this is an old .xls workbook, or an encrypted one; save it as xlsx or CSV")
    if settings.sheet:
        raise QuoteFileError("this is not a workbook, so it has no sheets; leave out --sheet")
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, settings, notes)
    if data.startswith(b"PAR1"):
        return _from_frame(_parquet(data), settings, notes)
    if is_json(data):
        table = _from_frame(read_records(data, settings.columns, ledger), settings, notes)
        table.is_json = True
        return table
    return _from_text(data, settings, notes)


def _find_start(rows: Rows, mapping: Mapping[str, str]) -> _Start:
    score, row = find_header(rows, mapping)
    is_table = score > 0 and has_quotes(rows[row], mapping)
    is_placed = is_table and not recognise(rows[row], mapping).keys().isdisjoint({*PLACES, *SYMBOLS})
    if not is_placed and (split := find_subcolumns(rows)) is not None:
        return _Start(1, len(rows[split]), split)
    if is_table:
        return _Start(2, score, row)
    labels, grid_row = find_grid(rows)
    return _Start(1, labels, grid_row) if labels else _Start(0, score, row)


def _table(
    top: Rows, rest: Iterator[Sequence[Any]], start: _Start, settings: ReadingOptions, notes: list[str]
) -> Table:
    """``rest`` follows the headings."""
    if start.is_grid:
        return from_grid(top[: start.row + 1], rest, settings, notes)
    if not start.score:
        raise no_header(top)
    return from_rows(top[: start.row + 1], rest, settings.columns)


def _from_text(data: bytes, settings: ReadingOptions, notes: list[str]) -> Table:
    if data.count(b"\n") > MAX_ROWS + TITLE_ROWS:
        raise QuoteFileError(TOO_LONG)
    text = text_lines(data)
    top = [line.lstrip("\ufeff") for line in itertools.islice(iter(lambda: text.readline(2**16), ""), 200)]
    if not any(line.strip() for line in top):
        raise QuoteFileError("the file is empty")

    def split(lines: Iterable[str], separator: str) -> Any:
        if separator == " ":
            lines = (line.strip() for line in lines)
        return csv.reader(lines, delimiter=separator, skipinitialspace=True)

    try:
        tops: dict[str, Rows] = {}
        starts: dict[str, _Start] = {}
        for mark in ",;\t| ":
            if mark in "".join(top) and not (mark == " " and any(start.score for start in starts.values())):
                # Each line is split by itself, so that a stray quotation mark in a title swallows nothing.
                tops[mark] = [next(split([line], mark), []) for line in top]
                starts[mark] = _find_start(tops[mark], settings.columns)
        separator = max(starts, key=lambda mark: starts[mark][:2], default=",")
        start = starts.get(separator, _Start(0, 0, 0))
        rows = split(itertools.chain(top[start.row + 1 :], text), separator)
        table = _table(tops.get(separator, [[line] for line in top]), rows, start, settings, notes)
    except (csv.Error, UnicodeError) as error:
        raise QuoteFileError(
            f"this is not a table of text, or a quotation mark is unclosed ({error})"
        ) from None
    if table.is_grid:
        return table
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


class _Sheet(NamedTuple):
    start: _Start
    top: Rows
    rest: Iterator[Sequence[Any]]

    @property
    def headings(self) -> list[str]:
        return [text_of(cell) for cell in self.top[self.start.row]] if self.top else []


def _from_workbook(data: bytes, settings: ReadingOptions, notes: list[str]) -> Table:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = {}
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = sheet.iter_rows(values_only=True)
                top = list(itertools.islice(rows, TITLE_ROWS))
                start = _find_start(top, settings.columns)
                sheets[sheet.title] = _Sheet(start, top, itertools.chain(top[start.row + 1 :], rows))
            names = _chosen_sheets(sheets, settings.sheet)
            if len(sheets) > 1:
                notes.append(f"Read the sheet{'s' * (len(names) > 1)} {listed(names)}.")
            first = sheets[names[0]]
            rest = itertools.chain.from_iterable(sheets[name].rest for name in names)
            return _table(first.top, rest, first.start, settings, notes)
    except QuoteFileError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise QuoteFileError(f"the workbook is damaged: {shown(error, 100)}") from None


def _chosen_sheets(sheets: dict[str, _Sheet], wanted: str | Sequence[str] | None) -> list[str]:
    if not wanted:
        best = max(sheet.start[:2] for sheet in sheets.values())
        # A grid's score is only its width, which makes it no likelier than another.
        names = [n for n, s in sheets.items() if s.start[:2] == best or (s.start.is_grid and best[0] == 1)]
        if best[1] and len(names) > 1:
            raise QuoteFileError(
                f"the sheets {listed(names)} all hold quotes; choose with --sheet {shown(names[0])} "
                "(sheet= in Python), and repeat it to join sheets"
            )
        return names[:1]
    names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(map(str, wanted)))
    for name in names:
        if name not in sheets:
            raise QuoteFileError(
                f"--sheet: no sheet is named {shown(name)}; the sheets are {listed(sheets, 40)}"
            )
        if sheets[name].headings != sheets[names[0]].headings:
            raise QuoteFileError(
                f"the sheets {listed([names[0], name])} have different headings; choose one with --sheet"
            )
    return names


def _parquet(data: bytes) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        if file.metadata.num_rows <= MAX_ROWS:
            return file.read().to_pandas()
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise QuoteFileError(f"the Parquet file is damaged: {shown(error, 100)}") from None
    raise QuoteFileError(TOO_LONG)


def _from_frame(frame: pd.DataFrame, settings: ReadingOptions, notes: list[str]) -> Table:
    if len(frame) > MAX_ROWS:
        raise QuoteFileError(TOO_LONG)

    def top_of(frame: pd.DataFrame) -> Rows:
        names = [" ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns]
        return [names, *frame.head(TITLE_ROWS).to_numpy(dtype=object).tolist()]

    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    start = _find_start(top := top_of(frame), settings.columns)
    if start.rank < 2 and frame.index.nlevels == 1 and not frame.index.equals(pd.RangeIndex(len(frame))):
        # A grid may keep one of its axes in an index with no name.
        indexed = frame.rename_axis("").reset_index(allow_duplicates=True)
        if (other := _find_start(top_of(indexed), settings.columns))[:2] > start[:2] and other.is_grid:
            frame, top, start = indexed, top_of(indexed), other
    if start.score and not start.is_grid:
        return from_frame(frame, top[: start.row + 1], settings.columns)
    return _table(top, frame.iloc[start.row :].itertuples(index=False, name=None), start, settings, notes)
