"""A line on standard error that says what a wait is for. It is shown on a terminal only."""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator

_PATIENCE = 0.5  # seconds before a wait counts as long
_CLEAR = "\r\x1b[K"
_reasons: list[str] = []


@contextlib.contextmanager
def waiting(reason: str) -> Iterator[Callable[[str], None]]:
    """Show ``reason``, after those of the waits around it. The context gives a function that changes it."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if not on_terminal or threading.current_thread() is not threading.main_thread():
        yield lambda _: None
        return
    depth, done = len(_reasons), threading.Event()
    painter = None if depth else threading.Thread(target=_paint, args=(done,), daemon=True)
    _reasons.append(reason)
    if painter:
        painter.start()
    try:
        yield lambda text: _reasons.__setitem__(depth, text)
    finally:
        done.set()
        if painter:
            painter.join()
        del _reasons[depth:]


def _paint(done: threading.Event) -> None:
    start, shown = time.monotonic(), False
    while not done.wait(0.1 if shown else _PATIENCE):
        line = f"{': '.join(_reasons)} ({time.monotonic() - start:.0f} s)"
        width = shutil.get_terminal_size().columns - 1
        print(_CLEAR + (line[0].upper() + line[1:])[:width], end="", file=sys.stderr, flush=True)
        shown = True
    if shown:
        print(_CLEAR, end="", file=sys.stderr, flush=True)
