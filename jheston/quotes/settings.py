"""The reader's options, and its record of what it dropped and assumed."""

import collections
import dataclasses
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jheston.quotes.columns import check_mapping
from jheston.quotes.errors import QuoteFileError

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
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadingOptions:
    """The keywords of ``read_chain``, checked."""

    as_of: Any
    columns: Mapping[str, str]
    underlying: str | None
    day_first: bool | None
    decimal: str | None
    settlement: str | None
    spot: float | None
    rate: float | None
    dividend: float | None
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
    "low delta": "Lower --min-delta.",
    "in the money": "Keep them with --keep-itm (otm_only=False in Python).",
    "no bid": "Keep them with --keep-no-bid (require_bid=False in Python).",
}
