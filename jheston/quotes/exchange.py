"""The exchange's conventions: trading days, roots, settlement times and option symbols."""

import datetime as dt
import functools
import re
from typing import NamedTuple

from dateutil.easter import easter
from dateutil.relativedelta import MO, TH, relativedelta

OPEN, CLOSE, LAST_TRADE = dt.time(9, 30), dt.time(16), dt.time(16, 15)
SETTLE_AT_OPEN = {"SPX", "NDX", "RUT", "DJX", "MNX", "VIX", "VIXW"}
EUROPEAN = {
    "SPX",
    "XSP",
    "NDX",
    "XND",
    "MNX",
    "RUT",
    "MRUT",
    "DJX",
    "XEO",
    "VIX",
    "MXEA",
    "MXEF",
    "SX5E",
    "DAX",
}
_UNDERLYING_OF = dict.fromkeys(("SPXW", "SPXQ", "SPXPM", "GSPC", "108105"), "SPX")
_UNDERLYING_OF |= {"NDXP": "NDX", "RUTW": "RUT", "VIXW": "VIX"}

_OCC = re.compile(r"(?:O:|\.)?([A-Z]{1,6}\d?) *(\d\d)(\d\d)(\d\d)([CP])(\d+(?:\.\d+)?)")
# Cboe until 2018, as in "11 Feb 1300.00 (SPX1119B1300-E)": year, day, and a letter for month and side.
_CBOE = re.compile(r"(?:.*\()?([A-Z]{1,6}\d??)(\d\d)(\d\d)([A-X])(\d+(?:\.\d+)?)(?:-\w+)?\)?")


class Symbol(NamedTuple):
    root: str
    expiry: dt.date
    is_call: bool
    strike: float


def read_symbol(text: str) -> Symbol | None:
    text = text[:80].upper()
    try:
        if match := _OCC.fullmatch(text):
            root, year, month, day, side, strike = match.groups()
            scale = 1000 if len(strike) > 5 and "." not in strike else 1
            return Symbol(
                root, dt.date(2000 + int(year), int(month), int(day)), side == "C", float(strike) / scale
            )
        if match := _CBOE.fullmatch(text):
            root, year, day, letter, strike = match.groups()
            is_put, index = divmod(ord(letter) - ord("A"), 12)
            return Symbol(root, dt.date(2000 + int(year), index + 1, int(day)), not is_put, float(strike))
    except ValueError:
        pass
    return None


def underlying_of(name: str) -> str:
    """SPX for SPXW, ^SPX, $SPX.X and the like."""
    ticker = re.sub(r"^[\^$._]|\.X$|\.0$| INDEX$", "", name.upper())
    return _UNDERLYING_OF.get(ticker, ticker)


def is_trading_day(day: dt.date) -> bool:
    return day.weekday() < 5 and day not in _holidays(day.year)


def last_trading_day(day: dt.date) -> dt.date:
    """The day itself, or the last one before it on which New York traded."""
    while not is_trading_day(day):
        day -= dt.timedelta(days=1)
    return day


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
