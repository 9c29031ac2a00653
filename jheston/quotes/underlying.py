"""Which underlying the options are on, and where it trades."""

import re
from typing import NamedTuple

import pandas as pd

from jheston.quotes.cells import mapped, sample
from jheston.quotes.columns import SYMBOLS
from jheston.quotes.errors import QuoteFileError, listed, shown
from jheston.quotes.exchange import UNKNOWN, Exchange, exchange_named
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.symbols import symbol_form, underlying_of
from jheston.quotes.table import Table
from jheston.quotes.vendors import EXCHANGE_OF


class Product(NamedTuple):
    """``name`` is empty where the file gives none."""

    name: str
    exchange: Exchange


def choose_underlying(
    options: pd.DataFrame, table: Table, settings: ReadingOptions, ledger: Ledger
) -> tuple[pd.DataFrame, Product]:
    """Keep one underlying's options."""
    rows, roots = options.row.to_numpy(), options.root.array
    names = mapped(table.cells["underlying"][rows] if "underlying" in table.cells else roots, underlying_of)
    if "underlying" in table.cells and "underlying" not in settings.columns and (roots != "").all():
        # Some vendors name each expiry's own future there.
        by_root = mapped(roots, underlying_of)
        if len(set(by_root)) == 1 and by_root[0] not in names:
            names = by_root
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
        older = mapped(options.root.array, lambda root: underlying_of(root) not in ("", "SPX"), bool)
        if older.any():
            root = options.root.astype(object).mask(older, "SPX").astype("category")
            options = options.assign(root=root, at_open=options.at_open.mask(older, 1.0))
    exchange = _exchange(name, table, settings)
    if name == "VIX":
        ledger.warnings.append(
            "These are options on VIX futures, which a model of a traded index does not describe."
        )
    return options, Product(name, exchange)


def _exchange(name: str, table: Table, settings: ReadingOptions) -> Exchange:
    texts = (text for meaning in SYMBOLS if meaning in table.cells for text in sample(table.cells[meaning]))
    form = next(filter(None, map(symbol_form, texts)), None)
    known = settings.exchange or EXCHANGE_OF.get(name) or (form and form.exchange) or table.vendor.exchange
    return exchange_named(known) if known else UNKNOWN
