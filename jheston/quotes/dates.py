"""Dates and times as exports, spreadsheets and other locales spell them, read as New York's clock."""

import contextlib
import datetime as dt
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
_MONTHS = {
    spelling: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:3])
    if spelling != "jui"
}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "jst": 9, "hkt": 8}
_ZONES |= {"cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONES |= {"eet": 2, "eest": 3, "msk": 3, "sgt": 8, "kst": 9, "aest": 10, "aedt": 11, "brt": -3}
_REGIONS = {"ct": "America/Chicago", "mt": "America/Denver", "pt": "America/Los_Angeles"}

_NAME = "|".join(sorted(_MONTHS, key=len, reverse=True))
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


_CLOCK_LAST = re.compile(r"(?<=[日일]) ?(gmt[-+][\d:]+)? ?(上午|下午|午前|午後|오전|오후)? ?(\d\d?:[\d:]+)")


class Stamp(NamedTuple):
    """A day, and the time on New York's clock if one was given."""

    day: dt.date
    time: dt.time | None = None


def read_stamp(text: str, order: str, *, convert_zone: bool = True) -> Stamp | None:
    """The first date in the text, with 01/02/2024 read in the given order."""
    text = unicodedata.normalize("NFKD", text[:300].replace("−", "-")).casefold()
    text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", text))
    with contextlib.suppress(ValueError, OverflowError):
        if re.fullmatch(r"\d{1,3}(\.\d{3}){2,}(,0*)?|\d\d\.\d{3}", text):
            text = text.split(",")[0].replace(".", "")  # A date that was given thousands points.
        if re.fullmatch(r"[\d,' ]+([.,]\d+)?", text) and (stamp := _from_number(text, convert_zone)):
            return stamp
        text = _clock_first(text)
        clock = _CLOCK.search(text)
        day = _day(text[: clock.start()] + " " + text[clock.end() :] if clock else text, order)
        if day is None or not 1970 <= day.year <= 2200:
            return None
        return _on_new_york_clock(day, clock, convert_zone) if clock else Stamp(day)
    return None


def read_clock(text: str) -> dt.time | None:
    """A time of day by itself."""
    stamp = read_stamp(f"2000-01-03 {text}", "ymd", convert_zone=False)
    return stamp.time if stamp else None


def _clock_first(text: str) -> str:
    """Chinese, Japanese and Korean put the zone and the half of the day before the clock."""
    if match := _CLOCK_LAST.search(text):
        half = {None: "", "下午": "pm", "午後": "pm", "오후": "pm"}.get(match[2], "am")
        return f"{text[: match.start()]} {match[3]} {half} {match[1] or ''}{text[match.end() :].strip()}"
    return text


def _day(text: str, order: str) -> dt.date | None:
    def date(year: str, month: str, day: str) -> dt.date:
        century = 0 if len(year) == 4 else 2000 if int(year) < 80 else 1900
        return dt.date(century + int(year), _MONTHS.get(month) or int(month), int(day))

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


def _from_number(text: str, convert_zone: bool) -> Stamp | None:
    """20240102, 240102, a spreadsheet's day number, or Unix time in seconds or finer."""
    grouped = re.fullmatch(r"\d{1,3}([,' ]\d{3})+(\.0*)?", text)
    if not grouped and " " in text:
        return None
    number = float(re.sub("[,' ]", "", text) if grouped else text.replace(",", "."))
    if 25_569 <= number < 100_000:
        moment = dt.datetime(1899, 12, 30) + dt.timedelta(minutes=round(number * 1440))
        return Stamp(moment.date(), moment.time() if number % 1 else None)
    if number % 1 == 0 and (100_101 <= number <= 791_231 or 19_700_101 <= number <= 22_001_231):
        return Stamp(dt.datetime.strptime(f"{number:.0f}", "%y%m%d" if number < 1e6 else "%Y%m%d").date())
    for unit in (1, 1e3, 1e6, 1e9):
        if 4e8 <= number / unit < 5e9:
            moment = dt.datetime.fromtimestamp(number / unit, dt.UTC)
            if moment.time() == dt.time():
                return Stamp(moment.date())
            moment = moment.astimezone(NEW_YORK)
            return Stamp(moment.date(), moment.time() if convert_zone else None)
    return None


def _on_new_york_clock(day: dt.date, clock: re.Match[str], convert_zone: bool) -> Stamp:
    hour = int(clock["hour"])
    if clock["half"] and hour <= 12:
        hour = hour % 12 + 12 * (clock["half"] == "p")
    time = dt.time(hour, int(clock["minute"]), int(clock["second"] or 0))
    if time == dt.time() and not clock["half"]:
        return Stamp(day)  # Midnight is how spreadsheets and DataFrames write a plain date.
    zone: dt.tzinfo = NEW_YORK
    if clock["sign"]:
        offset = dt.timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        zone = dt.timezone(offset if clock["sign"] == "+" else -offset)
    elif clock["zone"] in _ZONES:
        zone = dt.timezone(dt.timedelta(hours=_ZONES[clock["zone"]]))
    elif clock["zone"] in _REGIONS:
        zone = ZoneInfo(_REGIONS[clock["zone"]])
    moment = dt.datetime.combine(day, time, zone).astimezone(NEW_YORK if convert_zone else zone)
    return Stamp(moment.date(), moment.time())
