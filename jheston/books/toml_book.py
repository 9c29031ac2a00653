"""A book in TOML: a [[trade]] table for each trade."""

import re
from typing import Any

from jheston import limits
from jheston.books.entries import Entry, Listing
from jheston.books.faults import Fault
from jheston.books.headings import WEAK, meaning_of, suspicion
from jheston.books.toml_text import load_toml
from jheston.naming import unknown

_SETTINGS = ("closes", "dividends", "exchange", "holidays", "underlying")
_ABOUT_THE_BOOK = re.compile(r"name|title|description|desk|book|portfolio|owner|currency|(comment|note).*")
TRADE_TABLE = re.compile(r"""\s*\[\[\s*["']?trade["']?\s*\]\]""", re.IGNORECASE)
_KEY = re.compile(r"""\s*["']?([\w -]+?)["']?\s*[=.]""")


def toml_listing(text: str) -> Listing:
    content, listing = load_toml(text), Listing()
    if "type" in content and "trade" not in content:
        raise ValueError("it is one contract, not a book; put [[trade]], an id and a quantity above its keys")
    tables = content.pop("trade", [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise ValueError("each trade must be a table under [[trade]], with two pairs of brackets")
    limits.TRADES.check("it has", len(tables))
    for key, value in content.items():
        if key in _SETTINGS:
            listing.settings[key] = value
        elif _ABOUT_THE_BOOK.fullmatch(key) and not isinstance(value, list | dict):
            listing.passed_over[key] = None
        else:
            listing.faults.append(
                Fault(field=key, message=str(unknown("key", key, ["trade", "format", *_SETTINGS])))
            )
    entries = _placed(text)
    if len(entries) != len(tables):  # They are written inline.
        entries = [Entry(None) for _ in tables]
    for entry, table in zip(entries, tables, strict=True):
        _fill(entry, table, listing)
    listing.entries = entries
    return listing


def _placed(text: str) -> list[Entry]:
    """An empty entry for each table, with its lines, which the parser does not keep."""
    entries: list[Entry] = []
    for number, line in enumerate(text.lstrip("\ufeff").split("\n"), 1):
        if TRADE_TABLE.match(line):
            entries.append(Entry(number))
        elif entries and (key := _KEY.match(line[: 2 * int(limits.KEY_LENGTH.most)])):
            entries[-1].lines.setdefault(meaning_of(key[1]) or key[1], number)
    return entries


def _fill(entry: Entry, table: dict[str, Any], listing: Listing) -> None:
    sure = {meaning_of(key) for key in table if key not in WEAK}
    for key, value in table.items():
        meaning = None if WEAK.get(key, "") in sure else meaning_of(key)
        if key in ("closes", "dividends", "exchange", "format"):
            entry.problems.append(
                (key, f"{key} is for the whole book, so it belongs above the first [[trade]]")
            )
        elif meaning in entry.content:
            entry.problems.append((meaning, f"{key} gives {meaning} a second time"))
        elif meaning and "%" not in key:
            entry.content[meaning] = value
        elif doubt := suspicion(key):
            entry.problems.append((key, doubt))
        elif isinstance(value, list | dict) and any(isinstance(each, dict) for each in (value, *value)):
            entry.problems.append((key, f"{key} is a table, and is not a known term"))
        else:
            listing.passed_over[key] = None
