"""The content of a contract file or a book in TOML."""

import re
import tomllib
from typing import Any

from jheston.books.toml_limits import check_toml

FORMAT = 1


def load_toml(text: str) -> dict[str, Any]:
    """The keys other than ``format``, which is checked."""
    # Text pasted from a term sheet brings no-break spaces, which look like any other.
    text = re.sub("[\u00a0\u2007\u202f]", " ", text).lstrip("\ufeff")
    check_toml(text)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"it is not valid TOML: {error}") from None
    version = content.pop("format", FORMAT)
    if type(version) is not int or version != FORMAT:
        raise ValueError(f"format is {version!r:.40}; this jheston reads format {FORMAT}")
    return content
