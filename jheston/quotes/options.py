"""From a table of any layout to a row per option."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jheston.quotes.cells import cleaned, distinct, mapped, read_numbers, report_unreadable
from jheston.quotes.columns import simplified
from jheston.quotes.errors import QuoteFileError, listed, shown
from jheston.quotes.exchange import EUROPEAN, SETTLE_AT_OPEN, read_symbol, underlying_of
from jheston.quotes.layout import SIDES, settle_layout
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.table import Table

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
_AT_OPEN = {"1": 1.0, "1.0": 1.0, "true": 1.0, "am": 1.0, "open": 1.0}
_AT_OPEN |= {"0": 0.0, "0.0": 0.0, "false": 0.0, "pm": 0.0, "close": 0.0}


class Options(NamedTuple):
    """``frame`` has row (of the table), side (1 call, -1 put, 0 unknown), bid, ask, mid, root, at_open,
    symbol_expiry, unreadable and the numbers above; NaN wherever the table gives none."""

    frame: pd.DataFrame
    are_vols: bool


def read_options(table: Table, settings: ReadingOptions, ledger: Ledger) -> Options:
    sides, quoted = settle_layout(table, settings, ledger)
    are_vols = quoted[2] == "vol"
    if not are_vols and sides[0] + "bid" in table.cells:
        quoted = quoted[:2]
    wanted = [*_NUMBERS, *(side + meaning for side in sides for meaning in quoted)]
    for unused in _unused(table):
        wanted.remove(unused)
    numbers, spoilt = read_numbers(
        table, [m for m in wanted if m in table.cells], settings.decimal, ledger.notes
    )
    rows = len(table.lines)
    blank = np.full(rows, np.nan)
    frames = []
    for side in sides:
        own = dict(zip(("bid", "ask", "mid"), (side + meaning for meaning in quoted), strict=False))
        own |= {meaning: meaning for meaning in _NUMBERS}
        columns = {"mid": blank} | {name: numbers.get(meaning, blank) for name, meaning in own.items()}
        columns["unreadable"] = np.any(
            [spoilt[m] for m in own.values() if m in spoilt and m != "spot"], axis=0
        )
        columns["row"] = np.arange(rows)
        frames.append(pd.DataFrame(columns | _identities(table, side, columns["strike"], ledger)))
    if len(frames) == 2:  # A row's call and put share what either symbol says.
        for one, other in (frames, frames[::-1]):
            unnamed = one.root == ""
            for name in ("root", "at_open", "symbol_expiry", "strike"):
                one[name] = one[name].mask(unnamed & (other.root != ""), other[name])
    frame = pd.concat(frames, ignore_index=True)
    if simplified(table.names.get("bid")) == "bid1545" and not (frame.ask > 0).any():
        raise QuoteFileError("the 15:45 quotes are empty; use --column bid=bid_eod --column ask=ask_eod")
    return Options(frame, are_vols)


def choose_underlying(
    options: pd.DataFrame, table: Table, settings: ReadingOptions, ledger: Ledger
) -> pd.DataFrame:
    """Keep one underlying's options, and warn if they are American."""
    rows, roots = options.row.to_numpy(), options.root.to_numpy(dtype=object)
    names = mapped(table.cells["underlying"][rows] if "underlying" in table.cells else roots, underlying_of)
    # A digit ends the root of a contract adjusted for a corporate action, which delivers something else.
    adjusted = mapped(roots, lambda root: bool(re.fullmatch(r"[A-Z]{2,}\d", root)), bool)
    if not adjusted.all():
        options, names = ledger.drop(options, adjusted, "adjusted contract"), names[~adjusted]
    found = sorted(set(names) - {""})
    chosen = underlying_of(str(settings.underlying)) if settings.underlying else None
    if found and chosen not in found and (chosen or len(found) > 1):
        problem = (
            f"no option is on {shown(settings.underlying)}" if chosen else "there are several underlyings"
        )
        raise QuoteFileError(
            f"{problem}; choose one of {listed(found)} with --underlying (underlying= in Python)"
        )
    if len(found) > 1:
        options = ledger.drop(options, names != chosen, "another underlying")
    name = chosen or (found[0] if found else "")
    if name == "SPX" and "settlement" not in table.cells:
        # Until 2010, standard SPX options were spread over roots such as SPQ and SXZ.
        older = mapped(
            options.root.to_numpy(dtype=object), lambda root: underlying_of(root) not in ("", "SPX"), bool
        )
        options = options.assign(
            root=options.root.mask(older, "SPX"), at_open=options.at_open.mask(older, 1.0)
        )
    if name == "VIX":
        ledger.warnings.append(
            "These are options on VIX futures, which a model of a traded index does not describe."
        )
    if "style" in table.cells:
        styles = mapped(table.cells["style"][options.row.to_numpy()], lambda text: text[:1].upper())
        if (styles == "A").any():
            ledger.warnings.append(american(f"column {shown(table.names['style'])} says so"))
    elif name.isalpha() and name not in EUROPEAN:
        ledger.warnings.append(american(f"{shown(name)} is not an index known to have European options"))
    return options


def american(evidence: str) -> str:
    return (
        f"These quotes appear to be of American options ({evidence}). They are treated as European, "
        "so the value of early exercise biases forwards, discounts and vols."
    )


def _unused(table: Table) -> list[str]:
    """Columns that a better one makes needless, so that their faults cost nothing."""
    better = {"log_moneyness": {"strike"}, "moneyness": {"strike", "log_moneyness"}, "days": {"time"}}
    return [meaning for meaning, others in better.items() if table.cells.keys() & others]


def _identities(table: Table, side: str, strike: np.ndarray, ledger: Ledger) -> dict[str, np.ndarray]:
    rows = len(strike)
    sign = np.full(rows, {"call_": 1.0, "put_": -1.0, "": 0.0}[side])
    root, expiry = np.full(rows, "", object), np.full(rows, np.datetime64("NaT", "D"))
    meaning = side + "symbol" if side + "symbol" in table.cells else "symbol"
    if meaning in table.cells:
        codes, values = distinct(table.cells[meaning])
        symbols = [read_symbol(cleaned(value)) for value in values]
        root = np.array([symbol.root if symbol else "" for symbol in symbols], object)[codes]
        days, dates = distinct(np.array([symbol.expiry if symbol else "NaT" for symbol in symbols], object))
        expiry = dates.astype("datetime64[D]")[days][codes]
        named = np.array([symbol.strike if symbol else np.nan for symbol in symbols])[codes]
        strike = _agreed(strike, named)
        if meaning == side + "symbol":
            sign = np.array([2.0 * symbol.is_call - 1 if symbol else np.nan for symbol in symbols])[codes]
            sign = np.where(np.isnan(sign) & bool(side), 1.0 if side == "call_" else -1.0, sign)
    if not side and "type" in table.cells:
        stated = mapped(
            table.cells["type"], lambda text: SIDES.get(text.lower(), np.inf if text else np.nan), float
        )
        report_unreadable(table, "type", np.isinf(stated), "call or put", ledger.notes)
        sign = np.where(np.isfinite(stated), stated, np.where(sign == 0, np.nan, sign))
    if "root" in table.cells:
        stated = mapped(table.cells["root"], str.upper)
        root = np.where(root == "", stated, root)
    at_open = mapped(root, lambda name: name in SETTLE_AT_OPEN if name else np.nan, float)
    if "settlement" in table.cells:
        stated = mapped(table.cells["settlement"], lambda text: _AT_OPEN.get(text.lower(), np.nan), float)
        at_open = np.where(np.isnan(stated), at_open, stated)
    return {"side": sign, "strike": strike, "root": root, "at_open": at_open, "symbol_expiry": expiry}


def _agreed(stated: np.ndarray, named: np.ndarray) -> np.ndarray:
    """The column's strikes, filled from the symbols. A rare row where they differ is damaged."""
    differs = np.abs(stated - named) > 1e-3 * named
    if differs.mean() < 0.2:
        return np.where(differs, np.nan, np.where(np.isnan(stated), named, stated))
    return np.where(np.abs(stated - 1000 * named) < 1, named, stated)
