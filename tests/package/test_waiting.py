import io
import sys
import threading

import pytest

from jheston import waiting


@pytest.mark.parametrize("terminal", [True, False])
def test_a_wait_says_what_it_is_for_on_a_terminal_only(monkeypatch, terminal):
    seen = threading.Event()

    class Screen(io.StringIO):
        def isatty(self):
            return terminal

        def flush(self):
            if "Pricing: level 2" in self.getvalue():
                seen.set()

    monkeypatch.setattr(sys, "stderr", screen := Screen())
    monkeypatch.setattr(waiting, "_PATIENCE", 0.001)
    with waiting.waiting("pricing"), waiting.waiting("level 1") as show:
        show("level 2")
        assert seen.wait(30 if terminal else 0.2) == terminal
    assert screen.getvalue().endswith("\x1b[K") == terminal
