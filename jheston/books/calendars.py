"""An exchange's business days, and the conventions that move a date onto one."""

import bisect
import dataclasses
import datetime as dt
import functools

from jheston.quotes.exchange import Exchange
from jheston.quotes.holidays import EUREX

ROLLS = ("modified-following", "following", "preceding", "modified-preceding", "unadjusted")
DAY = dt.timedelta(days=1)
# Days on which New York closed although no rule says so: days of mourning, attacks and a hurricane.
_UNSCHEDULED = frozenset(
    dt.date.fromisoformat(day)
    for day in (
        "2001-09-11", "2001-09-12", "2001-09-13", "2001-09-14", "2004-06-11", "2007-01-02", "2012-10-29",
        "2012-10-30", "2018-12-05", "2025-01-09",
    )
)  # fmt: skip


@dataclasses.dataclass(frozen=True)
class Calendar:
    """``holidays`` add to the exchange's own. None means that the user listed none."""

    exchange: Exchange
    holidays: frozenset[dt.date] | None = None

    @property
    def knows_holidays(self) -> bool:
        complete = self.exchange.american_calendar or self.exchange.holidays == EUREX
        return complete or self.exchange.never_closes or self.holidays is not None

    def is_open(self, day: dt.date) -> bool:
        if self.holidays and day in self.holidays:
            return False
        return self.exchange.trades_on(day) and not (self.exchange.american_calendar and day in _UNSCHEDULED)

    def open_days(self, first: dt.date, last: dt.date) -> list[dt.date]:
        """From the first to the last, both included."""
        days = [day for year in range(first.year, last.year + 1) for day in _open_in(self, year)]
        return days[bisect.bisect_left(days, first) : bisect.bisect_right(days, last)]

    def rolled(self, day: dt.date, roll: str) -> dt.date:
        if roll == "unadjusted":
            return day
        step = DAY if roll.endswith("following") else -DAY
        moved = self._first_open(day, step)
        return self._first_open(day, -step) if "modified" in roll and moved.month != day.month else moved

    def ends_month(self, day: dt.date) -> bool:
        """Whether no business day of its month comes after it."""
        return self._first_open(day + DAY, DAY).month != day.month

    def _first_open(self, day: dt.date, step: dt.timedelta) -> dt.date:
        while not self.is_open(day):
            day += step
        return day


@functools.lru_cache(maxsize=512)
def _open_in(calendar: Calendar, year: int) -> list[dt.date]:
    days = (dt.date(year, 1, 1) + count * DAY for count in range(366))
    return [day for day in days if day.year == year and calendar.is_open(day)]
