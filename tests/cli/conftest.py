from pathlib import Path

import pytest
from typer.testing import CliRunner

import jheston as jh
from jheston.cli import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command in an empty folder, in this process so that compiled code is shared."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jh, "configure", lambda **_: None)
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="session")
def stored():
    """Synthetic fits and contracts in format 1. They are never edited: every release must read them."""
    return Path(__file__).parent / "format1"
