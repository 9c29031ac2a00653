"""Dates and times as exports, spreadsheets and other locales spell them, read onto one clock."""

import contextlib
import datetime as dt
import math
import re
import unicodedata
from typing import NamedTuple
from zoneinfo import ZoneInfo

NEW_YORK = ZoneInfo("America/New_York")
ORDERS = ("mdy", "dmy", "ymd")

# English, German, French, Spanish, Portuguese, Italian, Dutch, Polish and Russian, without accents.
_MONTH_NAMES = (
    "january januar janner janvier janv enero janeiro gennaio januari stycznia января",
    "february februar fevrier fevr febrero fevereiro febbraio februari lutego февраля",
    "march marz maerz mrz mars marzo marco maart mrt marca марта",
    "april avril abril aprile kwietnia апреля",
    "may mai mayo maio maggio mei maj maja мая",
    "june juni juin junio junho giugno czerwca июня",
    "july juli juillet juil julio julho luglio lipca июля",
    "august aout agosto augustus sierpnia августа",
    "september sept septembre septiembre setembro settembre wrzesnia сентября",
    "october oktober octobre octubre outubro ottobre pazdziernika октября",
    "november novembre noviembre novembro listopada ноября",
    "december dezember decembre diciembre dezembro dicembre grudnia декабря",
)
MONTHS = {
    spelling: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:3])
    if spelling != "jui"
}
_ZONES: dict[str, float] = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "bst": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "jst": 9,
    "hkt": 8,
}
_ZONES |= {"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"eet": 2, "eest": 3, "msk": 3, "sgt": 8, "kst": 9, "aest": 10, "aedt": 11, "brt": -3}
_ZONES |= {"ist": 5.5}
_REGIONS = {"ct": "America/Chicago", "mt": "America/Denver", "pt": "America/Los_Angeles"}
_REGIONS |= dict.fromkeys(("et", "est", "edt"), "America/New_York")

_NAME = "|".join(sorted(MONTHS, key=len, reverse=True))
_GAP = r"(?:[\s,./'-]|de\b|of\b)*"
_DAY, _YEAR, _MONTH = (
    r"(?P<d>\d\d?)(?:st|nd|rd|th|er)?",
    r"(?P<y>\d{4}|\d\d)(?!\d)",
    rf"(?P<m>{_NAME})(?![a-z])",
)
_UNAMBIGUOUS = [
    re.compile(pattern)
    for pattern in (
        r"(?<![\d.])(?P<y>\d{4})\s?[-/._年년]\s?(?P<m>\d\d?)\s?[-/._月월]\s?(?P<d>\d\d?)(?!\d)",
        rf"(?<![\d.])(?P<y>\d{{4}}){_GAP}{_MONTH}{_GAP}{_DAY}(?!\d)",
        rf"(?<![a-z]){_MONTH}{_GAP}{_DAY}(?!\d){_GAP}{_YEAR}",
        rf"(?<![\d.]){_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR}",
        r"(?<![\d.])(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)(?!\d)",
    )
]
_THREE_NUMBERS = re.compile(r"(?<![\d.])(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)")
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?)(?::| ?h ?)(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?\s*"
    r"(?:(?P<half>[ap])\.? ?m\b\.?|uhr)?\s*(?P<zone>[a-z]{1,4}\b)?"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
)
_MONTH_ALONE = [
    re.compile(pattern)
    for pattern in (
        rf"{_MONTH}{_GAP}{_YEAR}",
        rf"(?P<y>\d{{4}}){_GAP}{_MONTH}",
        r"(?P<y>20\d\d)[-/](?P<m>0[1-9]|1[0-2])",
        r"(?P<m>0?[1-9]|1[0-2])/(?P<y>20\d\d)",
    )
]
_TENOR = re.compile(r"(\d{1,4}(?:[.,]\d+)?)[ -]?(?!ma[riy]|de[cz])([dwmy])[a-z]*")
_TENOR_YEARS = {"d": 1 / 365, "w": 7 / 365, "m": 1 / 12, "y": 1.0}
_CLOCK_LAST = re.compile(r"(?<=[日일]) ?(gmt[-+][\d:]+)? ?(上午|下午|午前|午後|오전|오후)? ?(\d\d?:[\d:]+)")


class Stamp(NamedTuple):
    """A day, and the time if one was given."""

    day: dt.date
    time: dt.time | None = None


def read_stamp(text: str, order: str, zone: dt.tzinfo = NEW_YORK) -> Stamp | None:
    """The first date in the text, on the clock of ``zone``, with 01/02/2024 read in the given order."""
    stamp, named = read_written(text, order)
    return stamp and on_clock(stamp, named, zone)


def on_clock(stamp: Stamp, written_in: dt.tzinfo | None, zone: dt.tzinfo) -> Stamp:
    """The stamp on the clock of ``zone``. One that names no zone is on it already."""
    if stamp.time is None or written_in is None:
        return stamp
    moment = dt.datetime.combine(stamp.day, stamp.time, written_in).astimezone(zone)
    return Stamp(moment.date(), moment.time())


def read_written(text: str, order: str) -> tuple[Stamp | None, dt.tzinfo | None]:
    """The first date in the text as it is written, and the zone that it names."""
    text = unicodedata.normalize("NFKD", text[:300].replace("−", "-")).casefold()
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text))
    with contextlib.suppress(ValueError, OverflowError):
        if re.fullmatch(r"\d{1,3}(\.\d{3}){2,}(,0*)?|\d\d\.\d{3}", text):
            text = text.split(",")[0].replace(".", "")  # A date that was given thousands points.
        if re.fullmatch(r"[\d,' ]+([.,]\d+)?(e\+\d+)?", text) and (found := _from_number(text))[0]:
            return found
        text = _clock_first(text)
        clock = _CLOCK.search(text)
        day = _day(text[: clock.start()] + " " + text[clock.end() :] if clock else text, order)
        if day is not None and 1970 <= day.year <= 2200:
            return (Stamp(day, _time(clock)), _zone(clock)) if clock else (Stamp(day), None)
    return None, None


def read_clock(text: str) -> dt.time | None:
    """A time of day by itself."""
    stamp = read_written(f"2000-01-03 {text}", "ymd")[0]
    return stamp.time if stamp else None


def is_date(text: str) -> bool:
    return bool(read_written(text, "mdy")[0] or read_written(text, "dmy")[0])


def read_month(text: str) -> dt.date | None:
    """The first day of a month that is written by itself, as Jun-24, JUN24, June 2024 or 2024-06."""
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text[:40])).casefold()
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _MONTH_ALONE)), None)
    if match is None:
        return None
    year = int(match["y"]) + 2000 * (len(match["y"]) == 2)
    return dt.date(year, MONTHS.get(match["m"]) or int(match["m"]), 1) if 1970 <= year <= 2200 else None


def tenor_years(text: str) -> float:
    """3M, 1Y6M or overnight, in years; NaN for anything else."""
    text = "1d" if text.lower() in ("on", "o/n") else text.lower()
    if not re.fullmatch(f"({_TENOR.pattern} ?){{1,2}}", text):
        return math.nan
    return sum(float(count.replace(",", ".")) * _TENOR_YEARS[unit] for count, unit in _TENOR.findall(text))


def _clock_first(text: str) -> str:
    """Chinese, Japanese and Korean put the zone and the half of the day before the clock."""
    if match := _CLOCK_LAST.search(text):
        half = {None: "", "下午": "pm", "午後": "pm", "오후": "pm"}.get(match[2], "am")
        return f"{text[: match.start()]} {match[3]} {half} {match[1] or ''}{text[match.end() :].strip()}"
    return text


def _day(text: str, order: str) -> dt.date | None:
    def date(year: str, month: str, day: str) -> dt.date:
        century = 0 if len(year) == 4 else 2000 if int(year) < 80 else 1900
        return dt.date(century + int(year), MONTHS.get(month) or int(month), int(day))

    # "mar" is also Tuesday in French, Spanish and Italian.
    text = re.sub(rf"^mar\b(?=.*\b({_NAME})\b)", "", text)
    for pattern in _UNAMBIGUOUS:
        if match := pattern.search(text):
            return date(match["y"], match["m"], match["d"])
    if (match := _THREE_NUMBERS.search(text)) and not (
        order == "ymd" and (len(match[4]) == 4 or len(match[1]) == 1)
    ):
        parts = dict(zip(order, match.group(1, 3, 4), strict=True))
        return date(parts["y"], parts["m"], parts["d"])
    return None


def _from_number(text: str) -> tuple[Stamp | None, dt.tzinfo | None]:
    """20240102, 240102, a spreadsheet's day number, or Unix time in seconds or finer."""
    grouped = re.fullmatch(r"\d{1,3}([,' ]\d{3})+(\.0*)?", text)
    if not grouped and " " in text:
        return None, None
    number = float(re.sub("[,' ]", "", text) if grouped else text.replace(",", "."))
    if 25_569 <= number < 100_000:
        moment = dt.datetime(1899, 12, 30) + dt.timedelta(minutes=round(number * 1440))
        return Stamp(moment.date(), moment.time() if number % 1 else None), None
    if number % 1 == 0 and (100_101 <= number <= 791_231 or 19_700_101 <= number <= 22_001_231):
        form = "%y%m%d" if number < 1e6 else "%Y%m%d"
        return Stamp(dt.datetime.strptime(f"{number:.0f}", form).date()), None
    if "e" in text and len(text) < 14:
        return None, None  # A spreadsheet has rounded the time away.
    for unit in (1, 1e3, 1e6, 1e9):
        if 4e8 <= number / unit < 5e9:
            moment = dt.datetime.fromtimestamp(number / unit, dt.UTC)
            return Stamp(moment.date(), None if moment.time() == dt.time() else moment.time()), dt.UTC
    return None, None


def _time(clock: re.Match[str]) -> dt.time | None:
    hour = int(clock["hour"])
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    time = dt.time(hour, int(clock["minute"]), int(clock["second"] or 0))
    # Midnight is how spreadsheets and DataFrames write a plain date.
    return None if time == dt.time() and not clock["half"] else time


def _zone(clock: re.Match[str]) -> dt.tzinfo | None:
    if clock["sign"]:
        offset = dt.timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        return dt.timezone(offset if clock["sign"] == "+" else -offset)
    if clock["zone"] in _ZONES:
        return dt.timezone(dt.timedelta(hours=_ZONES[clock["zone"]]))
    return ZoneInfo(_REGIONS[clock["zone"]]) if clock["zone"] in _REGIONS else None
