"""The reader's one error, and its limits."""

from collections.abc import Iterable

MAX_BYTES = 500 * 2**20
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
MAX_EXPIRIES = 1_000


class QuoteFileError(ValueError):
    """Quotes cannot be read, or can be read in more than one way. The message says what settles it."""


def shown(value: object, width: int = 40) -> str:
    """Text from a file, short and with control characters escaped, for use in a message."""
    text = str(value)
    return repr(text if len(text) <= width else text[:width] + "…")


def listed(values: Iterable[object], most: int = 12) -> str:
    items = list(values)
    return ", ".join(map(shown, items[:most])) + (", …" if len(items) > most else "")
