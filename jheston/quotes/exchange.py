"""Exchanges' clocks, sessions and standard expiries."""

import dataclasses
import datetime as dt
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dateutil.relativedelta import FR, TH, TU, relativedelta

from jheston.quotes.dates import NEW_YORK
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.holidays import AMERICAN, EUREX, INDIAN, Holidays, holidays_in

OPEN, CLOSE = dt.time(9, 30), dt.time(16)
_EARLY_CLOSE = dt.time(13)
_AFTER_CLOSE = dt.timedelta(minutes=15)  # Index options trade on for this long.
_DAY = dt.timedelta(days=1)
_THIRD_FRIDAY = ((dt.date.min, relativedelta(day=1, weekday=FR(3))),)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Exchange:
    """A date alone means ``closes`` for a quote and ``settles`` for an expiry.

    Where ``opens`` is None no session is known, and every stamp is believed. ``monthly`` has the rules for
    a month's standard expiry, each with the day from which it holds.
    """

    clock: str
    zone: dt.tzinfo
    opens: dt.time | None = None
    closes: dt.time = CLOSE
    settles: dt.time = CLOSE
    holidays: Holidays = Holidays()
    monthly: tuple[tuple[dt.date, relativedelta], ...] = ()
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
        if self.trades_on(day) and self.opens <= moment.time() and moment <= ends:
            return moment
        day = self.last_trading_day(day - _DAY * (moment.time() < self.opens))
        return dt.datetime.combine(day, self.close_on(day))

    def trades_on(self, day: dt.date) -> bool:
        return self.never_closes or (day.weekday() < 5 and day not in holidays_in(day.year, self.holidays))

    def last_trading_day(self, day: dt.date) -> dt.date:
        """The day itself, or the last one before it on which the market was open."""
        while not self.trades_on(day):
            day -= _DAY
        return day

    def standard_expiry(self, month: dt.date) -> dt.date:
        rule = next(rule for since, rule in reversed(self.monthly) if since <= month)
        return self.last_trading_day(month + rule)


UNKNOWN = Exchange(clock="New York", zone=NEW_YORK)
EXCHANGES = {
    "new-york": dataclasses.replace(
        UNKNOWN, opens=OPEN, holidays=AMERICAN, monthly=_THIRD_FRIDAY, american_calendar=True
    ),
    "eurex": Exchange(
        clock="Frankfurt",
        zone=ZoneInfo("Europe/Berlin"),
        opens=dt.time(9),
        closes=dt.time(17, 30),
        settles=dt.time(12),
        holidays=EUREX,
        monthly=_THIRD_FRIDAY,
    ),
    "nse": Exchange(
        clock="Mumbai",
        zone=ZoneInfo("Asia/Kolkata"),
        opens=dt.time(9, 15),
        closes=dt.time(15, 30),
        settles=dt.time(15, 30),
        holidays=INDIAN,
        monthly=(
            (dt.date.min, relativedelta(day=31, weekday=TH(-1))),
            (dt.date(2025, 9, 1), relativedelta(day=31, weekday=TU(-1))),
        ),
        all_european=True,
    ),
    "24/7": Exchange(
        clock="UTC",
        zone=dt.UTC,
        closes=dt.time(8),
        settles=dt.time(8),
        monthly=((dt.date.min, relativedelta(day=31, weekday=FR(-1))),),
        never_closes=True,
        all_european=True,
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
    """In New York."""
    return EXCHANGES["new-york"].trades_on(day)


def last_trading_day(day: dt.date) -> dt.date:
    """The day itself, or the last one before it on which New York traded."""
    return EXCHANGES["new-york"].last_trading_day(day)


def closes_early(day: dt.date) -> bool:
    """New York stops at 13:00 on the eves of Independence Day and Christmas, and after Thanksgiving."""
    after_thanksgiving = day.month == 11 and day.weekday() == 4 and 23 <= day.day <= 29
    return (after_thanksgiving or (day.month, day.day) in ((7, 3), (12, 24))) and is_trading_day(day)


def is_monthly(day: dt.date) -> bool:
    """Whether New York's standard options settle on this day."""
    return day == EXCHANGES["new-york"].standard_expiry(day)
