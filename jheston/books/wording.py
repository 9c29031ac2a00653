"""A trade as a desk words it, put into the keys of a contract file."""

import re
from typing import Any

from jheston.books.catalogue import (
    choices,
    contract_types,
    dimensions,
    fields_of,
    is_required,
    schedule_fields,
)
from jheston.books.clock import Clock
from jheston.books.faults import Problems, TermError
from jheston.books.headings import squeezed
from jheston.books.schedules import PARTS, tenor_of
from jheston.books.sheets import Percentage
from jheston.contracts.base import Contract
from jheston.naming import choose, kebab

SIDES = dict.fromkeys(("buy", "b", "bought", "long", "l"), 1) | dict.fromkeys(
    ("sell", "s", "sold", "short"), -1
)
CALL_OR_PUT = {"call": "call", "c": "call", "put": "put", "p": "put"}
# A list in one of these makes several contracts.
ONE_PRICE = ("strike", "expiry", "moneyness")
_TYPES = {
    "varswap": "variance-swap", "volswap": "volatility-swap", "autocallable": "autocall",
    "fwdstart": "forward-start", "binarycall": "digital-call", "binaryput": "digital-put",
}  # fmt: skip
_BY_KIND = {"": "", "vanilla": "", "european": "", "digital": "digital-", "binary": "digital-"}
_EARLY = {"american": "american", "a": "american", "bermudan": "bermudan", "b": "bermudan"}
_SHORT = CALL_OR_PUT | {"uo": "upout", "ui": "upin", "do": "downout", "di": "downin", "ko": "out", "ki": "in"}
_SHORT |= {"knockout": "out", "knockin": "in", "hit": "athit", "expiry": "atexpiry"}
_AMOUNTS = re.compile(r".*barrier|lower|upper|past_.*|notional|rebate|strike")


def contract_kind(content: dict[str, Any]) -> type[Contract]:
    """Take ``type`` out. Some, such as "Asian put" or "no-touch", also give or use up ``kind``."""
    types = {squeezed(name): kind for name, kind in contract_types().items()}
    if "type" not in content and "kind" not in content:
        raise ValueError(f"it has no type; give one of {', '.join(contract_types())}")
    written = content.pop("type", "")
    name, side = squeezed(written), CALL_OR_PUT.get(squeezed(content.get("kind", "")))
    name = squeezed(_TYPES.get(name) or CALL_OR_PUT.get(name) or name)
    if name not in types:
        name = name.removesuffix("option")
    family, own = name, None
    if match := re.fullmatch(r"(.*)(call|put)", name):
        family, own = match[1], match[2]
    if own and "kind" in content and side != own:
        raise TermError(("kind", f"kind is {content['kind']!r:.40}, but type is {written!r:.40}"))
    if family in _BY_KIND:
        if not (own or side):
            raise TermError(("kind", f"type is {written!r:.40}, so kind must be call or put"))
        early = _EARLY.get(squeezed(content.get("style", "")))
        if early and family in ("", "vanilla"):
            content["kind"] = own or side
            return types[early]
        content.pop("kind", None)
        return contract_types()[f"{_BY_KIND[family]}{own or side}"]
    if name in types:
        return types[name]
    if own and family in types and "kind" in fields_of(types[family]):
        content["kind"] = own
        return types[family]
    if "touch" in types and (touch := re.fullmatch(r"(?:double)?((?:one|no)touch)", name)):
        if squeezed(content.setdefault("kind", touch[1])) != touch[1]:
            raise TermError(("kind", f"kind is {content['kind']!r:.40}, but type is {written!r:.40}"))
        return types["touch"]
    return choose("type", written, contract_types())


def tidy_values(kind: type[Contract], content: dict[str, Any], problems: Problems) -> None:
    """Choices in any spelling, a single value where a list is due, and percentages."""
    fields = fields_of(kind)
    single = ONE_PRICE if schedule_fields(kind) and "expiry" not in fields else (*ONE_PRICE, "payment")
    style = content.pop("style", None)
    own = squeezed(kind.__name__)
    if style is not None and _EARLY.get(squeezed(style), squeezed(style)) not in (
        (own,) if own in _EARLY else (own, "european", "e")
    ):
        problems.append(("style", f"style is {style!r:.40}, which a {kebab(kind.__name__)} is not"))
    for key in [key for key in content if key in fields]:
        value = content[key]
        entries = value if isinstance(value, list) else [value]
        # The strike of a contract on realised variance is a vol.
        is_amount = _AMOUNTS.fullmatch(key) and not (key == "strike" and "returns_per_year" in fields)
        if is_amount and any(isinstance(entry, Percentage) for entry in entries):
            problems.append((key, f"{key} is a percentage; give it in the asset's units"))
        entries = [float(entry) if isinstance(entry, Percentage) else entry for entry in entries]
        if key in single and (len(entries) != 1 or isinstance(entries[0], list | dict)):
            problems.append(
                (key, f"{key} is a list, but a trade has a single price; make a trade of each entry")
            )
            del content[key]
        elif choices(fields[key]) and isinstance(value, str):
            spelt = _SHORT.get(squeezed(value), squeezed(value)).replace("and", "")
            matching = (each for each in choices(fields[key]) if squeezed(each).replace("and", "") == spelt)
            content[key] = next((each for each in matching if each is not None), value)
        elif not isinstance(value, dict):
            is_list = dimensions(fields[key]) == 1 or (isinstance(value, list) and key not in single)
            content[key] = entries if is_list else entries[0]


def gather_schedules(kind: type[Contract], content: dict[str, Any], clock: Clock) -> None:
    """Make a table of each schedule whose parts are keys of their own. ``start`` stays."""
    lists, fields = schedule_fields(kind), fields_of(kind)
    tables: dict[str, dict[str, Any]] = {}
    for key in list(content):
        field, _, part = key.partition(".")
        if part:
            tables.setdefault(field, {})[part] = content.pop(key)
        elif key in lists and isinstance(content[key], str):
            if tenor_of(content[key]):
                tables.setdefault(key, {})["frequency"] = content.pop(key)
            elif squeezed(content[key]).startswith("continuous"):
                del content[key]
                if key == "knock_in_monitoring":
                    content["continuous_knock_in"] = True
    if squeezed(content.get("frequency", "")).startswith("continuous"):
        del content["frequency"]
    if "frequency" in content:
        if not lists:
            raise TermError(
                ("frequency", f"frequency is given, but a {kebab(kind.__name__)} has no schedule")
            )
        if "frequency" in tables.setdefault(lists[0], {}):
            raise TermError(("frequency", f"frequency is given twice for {lists[0]}"))
        tables[lists[0]]["frequency"] = content.pop("frequency")
    if "end" in content and not tables and content.get("expiry", content["end"]) == content["end"]:
        content["expiry"] = content.pop("end")
    shared = {part: content.pop(part) for part in PARTS[1:] if tables and part in content}
    ends_at_expiry = {"end": content["expiry"]} if "expiry" in content else {}
    begins = {"start": content["start"]} if "start" in content else {}
    for field, own in tables.items():
        if field in content:
            raise TermError((field, f"{field} is given both as a list and as a schedule; keep one"))
        content[field] = ends_at_expiry | begins | shared | own
    # Most books have a column of maturities, also for trades that end with their last fixing.
    last = content.get(lists[0]) if lists else None
    last = (
        last.get("end") if isinstance(last, dict) else last[-1] if isinstance(last, list) and last else last
    )
    if ends_at_expiry and last is not None and not ("expiry" in fields and is_required(fields["expiry"])):
        expiry, ending = clock.when("expiry", content["expiry"]), clock.when(lists[0], last)
        if expiry == ending:
            del content["expiry"]
        elif "expiry" not in fields:
            raise TermError(
                (
                    "expiry",
                    f"expiry is not the last of {lists[0]}, on which it ends; a later date is its payment",
                )
            )
