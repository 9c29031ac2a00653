"""A book in CSV or xlsx: a row for each trade."""

import dataclasses
import functools
import re
from collections.abc import Sequence
from typing import Any

from jheston import limits
from jheston.books.catalogue import choices, dimensions, every_field, is_formula, is_switch
from jheston.books.entries import Entry, Listing
from jheston.books.faults import Fault
from jheston.books.headings import WEAK, is_bookkeeping, is_time, meaning_of, squeezed, suspicion
from jheston.books.notation import Notation, is_blank, refuse_half_converted, shown_notation, yes_or_no
from jheston.books.schedules import tenor_of
from jheston.books.sheets import UNCOMPUTED, Percentage, Sheet, cell_text, chosen_sheet, read_sheets
from jheston.books.wording import CALL_OR_PUT, ONE_PRICE, SIDES
from jheston.quotes.errors import shown

_TOTAL = re.compile(r"(grand |sub ?)?totals?\b|sum\b|summe\b", re.IGNORECASE)


def table_listing(
    data: bytes, sheet_name: str | None, day_first: bool | None, decimal: str | None
) -> Listing:
    sheet = chosen_sheet(read_sheets(data, _score), sheet_name, "id, quantity, type, strike and expiry")
    limits.TRADES.check("it has", len(sheet.rows))
    listing = Listing()
    columns = _columns(sheet, listing)
    rows = {
        number: row for number, row in sheet.rows.items() if _is_trade(number, row, sheet, columns, listing)
    }

    def cells(*forms: str) -> list[Any]:
        places = [place for meaning, place in columns.items() if _form(meaning) in forms]
        return [row[place] for row in rows.values() for place in places if place < len(row)]

    refuse_half_converted(cells("time"))
    notation = shown_notation(cells("number", "time"), cells("time"), sheet.separator)
    notation = dataclasses.replace(
        notation,
        decimal=decimal or notation.decimal,
        day_first=notation.day_first if day_first is None else day_first,
    )
    # A separator at the end of every row is a habit. On some rows only, it has pushed their cells along.
    width = max(len(sheet.headings), min(map(len, rows.values()), default=0))
    for number, row in rows.items():
        entry = _entry(number, row, sheet, columns, notation)
        if sheet.separator and (len(row) > width or any(map(cell_text, row[len(sheet.headings) :]))):
            message = (
                f"it has {len(row)} cells under {len(sheet.headings)} headings; a cell with "
                f"{sheet.separator!r} in it needs quotation marks"
            )
            listing.faults.append(Fault(row=number, id=entry.content.get("id"), message=message))
        else:
            listing.entries.append(entry)
    return listing


def _score(headings: Sequence[str]) -> int:
    found = {meaning_of(heading) for heading in headings if len(heading) < 80} - {None}
    return len(found) if len(found) >= 3 else 0


def _columns(sheet: Sheet, listing: Listing) -> dict[str, int]:
    """The place of each meaning. Faults in the headings go to the listing."""

    def fault(field: str | None, message: str) -> None:
        listing.faults.append(Fault(row=sheet.heading_row, field=field, message=message))

    width = len(sheet.headings) if sheet.separator else max(map(len, [sheet.headings, *sheet.rows.values()]))
    headings = sheet.headings + [""] * (width - len(sheet.headings))
    body = [row for row in sheet.rows.values() if sum(not is_blank(cell) for cell in row) > 2]
    body = [row for row in body if not _repeats_headings(row, sheet)]
    columns: dict[str, int] = {}
    named = [meaning_of(heading) for heading in headings]
    for place in sorted(range(width), key=lambda place: squeezed(headings[place]) in WEAK):
        heading, meaning = headings[place], named[place]
        words = {squeezed(row[place]) for row in body if place < len(row) and not is_blank(row[place])}
        held = "side" if words <= SIDES.keys() else "kind" if words <= CALL_OR_PUT.keys() else None
        # "Position", "Type" and "Side" each mean two things, and their cells say which.
        if words and held == "side" and meaning in ("quantity", "type"):
            meaning = held
        elif words and held == "kind" and "kind" not in (*named, *columns):
            meaning = (
                held if meaning == "side" or (meaning == "type" and named.count("type") > 1) else meaning
            )
        if meaning in columns and squeezed(heading) in WEAK:
            listing.passed_over[heading] = None
        elif meaning in columns:
            if words:
                fault(
                    meaning,
                    f"{shown(headings[columns[meaning]])} and {shown(heading)} both give {meaning}",
                )
        elif meaning:
            columns[meaning] = place
        elif not words:
            continue
        elif not heading and place:
            fault(None, f"column {place + 1} has values but no heading")
        elif doubt := suspicion(heading):
            fault(heading, f"the column {doubt}")
        elif held and held not in named and _may_be_a_term(heading, words):
            fault(heading, f"the column {shown(heading)} seems to give {held}; head it {held!r}, or 'note'")
        else:
            listing.passed_over[heading or "column 1"] = None
    return columns


def _may_be_a_term(heading: str, words: set[str]) -> bool:
    """A desk may be called S and a client C, but hardly Sell or Call."""
    if is_bookkeeping(heading):
        return max(map(len, words)) > 1 and not heading.lower().startswith(("note", "#", "comment"))
    return True


def _repeats_headings(row: list[Any], sheet: Sheet) -> bool:
    return all(cell_text(cell) == heading for cell, heading in zip(row, sheet.headings, strict=False))


def _is_trade(number: int, row: list[Any], sheet: Sheet, columns: dict[str, int], listing: Listing) -> bool:
    """Anything that may be a trade counts as one, and so is priced or named as a fault."""
    texts = [cell_text(cell) for cell in row if not is_blank(cell)]
    if not texts or _repeats_headings(row, sheet):
        return False
    filled = {meaning for meaning, place in columns.items() if place < len(row) and not is_blank(row[place])}
    is_total = _TOTAL.match(texts[0]) and not filled & {"type", "kind"}
    is_sentence = len(texts) <= 2 and (" " in texts[0] or texts[0].startswith("#")) and not is_blank(row[0])
    if is_total or (is_sentence and (len(texts) == 1 or len(row) == 2)):
        listing.warnings.append(f"Row {number} is not read as a trade: {shown(', '.join(texts), 60)}.")
        return False
    return True


def _entry(number: int, row: list[Any], sheet: Sheet, columns: dict[str, int], notation: Notation) -> Entry:
    entry = Entry(number)
    for meaning, place in columns.items():
        cell = row[place] if place < len(row) else None
        if not cell_text(cell) or (meaning != "id" and is_blank(cell)):
            continue
        try:
            if cell == UNCOMPUTED:
                raise ValueError(
                    "its formula has no saved value; open the workbook in a spreadsheet, and save it"
                )
            value = _value(meaning, cell, notation)
            entry.content[meaning] = _in_percent(value) if "%" in sheet.headings[place] else value
        except (ValueError, OverflowError) as error:
            entry.problems.append((meaning, f"{meaning}: {error}"))
    return entry


@functools.cache
def _form(meaning: str) -> str:
    fields = [field for _, field in every_field().get(meaning, ())]
    if is_time(meaning):
        return "time"
    if meaning.endswith(("end_of_month", "include_start")) or any(map(is_switch, fields)):
        return "switch"
    if meaning == "params":
        return "params"
    is_text = any(choices(field) or is_formula(field) for field in fields)
    return "number" if meaning in ("quantity", "multiplier") or (fields and not is_text) else "text"


def _value(meaning: str, cell: Any, notation: Notation) -> Any:
    match _form(meaning):
        case "time" if isinstance(cell, str) and (tenor_of(cell) or squeezed(cell).startswith("continuous")):
            return cell_text(cell)
        case "time":
            return notation.one_or_many(cell, notation.time, often_many=False)
        case "number":
            lists = any(dimensions(field) != 0 for _, field in every_field().get(meaning, ()))
            return notation.one_or_many(cell, notation.number, often_many=lists and meaning not in ONE_PRICE)
        case "switch":
            return yes_or_no(cell)
        case "params":
            return _params(cell_text(cell), notation)
    return cell_text(cell)


def _params(text: str, notation: Notation) -> dict[str, Any]:
    before, *pieces = re.split(r"([^\W\d]\w*)\s*[=:]", text.strip("{}"))
    names, values = pieces[::2], [piece.strip(" ,;|\n") for piece in pieces[1::2]]
    if before.strip() or len(set(names)) < len(names):
        raise ValueError(f"{shown(text)} must name each number once, as in K=5000; B=4000")
    numbers = [
        notation.one_or_many(value, lambda part: float(notation.number(part)), True) for value in values
    ]
    return dict(zip(names, numbers, strict=True))


def _in_percent(value: Any) -> Any:
    """Under a heading such as Coupon (%), 2 is 2%."""
    if isinstance(value, list):
        return [_in_percent(entry) for entry in value]
    return Percentage(value / 100) if type(value) is float else value
