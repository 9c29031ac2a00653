"""What a trade's past means for it today: its recorded levels, its barriers, and whether it has ended."""

import dataclasses
import datetime as dt
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from jheston.books.catalogue import fields_of, is_required
from jheston.books.clock import Clock, When
from jheston.books.closes import Bar, Closes
from jheston.books.faults import Problems, TermError
from jheston.books.terms import Terms, build
from jheston.contracts.base import Contract

_YEARS = operator.attrgetter("years")
_RECORDS = ("past_fixings", "past_extreme", "past_average")
# A level that was typed with fewer digits than the file of closes has is still the same level.
_ROUNDING = 1e-4
_FROM_CLOSES = "a file of closes with --closes (closes= in Python)"


@dataclasses.dataclass
class History:
    """``start`` is when continuous observation began. ``notes`` and ``warnings`` fill as it is worked out."""

    terms: Terms
    start: When | None
    clock: Clock
    closes: Closes | None
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)

    def contract(self) -> Contract | None:
        """The contract as it stands, or None if nothing more will be paid."""
        kind, values, times = self.terms
        every = [when for each in times.values() for when in each]
        begun = min(map(_YEARS, every), default=1) <= 0
        new = self._as_new() if begun else build(kind, values)
        last = max(every, key=_YEARS)
        if last.years < 0:
            self.notes.append(f"Ended: its last date was {_named(last)}.")
            return None
        given, problems, fields = dict(values), Problems(), fields_of(kind)
        with problems.about("past_fixings"):
            if "autocall_barrier" in fields and self._is_called_and_paid(new):
                return None
        with problems.about("crossed"):
            if "crossed" in fields:
                self._fill_crossed(new)
                if values.get("crossed") and _dies_at_a_touch(new):
                    self.notes.append("Ended: the barrier was touched, and anything due then counts as paid.")
                    return None
        with problems.about("past_fixings"):
            if "past_fixings" in fields and not problems:
                self._fill_fixings()
        with problems.about("past_extreme"):
            if "past_extreme" in fields:
                self._fill_extreme(new)
        with problems.about("past_average"):
            if "average" in fields and new.continuous:
                self._fill_average(new)
        problems.raise_any()
        if "past_extreme" in fields and new.continuous and values["expiry"] < 0:
            # Once it has expired, a continuous lookback is one whose only fixing is past.
            values["fixings"] = [values.pop("expiry")]
        return build(kind, values) if begun or given.keys() != values.keys() else new

    def _as_new(self) -> Any:
        """The same terms with all their times to come, which checks them and supplies the defaults."""
        kind, values, times = self.terms
        shift = 1 - min(when.years for each in times.values() for when in each)
        kept = {key: value for key, value in values.items() if key not in _RECORDS}
        if "start" in kept and not is_required(fields_of(kind)["start"]):
            del kept["start"]
        try:
            return build(
                kind, {key: np.add(value, shift) if key in times else value for key, value in kept.items()}
            )
        except TermError as error:
            fields = {field for field, _ in error.problems}
            try:
                build(kind, values)
            except TermError as unshifted:
                # Its figures are the user's own.
                if {field for field, _ in unshifted.problems} == fields:
                    raise unshifted from None
            raise

    def _observations(self) -> list[When]:
        """The times, up to now, whose levels ``past_fixings`` lists."""
        kind, values, times = self.terms
        expired = [when for when in times.get("expiry", ()) if when.years < 0]
        if listed := times.get("fixings") or times.get("times"):
            return [when for when in listed if when.years <= 0] + [w for w in expired if w != listed[-1]]
        if "fixings" in fields_of(kind):
            # Of continuous contracts, only one with no strike records its last level.
            return [] if "strike" in values else expired
        return [when for when in times.get("start", ()) if when.years <= 0] + expired

    def _given_fixings(self) -> list[float]:
        given = self.terms.values.get("past_fixings", ())
        if not all(type(level) in (int, float) for level in given):
            raise ValueError(f"past_fixings is {given!r:.60}; it must be a list of numbers")
        return list(given)

    def _is_called_and_paid(self, note: Any) -> bool:
        given, times = self._given_fixings(), self.terms.times
        barriers = np.broadcast_to(note.autocall_barrier, len(note.fixings))
        for place, when in enumerate(self._observations()):
            bar = self._bar(when)
            if place >= len(given) and bar is None:
                return False
            level = given[place] if place < len(given) or bar is None else bar.close
            if level >= barriers[place]:
                paid = times.get("payment", times["fixings"])[: place + 1]
                self.notes.append(f"Called on {_named(when)}, at {level:g}.")
                if ended := all(each.years < 0 for each in paid):
                    self._compare_fixings(given[: place + 1])
                    self.notes.append(f"Ended: it was repaid on {_named(paid[-1])}.")
                return ended
        return False

    def _fill_fixings(self) -> None:
        values, given = self.terms.values, self._given_fixings()
        self._compare_fixings(given)
        wanted = self._observations()[len(given) :]
        # A fixing at this very moment is today's spot, except where it ends a cliquet's return.
        ends_return = "local_cap" in fields_of(self.terms.kind) and len(given) + len(wanted) > 1
        if wanted and wanted[-1].years == 0 and not self._bar(wanted[-1]) and not ends_return:
            wanted.pop()
        if not wanted or ("past_extreme" in values and not all(map(self._bar, wanted))):
            return
        values["past_fixings"] = np.array(
            [*given, *(bar.close for bar in self._bars("past_fixings", wanted))]
        )
        self.notes.append(f"Past fixings from the closes: {len(wanted)}.")

    def _compare_fixings(self, given: list[float]) -> None:
        differing = [
            f"{level:g} for {when.day}, whose close is {bar.close:g}"
            for level, when in zip(given, self._observations(), strict=False)
            if (bar := self._bar(when)) and not math.isclose(level, bar.close, rel_tol=_ROUNDING)
        ]
        if differing:
            self.warnings.append(
                f"past_fixings has {_some(differing, '; ')}. The trade's own values are used."
            )

    def _fill_crossed(self, new: Any) -> None:
        (_, values, times), (lower, upper) = self.terms, _levels(new)
        given, dates = values.get("crossed"), times.get("monitoring", times.get("knock_in_monitoring"))
        is_continuous = dates is None and getattr(new, "continuous_knock_in", True)
        if is_continuous:
            watched = self._window("crossed", given is not None)
            self._doubt_unseen_days(lower, upper, given)
        else:
            watched = [
                when for when in dates or () if when.years < 0 or (when.years == 0 and self._bar(when))
            ]
        for when in watched:
            if not (bar := self._bar(when)):
                continue
            low, high = self._range(when, bar) if is_continuous else (bar.close, bar.close)
            if low > lower and high < upper:
                continue
            touch = f"{low if low <= lower else high:g} on {when.day}"
            if given is False and when.years < 0:
                raise ValueError(
                    f"crossed is false, but the closes show {touch}; correct it, or leave it out"
                )
            if not is_continuous and when.years == 0 and _pays_at_a_touch(new):
                # Cash that is due now is in the price, and only the contract itself can pay it.
                self.warnings.append(
                    f"the barrier is touched by {touch}; the fit's spot decides whether it pays."
                )
                break
            if self.start and when.day == self.start.day:
                self.warnings.append(
                    "the barrier is touched by the close of its start; check its level and side."
                )
            self.notes.append(f"The closes show the barrier touched by {touch}.")
            values["crossed"] = True
            return
        if given is None and watched:
            self._bars("crossed", [when for when in watched if when.years < 0])
            values["crossed"] = False
        if given and watched and all(map(self._bar, watched)):
            self.warnings.append(
                "crossed is true, but the closes show no touch. The trade's own value is used."
            )
        elif is_continuous and not given:
            self._doubt_ranges(watched)

    def _doubt_unseen_days(self, lower: float, upper: float, given: bool | None) -> None:
        """The file cannot say whether a touch came before the trade was struck, or after ``as_of``."""
        if self.closes is None or self.start is None or given is not None:
            return
        today = self.clock.today
        days = {self.start.day} | ({today} if today and self.clock.when("as_of", today).years > 0 else set())
        for day in sorted(filter(None, days)):
            if (bar := self.closes.bars.get(day)) and (bar.low <= lower or bar.high >= upper):
                counted = day == self.start.day and self.start.years <= 0
                if not (counted and (bar.close <= lower or bar.close >= upper)):
                    self.warnings.append(
                        f"the range of {day} touches the barrier, but only part of that day counts, so it is "
                        "left out. Give crossed to settle it."
                    )

    def _fill_extreme(self, new: Any) -> None:
        values, side = self.terms.values, new._side
        given = values.get("past_extreme")
        if given is not None and type(given) not in (int, float):
            return
        watched = self._window("past_extreme", given is not None) if new.continuous else self._observations()
        if not new.continuous:
            # Fixings that the trade lists stand, whatever the closes say.
            watched = watched[len(self._given_fixings()) :] if given is not None else []
        elif given is None:
            self._bars("past_extreme", [when for when in watched if when.years < 0])
        levels = [
            (self._range(when, bar)[side > 0] if new.continuous else bar.close, when.day)
            for when in watched
            if (bar := self._bar(when))
        ]
        if not levels:
            return
        level, day = max(levels, key=lambda seen: side * seen[0])
        if given is None:
            values["past_extreme"] = level
            self.notes.append(f"The extreme so far is {level:g}, on {day}.")
            self._doubt_ranges(watched)
        elif side * (level - given) > _ROUNDING * level:
            raise ValueError(
                f"past_extreme is {given:g}, but the closes show {level:g} on {day}; "
                "correct it, or leave it out"
            )
        elif new.continuous and len(levels) == len(watched) and side * (given - level) > _ROUNDING * level:
            self.warnings.append(
                f"past_extreme is {given:g}, but the closes go no further than {level:g}. "
                "The trade's own value is used."
            )

    def _fill_average(self, new: Any) -> None:
        kind, values, _ = self.terms
        if self.start is None or self.start.years == 0:
            return
        if "past_average" not in fields_of(kind):
            raise TermError(
                ("start", "start is not today; a continuous average runs from today, so list fixings")
            )
        if self.start.years > 0:
            return
        given = values.get("past_average")
        watched = self._window("past_average", given is not None)
        watched = [when for when in watched if when.years < 0 or self._bar(when)]
        if given is not None and not (
            type(given) in (int, float) and watched and all(map(self._bar, watched))
        ):
            return
        if not watched:
            raise ValueError("past_average is needed, as there has been no close since start")
        levels = np.array([bar.close for bar in self._bars("past_average", watched)])
        end = min(self.terms.times["expiry"][0].years, 0)
        nodes = np.clip([self.start.years, *(when.years for when in watched), end], self.start.years, end)
        geometric = new.average == "geometric"
        heights = np.pad(np.log(levels) if geometric else levels, 1, "edge")
        mean = float(np.trapezoid(heights, nodes) / (end - self.start.years))
        average = math.exp(mean) if geometric else mean
        if given is None:
            values["past_average"] = average
            self.notes.append(f"The average so far is {average:g}, from {len(levels)} closes.")
        elif not math.isclose(given, average, rel_tol=10 * _ROUNDING):
            self.warnings.append(
                f"past_average is {given:g}, but the closes give {average:g}. The trade's own value is used."
            )

    def _window(self, field: str, is_given: bool) -> list[When]:
        """The closes from the start of continuous observation until now, or until it ended."""
        times, start, today = self.terms.times, self.start, self.clock.today
        end = (times.get("expiry") or times["fixings"])[-1]
        if start is None:
            if not is_given and (end.years < 0 or (self.closes and end.day)):
                raise TermError(("start", f"it is watched continuously, so it needs start, or else {field}"))
            if self.closes and end.day and self.terms.values.get(field) is not True:
                self.warnings.append(
                    f"with no start, {field} is neither checked against the closes nor updated."
                )
            return []
        if start.years >= end.years:
            raise TermError(("start", f"start is {_named(start)}; it must be before {_named(end)}"))
        if start.years > 0 and (start.day is None or start.day != today):
            raise TermError(
                ("start", f"start is {_named(start)}; continuous observation cannot begin after today")
            )
        if start.day is None or today is None or (end.years < 0 and end.day is None):
            return [start] if start.years < 0 else []
        if self.closes:
            self.clock.doubt_holidays()
        days = self.clock.calendar.open_days(start.day, min(today, end.day or today))
        closes = self.clock.closes_on(field, days)
        return [when for when in closes if when.years <= min(end.years, 0)]

    def _range(self, when: When, bar: Bar) -> tuple[float, float]:
        """A trade begins at the close of its first day."""
        return (bar.close, bar.close) if self.start and when.day == self.start.day else (bar.low, bar.high)

    def _doubt_ranges(self, watched: Sequence[When]) -> None:
        if not all(bar.has_range for bar in map(self._bar, watched[1:]) if bar):
            self.warnings.append(
                "the closes lack highs and lows, so continuous observation misses moves within a day."
            )

    def _bar(self, when: When) -> Bar | None:
        return self.closes.bars.get(when.day) if self.closes and when.day and when.at_close else None

    def _bars(self, field: str, times: Sequence[When]) -> list[Bar]:
        bars = [self._bar(when) for when in times]
        missing = [when for when, bar in zip(times, bars, strict=True) if bar is None]
        if not missing:
            return list(filter(None, bars))
        if unplaced := [_named(when) for when in missing if not when.at_close]:
            raise ValueError(f"{field} must be given for {_some(unplaced)}, as only a plain date has a close")
        if self.closes is None:
            raise ValueError(
                f"{field} is needed for {_some([*map(_named, missing)])}; give it, or {_FROM_CLOSES}"
            )
        days = [f"{when.day}{self._why_missing(when.day)}" for when in missing if when.day]
        advice = "" if self.clock.calendar.knows_holidays else ", list the day in holidays"
        raise ValueError(
            f"{field}: there is no close for {_some(days)}; add it to the closes{advice}, or give {field}"
        )

    def _why_missing(self, day: dt.date) -> str:
        if self.closes and day in self.closes.unread:
            return f" ({self.closes.unread[day]})"
        return "" if self.clock.calendar.is_open(day) else " (not a business day)"


def _levels(contract: Any) -> tuple[float, float]:
    """At or beyond either of these, the barrier is touched."""
    if hasattr(contract, "knock_in_barrier"):
        # An autocall is knocked in only below its level.
        return math.nextafter(contract.knock_in_barrier or 0, 0), math.inf
    if hasattr(contract, "barrier"):
        return (0, contract.barrier) if contract.knock.startswith("up") else (contract.barrier, math.inf)
    return contract.lower or 0, contract.upper or math.inf


def _dies_at_a_touch(contract: Any) -> bool:
    is_out = getattr(contract, "knock", "").endswith("out") or getattr(contract, "kind", "") == "no-touch"
    return is_out or _pays_at_a_touch(contract)


def _pays_at_a_touch(contract: Any) -> bool:
    has_rebate = getattr(contract, "knock", "").endswith("out") and bool(contract.rebate)
    return has_rebate or getattr(contract, "paid", "") == "at-hit"


def _named(when: When) -> str:
    return str(when.day) if when.day else f"{when.years:g} years"


def _some(texts: Sequence[str], between: str = ", ") -> str:
    return between.join(texts[:5]) + (f" and {len(texts) - 5:,} more" if len(texts) > 5 else "")
