"""Contract files: TOML with a ``type`` and that class's keywords, where any time may be a date."""

import dataclasses
import datetime as dt
import importlib
import pkgutil
import re
import tomllib
from pathlib import Path
from typing import Any

import jax

from jheston import contracts, limits
from jheston.books.toml_limits import check_toml
from jheston.contracts.base import Contract
from jheston.naming import choose, kebab, unknown
from jheston.quotes.dates import NEW_YORK
from jheston.quotes.decoding import text_lines
from jheston.quotes.exchange import CLOSE
from jheston.record import validate

FORMAT = 1
_MAX_YEARS = 100


def contract_types() -> dict[str, type[Contract]]:
    """The contracts that jheston exports, by their names in files. A file cannot hold a function."""
    modules = [
        importlib.import_module(f"{contracts.__name__}.{m.name}")
        for m in pkgutil.iter_modules(contracts.__path__)
    ]
    found: dict[str, Any] = {
        kebab(name): kind
        for module in modules
        for name, kind in vars(module).items()
        if isinstance(kind, type)
        and Contract in kind.__mro__[1:]
        and getattr(importlib.import_module("jheston"), name, None) is kind
    }
    return {
        name: kind
        for name, kind in sorted(found.items())
        if not any("Callable" in str(field.type) for field in dataclasses.fields(kind))
    }


def read_contract(path: Path, as_of: dt.datetime | None) -> Contract:
    """The contract in a file, with dates counted Act/365 from ``as_of``."""
    with path.open("rb") as file:
        data = file.read(limits.CONTRACT_BYTES + 1)
    try:
        if len(data) > limits.CONTRACT_BYTES:
            raise ValueError(f"it is larger than the limit of {limits.CONTRACT_BYTES // 2**20} MB")
        return parse_contract(text_lines(data).read(), as_of)
    except (ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"{path}: {error}") from None


def parse_contract(text: str, as_of: dt.datetime | None) -> Contract:
    # Text pasted from a term sheet brings no-break spaces, which look like any other.
    text = re.sub("[\u00a0\u2007\u202f]", " ", text)
    check_toml(text)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"it is not valid TOML: {error}") from None
    version = content.pop("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        raise ValueError(f"format is {version!r:.40}; this jheston reads format {FORMAT}")
    types = contract_types()
    if "type" not in content:
        keys = f" (its keys are {', '.join(map(repr, content)):.200})" if content else ""
        raise ValueError(f"it has no 'type'{keys}; add one of {', '.join(types)}, as in type = \"call\"")
    kind = choose("type", content.pop("type"), types)
    fields = {field.name: field for field in dataclasses.fields(kind) if not field.name.startswith("_")}
    for key in content:
        if key not in fields:
            raise unknown(f"{kebab(kind.__name__)} key", key, fields)
    required = [
        name
        for name, field in fields.items()
        if field.default is field.default_factory is dataclasses.MISSING
    ]
    if absent := [name for name in required if name not in content]:
        raise ValueError(f"{kebab(kind.__name__)} needs {', '.join(absent)}")
    keywords = {key: _value(key, value, key in kind.time_fields, as_of) for key, value in content.items()}
    try:
        contract = kind(**keywords)
        validate(contract)
    except ValueError as error:
        past = [key for key in kind.time_fields if any(t < 0 for t in jax.tree.leaves(keywords.get(key)))]
        if not past or as_of is None:
            raise
        raise ValueError(f"{error} ({past[0]} has a time before the fit's, {as_of:%Y-%m-%d %H:%M})") from None
    return contract


def _value(key: str, value: Any, is_time: bool, as_of: dt.datetime | None) -> Any:
    if isinstance(value, list):
        if any(isinstance(entry, bool) for entry in value):
            raise ValueError(f"{key} has true or false in its list; it must hold numbers")
        return tuple(_value(key, entry, is_time, as_of) for entry in value)
    if is_time:
        return _years(key, value, as_of)
    return value.strip().lower() if isinstance(value, str) else value


def _years(key: str, value: Any, as_of: dt.datetime | None) -> float:
    if type(value) in (int, float) and abs(value) <= _MAX_YEARS:
        return float(value)
    moment = _moment(value)
    if moment is None:
        raise ValueError(
            f"{key} has {value!r:.40}; it must be a number of years, up to {_MAX_YEARS}, "
            "or a date such as 2030-06-21"
        )
    if as_of is None:
        raise ValueError(
            f"{key} has the date {value}, but the fit has no quote date to count from; "
            "give times in years, or calibrate with --as-of"
        )
    years = (_on_new_york_clock(moment) - _on_new_york_clock(as_of)) / dt.timedelta(days=365)
    if abs(years) > _MAX_YEARS:
        raise ValueError(f"{key} has {value}; it must be within {_MAX_YEARS} years of the fit's quote time")
    return years


def _moment(value: Any) -> dt.datetime | None:
    if isinstance(value, str):
        try:
            text = value.strip()
            value = (dt.date if len(text) <= 10 else dt.datetime).fromisoformat(text)
        except ValueError:
            return None
    if isinstance(value, dt.datetime):
        return value
    return dt.datetime.combine(value, CLOSE) if isinstance(value, dt.date) else None


def _on_new_york_clock(moment: dt.datetime) -> dt.datetime:
    return (moment.astimezone(NEW_YORK) if moment.tzinfo else moment).replace(tzinfo=None)
