"""From the keys of a contract file or a trade to a contract."""

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from jheston.books.catalogue import choices, dimensions, fields_of, is_formula, is_required
from jheston.books.clock import Clock, When
from jheston.books.faults import Problems, TermError
from jheston.books.formulas import Formula, read_params
from jheston.books.schedules import read_schedule
from jheston.contracts.base import Contract
from jheston.naming import kebab, unknown
from jheston.record import as_real, enforce, validate


class Terms(NamedTuple):
    """A class's keywords in ``values``. ``times`` has those that are times once more, with their dates."""

    kind: type[Contract]
    values: dict[str, Any]
    times: dict[str, tuple[When, ...]]


def read_terms(
    kind: type[Contract],
    content: Mapping[str, Any],
    clock: Clock,
    problems: Problems,
    unread: Collection[str] = (),
) -> Terms:
    """What can be read, with the rest in ``problems``. ``unread`` are keys that have failed already."""
    fields, name, terms = fields_of(kind), kebab(kind.__name__), Terms(kind, {}, {})
    for key, value in content.items():
        with problems.about(key):
            if key not in fields:
                raise unknown(f"{name} key", key, fields)
            if key in kind.time_fields and isinstance(value, dict) and dimensions(fields[key]) != 0:
                terms.times[key] = read_schedule(
                    key, value, clock, key == "fixings" and _starts_returns(kind)
                )
                terms.values[key] = np.array([when.years for when in terms.times[key]])
            elif key in kind.time_fields:
                found: list[When] = []
                terms.values[key] = _years(key, value, clock, found)
                terms.times[key] = tuple(found)
            elif is_formula(fields[key]):
                terms.values[key] = _formula(key, value)
            else:
                terms.values[key] = read_params(value) if key == "params" else _plain(key, value)
    for key, field in fields.items():
        if is_required(field) and key not in content and key not in unread:
            problems.append((key, f"{name} needs {key}"))
    if (
        "times" in terms.times
        and "params" not in unread
        and ("params" in content) == ("params" in terms.values)
    ):
        _try_formulas(terms, problems)
    return terms


def build(kind: type[Contract], values: Mapping[str, Any]) -> Contract:
    """The contract, or a ``TermError`` with each field that is at fault."""
    try:
        contract = kind(**values)
        validate(contract)
    except ValueError as error:
        words = re.findall(r"\w+", str(error).replace("last fixing", "fixings"))
        field = next((word for word in words if word in fields_of(kind)), "type")
        others = [problem for problem in out_of_range(kind, values) if problem[0] != field]
        raise TermError((field, str(error)), *others) from None
    return contract


def out_of_range(kind: type[Contract], values: Mapping[str, Any]) -> Problems:
    """Faults that a field has by itself. The constructor stops at the first."""
    problems, fields = Problems(), fields_of(kind)
    for key, value in values.items():
        field = fields[key]
        if choices(field) and not any(value == choice for choice in choices(field)):
            allowed = ", ".join(str(choice).lower() for choice in choices(field) if choice is not None)
            problems.append((key, f"{key} is {value!r:.40}; it must be one of {allowed}"))
        elif "range" in field.metadata and key not in kind.time_fields:
            try:
                number = as_real(value)
            except (TypeError, ValueError):
                problems.append((key, f"{key} is {value!r:.40}; it must be a number"))
                continue
            with problems.about(key):
                enforce(kind.__name__, iter([field.metadata["range"].rule(key, number)]))
    return problems


def _starts_returns(kind: type[Contract]) -> bool:
    """Whether the first fixing only starts the first return."""
    return getattr(kind, "_least_fixings", 1) > 1


def _years(key: str, value: Any, clock: Clock, found: list[When]) -> Any:
    if isinstance(value, list):
        return tuple(_years(key, entry, clock, found) for entry in value)
    found.append(clock.when(key, value))
    return found[-1].years


def _plain(key: str, value: Any) -> Any:
    if isinstance(value, list):
        if any(isinstance(entry, bool) for entry in value):
            raise ValueError(f"{key} has true or false in its list; it must hold numbers")
        return tuple(_plain(key, entry) for entry in value)
    return value.strip().lower() if isinstance(value, str) else value


def _formula(key: str, text: Any) -> Formula:
    try:
        if not isinstance(text, str):
            raise ValueError("it must be a formula in quotation marks")
        return Formula(text.strip())
    except ValueError as error:
        raise ValueError(f"{key} is {text!r:.80}: {error}") from None


def _try_formulas(terms: Terms, problems: Problems) -> None:
    for key, formula in terms.values.items():
        if isinstance(formula, Formula) and terms.times["times"]:
            try:
                formula.shape(len(terms.times["times"]), terms.values.get("params"))
                if key == "boundary" and formula.is_condition:
                    raise ValueError(
                        "it must change sign at the edge, as S[-1] - K does and S[-1] > K does not"
                    )
            except ValueError as error:
                problems.append((key, f"{key} is {formula.text!r:.80}: {error}"))
