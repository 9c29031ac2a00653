"""Futures options' prices and strikes in eighths, 32nds or 64ths, such as 12'4 and 1-32, as decimals."""

import re

import numpy as np

from jheston.quotes.cells import cleaned, distinct
from jheston.quotes.columns import unsided
from jheston.quotes.errors import QuoteFileError, listed
from jheston.quotes.table import Table

# A settlement price may end in s, a strike in its side, and CME leaves out a whole part of 0.
_TICKS = re.compile(r"(\d+(?=-)|\d*(?='))[-'](\d{1,3})(?:s|([CP]))?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}'\d{3}")
_PRICES = ("bid", "ask", "price", "last")
# This many numerators, all under 32, would be a fluke of under one in 30,000 among 64ths.
_ENOUGH = 15


def convert_ticks(table: Table, notes: list[str]) -> None:
    """The denominator is the contract's, and is told from the numerators of all its prices together."""
    for are_strikes, meanings in ((False, _PRICES), (True, ("strike",))):
        columns = [m for m in table.cells if unsided(m) in meanings and _is_in_ticks(table.cells[m])]
        if not columns:
            continue
        codes, values = distinct(np.concatenate([table.cells[meaning] for meaning in columns]))
        matches = [_TICKS.fullmatch(str(value).strip()[:20]) for value in values]
        numerators = {match[2] for match in matches if match}
        names = listed(dict.fromkeys(table.names[meaning] for meaning in columns))
        if not (denominator := _denominator(numerators, are_strikes)):
            raise QuoteFileError(
                f"the fractions in {names}, such as {next(filter(None, matches))[0]}, do not show their "
                "denominator; write them as decimals"
            )
        decimals = [
            _decimal(m, denominator) if m else value for m, value in zip(matches, values, strict=True)
        ]
        converted = np.split(np.array(decimals, object)[codes], len(columns))
        table.cells.update(zip(columns, converted, strict=True))
        unit = {8: "eighths", 32: "32nds", 64: "64ths"}[denominator]
        notes.append(f"The fractions in {names} are read as {unit}.")


def _is_in_ticks(cells: np.ndarray) -> bool:
    texts = [cell.strip() for cell in cells[:: 1 + len(cells) // 60 | 1] if isinstance(cell, str)]
    # The Swiss write 11'500 for a whole number.
    if not any(_TICKS.fullmatch(text) and not _THOUSANDS.fullmatch(text) for text in texts):
        return False
    filled = [str(value).strip() for value in distinct(cells)[1] if cleaned(value)]
    return 2 * sum(bool(_TICKS.fullmatch(text)) for text in filled) > len(filled)


def _decimal(match: re.Match[str], denominator: int) -> float | str:
    number = int(match[1] or 0) + _numerator(match[2]) / denominator
    return f"{number:.7f}{match[3]}" if match[3] else number


def _numerator(digits: str) -> float:
    """A third digit of 5 is half a tick."""
    return int(digits) / (10 if len(digits) == 3 else 1)


def _denominator(numerators: set[str], are_strikes: bool) -> int | None:
    widths, values = set(map(len, numerators)), set(map(_numerator, numerators))
    if widths == {1}:
        return 8 if max(values) < 8 else None
    if 1 in widths or any(value % 0.5 for value in values):
        return None
    if are_strikes:  # They lie on quarters of a point.
        return next((d for d in (32, 64) if all(v < d and v % (d / 4) == 0 for v in values)), None)
    if max(values) < 32:
        return 32 if len(values) >= _ENOUGH else None
    return 64 if max(values) < 64 else None
