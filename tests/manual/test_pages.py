"""Every code block in the manual, and every example, runs as it is printed."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# That one has a test of its own, with two processes.
EXAMPLES = sorted(set((ROOT / "examples").glob("*.py")) - {ROOT / "examples" / "several_machines.py"})


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [line for line in lines if line.startswith("jheston ")]


def run(arguments, folder, cache):
    environment = os.environ | {"JHESTON_CACHE": str(cache)}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture
def folder(tmp_path):
    """A user's folder, with the examples, and a synthetic chain under the names that the pages use."""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for name in ("spx_quotedata.csv", "quotes.csv"):
        shutil.copy(ROOT / "jheston" / "quotes" / "demo_chain.csv", tmp_path / name)
    return tmp_path


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_blocks_run(page, folder, cache):
    script = ["import jheston as jh; jh.configure(cache=True)", *blocks(page, "python")]
    (folder / "page.py").write_text("\n".join(script), encoding="utf-8")
    assert "nan" not in run(["page.py"], folder, cache).split()


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.name)
def test_commands_run(page, folder, cache):
    for line in commands(page):
        assert run(["-m", *shlex.split(line, comments=True)], folder, cache)


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_examples_run(example, folder, cache):
    assert run([f"examples/{example.name}"], folder, cache)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_api_reference_is_current():
    builder = runpy.run_path(str(ROOT / "docs" / "build_api.py"))
    assert builder["PAGE"].read_text(encoding="utf-8") == builder["render"](), "run python docs/build_api.py"
