"""From dates to years, counted Act/365 on an exchange's clock."""

import contextlib
import dataclasses
import datetime as dt
from typing import Any, NamedTuple

from jheston.books.calendars import Calendar
from jheston.quotes.exchange import CLOSE, exchange_named

MAX_YEARS = 100
_YEAR = dt.timedelta(days=365)


class When(NamedTuple):
    """A time in years, with its day if it was given as a date."""

    years: float
    day: dt.date | None = None
    at_close: bool = False


@dataclasses.dataclass
class Clock:
    """A date alone means that day's close. ``warnings`` gathers doubts about the calendar."""

    as_of: dt.datetime | None
    calendar: Calendar
    early_closes: bool = True
    warnings: list[str] = dataclasses.field(default_factory=list)
    _closes: dict[dt.date, When] = dataclasses.field(default_factory=dict)

    @property
    def today(self) -> dt.date | None:
        return self.as_of and self._local(self.as_of).date()

    def with_holidays(self, listed: Any) -> "Clock":
        if listed is None:
            return self
        days = set(self.calendar.holidays or ())
        for entry in listed if isinstance(listed, list) else [listed]:
            if type(day := moment_of(entry)) is not dt.date:
                raise ValueError(f"holidays has {entry!r:.40}; it must list dates such as 2030-12-24")
            days.add(day)
        return dataclasses.replace(self, calendar=Calendar(self.calendar.exchange, frozenset(days)))

    def doubt_holidays(self) -> None:
        """Note that business days are being counted."""
        message = (
            f"The holidays on the clock of {self.calendar.exchange.clock} are not all known, so some may "
            "count as business days. List them in holidays."
        )
        if not self.calendar.knows_holidays and message not in self.warnings:
            self.warnings.append(message)

    def closes_on(self, key: str, days: list[dt.date]) -> list[When]:
        return [self._closes.get(day) or self.when(key, day) for day in days]

    def when(self, key: str, value: Any) -> When:
        if type(value) is dt.date and value in self._closes:
            return self._closes[value]
        if type(value) in (int, float) and abs(value) <= MAX_YEARS:
            return When(float(value))
        moment = moment_of(value)
        if moment is None:
            raise ValueError(
                f"{key} has {value!r:.40}; it must be a number of years, up to {MAX_YEARS}, "
                "or a date such as 2030-06-21"
            )
        if self.as_of is None:
            raise ValueError(
                f"{key} has the date {value}, but there is no quote date to count from; give times in years, "
                "or calibrate with --as-of (as_of= in Python)"
            )
        local = self._local(moment) if isinstance(moment, dt.datetime) else self._close(moment)
        when = When(
            (local - self._local(self.as_of)) / _YEAR, local.date(), local == self._close(local.date())
        )
        if abs(when.years) > MAX_YEARS:
            raise ValueError(
                f"{key} has {value}; it must be within {MAX_YEARS} years of the fit's quote time"
            )
        if when.at_close:
            self._closes[local.date()] = when
        return when

    def _close(self, day: dt.date) -> dt.datetime:
        return dt.datetime.combine(day, self.calendar.exchange.close_on(day) if self.early_closes else CLOSE)

    def _local(self, moment: dt.datetime) -> dt.datetime:
        zone = self.calendar.exchange.zone
        return (moment.astimezone(zone) if moment.tzinfo else moment).replace(tzinfo=None)


def calendar_named(exchange: Any) -> Calendar:
    return Calendar(exchange_named("new-york" if exchange is None else str(exchange).strip()))


def moment_of(value: Any) -> dt.date | None:
    """A date or a datetime, out of one or out of ISO text."""
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            text = value.strip()
            return (dt.date if len(text) <= 10 else dt.datetime).fromisoformat(text)
    return value if isinstance(value, dt.date) else None


def quote_time(as_of: Any, calendar: Calendar) -> dt.datetime | None:
    """The ``as_of`` of ``read_book``, with a zone."""
    if (given := getattr(as_of, "as_of", as_of)) is None:
        return None
    moment, exchange = moment_of(given), calendar.exchange
    if moment is None or moment != moment:
        raise ValueError(
            f"as_of is {given!r:.80}; it must be a fit, a date such as 2024-01-02, "
            "or a time such as 2024-01-02T15:45"
        )
    if isinstance(moment, dt.datetime):
        if moment.tzinfo:
            return dt.datetime.combine(moment.date(), moment.timetz())
        # Midnight with no zone is how pandas holds a plain date.
        if moment.time() != dt.time() or isinstance(given, str):
            return dt.datetime.combine(moment.date(), moment.time(), exchange.zone)
        moment = moment.date()
    return dt.datetime.combine(moment, exchange.close_on(moment), exchange.zone)
