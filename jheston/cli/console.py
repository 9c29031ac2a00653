"""What commands say, and where: results on standard output, everything else on standard error."""

import contextlib
import functools
import json
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import typer


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Bad input exits 2 with a message, and each warning is one plain line."""

    @functools.wraps(command)
    def run(*arguments: Any, **keywords: Any) -> None:
        try:
            with gathered_warnings() as messages:
                command(*arguments, **keywords)
        except BrokenPipeError:
            raise
        except (ValueError, OSError) as error:
            about_file = isinstance(error, OSError) and error.filename and error.strerror
            say(f"Error: {f'{error.filename}: {error.strerror}' if about_file else error}", error=True)  # type: ignore[union-attr]
            raise typer.Exit(2) from None
        except (MemoryError, RuntimeError) as error:
            if not isinstance(error, MemoryError) and "out of memory" not in str(error).lower():
                raise
            say("Error: there is not enough memory; use fewer fixings, steps or strikes", error=True)
            raise typer.Exit(2) from None
        for message in messages:
            say(f"Warning: {message}", error=True)

    return run


@contextlib.contextmanager
def gathered_warnings() -> Iterator[list[str]]:
    """A list that fills with the distinct warnings meant for users."""
    messages: list[str] = []

    def gather(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in messages:
            messages.append(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        # Some libraries' notices to their own callers are both kinds.
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.showwarning = gather
        yield messages


def say(text: str = "", *, error: bool = False) -> None:
    """Print, with control characters and whatever the terminal cannot encode made harmless."""
    stream = sys.stderr if error else sys.stdout
    text = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


def say_table(rows: Iterable[Sequence[str]], alignment: str) -> None:
    """Aligned columns: ``alignment`` has < or > for each."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (f"{cell:{side}{width}}" for cell, side, width in zip(row, alignment, widths, strict=True))
        say(("  " + "  ".join(cells)).rstrip())


def json_text(content: dict[str, Any]) -> str:
    """Strict JSON with a line for each key."""
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in content.items())
    return "{\n" + ",\n".join(lines) + "\n}"
