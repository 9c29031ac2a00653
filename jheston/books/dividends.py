"""The ``dividends`` of a contract file or a book."""

import datetime as dt
from typing import Any

from jheston.books.clock import Clock, moment_of
from jheston.market import Dividends
from jheston.quotes.exchange import OPEN

_EXAMPLE = "dividends = { times = [2030-03-15, 2030-06-21], amounts = [1.5, 1.6] }"


def read_dividends(table: Any, clock: Clock) -> Dividends | None:
    """Those that are still to come, or None where the file does not speak of them."""
    if table is None:
        return None
    if not isinstance(table, dict) or table.keys() != {"times", "amounts"}:
        raise ValueError(f"dividends is {table!r:.80}; it must have times and amounts, as in {_EXAMPLE}")
    listed, amounts = table["times"], table["amounts"]
    listed = listed if isinstance(listed, list) else [listed]
    amounts = amounts if isinstance(amounts, list) else [amounts] * len(listed)
    if len(amounts) != len(listed) or not all(type(each) in (int, float) for each in amounts):
        raise ValueError(
            f"dividends has the amounts {table['amounts']!r:.80}; they must be one number, or one for each "
            f"of its {len(listed)} times"
        )
    times = [clock.when("dividends", _at_open(each, clock)).years for each in listed]
    to_come = sorted((time, amount) for time, amount in zip(times, amounts, strict=True) if time > 0)
    return Dividends(times=[time for time, _ in to_come], amounts=[amount for _, amount in to_come])


def _at_open(value: Any, clock: Clock) -> Any:
    """A share goes ex-dividend at the open, so that all of the day's fixings and quotes are after it."""
    if type(day := moment_of(value)) is not dt.date or clock.as_of is None:
        return value
    return dt.datetime.combine(day, clock.calendar.exchange.opens or OPEN)
