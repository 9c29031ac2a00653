import gc
import os
from pathlib import Path

import hypothesis
import pytest
from typer.testing import CliRunner

import jheston as jh
from jheston import compiling
from jheston.cli import app
from jheston.configuration import add_flags, forget_other_precision

# Most of the suite's time goes on tracing and compiling, which these two make quicker.
gc.set_threshold(500_000)
add_flags({"xla_backend_optimization_level": "1"})
jh.configure(devices=2)

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=50, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="module", autouse=True)
def _float64_constants():
    """A float32 test in an earlier file must not round the constants of tests that bypass ``jh.price``."""
    forget_other_precision()


@pytest.fixture(scope="module", autouse=True)
def _room_for_code():
    """Tests compile under their own ``jit`` too, and must not lose their stages halfway through a file."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compiling, "_MOST_OF_MAPPINGS", 0.35)
        compiling.make_room_for_code()


@pytest.fixture(scope="session")
def chains():
    """The folder of real SPX quote files, which are not ours to ship."""
    folder = os.environ.get("JHESTON_CHAINS")
    if not folder:
        pytest.skip("JHESTON_CHAINS does not name the folder of real SPX quote files")
    return Path(folder)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command in an empty folder, in this process so that compiled code is shared."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jh, "configure", lambda **_: None)
    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def output_of(run):
    """What a command prints, once it has succeeded."""

    def output(*arguments):
        result = run(*arguments)
        assert result.exit_code == 0, result.output
        return result.stdout

    return output
