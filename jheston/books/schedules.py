"""Lists of times from a start, an end and a frequency."""

import datetime as dt
import math
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

from dateutil.relativedelta import relativedelta

from jheston import limits
from jheston.books.calendars import ROLLS, Calendar
from jheston.books.clock import Clock, When
from jheston.naming import choose, unknown

PARTS = ("start", "end", "frequency", "roll", "stub", "end_of_month", "include_start", "holidays")
STUBS = ("short-last", "long-last", "short-first", "long-first")
_NAMED = {
    "daily": "1d", "weekly": "1w", "biweekly": "2w", "fortnightly": "2w", "monthly": "1m", "quarterly": "3m",
    "semiannual": "6m", "semiannually": "6m", "halfyearly": "6m", "annual": "1y", "annually": "1y",
    "yearly": "1y",
}  # fmt: skip
_TENOR = re.compile(r"([1-9]\d{0,2})(d|w|m|y)(?:ays?|eeks?|onths?|ears?|r)?")
_PER_YEAR = {"d": 252, "w": 52, "m": 12}
# An end this near a monthly date is that date, moved for a weekend or a holiday, and starts no new period.
_NO_STUB_DAYS = 7

Point = TypeVar("Point", dt.date, float)


class Tenor(NamedTuple):
    length: int
    unit: str  # business days, weeks or months


def tenor_of(frequency: Any) -> Tenor | None:
    text = re.sub(r"[-_\s]", "", str(frequency).lower())
    if not (match := _TENOR.fullmatch(_NAMED.get(text, text))):
        return None
    return Tenor(12 * int(match[1]), "m") if match[2] == "y" else Tenor(int(match[1]), match[2])


def read_schedule(key: str, table: Mapping[str, Any], clock: Clock, include_start: bool) -> tuple[When, ...]:
    """``include_start`` is the contract's own habit, which the table may overrule."""
    for part in table:
        if part not in PARTS:
            raise unknown(f"{key} key", part, PARTS)
    if absent := [part for part in PARTS[:3] if part not in table]:
        raise ValueError(f"the schedule of {key} needs {' and '.join(absent)}")
    if (tenor := tenor_of(table["frequency"])) is None:
        raise ValueError(
            f"{key} has the frequency {table['frequency']!r:.40}; it must be daily, weekly, monthly, "
            "quarterly, semiannual, annual, or a tenor such as 2w or 3m"
        )
    for part in ("end_of_month", "include_start"):
        if not isinstance(table.get(part, False), bool):
            raise ValueError(f"{key} has {part} = {table[part]!r:.40}; it must be true or false")
    roll = choose(f"{key} roll", table.get("roll", ROLLS[0]), {name: name for name in ROLLS})
    stub = choose(f"{key} stub", table["stub"], {name: name for name in STUBS}) if "stub" in table else None
    start, end = (clock.when(f"the {part} of {key}", table[part]) for part in ("start", "end"))
    if start.years >= end.years:
        raise ValueError(f"{key} starts at {table['start']}, which must be before its end, {table['end']}")
    if start.day is None and end.day is None:
        times = [When(years) for years in _in_years(start.years, end.years, tenor, stub)]
        first_is_start = True
    elif start.day and end.day:
        if not (start.at_close and end.at_close):
            raise ValueError(
                f"the start and end of {key} must be dates with no time of day; or list the times"
            )
        clock = clock.with_holidays(table.get("holidays"))
        clock.doubt_holidays()
        days = schedule_days(start.day, end.day, tenor, clock.calendar, roll, stub, table.get("end_of_month"))
        times = clock.closes_on(key, days)
        # The first business day after a start on a holiday is a daily fixing in its own right.
        first_is_start = tenor != (1, "d") or days[:1] == [start.day]
    else:
        raise ValueError(f"the start and end of {key} must both be dates, or both be years")
    limits.DATES.check(f"{key} has", len(times))
    return tuple(times[first_is_start and not table.get("include_start", include_start) :])


def schedule_days(
    start: dt.date,
    end: dt.date,
    tenor: Tenor,
    calendar: Calendar,
    roll: str = ROLLS[0],
    stub: str | None = None,
    end_of_month: bool | None = None,
) -> list[dt.date]:
    """The rolled dates, with the start and the end among them."""
    backward = "first" in (stub or "")
    if tenor == (1, "d"):
        return calendar.open_days(start, end)
    if tenor.unit == "d":
        days = calendar.open_days(calendar.rolled(start, roll), calendar.rolled(end, roll))
        places = _places(len(days) - 1, tenor.length, stub) if days else []
        return [days[round(place)] for place in places]
    anchor, far = (end, start) if backward else (start, end)
    if end_of_month is None:
        end_of_month = calendar.ends_month(far)
    last_day = 31 if end_of_month and calendar.ends_month(anchor) else None

    def regular(count: int) -> dt.date:
        # Each is counted from the anchor, so that February does not shorten the months after it.
        length = tenor.length * (-count if backward else count)
        if tenor.unit == "w":
            return anchor + dt.timedelta(weeks=length)
        return anchor + relativedelta(months=length, day=last_day)

    def is_far_end(day: dt.date) -> bool:
        near = stub is None and tenor.unit == "m" and abs((far - day).days) < _NO_STUB_DAYS
        return near or calendar.rolled(day, roll) == calendar.rolled(far, roll)

    return sorted({calendar.rolled(day, roll) for day in _spanning(start, end, regular, is_far_end, stub)})


def _in_years(start: float, end: float, tenor: Tenor, stub: str | None) -> list[float]:
    per_year = _PER_YEAR[tenor.unit]
    places = _places((end - start) * per_year, tenor.length, stub)
    # Rounding puts a fixing that is meant for today on 0 exactly.
    return [start, *(round(start + place / per_year, 14) for place in places[1:-1]), end]


def _places(span: float, step: int, stub: str | None) -> list[float]:
    """Points from 0 to ``span``. One within a fiftieth of a step of the far end is that end, rounded."""
    anchor, far, stride = (span, 0.0, -step) if "first" in (stub or "") else (0.0, span, step)
    return _spanning(
        0.0,
        span,
        lambda count: anchor + count * stride,
        lambda place: math.isclose(place, far, abs_tol=min(step / 50, 0.5)),
        stub,
    )


def _spanning(
    start: Point,
    end: Point,
    regular: Callable[[int], Point],
    is_far_end: Callable[[Point], bool],
    stub: str | None,
) -> list[Point]:
    inner: list[Point] = []
    while start < (point := regular(len(inner) + 1)) < end and not is_far_end(point):
        inner.append(point)
    if "long" in (stub or "") and not is_far_end(point):
        inner = inner[:-1]
    points = {start, end}
    return sorted(points.union(inner))
