"""The values that an expression can take, by interval arithmetic with open and closed ends."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np


class Interval(NamedTuple):
    """The numbers from ``low`` to ``high``. An end that is not reached is open."""

    low: float = -math.inf
    high: float = math.inf
    reaches_low: bool = False
    reaches_high: bool = False

    @classmethod
    def of(cls, values: Any) -> "Interval":
        """The least interval that holds some concrete numbers."""
        values = np.asarray(values)
        if values.dtype.kind not in "biuf" or values.size == 0:
            return cls()
        return _spanning([(float(values.min()), True), (float(values.max()), True)])

    @property
    def ends(self) -> list[tuple[float, bool]]:
        return [(self.low, self.reaches_low), (self.high, self.reaches_high)]

    def above(self, level: float) -> bool:
        return self.low > level or (self.low == level and not self.reaches_low)

    def below(self, level: float) -> bool:
        return self.negated().above(-level)

    def avoids(self, level: float) -> bool:
        return self.above(level) or self.below(level)

    def negated(self) -> "Interval":
        return Interval(-self.high, -self.low, self.reaches_high, self.reaches_low)

    def plus(self, other: "Interval") -> "Interval":
        return _spanning((a + b, p and q) for (a, p), (b, q) in zip(self.ends, other.ends, strict=True))

    def times(self, other: "Interval") -> "Interval":
        return _spanning(
            (a * b, p and q) if a and b else (0.0, (p and not a) or (q and not b))
            for a, p in self.ends
            for b, q in other.ends
        )

    def magnitude(self) -> "Interval":
        return _spanning([(abs(a), p) for a, p in self.ends] + [(0.0, True)] * (not self.avoids(0)))

    def power(self, exponent: float) -> "Interval":
        if exponent < 0 and not self.avoids(0):
            return Interval()
        if self.low >= 0 or exponent % 2 == 0:
            return self.magnitude().mapped(lambda x: x**exponent)
        if exponent % 2 == 1:
            negative = self.high <= 0
            return (
                self.negated().power(exponent).negated() if negative else self.mapped(lambda x: x**exponent)
            )
        return Interval(0, reaches_low=True)

    def greater(self, other: "Interval") -> "Interval":
        """Where the maximum of two numbers lies."""
        low = max(self.low, other.low)
        high = hull([self, other])
        return Interval(low, high.high, not (self.above(low) or other.above(low)), high.reaches_high)

    def mapped(self, monotone: Callable[[Any], Any]) -> "Interval":
        with np.errstate(all="ignore"):
            return _spanning((float(monotone(np.float64(a))), p) for a, p in self.ends)


def hull(intervals: Iterable[Interval]) -> Interval:
    return _spanning(end for interval in intervals for end in interval.ends)


def _spanning(ends: Iterable[tuple[float, bool]]) -> Interval:
    points = list(ends)
    if not points or any(math.isnan(a) for a, _ in points):
        return Interval()
    low, high = min(points)[0], max(points)[0]
    return Interval(low, high, (low, True) in points, (high, True) in points)
