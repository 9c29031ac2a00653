"""Which layout a table has. Where a heading can mean several things, its cells decide."""

import math
import re
from collections.abc import Callable

import numpy as np

from jheston.quotes.cells import mapped, plain_number, sample
from jheston.quotes.columns import simplified
from jheston.quotes.dates import read_clock, read_stamp
from jheston.quotes.errors import QuoteFileError, listed, shown
from jheston.quotes.exchange import read_symbol
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.table import Table

SIDES = dict.fromkeys(("c", "call", "calls", "ce", "true", "1", "1.0", "+1"), 1.0)
SIDES |= dict.fromkeys(("p", "put", "puts", "pe", "false", "0", "0.0", "-1", "-1.0"), -1.0)
_TENOR = re.compile(r"(\d{1,4}(?:[.,]\d+)?) ?([dwmy])[a-z]*")
_TENOR_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_PRICES, _VOLS = ("bid", "ask", "price"), ("bid_vol", "ask_vol", "vol")
_STRIKES = ("strike", "log_moneyness", "moneyness")
_SYMBOLS = ("symbol", "call_symbol", "put_symbol")


def settle_layout(
    table: Table, settings: ReadingOptions, ledger: Ledger
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Fix each column's meaning. Return the sides' prefixes, and the meanings of bid, ask and mid."""
    for meaning in list(table.cells):
        if not sample(table.cells[meaning]):
            table.rename(meaning, None)
    if not table.cells:
        raise QuoteFileError("there are headings but no quotes under them")
    _keep_option_rows(table, ledger)
    _settle_symbols(table, settings)
    _settle_times(table, settings)
    _settle_strikes(table, settings, ledger)
    cells = table.cells
    symbols = any(meaning in cells for meaning in _SYMBOLS)
    if not symbols and not any(meaning in cells for meaning in _STRIKES):
        raise missing(table, "strike")
    if not symbols and not cells.keys() & {"expiry", "time", "days"}:
        raise missing(table, "expiry")
    for quoted in (_PRICES, _VOLS):
        for sides in (("call_", "put_"), ("",), ("call_",), ("put_",)):
            spreads = [[side + meaning in cells for meaning in quoted[:2]] for side in sides]
            if np.all(spreads) or (not np.any(spreads) and all(side + quoted[2] in cells for side in sides)):
                # A lone "price" beside vols, with no calls and puts to price, is not an option's.
                if (
                    quoted == _PRICES
                    and sides == ("",)
                    and not (symbols or "type" in cells)
                    and cells.keys() & _VOLS
                ):
                    break
                return sides, quoted
            if np.any(spreads) and not (len(sides) == 2 and all(all(s) or not any(s) for s in spreads)):
                side, place = np.argwhere(~np.array(spreads))[0]
                raise missing(table, sides[side] + quoted[place])
    raise missing(table, "bid", " (or ask, price, vol, call_bid, put_bid and so on)")


def missing(table: Table, meaning: str, remark: str = "") -> QuoteFileError:
    return QuoteFileError(
        f"no filled column gives {meaning}{remark}; the columns are {listed(table.header, 40)}. "
        f"Name it with --column {meaning}=NAME (columns= in Python)"
    )


def _keep_option_rows(table: Table, ledger: Ledger) -> None:
    """Leave out blank rows, repeated headings and footers."""
    keys = [meaning for meaning in (*_STRIKES, *_SYMBOLS) if meaning in table.cells]
    if not keys:
        return
    headings = {"", *table.header}
    keyed = np.zeros(len(table.lines), bool)
    for meaning in keys:
        rest = np.flatnonzero(~keyed)
        keyed[rest] = mapped(table.cells[meaning][rest], lambda text: any(map(str.isdigit, text)), bool)
    rest = np.flatnonzero(~keyed)
    filled = np.sum(
        [mapped(cells[rest], lambda text: text not in headings, bool) for cells in table.cells.values()],
        axis=0,
    )
    keyed[rest[filled > 2]] = True
    text = rest[(filled > 0) & (filled <= 2)]
    if any(re.match(r"(grand )?totals?\b|sum\b", str(cells[-1]).lower()) for cells in table.cells.values()):
        keyed[-1], text = False, np.union1d(text, [len(keyed) - 1])
    if not keyed.any():
        raise QuoteFileError(
            f"no row has a number or an option symbol in column {shown(table.names[keys[0]])}"
        )
    if len(text):
        ledger.notes.append(
            f"Rows that hold no option: {len(text)}, the first on line {table.lines[text[0]]}."
        )
    if not keyed.all():
        table.keep(keyed)


def _mostly(table: Table, meaning: str, test: Callable[[str], object]) -> bool:
    texts = sample(table.cells[meaning]) if meaning in table.cells else []
    return 2 * sum(bool(test(text)) for text in texts) > len(texts)


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[-+$€£\s]*\d[\d.,' \xa0\u202f]*(e[-+]?\d+)?", text, re.IGNORECASE))


def _is_date(text: str) -> bool:
    return bool(read_stamp(text, "mdy") or read_stamp(text, "dmy"))


def _settle_symbols(table: Table, settings: ReadingOptions) -> None:
    if "type" in table.cells and "type" not in settings.columns:
        if _mostly(table, "type", read_symbol):
            table.rename("type", "symbol")
        elif not _mostly(table, "type", lambda text: text.lower() in SIDES):
            table.rename("type", None)
    if _mostly(table, "underlying", read_symbol):
        table.rename("underlying", "symbol")
    elif simplified(table.names.get("underlying")) == "underlying" and _mostly(
        table, "underlying", _is_number
    ):
        table.rename("underlying", "spot")
    for meaning in _SYMBOLS:
        if meaning not in table.cells or _mostly(table, meaning, read_symbol):
            continue
        if meaning != "symbol":
            table.rename(
                meaning, meaning.replace("symbol", "price") if _mostly(table, meaning, _is_number) else None
            )
        elif _mostly(table, meaning, lambda text: text.upper() in ("SPXW", "SPXQ")) or "SPXW" in sample(
            table.cells[meaning]
        ):
            table.rename(meaning, "root")
        else:
            table.rename(meaning, "underlying" if len(set(sample(table.cells[meaning]))) < 20 else None)


def _settle_times(table: Table, settings: ReadingOptions) -> None:
    if _mostly(table, "time", _is_date):
        table.rename("time", "quote_date" if "expiry" in table.cells else "expiry")
    elif _mostly(table, "time", read_clock):
        table.rename("time", "quote_time")
    if _mostly(table, "quote_time", _is_date):
        table.rename("quote_time", "quote_date")
    if _mostly(table, "expiry", lambda text: _TENOR.fullmatch(text.lower()) or plain_number(text) < 20_000):
        table.rename("expiry", "time")
    if _mostly(table, "time", lambda text: _TENOR.fullmatch(text.lower())):
        table.cells["time"] = mapped(table.cells["time"], _tenor, float)
    elif "time" in table.cells and "time" not in settings.columns:
        times = np.array([plain_number(text) for text in sample(table.cells["time"])])
        times = times[np.isfinite(times)]
        if len(times) and (np.median(times) > 20 or times.max() > (12 if (times % 1 == 0).all() else 50)):
            if not table.cells.keys() & {"expiry", "days"}:
                name = table.names["time"]
                raise QuoteFileError(
                    f"column {shown(name)} reaches {times.max():g}, which may be days or years; "
                    f"settle it with --column {shown('days=' + name)} or --column {shown('time=' + name)}"
                )
            table.rename("time", None)


def _tenor(text: str) -> float:
    match = _TENOR.fullmatch(text.lower())
    return plain_number(match[1]) * _TENOR_YEARS[match[2]] if match else math.nan


def _settle_strikes(table: Table, settings: ReadingOptions, ledger: Ledger) -> None:
    for meaning in ("strike", "moneyness"):
        name = table.names.get(meaning)
        if meaning in settings.columns or simplified(name) not in ("k", "moneyness"):
            continue
        values = np.array([plain_number(text) for text in sample(table.cells[meaning])])
        if (values <= 0).any() and not (np.abs(values) > 10).any():
            table.rename(meaning, "log_moneyness")
            ledger.notes.append(f"Column {shown(name)} is read as ln(strike / forward).")
    if "strike" in table.cells and _mostly(table, "strike", lambda text: text.endswith("%")):
        table.rename("strike", "moneyness")
