"""From a table of any layout to a row per option."""

from typing import Any

import numpy as np
import pandas as pd

from jheston.quotes.cells import cleaned, distinct, lenient_numbers, mapped, read_numbers, report_unreadable
from jheston.quotes.deltas import Pillar, read_pillar
from jheston.quotes.layout import SIDES
from jheston.quotes.quoted import Quoted
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.symbols import read_symbols, symbol_form
from jheston.quotes.table import Table
from jheston.quotes.vendors import SETTLE_AT_OPEN, VENUES

_NUMBERS = (
    "strike",
    "log_moneyness",
    "moneyness",
    "time",
    "days",
    "forward",
    "discount",
    "rate",
    "dividend",
    "spot",
)
_RARE_NUMBERS = ("spot_moneyness", "underlying_price")
_AT_OPEN = {"1": 1.0, "1.0": 1.0, "true": 1.0, "am": 1.0, "open": 1.0}
_AT_OPEN |= {"0": 0.0, "0.0": 0.0, "false": 0.0, "pm": 0.0, "close": 0.0}


def read_options(table: Table, quoted: Quoted, settings: ReadingOptions, ledger: Ledger) -> pd.DataFrame:
    """A row per option, with NaN wherever the table gives nothing.

    The columns are row (of the table), block (of columns, where sides are side by side), side (1 call,
    -1 put, 0 unknown), bid, ask, mid, root, at_open, symbol_expiry, unreadable and ``_NUMBERS``. Where the
    table has them there are also ``_RARE_NUMBERS``, venue, pillar and delta.
    """
    shared = [*_NUMBERS, *(meaning for meaning in _RARE_NUMBERS if meaning in table.cells)]
    wanted = [*shared, *(side + m for side in quoted.sides for m in (*quoted.meanings.values(), "strike"))]
    wanted = [m for m in dict.fromkeys(wanted) if m in table.cells and m not in _unused(table)]
    numbers, spoilt = read_numbers(table, wanted, settings.decimal, ledger.notes)
    rows = len(table.lines)
    blank = np.full(rows, np.nan)
    blocks = []
    for block, side in enumerate(quoted.sides):
        own = {name: side + meaning for name, meaning in quoted.meanings.items()}
        own |= {meaning: meaning for meaning in shared}
        own |= {"strike": side + "strike"} if side + "strike" in numbers else {}
        columns = dict.fromkeys(("bid", "ask", "mid"), blank)
        columns |= {name: numbers.get(meaning, blank) for name, meaning in own.items()}
        needed = [m for m in own.values() if m in spoilt and m not in ("spot", "underlying_price")]
        columns["unreadable"] = np.any([spoilt[meaning] for meaning in needed], axis=0)
        columns |= {"row": np.arange(rows), "block": np.full(rows, block, np.int8)}
        columns |= _identities(table, side, columns["strike"], settings, ledger)
        blocks.append(columns | (_pillars(table, columns["side"], ledger) if "delta" in table.cells else {}))
    if len(blocks) == 2:  # A row's call and put share what either symbol says.
        for one, other in (blocks, blocks[::-1]):
            lent = (one["root"] == "") & (other["root"] != "")
            for name in ("root", "at_open", "symbol_expiry", "strike"):
                one[name] = np.where(lent, other[name], one[name])
    names = [name for name in blocks[0] if name in blocks[-1]]
    joined = {name: np.concatenate([columns[name] for columns in blocks]) for name in names}
    codes, roots = pd.factorize(joined["root"])
    return pd.DataFrame(joined | {"root": pd.Categorical.from_codes(codes, roots)})


def keep_best_venue(options: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Of an option that has a row for each exchange, keep the row of them all."""
    if "venue" not in options:
        return options
    same = options.groupby(["root", "symbol_expiry", "side", "strike"], dropna=False, observed=True)
    return ledger.drop(options, options.venue > same.venue.transform("min"), "another exchange")


def _unused(table: Table) -> list[str]:
    """Columns that a better one makes needless, so that their faults cost nothing."""
    better = {"log_moneyness": {"strike"}, "moneyness": {"strike", "log_moneyness"}, "days": {"time"}}
    better["spot_moneyness"] = {"strike", "log_moneyness", "moneyness"}
    return [meaning for meaning, others in better.items() if table.cells.keys() & others]


def _pillars(table: Table, side: np.ndarray, ledger: Ledger) -> dict[str, np.ndarray]:
    """A delta is a label, or a number: a put's if it is negative or the row says so, and else a call's."""
    codes, values = distinct(table.cells["delta"])
    sizes = lenient_numbers(cleaned(value).upper().removesuffix("D") for value in values)
    sizes /= 100 if (np.abs(sizes) > 1).any() else 1
    pillars = [
        read_pillar(cleaned(value)) or Pillar("put" if size < 0 else "call", abs(size))
        for value, size in zip(values, sizes, strict=True)
    ]
    kind, delta = (np.array(column)[codes] for column in zip(*pillars, strict=True))
    report_unreadable(table, "delta", (kind == "call") & np.isnan(delta), "a delta", ledger.notes)
    if not side.any() and not (sizes < 0).any() and (sizes > 0).any():
        ledger.notes.append("Deltas that are bare numbers are read as calls'. Write puts' as negative.")
    return {"pillar": np.where((kind == "call") & (side == -1), "put", kind), "delta": delta}


def _identities(
    table: Table, side: str, strike: np.ndarray, settings: ReadingOptions, ledger: Ledger
) -> dict[str, Any]:
    rows = len(strike)
    sign = np.full(rows, {"call_": 1.0, "put_": -1.0, "": 0.0}[side])
    root, expiry = np.full(rows, "", object), np.full(rows, np.datetime64("NaT", "D"))
    venue = {}
    meaning = side + "symbol" if side + "symbol" in table.cells else "symbol"
    if meaning in table.cells:
        root, expiry, own_side, named, venues = read_symbols(table.cells[meaning])
        form = symbol_form(cleaned(table.cells[meaning][np.argmax(root != "")]))
        if (form and form.may_be_cut) or "strike" in settings.columns:
            strike = np.where(np.isnan(strike) | (np.abs(strike - 1000 * named) < 1), named, strike)
        else:
            strike = _agreed(strike, named)
        if meaning == side + "symbol":
            sign = np.where(np.isnan(own_side) & bool(side), sign, own_side)
        if len(found := set(venues)) > 1:
            venue = {"venue": pd.Index(dict.fromkeys([*VENUES, *sorted(found)]).keys()).get_indexer(venues)}
    if not side and "type" in table.cells:
        stated = mapped(
            table.cells["type"],
            lambda text: SIDES.get(text.lower().rstrip("."), np.inf if text else np.nan),
            float,
        )
        report_unreadable(table, "type", np.isinf(stated), "call or put", ledger.notes)
        sign = np.where(np.isfinite(stated), stated, np.where(sign == 0, np.nan, sign))
    if "root" in table.cells:
        stated = mapped(table.cells["root"], str.upper)
        root = np.where((root == "") | ("root" in settings.columns), stated, root)
    at_open = mapped(root, lambda name: name in SETTLE_AT_OPEN if name else np.nan, float)
    if "settlement" in table.cells:
        stated = mapped(table.cells["settlement"], lambda text: _AT_OPEN.get(text.lower(), np.nan), float)
        at_open = np.where(np.isnan(stated), at_open, stated)
    return {"side": sign, "strike": strike, "root": root, "at_open": at_open, "symbol_expiry": expiry} | venue


def _agreed(stated: np.ndarray, named: np.ndarray) -> np.ndarray:
    """The column's strikes, filled from the symbols. A rare row where they differ is damaged."""
    differs = np.abs(stated - named) > 1e-3 * named
    if differs.mean() < 0.2:
        return np.where(differs, np.nan, np.where(np.isnan(stated), named, stated))
    return np.where(np.abs(stated - 1000 * named) < 1, named, stated)
