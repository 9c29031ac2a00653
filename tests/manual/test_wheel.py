"""The built wheel, installed outside the checkout, does the main job."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A function that runs the wheel's own ``jheston`` in an empty folder. Its dependencies are ours."""
    base = tmp_path_factory.mktemp("wheel")
    source, site, work = base / "source", base / "site", base / "work"
    shutil.copytree(ROOT / "jheston", source / "jheston", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "-q"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", base, source], check=True)
    subprocess.run([*pip, "install", "--no-deps", "--target", site, *base.glob("*.whl")], check=True)
    work.mkdir()
    environment = os.environ | {"PYTHONPATH": str(site), "JHESTON_CACHE": str(base / "cache")}

    def run(*arguments):
        command = [sys.executable, site / "bin" / "jheston", *arguments]
        return subprocess.run(
            command, cwd=work, env=environment, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    return run, site, work


def test_the_demo_runs_in_any_folder_and_ends_with_a_books_risk(installed):
    run, site, work = installed
    output = run("demo")
    assert str(site) in output
    assert "gamma" in output.partition("The book")[2]
    assert "addEventListener" in (work / "jheston-demo" / "risk.html").read_text(encoding="utf-8")
    assert (work / "jheston-demo" / "report.html").stat().st_size > 10_000


def test_the_main_job_runs_on_a_real_chain(installed, chains):
    run, *_ = installed
    fit = json.loads(run("calibrate", chains / "cboe_current_2022-06-10.csv", "--out", "fit", "--json"))
    assert fit["rmse"] < 1.03 * 0.00976
    priced = json.loads(
        run("price", ROOT / "examples" / "asian.toml", "--fit", "fit/fit.json", "--greeks", "--json")
    )
    assert abs(priced["check"]["standard_errors"]) < 3
    # An average over the year has about a third of its variance, so about 1/√3 of the call's value.
    assert priced["value"] / priced["check"]["fourier"]["value"] == pytest.approx(0.63, abs=0.06)
    assert 0.5 < priced["greeks"]["delta"]["value"] < 0.7
