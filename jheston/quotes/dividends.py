"""The cash dividends that the user gives, as times from the quotes."""

import datetime as dt
import numbers
import re
from typing import Any

import numpy as np
import pandas as pd

from jheston.market import Dividends
from jheston.quotes.dates import read_written
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.exchange import OPEN, Exchange
from jheston.quotes.payouts import NO_PAYOUTS, Payouts
from jheston.quotes.settings import Ledger, ReadingOptions

_MOST = 500
_NAME = "--dividends (dividends)"


def read_dividends(
    settings: ReadingOptions, moment: dt.datetime | None, exchange: Exchange, ledger: Ledger
) -> Payouts:
    """A share goes ex-dividend at the open. Amounts of one date add up."""
    if settings.dividends is None:
        return NO_PAYOUTS
    entries = _entries(settings.dividends)
    times = np.array([_time(when, settings, moment, exchange) for when, _ in entries])
    for when, amount in entries:
        if not isinstance(amount, numbers.Real) or not 0 <= float(amount) < np.inf:
            raise QuoteFileError(
                f"{_NAME} has {shown(amount)} at {shown(when)}; it must be a number from 0 up"
            )
    amounts = np.array([amount for _, amount in entries], float)
    if past := int((times <= 0).sum()):
        said = ledger.warnings if past == len(times) else ledger.notes
        said.append(f"Of the {len(times)} dividends, {past} went ex before the quotes, and are left out.")
    coming = (times > 0) & (amounts > 0)
    times, place = np.unique(times[coming], return_inverse=True)
    if len(times) > _MOST:
        raise QuoteFileError(f"{len(times):,} dividends are to come, more than the limit of {_MOST}")
    return Payouts(times, np.bincount(place, amounts[coming]).astype(float))


def _entries(given: Any) -> list[tuple[Any, Any]]:
    if isinstance(given, Dividends):
        given = zip(np.asarray(given.times).tolist(), np.asarray(given.amounts).tolist(), strict=True)
    elif isinstance(given, pd.DataFrame):
        given = given.itertuples(index=given.shape[1] == 1)
    elif hasattr(given, "items"):
        given = given.items()
    try:
        return [(when, amount) for when, amount in given]
    except (TypeError, ValueError):
        raise QuoteFileError(
            f"dividends is {shown(given)}; it must be a Dividends, or amounts by ex-date such as "
            "{'2024-03-15': 1.59}. A yield goes in dividend"
        ) from None


def _time(when: Any, settings: ReadingOptions, moment: dt.datetime | None, exchange: Exchange) -> float:
    """A number up to 100 is years."""
    is_number = isinstance(when, numbers.Real) or re.fullmatch(r"\d*\.?\d+", str(when))
    if is_number and abs(float(when)) <= 100:
        return float(when)
    days = {stamp.day for order in settings.orders if (stamp := read_written(str(when), order)[0])}
    if len(days) != 1:
        raise QuoteFileError(
            f"{_NAME} has {shown(when)}; it must be an ex-date such as 2024-03-15, or years such as 0.25"
        )
    if moment is None:
        raise QuoteFileError(f"{_NAME} has dates, and the quotes have none; give --as-of, or times in years")
    return (dt.datetime.combine(days.pop(), exchange.opens or OPEN) - moment) / dt.timedelta(days=365)
