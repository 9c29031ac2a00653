"""A line on standard error that follows a long run. It is shown on a terminal only."""

import sys
import time
from typing import Any, Self

_PATIENCE = 1.0  # seconds before a run counts as long


class Progress:
    """A context that clears its line on leaving."""

    def __init__(self) -> None:
        self.start, self.shown = time.monotonic(), False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self.shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def show(self, text: str) -> None:
        if sys.stderr is not None and sys.stderr.isatty() and time.monotonic() - self.start >= _PATIENCE:
            self.shown = True
            print(f"\r\x1b[KMultilevel: {text}", end="", file=sys.stderr, flush=True)
