"""Grids of expiry by strike, moneyness or delta, either way round, as a table with a row per cell.

The table's columns are the grid's own, then ``headings`` and ``cells``, by which ``--column`` can name them.
"""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jheston.quotes.cells import cleaned, is_number, lenient_numbers
from jheston.quotes.columns import (
    PLACES,
    QUOTED,
    TIMES,
    meaning_of,
    position_of,
    recognise,
    require_mapped,
    unsided,
)
from jheston.quotes.dates import is_date, read_month, tenor_years
from jheston.quotes.deltas import read_pillar
from jheston.quotes.errors import MAX_COLUMNS, MAX_ROWS, QuoteFileError, listed, shown
from jheston.quotes.settings import ReadingOptions
from jheston.quotes.subcolumns import with_mids
from jheston.quotes.table import TITLE_ROWS, TOO_LONG, Rows, Table, text_of, title_of

_BY_COLUMN = {"forward", "discount", "rate", "dividend", "spot", "strike"}
_PREFIX = re.compile(r"(?i)^(k|t|strike|iv|vol)[ =_]+(?=[-\d])")
# An axis of bare numbers, whose meaning is still to be found.
_NUMBERS = "numbers"


def find_grid(rows: Rows) -> tuple[int, int]:
    """The number of labels in the first row that looks most like a grid's headings, and its index."""
    best = (0, 0)
    for index, row in enumerate(rows[:TITLE_ROWS]):
        if 2 <= len(row) <= MAX_COLUMNS and index + 1 < len(rows):
            labels = _labels(_with_corner(row, rows[index + 1]))
            if len(labels) > best[0] and not (best[0] > 2 and index > best[1] + 1):
                best = (len(labels), index)
    return best


def from_grid(top: Rows, rest: Iterator[Sequence[Any]], settings: ReadingOptions, notes: list[str]) -> Table:
    body: Rows = list(itertools.islice(rest, MAX_ROWS // len(top[-1]) + 1))
    if len(body) * len(top[-1]) > MAX_ROWS:
        raise QuoteFileError(TOO_LONG)
    first, body = with_mids(top[-1], body, notes)
    headings = _with_corner(first, body[0] if body else ())
    if not (across := _labels(headings)):
        raise QuoteFileError("the grid's deltas need expiries; put them in a first column, headed Tenor")
    cells = np.full((len(body), max([len(headings), *map(len, body)])), "", object)
    for row, written in enumerate(body):
        cells[row, : len(written)] = [_text(cell) for cell in written]
    filled = cells != ""
    beside = [place for place in np.flatnonzero(filled.any(axis=0)).tolist() if place not in across]
    headings += [""] * (cells.shape[1] - len(headings))
    if any(place > across[0] and not headings[place] for place in beside):
        raise QuoteFileError("the grid has values under no heading; give it one column for each heading")
    if not beside:
        raise QuoteFileError(
            "the grid's rows have no labels; put their expiries or strikes in a first column"
        )

    header = [headings[place] or "rows" for place in beside] + ["headings", "cells"]
    require_mapped(header, settings.columns)
    known = recognise(header, settings.columns)
    down = _axis_column(known, [cells[:, place] for place in beside])
    labels, sides = np.array(headings, object)[across], cells[:, beside]
    lines = np.arange(len(body)) + len(top) + 1
    is_labelled = np.array([bool(_kind(text)) for text in sides[:, down]])
    others = np.flatnonzero(~is_labelled)
    by_column = _by_column({row: sides[row, down] for row in others}, cells[:, across], labels)
    # A row of numbers whose label cannot be read still holds options, which must be counted.
    is_axis = is_labelled & filled[:, across].any(axis=1)
    is_axis[others] = [sum(_kind(text) != "" for text in cells[row, across]) > 1 for row in others]
    is_axis[list(by_column.values())] = False
    for row in np.flatnonzero(is_axis & ~is_labelled)[:MAX_COLUMNS].tolist():
        if is_labelled[:row].any() and is_labelled[row:].any() and _heads_another(cells[row, across], labels):
            raise QuoteFileError(
                f"line {lines[row]} heads a second grid with other columns; put each in a file of its own"
            )
    remarks = {
        int(lines[row]): ", ".join(filter(None, cells[row]))
        for row in np.flatnonzero(~is_axis & filled.any(axis=1))
        if row not in by_column.values()
    }
    rows, places = np.nonzero(filled[:, across] & is_axis[:, None])
    if not len(rows):
        raise QuoteFileError("there are headings but no quotes under them")
    columns = [*sides[rows].T, labels[places], cells[:, across][rows, places]]

    positions = _with_axes(known, header, columns, down, settings)
    for meaning in positions.keys() & {"moneyness", "spot_moneyness"}:
        columns[positions[meaning]] = _with_the_money(columns[positions[meaning]])
    table = Table(title_of(top[:-1]), header, {}, {}, lines[rows], remarks, is_grid=True)
    for meaning, position in positions.items():
        table.add(meaning, header[position], columns[position])
    for meaning, row in by_column.items():
        if meaning not in table.cells and not (meaning == "strike" and settings.columns.keys() & set(PLACES)):
            table.add(meaning, meaning, cells[row, across][places])
    time, place = (next(m for m in meanings if m in positions) for meanings in (TIMES, PLACES))
    notes.append(
        f"This is a grid, with expiries in {shown(table.names[time])} and "
        f"{'deltas' if place == 'delta' else 'strikes'} in {shown(table.names[place])}."
    )
    if unread := [name for position, name in enumerate(header) if position not in positions.values()]:
        notes.append(f"Columns of the grid that are not read: {listed(unread)}.")
    return table


def _text(cell: Any) -> str:
    """K=90 and iv_90 are 90."""
    return _PREFIX.sub("", cleaned(text_of(cell)))


def _kind(text: str) -> str:
    """What a label is by its own looks; empty if it is no label."""
    if not text or len(text) > 40:
        return ""
    if is_number(text.removesuffix("%").strip()):
        is_day = bool(re.fullmatch(r"20\d{6}|\d+\.\d\d?\.\d+", text)) and is_date(text)
        return "moneyness" if text.endswith("%") else "expiry" if is_day else _NUMBERS
    if read_pillar(text):
        return "delta"
    if not math.isnan(tenor_years(text)):
        return "time"
    return "expiry" if read_month(text) or (is_date(text) and text.count(" ") < 4) else ""


def _axis_kind(texts: Any) -> str:
    kinds = [_kind(text) for text in dict.fromkeys(texts)]
    return max(filter(None, dict.fromkeys(kinds)), key=kinds.count, default="")


def _with_corner(row: Sequence[Any], below: Sequence[Any]) -> list[str]:
    """R, and text split at spaces, leave out the empty corner."""
    texts = [_text(cell) for cell in row]
    return ["", *texts] if len(below) == len(row) + 1 and all(map(_kind, texts)) else texts


def _labels(row: list[str]) -> list[int]:
    """The places of a run of labels, after the corner or before a column that is headed as an axis."""
    places = [place for place, text in enumerate(row) if _kind(text)]
    if len(places) < 2 or (places[0] == 0 and recognise(row, {}).keys().isdisjoint((*TIMES, *PLACES))):
        return []
    between = row[places[0] : places[-1] + 1]
    if any(text and not _kind(text) for text in between):
        return []
    if _axis_kind(filter(None, between)) == _NUMBERS:
        if _kind(between[0]) in TIMES:
            return []  # An expiry and its vols.
        steps = np.diff(_axis_numbers(between, distinct=False))
        if not ((steps > 0).all() or (steps < 0).all()):
            return []
    return places


def _axis_column(known: dict[str, int], beside: list[np.ndarray]) -> int:
    """Which column labels the rows: one headed as an axis, or else the first that is headed as nothing."""
    headed = [
        known[meaning] for meaning in (*TIMES, *PLACES) if known.get(meaning, len(beside)) < len(beside)
    ]
    free = [
        i for i, cells in enumerate(beside) if i not in known.values() and _axis_kind(filter(None, cells))
    ]
    return (headed or free or [0])[0]


def _by_column(names: dict[Any, str], cells: np.ndarray, labels: np.ndarray) -> dict[str, int]:
    """The rows that give a value for each column: forwards, say, or the strikes under percentages."""
    found = {}
    for row, name in names.items():
        meaning = (meaning_of(name[:200]) or ("",))[0]
        if not name and _axis_kind(labels) == "moneyness":
            level = lenient_numbers(cells[row]) / lenient_numbers(labels)
            meaning = "strike" if np.ptp(level) < 0.01 * level.mean() else ""
        if meaning in _BY_COLUMN:
            found[meaning] = row
    return found


def _heads_another(texts: np.ndarray, labels: np.ndarray) -> bool:
    """Whether a row is of labels like the headings, yet not the same."""
    if (texts == labels).all() or (kind := _axis_kind(texts)) != _axis_kind(labels):
        return False
    if kind not in (_NUMBERS, "moneyness"):
        return True
    own, first = _axis_numbers(texts), _axis_numbers(labels)
    overlap = own.min() < first.max() and first.min() < own.max()
    return bool(overlap and (np.diff(own) * (first[-1] - first[0]) > 0).all())


def _with_axes(
    known: dict[str, int], header: list[str], columns: list[np.ndarray], down: int, settings: ReadingOptions
) -> dict[str, int]:
    """The position of each meaning, with those of the two axes and the cells."""
    across = len(header) - 2
    chosen = {position_of(header, name) for name in settings.columns.values()}
    headed = {position: meaning for meaning, position in known.items()}
    kinds = {}
    for axis in (down, across):
        looks, named = _axis_kind(columns[axis]), headed.get(axis)
        trusted = axis in chosen or (looks == _NUMBERS and named in (*TIMES, *PLACES))
        kinds[axis] = named if named and trusted else looks
    if kinds[down] == kinds[across] == _NUMBERS:
        kinds[_time_axis(header, columns, down, across)] = "time"
    for axis, other in ((down, across), (across, down)):
        if kinds[axis] == _NUMBERS and kinds[other] in TIMES:
            level = [lenient_numbers(columns[known[m]][:1])[0] for m in ("forward", "spot") if m in known]
            said = _stated_kind(header[0], columns[axis], settings)
            kinds[axis] = said or _place_kind(columns[axis], settings.spot or next(iter(level), None))
        elif kinds[axis] == _NUMBERS:
            kinds[axis] = "time"
    if sorted(kind in TIMES for kind in kinds.values()) != [False, True] or set(kinds.values()).isdisjoint(
        PLACES
    ):
        raise QuoteFileError(
            f"a grid needs expiries one way and strikes the other, and this has {shown(columns[down][0])} by "
            f"{shown(columns[across][0])}; if the headings are strikes or deltas, "
            "say so with --column strike=headings or --column delta=headings, "
            "and write expiries as whole dates or as tenors"
        )
    positions = {meaning: position for meaning, position in known.items() if position not in kinds}
    positions |= {kind: axis for axis, kind in kinds.items()}
    return positions if any(unsided(m) in QUOTED for m in positions) else positions | {"vol": across + 1}


def _time_axis(header: list[str], columns: list[np.ndarray], down: int, across: int) -> int:
    """Of two axes of bare numbers, times span a far greater ratio than strikes, and are never negative."""
    spans = {}
    for axis in (down, across):
        values = _axis_numbers(columns[axis])
        spans[axis] = np.log(values.max() / values.min()) if values.min() > 0 else 0.0
    wide, narrow = sorted(spans, key=spans.__getitem__, reverse=True)
    if not spans[wide] > max(2 * spans[narrow], 1):
        raise QuoteFileError(
            "the grid has bare numbers both ways, and either may be the strikes; settle it with "
            f"--column strike=headings or --column {shown('strike=' + header[down])}"
        )
    return wide


def _with_the_money(labels: np.ndarray) -> np.ndarray:
    """Among percentages, ATM is 100%; or 0%, where they are differences from it."""
    values = _axis_numbers(labels)
    middle = (
        "0"
        if values.min() < 0
        else "100%"
        if any("%" in text for text in labels)
        else "100"
        if values.max() > 10
        else "1"
    )
    return np.array([middle if text.upper() == "ATM" else text for text in labels], object)


def _axis_numbers(labels: Any, distinct: bool = True) -> np.ndarray:
    values = lenient_numbers(dict.fromkeys(labels) if distinct else labels)
    return values[np.isfinite(values)] if np.isfinite(values).any() else values


def _stated_kind(corner: str, labels: np.ndarray, settings: ReadingOptions) -> str:
    """What bare numbers are by a corner such as Tenor/Delta, or by the user's giving a delta convention."""
    corner, values = corner.lower(), _axis_numbers(labels)
    if "moneyness" in corner and "log" not in corner and values.min() > 0:
        return "moneyness"
    return "delta" if ("delta" in corner or settings.delta_convention) and np.abs(values).max() < 100 else ""


def _place_kind(labels: np.ndarray, level: float | None) -> str:
    """Bare numbers are strikes, unless they lie around 0, 1 or 100 and the underlying does not."""
    values = _axis_numbers(labels)
    if values.min() <= 0:
        return "log_moneyness" if np.abs(values).max() < 5 else "moneyness"
    percent = set(np.round(values * (100 if values.max() < 1 else 1), 6).tolist())
    if {10, 25, 50, 75, 90} <= percent and max(percent) < 100 and len(set(np.diff(sorted(percent)))) > 1:
        return "delta"
    is_centred = any(par in values and values.min() < par < values.max() for par in (1, 100))
    if is_centred and level is not None and not values.min() <= level <= values.max():
        return "moneyness"
    if level is not None and values.min() / 1.5 < level < values.max() * 1.5:
        return "strike"
    return "moneyness" if 1 in values or 100 in values or "ATM" in labels else "strike"
