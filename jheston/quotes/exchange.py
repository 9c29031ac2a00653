"""Exchanges' clocks and sessions, and New York's calendar."""

import dataclasses
import datetime as dt
import functools
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dateutil.easter import easter
from dateutil.relativedelta import MO, TH, relativedelta

from jheston.quotes.dates import NEW_YORK
from jheston.quotes.errors import QuoteFileError, shown

OPEN, CLOSE = dt.time(9, 30), dt.time(16)
_EARLY_CLOSE = dt.time(13)
_AFTER_CLOSE = dt.timedelta(minutes=15)  # Index options trade on for this long.
_DAY = dt.timedelta(days=1)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Exchange:
    """A date alone means ``closes`` for a quote and ``settles`` for an expiry.

    Where ``opens`` is None no session is known, and every stamp is believed.
    """

    clock: str
    zone: dt.tzinfo
    opens: dt.time | None = None
    closes: dt.time = CLOSE
    settles: dt.time = CLOSE
    american_calendar: bool = False
    never_closes: bool = False
    all_european: bool = False

    @property
    def is_known(self) -> bool:
        return self.opens is not None or self.never_closes

    def close_on(self, day: dt.date) -> dt.time:
        return _EARLY_CLOSE if self.american_calendar and closes_early(day) else self.closes

    def written(self, moment: dt.datetime) -> str:
        """A moment on this clock, as ``as_of`` must be written to mean it."""
        zoned = moment if self.zone == NEW_YORK else moment.replace(tzinfo=self.zone)
        return zoned.isoformat(timespec="seconds" if moment.second else "minutes")

    def last_quoted(self, moment: dt.datetime) -> dt.datetime:
        """The moment itself if the market was open then, and otherwise the close before it."""
        if self.opens is None:
            return moment
        day = moment.date()
        ends = dt.datetime.combine(day, self.close_on(day)) + _AFTER_CLOSE
        if self._trades_on(day) and self.opens <= moment.time() and moment <= ends:
            return moment
        day -= _DAY * (moment.time() < self.opens)
        while not self._trades_on(day):
            day -= _DAY
        return dt.datetime.combine(day, self.close_on(day))

    def _trades_on(self, day: dt.date) -> bool:
        return is_trading_day(day) if self.american_calendar else day.weekday() < 5


UNKNOWN = Exchange(clock="New York", zone=NEW_YORK)
EXCHANGES = {
    "new-york": dataclasses.replace(UNKNOWN, opens=OPEN, american_calendar=True),
    "eurex": Exchange(
        clock="Frankfurt",
        zone=ZoneInfo("Europe/Berlin"),
        opens=dt.time(9),
        closes=dt.time(17, 30),
        settles=dt.time(12),
    ),
    "nse": Exchange(
        clock="Mumbai",
        zone=ZoneInfo("Asia/Kolkata"),
        opens=dt.time(9, 15),
        closes=dt.time(15, 30),
        settles=dt.time(15, 30),
        all_european=True,
    ),
    "24/7": Exchange(
        clock="UTC", zone=dt.UTC, closes=dt.time(8), settles=dt.time(8), never_closes=True, all_european=True
    ),
}


def exchange_named(name: object) -> Exchange:
    """One of ``EXCHANGES``, or a market of unknown hours on the clock of a time zone."""
    if (key := str(name).lower()) in EXCHANGES:
        return EXCHANGES[key]
    try:
        return Exchange(clock=str(name), zone=ZoneInfo(str(name)))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise QuoteFileError(
            f"exchange is {shown(name)}; it must be {', '.join(EXCHANGES)}, or a time zone such as Asia/Tokyo"
        ) from None


def is_trading_day(day: dt.date) -> bool:
    return day.weekday() < 5 and day not in _holidays(day.year)


def last_trading_day(day: dt.date) -> dt.date:
    """The day itself, or the last one before it on which New York traded."""
    while not is_trading_day(day):
        day -= _DAY
    return day


def closes_early(day: dt.date) -> bool:
    """New York stops at 13:00 on the eves of Independence Day and Christmas, and after Thanksgiving."""
    after_thanksgiving = day.month == 11 and day.weekday() == 4 and 23 <= day.day <= 29
    return (after_thanksgiving or (day.month, day.day) in ((7, 3), (12, 24))) and is_trading_day(day)


def is_monthly(day: dt.date) -> bool:
    """Whether standard options settle on this day: the third Friday, or its eve if that is a holiday."""
    return day == last_trading_day(day.replace(day=15 + (4 - day.replace(day=15).weekday()) % 7))


@functools.cache
def _holidays(year: int) -> frozenset[dt.date]:
    fixed = [dt.date(year, month, day) for month, day in ((1, 1), (7, 4), (12, 25))]
    fixed += [dt.date(year, 6, 19)] * (year >= 2022)
    observed = [day + dt.timedelta(days={5: -1, 6: 1}.get(day.weekday(), 0)) for day in fixed]
    rules = ((1, 1, MO(3)), (2, 1, MO(3)), (5, 31, MO(-1)), (9, 1, MO(1)), (11, 1, TH(4)))
    moving = [dt.date(year, month, day) + relativedelta(weekday=weekday) for month, day, weekday in rules]
    return frozenset([*observed, *moving, easter(year) - dt.timedelta(days=2)])
