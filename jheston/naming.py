"""Names as files and the command line spell them."""

import difflib
import re
from collections.abc import Iterable
from typing import Any


def unknown(what: str, name: object, valid: Iterable[str]) -> ValueError:
    """The error for a misspelt name, with the nearest valid one."""
    valid = list(valid)
    nearest = difflib.get_close_matches(str(name)[:80].lower(), valid, n=1, cutoff=0.4)
    hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    return ValueError(f"unknown {what} {name!r:.80}{hint}; it must be one of {', '.join(valid)}")


def kebab(name: str) -> str:
    """digital-call for DigitalCall."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "-", name).lower()


def choose(what: str, name: object, choices: dict[str, Any]) -> Any:
    """The choice of this name, whatever its case, hyphens and underscores."""
    for known, choice in choices.items():
        if known.replace("-", "") == re.sub(r"[-_\s]", "", str(name).lower()):
            return choice
    raise unknown(what, name, choices)
