"""Which of a table's columns are the quotes to fit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jheston.quotes.cells import distinct, lenient_numbers
from jheston.quotes.columns import QUOTED, SYMBOLS, meaning_of, simplified, unsided
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.table import Table

_ARRANGEMENTS = (("call_", "put_"), ("",), ("call_",), ("put_",))
_ANCHORS = {"forward", "spot", "underlying_price", "log_moneyness", "moneyness", "spot_moneyness", "delta"}


class _Kind(NamedTuple):
    """The meanings that give each of bid, ask and mid; the first two go together."""

    spread: tuple[str, ...]
    mid: str | None


_SPREAD, _MID, _LAST = _Kind(("bid", "ask"), None), _Kind((), "price"), _Kind((), "last")
_VOLS = _Kind(("bid_vol", "ask_vol"), "vol")


class Quoted(NamedTuple):
    """The prefix of each side's columns, and the meanings that give ``bid``, ``ask`` and ``mid``."""

    sides: tuple[str, ...]
    meanings: dict[str, str]
    are_vols: bool
    are_trades: bool


def choose_quotes(table: Table, settings: ReadingOptions, ledger: Ledger) -> Quoted:
    """The columns that the user names; or else bids and asks, mid prices, vols, and last of all trades."""
    named = {meaning for meaning in settings.columns if unsided(meaning) in QUOTED}
    kinds = [_SPREAD, _MID, _VOLS, _LAST]
    if chosen := [kind for kind in kinds if {*kind.spread, kind.mid} & set(map(unsided, named))]:
        if quoted := _first_of(chosen, table, named):
            return quoted
        raise QuoteFileError(
            f"--column {min(named)}: column {shown(settings.columns[min(named)])} is blank; "
            "name another, or leave the flag out"
        )
    if table.cells.keys().isdisjoint({"type", *SYMBOLS}) and table.cells.keys() & {*_VOLS.spread, "vol"}:
        # A lone "price" beside vols, with no calls and puts to price, is not an option's.
        for meaning in table.cells.keys() & {"price", "last"}:
            table.rename(meaning, None)
    if table.cells.keys().isdisjoint(_ANCHORS) and settings.spot is None:
        kinds = [_SPREAD, _MID, _LAST, _VOLS]  # Vols are no use without forwards, which only prices give.
    bids = [meaning for meaning in table.cells if unsided(meaning) == "bid"]
    no_bids = bids and settings.require_bid and not any(_has_quotes(table.cells[bid]) for bid in bids)
    if no_bids:
        if simplified(table.names[bids[0]]) == "bid1545":
            raise QuoteFileError("the 15:45 quotes are empty; use --column bid=bid_eod --column ask=ask_eod")
        for meaning in [m for m in table.cells if unsided(m) in QUOTED and not _has_quotes(table.cells[m])]:
            table.rename(meaning, None)
        kinds = [_MID, _LAST]
    quoted = _first_of(kinds, table, named)
    if quoted is None and no_bids:
        raise QuoteFileError(
            "every bid is zero, as when a market is shut; name a column of prices with --column price=NAME "
            "or of vols with --column vol=NAME, or fit half the ask with --keep-no-bid"
        )
    if quoted is None:
        raise table.missing("bid", " (or ask, price, vol, call_bid, put_bid and so on)")
    name = table.names.get(f"{quoted.sides[0]}{quoted.meanings.get('mid')}")
    is_modelled = bool(name) and simplified(name) == table.vendor.model_price
    if no_bids or quoted.are_trades or is_modelled:
        cause = "every bid is zero" if no_bids else "there are no bids"
        doubt = (
            "These are the vendor's model prices at its own vols, which may be those of old trades."
            if is_modelled
            else "Such prices are not all of one moment, so forwards and vols are noisy."
        )
        ledger.warnings.append(f"These quotes are from column {shown(name)}, as {cause}. {doubt}")
        vols = [table.names[meaning] for meaning in table.cells if unsided(meaning) == "vol"]
        if vols and not no_bids:
            ledger.notes.append(
                f"To fit the file's own vols, give --column {shown('vol=' + vols[0])} with --spot, --rate "
                "and --dividend."
            )
    return quoted


def stated_vols(table: Table, quoted: Quoted, options: pd.DataFrame) -> np.ndarray:
    """The vols that the file gives beside these options' prices, as decimals; NaN where it has none."""
    vols = np.full(len(options), np.nan)
    for block, side in enumerate(quoted.sides):
        own = (options.block == block).to_numpy()
        for meanings in ([side + "vol"], [side + "bid_vol", side + "ask_vol"], ["vol"]):
            if all(meaning in table.cells for meaning in meanings):
                found = np.array([lenient_numbers(table.cells[m][options.row[own]]) for m in meanings])
                vols[own] = np.where(found > 1e-3, found, np.nan).mean(axis=0)
                break
    return vols / (100 if (vols > 3).sum() > np.isfinite(vols).sum() / 2 else 1)


def _first_of(kinds: list[_Kind], table: Table, named: set[str]) -> Quoted | None:
    for kind in kinds:
        for sides in sorted(_ARRANGEMENTS, key=lambda sides: not _covers(sides, named)):
            spreads = np.array([[side + m in table.cells for m in kind.spread] for side in sides], bool)
            has_spread = spreads.size > 0 and spreads.all()
            has_mid = all(f"{side}{kind.mid}" in table.cells for side in sides)
            if has_spread or (has_mid and not spreads.any()):
                meanings = dict(zip(("bid", "ask"), kind.spread, strict=True)) if has_spread else {}
                meanings |= {"mid": kind.mid} if kind.mid and has_mid else {}
                heading = meaning_of(table.names.get(f"{sides[0]}{kind.mid}", "")[:200]) or ("",)
                return Quoted(sides, meanings, kind is _VOLS, kind is _LAST or unsided(heading[0]) == "last")
            if (spreads.any(axis=1) & ~spreads.all(axis=1)).any():
                side, place = np.argwhere(~spreads & spreads.any(axis=1)[:, None])[0]
                raise table.missing(sides[side] + kind.spread[place])
    return None


def _covers(sides: tuple[str, ...], named: set[str]) -> bool:
    return any(meaning.removesuffix(unsided(meaning)) in sides for meaning in named)


def _has_quotes(cells: np.ndarray) -> bool:
    few = cells[:: 1 + len(cells) // 9]
    return bool((lenient_numbers(few) > 0).any() or (lenient_numbers(distinct(cells)[1]) > 0).any())
