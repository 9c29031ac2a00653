"""Option symbols and tickers."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np

from jheston.quotes.cells import cleaned, distinct
from jheston.quotes.dates import MONTHS
from jheston.quotes.vendors import SYMBOL_FORMS, UNDERLYING_OF, WEEKLY_ROOT, SymbolForm

_FORMS = [(re.compile(form.pattern), form) for form in SYMBOL_FORMS]


class Symbols(NamedTuple):
    """By cell; blank or NaN where the cell is no symbol. ``side`` is 1 for a call and -1 for a put."""

    root: np.ndarray
    expiry: np.ndarray
    side: np.ndarray
    strike: np.ndarray
    venue: np.ndarray


def symbol_form(text: str) -> SymbolForm | None:
    """The form of the text, if it is an option's symbol."""
    text = text[:80].upper()
    return next((form for pattern, form in _FORMS if pattern.fullmatch(text)), None)


def read_symbols(cells: np.ndarray) -> Symbols:
    codes, values = distinct(cells)
    texts = np.array([_text(value) for value in values], object)
    count = len(texts)
    found = Symbols(
        np.full(count, "", object),
        np.full(count, np.datetime64("NaT", "D")),
        np.full(count, np.nan),
        np.full(count, np.nan),
        np.full(count, "", object),
    )
    for pattern, form in _FORMS:
        if not len(rest := np.flatnonzero(np.isnan(found.side) & (texts != ""))):
            break
        # One search of all the texts, a line each, is several times quicker than a match of each.
        lines = re.findall(f"(?m)^(?:{pattern.pattern})$|^.*$", "\n".join(texts[rest]).upper())
        groups = np.array(lines, object)
        parts = {name: groups[:, number - 1] for name, number in pattern.groupindex.items()}
        days, written = distinct(parts["year"] + parts["month"] + " " + parts["day"])
        expiry = np.array([_date(text) for text in written], "datetime64[D]")[days]
        read = ~np.isnat(expiry)
        rows, parts = rest[read], {name: part[read] for name, part in parts.items()}
        found.root[rows], found.expiry[rows], found.venue[rows] = (
            parts["root"],
            expiry[read],
            parts.get("venue", ""),
        )
        found.side[rows] = np.where(parts["side"] == "C" if "side" in parts else parts["month"] < "M", 1, -1)
        strikes = [float(strike.replace("D", ".")) for strike in parts["strike"]]
        found.strike[rows] = np.array(strikes) / (1000 if form.thousandths else 1)
        for row in rows[parts["weekly"] != ""] if "weekly" in parts else ():
            found.root[row] = WEEKLY_ROOT.get(found.root[row], found.root[row])
    return Symbols(*(column[codes] for column in found))


def underlying_of(name: str) -> str:
    """SPX for SPXW, ^SPX, $SPX.X and the like."""
    ticker = re.sub(r"^[\^$._]|\.X$|\.0$| INDEX$", "", name.upper())
    return UNDERLYING_OF.get(ticker, ticker)


def _text(cell: object) -> str:
    if type(cell) is str and 8 < len(cell) < 80 and cell.isascii() and cell.isalnum():
        return cell  # The usual symbol needs no cleaning.
    return cleaned(cell)[:80].replace("\n", " ")


def _date(text: str) -> dt.date | None:
    """Year and month, a space, and the day. A month's letter is A to L for calls, and M to X for puts."""
    month, _, day = text[2:].partition(" ")
    try:
        if month.isdigit():
            number = int(month)
        else:
            number = (ord(month) - ord("A")) % 12 + 1 if len(month) == 1 else MONTHS[month.lower()]
        return dt.date(2000 + int(text[:2]), number, int(day))
    except (ValueError, KeyError):
        return None
