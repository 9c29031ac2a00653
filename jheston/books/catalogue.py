"""The contracts that files can hold, and what their fields declare."""

import dataclasses
import functools
import importlib
import pkgutil
from typing import Any

from jheston import contracts
from jheston.contracts.base import Contract
from jheston.naming import kebab

_FIELDS: dict[type, dict[str, dataclasses.Field[Any]]] = {}


@functools.cache
def contract_types() -> dict[str, type[Contract]]:
    """The contracts that jheston exports, by their names in files."""
    exported = importlib.import_module("jheston").__all__
    modules = [
        importlib.import_module(f"{contracts.__name__}.{module.name}")
        for module in pkgutil.iter_modules(contracts.__path__)
    ]
    found = {
        kebab(name): kind
        for module in modules
        for name, kind in vars(module).items()
        if name in exported and isinstance(kind, type) and Contract in kind.__mro__[1:]
    }
    return dict(sorted(found.items()))


def fields_of(kind: type[Contract]) -> dict[str, dataclasses.Field[Any]]:
    if kind not in _FIELDS:
        declared = dataclasses.fields(kind)
        _FIELDS[kind] = {field.name: field for field in declared if not field.name.startswith("_")}
    return _FIELDS[kind]


@functools.cache
def every_field() -> dict[str, list[tuple[type[Contract], dataclasses.Field[Any]]]]:
    """By name, the fields of all the contracts, each with its class."""
    found: dict[str, list[tuple[type[Contract], dataclasses.Field[Any]]]] = {}
    for kind in contract_types().values():
        for name, field in fields_of(kind).items():
            found.setdefault(name, []).append((kind, field))
    return found


def schedule_fields(kind: type[Contract]) -> list[str]:
    """The fields that are always lists of times. The first is the one that the contract is known by."""
    fields = fields_of(kind)
    return [name for name in kind.time_fields if name in fields and dimensions(fields[name]) == 1]


def is_required(field: dataclasses.Field[Any]) -> bool:
    return field.default is field.default_factory is dataclasses.MISSING


def is_formula(field: dataclasses.Field[Any]) -> bool:
    return "Callable" in str(field.type)


def is_switch(field: dataclasses.Field[Any]) -> bool:
    return any(choice is True for choice in choices(field))


def choices(field: dataclasses.Field[Any]) -> tuple[Any, ...]:
    return field.metadata.get("choices") or ()


def dimensions(field: dataclasses.Field[Any]) -> int | None:
    """0 for a single value, 1 for a list, and None for either."""
    return field.metadata["range"].ndim if "range" in field.metadata else 0
