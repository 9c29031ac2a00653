"""Expiries that are given as months, such as Jun-24, and mean the exchange's standard expiry."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from jheston.quotes.dates import read_month
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.exchange import EXCHANGES, Exchange
from jheston.quotes.snapshots import repeats
from jheston.quotes.table import Table
from jheston.quotes.vendors import WEEKLY_ROOT

_AS_DATES = "write the expiries as whole dates"
_MAY_BE_DAYS = (
    f"may be days with no year; {_AS_DATES}, or if they are months, with the year in full, as Jun-2024"
)
_FIRST_EXPIRY = (-31, 400)  # Days from the quotes.


def standard_expiries(labels: list[str], product: str, exchange: Exchange, notes: list[str]) -> list[str]:
    """The labels of a column, in the order of its rows, with a date in place of each month."""
    months = {label: month for label in labels if (month := read_month(label))}
    example = next(iter(months))
    if not exchange.monthly or product == "VIX":
        named = f", or for the standard expiries of {', '.join(EXCHANGES)}, name one with --exchange"
        raise QuoteFileError(
            f"expiries such as {shown(example)} have no day; {_AS_DATES}{named * (product != 'VIX')}"
        )
    order = list(months.values())
    if _has_short_year(example) and order not in (sorted(order), sorted(order, reverse=True)):
        raise QuoteFileError(f"expiries such as {shown(example)} are out of order, and {_MAY_BE_DAYS}")
    days = {label: exchange.standard_expiry(month).isoformat() for label, month in months.items()}
    notes.append(
        f"Months are read as the exchange's standard expiries, so {shown(example)} is {days[example]}. "
        f"For other days, {_AS_DATES}."
    )
    return [days.get(label, label) for label in labels]


def check_months(options: pd.DataFrame, table: Table, as_of: dt.datetime | None, warnings: list[str]) -> None:
    """Jun 28 may be a day after all, and a spreadsheet turns Jun-24 into the first of June."""
    days = np.unique(options.expiry.dropna().to_numpy().astype("datetime64[D]"))
    if as_of is None or not len(days) or options.symbol_expiry.notna().any():
        return
    is_near = _FIRST_EXPIRY[0] <= (days[0].item() - as_of.date()).days <= _FIRST_EXPIRY[1]
    are_months = table.mostly("expiry", read_month)
    if are_months and (options.root.isin(WEEKLY_ROOT.values()).any() or repeats(options).mean() > 0.01):
        raise QuoteFileError(f"the expiries are months, and not all are standard ones; {_AS_DATES}")
    if are_months and not is_near and table.mostly("expiry", _has_short_year):
        raise QuoteFileError(
            f"as months, the expiries start on {days[0]}, far from {as_of:%Y-%m-%d}, so they {_MAY_BE_DAYS}"
        )
    if len(days) > 2 and as_of.day > 1 and (days == days.astype("datetime64[M]")).all():
        warnings.append(
            "These quotes all expire on the first of a month, which is how a spreadsheet stores Jun-24. "
            f"If they do not, {_AS_DATES}."
        )


def _has_short_year(label: str) -> bool:
    return not re.search(r"\d{4}|'", label)
