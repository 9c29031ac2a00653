"""The reader's options, and its record of what it dropped and assumed."""

import collections
import dataclasses
import datetime as dt
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jheston.quotes.columns import check_mapping
from jheston.quotes.dates import Stamp, read_written
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.exchange import exchange_named

_RANGES = {
    "min_days": (0, math.inf),
    "max_days": (0, math.inf),
    "min_delta": (0, 0.5),
    "spot": (1e-12, 1e12),
    "rate": (-1, 1),
    "dividend": (-1, 1),
}
_CHOICES = {
    "decimal": (None, ".", ","),
    "settlement": (None, "open", "close"),
    "day_first": (None, True, False),
    "price_unit": (None, "currency", "underlying"),
    "delta_convention": (None, "spot", "forward", "spot-adjusted", "forward-adjusted"),
    "atm_convention": (None, "neutral", "forward"),
    "exercise": (None, "american", "american-futures", "european"),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """The keywords of ``read_chain``, checked."""

    as_of: Any
    expiry: Any
    exchange: str | None
    sheet: str | Sequence[str] | None
    columns: Mapping[str, str]
    underlying: str | None
    day_first: bool | None
    decimal: str | None
    settlement: str | None
    price_unit: str | None
    delta_convention: str | None
    atm_convention: str | None
    spot: float | None
    rate: float | None
    dividend: float | None
    dividends: Any
    exercise: str | None
    min_days: float
    max_days: float | None
    min_delta: float
    otm_only: bool
    require_bid: bool
    drop_arbitrage: bool

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            raise QuoteFileError(f"columns is {self.columns!r}; it must map meanings to column names")
        check_mapping(self.columns)
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if value is None and not name.startswith("min"):
                continue
            if not isinstance(value, numbers.Real) or not least <= float(value) <= most:
                raise QuoteFileError(f"{name} is {value!r}; it must be a number from {least:g} to {most:g}")
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                allowed = " or ".join(map(repr, choices[1:]))
                raise QuoteFileError(f"{name} is {getattr(self, name)!r}; it must be {allowed}")
        if not isinstance(self.sheet, str | Sequence | None):
            raise QuoteFileError(f"sheet is {self.sheet!r}; it must be a sheet's name, or a list of names")
        if self.exchange is not None:
            exchange_named(self.exchange)
        for name in ("as_of", "expiry"):
            self.stamp(name)

    @property
    def orders(self) -> tuple[str, ...]:
        """Those in which a date that the user typed may be written."""
        return {None: ("mdy", "dmy"), True: ("dmy",), False: ("mdy",)}[self.day_first]

    def stamp(self, name: str, open_at_midnight: bool = False) -> tuple[Stamp | None, dt.tzinfo | None]:
        """``as_of`` or ``expiry``, and the zone that it names."""
        if (value := getattr(self, name)) is None:
            return None, None
        readings = {reading for order in self.orders if (reading := read_written(str(value), order))[0]}
        if len(readings) != 1:
            clock = "New York " * (name == "as_of" and not self.exchange)
            raise QuoteFileError(
                f"--{name.replace('_', '-')} ({name}) is {shown(value)}; it must be a date such as "
                f"2024-01-02, or a {clock}time such as 2024-01-02T15:45"
            )
        stamp, zone = readings.pop()
        # A datetime at midnight with no zone is how pandas holds a plain date.
        is_typed = self.exchange and isinstance(value, str) and ":" in value
        if stamp and open_at_midnight and (zone or is_typed):
            stamp = Stamp(stamp.day, stamp.time or dt.time())
        return stamp, zone


@dataclasses.dataclass
class Ledger:
    """Options leave only through ``drop``, so kept and dropped add up."""

    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    dropped: collections.Counter[str] = dataclasses.field(default_factory=collections.Counter)

    def drop(self, options: pd.DataFrame, unwanted: Any, reason: str) -> pd.DataFrame:
        unwanted = np.asarray(unwanted, bool)
        if not unwanted.any():
            return options
        self.dropped[reason] += int(unwanted.sum())
        if unwanted.all():
            counts = ", ".join(f"{count:,} {why}" for why, count in self.dropped.items())
            raise QuoteFileError(
                " ".join([f"no quote is left: {counts}.", *self.notes, _HINTS.get(reason, "")]).strip()
            )
        return options[~unwanted]


_HINTS = {
    "expired": "If the quote time is wrong, set it with --as-of.",
    "too short": "Lower --min-days, or set the quote time with --as-of.",
    "too long": "Raise --max-days.",
    "no implied vol": "Check --spot, --rate and --dividend, and what the prices are in (--price-unit).",
    "early exercise": "Check --spot, --rate and the dividends, or use --exercise european.",
    "no forward": "Name a column of forwards with --column forward=NAME.",
    "no expiry": "Give it with --expiry, or name its column with --column expiry=NAME.",
    "low delta": "Lower --min-delta.",
    "in the money": "Keep them with --keep-itm (otm_only=False in Python).",
    "no bid": "Keep them with --keep-no-bid (require_bid=False in Python).",
}
