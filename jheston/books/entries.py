"""A book as its file has it, before any trade is made of it."""

import dataclasses
from typing import Any

from jheston.books.faults import Fault, Problems


@dataclasses.dataclass
class Entry:
    """One trade's values by meaning, in TOML's types. ``problems`` has those that could not be read."""

    row: int | None
    content: dict[str, Any] = dataclasses.field(default_factory=dict)
    problems: Problems = dataclasses.field(default_factory=Problems)
    # In TOML each key has a line of its own.
    lines: dict[str, int] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass
class Listing:
    """``settings`` are the keys at the top of a TOML file, and ``faults`` those of no one trade."""

    entries: list[Entry] = dataclasses.field(default_factory=list)
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    faults: list[Fault] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    passed_over: dict[str, None] = dataclasses.field(default_factory=dict)
