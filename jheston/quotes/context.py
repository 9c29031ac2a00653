"""What is written around a table: its file's name, its title, and the lines between its rows."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np

from jheston.quotes.cells import lenient_numbers, mapped
from jheston.quotes.columns import simplified, unsided
from jheston.quotes.dates import read_stamp
from jheston.quotes.table import Table
from jheston.quotes.vendors import TITLE_SPOT, WEEKLY_ROOT, identify

_DATE_IN_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d[-_.]?\d\d[-_.]?\d\d|\d\d?[-_.]\d\d?[-_.]20\d\d"
    r"|\d\d?[-_ ]?[a-z]{3}[-_ ]?20\d\d)(?!\d)",
    re.IGNORECASE,
)


class FileName(NamedTuple):
    """``is_sure`` where the vendor's pattern says that ``date`` is the quotes'."""

    root: str
    expiry: dt.date | None
    date: dt.date | None
    is_sure: bool


def identify_vendor(table: Table) -> None:
    headings = {simplified(heading) for heading in table.header} | ({"{json}"} if table.is_json else set())
    table.vendor = identify(
        headings,
        table.file_name,
        [line[:300] for line in (*table.title, *table.remarks.values())],
        lambda meaning, pattern: table.mostly(meaning, re.compile(pattern).fullmatch),
    )


def extract_cells(table: Table) -> None:
    """Take out of a vendor's cells what it has packed into them."""
    for meaning, (source, pattern) in table.vendor.extracts.items():
        if meaning == source:
            for column in [column for column in table.cells if unsided(column) == source]:
                table.cells[column] = _extracted(table.cells[column], pattern, keep_others=True)
        elif source in table.cells and meaning not in table.cells:
            cells = _extracted(table.cells[source], pattern, keep_others=False)
            if any(cells):
                table.add(meaning, table.names[source], cells)


def _extracted(cells: np.ndarray, pattern: str, keep_others: bool) -> np.ndarray:
    def extract(text: str) -> str:
        match = re.fullmatch(pattern, text[:300], re.IGNORECASE)
        return "".join(match.groups()) if match else text * keep_others

    return mapped(cells, extract)


def read_file_name(table: Table) -> FileName:
    match = re.search(table.vendor.file_name, table.file_name, re.IGNORECASE)
    parts = {name: text for name, text in match.groupdict().items() if text} if match else {}
    others = _DATE_IN_NAME.findall(table.file_name.replace(parts.get("expiry", "\0"), " ", 1))
    orders = (table.vendor.order,) if table.vendor.order else ("mdy", "dmy")

    def day(text: str) -> dt.date | None:
        days = {stamp.day for order in orders if (stamp := read_stamp(text.replace("_", "-"), order))}
        return days.pop() if len(days) == 1 else None

    root = parts.get("ticker", "").upper().lstrip("$_")
    return FileName(
        WEEKLY_ROOT.get(root, root) if "weekly" in parts else root,
        day(parts.get("expiry", "")),
        day(parts.get("date") or (others[0] if len(others) == 1 else "")),
        "date" in parts,
    )


def section_columns(table: Table) -> dict[str, np.ndarray]:
    """By meaning, what the heading of each row's section says; blank where it says nothing."""
    # A bare date above the headings is the quotes', and not an expiry.
    above = [text for text in table.title if not re.match(r"\w* ?\d", text)]
    lines = dict(enumerate(above, -len(above))) | table.remarks
    found: dict[str, dict[int, str]] = {}
    for meaning, pattern in table.vendor.sections.items():
        matches = {line: re.search(pattern, text[:300], re.IGNORECASE) for line, text in lines.items()}
        found[meaning] = {line: match[match.lastindex or 0] for line, match in matches.items() if match}
    # What a section says must not run on past the next expiry, or past a heading that cannot be read.
    ends = {
        *found.get("expiry", ()),
        *table.remarks.keys() - {line for own in found.values() for line in own},
    }
    columns = {}
    for meaning, values in found.items():
        if values and min(values) < table.lines[-1]:
            starts = sorted({-len(above) - 1, *values, *(() if meaning == "type" else ends)})
            texts = np.array([values.get(line, "") for line in starts], object)
            columns[meaning] = texts[np.searchsorted(starts, table.lines) - 1]
    return columns


def title_spot(table: Table) -> float | None:
    # Splitting the line into cells may have split the number at its thousands.
    lines = (re.sub(r"(?<![\d.])(\d{1,3}), (?=\d{3}\b)", r"\1", line[:300]) for line in table.title)
    texts = (match[1] for line in lines if (match := re.search(TITLE_SPOT, line, re.IGNORECASE)))
    return next((float(spot) for spot in lenient_numbers(texts) if spot > 0), None)
