"""The weekdays on which exchanges are shut, by rule."""

import datetime as dt
import functools
from calendar import MONDAY, THURSDAY
from typing import NamedTuple

from dateutil.easter import easter
from dateutil.relativedelta import relativedelta, weekday


class Holidays(NamedTuple):
    """Days are (month, day).

    Attributes:
        fixed: Each with the first year in which it was kept.
        moving: Each with a weekday, and which of those it is when counted from that day.
        from_easter: Days after Easter Sunday.
        observed: A fixed holiday at a weekend is kept on the nearest weekday of its own year.
    """

    fixed: tuple[tuple[int, int, int], ...] = ()
    moving: tuple[tuple[int, int, int, int], ...] = ()
    from_easter: tuple[int, ...] = ()
    observed: bool = False


AMERICAN = Holidays(
    fixed=((1, 1, 0), (6, 19, 2022), (7, 4, 0), (12, 25, 0)),
    moving=(
        (1, 1, MONDAY, 3),
        (2, 1, MONDAY, 3),
        (5, 31, MONDAY, -1),
        (9, 1, MONDAY, 1),
        (11, 1, THURSDAY, 4),
    ),
    from_easter=(-2,),
    observed=True,
)
EUREX = Holidays(
    fixed=((1, 1, 0), (5, 1, 0), (12, 24, 0), (12, 25, 0), (12, 26, 0), (12, 31, 0)), from_easter=(-2, 1)
)
# India's other holidays follow the moon, and are announced year by year.
INDIAN = Holidays(
    fixed=((1, 26, 0), (4, 14, 0), (5, 1, 0), (8, 15, 0), (10, 2, 0), (12, 25, 0)), from_easter=(-2,)
)


@functools.cache
def holidays_in(year: int, rules: Holidays) -> frozenset[dt.date]:
    days = [dt.date(year, month, day) for month, day, since in rules.fixed if year >= since]
    if rules.observed:
        days = [day + dt.timedelta(days={5: -1, 6: 1}.get(day.weekday(), 0)) for day in days]
    days += [
        dt.date(year, month, day) + relativedelta(weekday=weekday(name, count))
        for month, day, name, count in rules.moving
    ]
    return frozenset([*days, *(easter(year) + dt.timedelta(days=after) for after in rules.from_easter)])
