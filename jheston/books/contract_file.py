"""Contract files: TOML with a ``type`` and that class's keywords, where any time may be a date."""

import datetime as dt
import warnings
from pathlib import Path
from typing import NamedTuple

from jheston import limits
from jheston.books.catalogue import contract_types
from jheston.books.clock import Clock, calendar_named
from jheston.books.dividends import read_dividends
from jheston.books.faults import Problems
from jheston.books.terms import build, read_terms
from jheston.books.toml_text import load_toml
from jheston.contracts.base import Contract
from jheston.market import Dividends
from jheston.naming import choose
from jheston.quotes.decoding import text_lines


class ContractFile(NamedTuple):
    contract: Contract
    dividends: Dividends | None


def read_contract(path: Path, as_of: dt.datetime | None) -> Contract:
    return read_contract_file(path, as_of).contract


def parse_contract(text: str, as_of: dt.datetime | None) -> Contract:
    return _parsed(text, as_of).contract


def read_contract_file(path: Path, as_of: dt.datetime | None) -> ContractFile:
    """What a file holds, with dates counted Act/365 from ``as_of``."""
    with path.open("rb") as file:
        data = file.read(limits.CONTRACT_BYTES + 1)
    try:
        if len(data) > limits.CONTRACT_BYTES:
            raise ValueError(f"it is larger than the limit of {limits.CONTRACT_BYTES // 2**20} MB")
        return _parsed(text_lines(data).read(), as_of)
    except (ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None


def _parsed(text: str, as_of: dt.datetime | None) -> ContractFile:
    content, types = load_toml(text), contract_types()
    if "type" not in content:
        if "trade" in content:
            raise ValueError("it is a book of trades, not one contract; use jheston risk, or read_book")
        keys = f" (its keys are {', '.join(map(repr, content)):.200})" if content else ""
        raise ValueError(f"it has no 'type'{keys}; add one of {', '.join(types)}, as in type = \"call\"")
    kind, exchange = choose("type", content.pop("type"), types), content.pop("exchange", None)
    # Format 1 fixes a date at 16:00 New York, so only a file that names its exchange sees early closes.
    clock = Clock(as_of, calendar_named(exchange), early_closes=exchange is not None)
    clock, problems = clock.with_holidays(content.pop("holidays", None)), Problems()
    dividends = read_dividends(content.pop("dividends", None), clock)
    terms = read_terms(kind, content, clock, problems)
    problems.raise_any()
    for message in clock.warnings:
        warnings.warn(message, stacklevel=2)
    try:
        return ContractFile(build(kind, terms.values), dividends)
    except ValueError as error:
        past = [key for key, times in terms.times.items() if any(when.years < 0 for when in times)]
        if not past or as_of is None:
            raise
        raise ValueError(f"{error} ({past[0]} has a time before the fit's, {as_of:%Y-%m-%d %H:%M})") from None
