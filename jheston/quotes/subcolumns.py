"""Grids with a bid and an ask, or a mid and a spread, under each delta, reduced to their mids."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from jheston.quotes.cells import cleaned, lenient_numbers
from jheston.quotes.deltas import read_pillar
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.table import Rows, text_of

_PART = re.compile(r"(?i)(.*?)[ _]*(bid|ask|offer|mid|spread|sprd)")
# What pandas makes of a blank heading, and adds to a repeated one.
_FILLER = re.compile(r"Unnamed: \w+|\.\d$")
_TITLE_ROWS = 12

# By delta, the column of each part.
_Parts = dict[str, dict[str, int]]


def find_subcolumns(rows: Rows) -> int | None:
    """The index of the row that has the deltas, if they have subcolumns."""
    for index, row in enumerate(rows[:-1][:_TITLE_ROWS]):
        if len(row) > 3 and len(_parts(row, ()) or _parts(row, rows[index + 1])) > 1:
            return index
    return None


def with_mids(headings: Sequence[Any], body: Rows, notes: list[str]) -> tuple[Sequence[Any], Rows]:
    """The grid with one column for each delta. A row of subheadings is left blank, to keep lines' numbers."""
    if not (parts := _parts(headings, ())):
        if not body or not (parts := _parts(headings, body[0])):
            return headings, body
        headings = [_heading(cell) or _cell(body[0], place) for place, cell in enumerate(headings)]
        body = [(), *body[1:]]
    used = {place for places in parts.values() for place in places.values()}
    others = [place for place in range(len(headings)) if place not in used]
    columns = [[_cell(row, place) for row in body] for place in others]
    for label, places in parts.items():
        if "mid" in places:
            columns.append([_cell(row, places["mid"]) for row in body])
        elif {"bid", "ask"} <= places.keys():
            bid, ask = (lenient_numbers(_cell(row, places[part]) for row in body) for part in ("bid", "ask"))
            # One side alone gives no mid, but its option must still be counted.
            mids = np.where(np.isnan(bid) == np.isnan(ask), ((bid + ask) / 2).astype(str), "one side")
            columns.append(mids.tolist())
        else:
            raise QuoteFileError(f"{shown(label)} has no mid, and no bid and ask; give it one or the other")
    notes.append("Each delta has several columns; its mid is used.")
    return [*(headings[place] for place in others), *parts], list(zip(*columns, strict=True))


def _parts(headings: Sequence[Any], below: Sequence[Any]) -> _Parts:
    """From headings such as ATM Bid; or, given the row ``below``, from ATM over Bid and Ask."""
    parts: _Parts = {}
    label = ""
    for place in range(min(max(len(headings), len(below)), 200)):
        # A merged cell leaves blanks after it.
        label = _heading(_cell(headings, place)) or label
        match = _PART.fullmatch(f"{label} {_heading(_cell(below, place))}".strip()[:60])
        if match and read_pillar(match[1]):
            parts.setdefault(match[1], {}).setdefault(match[2].lower().replace("offer", "ask"), place)
    return parts


def _heading(cell: Any) -> str:
    return _FILLER.sub("", text_of(cell)).strip()


def _cell(row: Sequence[Any], place: int) -> str:
    return cleaned(text_of(row[place])) if place < len(row) else ""
