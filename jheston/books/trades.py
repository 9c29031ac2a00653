"""From one entry of a book to a trade."""

import math
from typing import Any

import numpy as np

from jheston.books.book import Trade
from jheston.books.catalogue import fields_of, is_required
from jheston.books.clock import Clock, When
from jheston.books.closes import Closes
from jheston.books.entries import Entry
from jheston.books.faults import Problems, TermError
from jheston.books.headings import squeezed
from jheston.books.history import History
from jheston.books.terms import Terms, out_of_range, read_terms
from jheston.books.wording import SIDES, contract_kind, gather_schedules, tidy_values
from jheston.contracts.base import Contract

# Above these, a decimal has probably been typed in points: 20 for 20%.
_LARGEST_SHARES = {
    "coupon": 0.5,
    "local_cap": 1.0,
    "local_floor": 1.0,
    "global_cap": 4.0,
    "global_floor": 1.0,
}
_LARGEST_VOL = 3.0


def trade_id(entry: Entry) -> str | None:
    name = entry.content.get("id")
    return str(name) if type(name) in (str, int) and str(name).strip() else None


def read_trade(entry: Entry, clock: Clock, closes: Closes | None) -> tuple[Trade, Terms, list[str]]:
    """The trade, its terms and any warnings. A ``TermError`` has all its faults."""
    content, problems, name = dict(entry.content), Problems(entry.problems), trade_id(entry)
    unread = {field for field, _ in problems}
    content.pop("underlying", None)
    if (given := content.pop("id", None)) is None or name is None:
        found = (
            "it has no id" if given is None else f"id is {given!r:.40}; it must be text in quotation marks"
        )
        problems += [("id", found)] * ("id" not in unread)
    position = {key: content.pop(key) for key in ("quantity", "side", "multiplier") if key in content}
    quantity = math.nan
    if "quantity" not in unread:
        with problems.about("quantity"):
            quantity = _quantity(**position)
    with problems.about("type"):
        history = _history(content, clock, closes, unread)
        contract = history.contract()
        if contract is not None:
            with problems.about("weights"):
                contract._check_assets(None)
    problems.raise_any()
    assert name is not None
    trade = Trade(id=name, quantity=quantity, contract=contract, note=" ".join(history.notes))
    return trade, history.terms, history.warnings + _doubts(history.terms)


def _quantity(quantity: Any = None, side: Any = None, multiplier: Any = 1) -> float:
    if quantity is None:
        raise ValueError("it has no quantity; give one, with a minus sign for a short position")
    for key, value in (("quantity", quantity), ("multiplier", multiplier)):
        if type(value) not in (int, float) or not abs(value) < 1e100:
            raise TermError((key, f"{key} is {value!r:.40}; it must be one finite number, and no percentage"))
    if multiplier <= 0:
        raise TermError(("multiplier", f"multiplier is {multiplier:g}; it must be above 0"))
    if side is None:
        return float(quantity * multiplier)
    if (sign := SIDES.get(squeezed(side))) is None:
        raise TermError(("side", f"side is {side!r:.40}; it must be buy, sell, long or short"))
    if sign > 0 > quantity:
        raise TermError(("side", f"side is {side!r:.40}, but quantity is {quantity:g}; correct one of them"))
    return float(sign * abs(quantity) * multiplier)


def _history(content: dict[str, Any], clock: Clock, closes: Closes | None, unread: set[str]) -> History:
    """The trade's terms, checked one by one."""
    if "type" in unread:
        raise TermError()  # It is reported already.
    kind, problems = contract_kind(content), Problems()
    with problems.about("holidays"):
        clock = clock.with_holidays(content.pop("holidays", None))
    has_times = False
    if not any(field in ("start", "end", "expiry") or "." in field for field in unread):
        with problems.about("expiry"):
            gather_schedules(kind, content, clock)
            has_times = True
    if not has_times:
        # Whatever a schedule then lacked would only echo that fault.
        content = {
            key: value for key, value in content.items() if key in fields_of(kind).keys() - kind.time_fields
        }
        unread = unread | set(kind.time_fields)
    tidy_values(kind, content, problems)
    start = None
    with problems.about("start"):
        start = _start(kind, content, clock)
    terms = read_terms(kind, content, clock, problems, unread | {field for field, _ in problems})
    if problems or unread & {*fields_of(kind), "frequency"}:
        raise TermError(*problems, *out_of_range(kind, terms.values))
    if "function" in terms.values and terms.times["times"]:
        _check_one_price(terms)
    return History(terms, start, clock, closes)


def _start(kind: type[Contract], content: dict[str, Any], clock: Clock) -> When | None:
    """When the trade began. It stays in ``content`` only if the contract takes it."""
    field = fields_of(kind).get("start")
    if "start" not in content or (field and is_required(field)):
        return None
    start = content.pop("start")
    when = clock.when("start", start)
    if field and "fixings" not in content:
        content["start"] = start
    return when


def _check_one_price(terms: Terms) -> None:
    values = terms.values
    shape = values["function"].shape(len(terms.times["times"]), values.get("params"))
    if shape != np.shape(values.get("payment", 0)):
        wanted = (
            "one for each payment"
            if np.ndim(values.get("payment", 0))
            else "one, as a trade has a single price"
        )
        raise TermError(
            ("function", f"function gives {math.prod(shape)} values in shape {shape}; it must give {wanted}")
        )


def _doubts(terms: Terms) -> list[str]:
    """Terms that are allowed, but seldom meant."""
    values = terms.values
    if "barrier" in values and "knock" not in values and values["barrier"] < values.get("strike", 0):
        return ["knock is left out, so it is up-and-out, although barrier is below strike."]
    return _typed_in_points(terms)


def _typed_in_points(terms: Terms) -> list[str]:
    largest = _LARGEST_SHARES | (
        {"strike": _LARGEST_VOL} if "returns_per_year" in fields_of(terms.kind) else {}
    )
    return [
        f"{key} is {size:g}, which is {size:.0%}. For {size:g}%, write {size / 100:g}."
        for key, most in largest.items()
        if key in terms.values and (size := float(np.max(np.abs(terms.values[key])))) > most
    ]
