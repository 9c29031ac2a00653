import json
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import jheston as jh
from jheston.cli.output import write_together

HESTON = ("calibrate", jh.demo_chain(), "--model", "heston", "--min-days", 30, "--min-delta", 0.1)


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_calibrate_writes_its_three_files(run):
    result = run(*HESTON, "--out", "a/b", "--json")
    assert (result.exit_code, result.stderr) == (0, "")
    assert sorted(path.name for path in Path("a/b").iterdir()) == ["fit.json", "quotes.csv", "report.html"]
    content = strict(result.stdout)
    assert content == strict(Path("a/b/fit.json").read_text())
    assert (content["format"], content["model"]) == (1, "heston")
    assert content["as_of"] == "2025-01-10T16:00:00-05:00"
    assert content["source"]["kept"] + sum(content["source"]["dropped"].values()) == 682
    quotes = pd.read_csv("a/b/quotes.csv")
    assert " ".join(quotes) == "expiry time strike forward discount bid_vol ask_vol market_vol model_vol"
    assert quotes.expiry[0] == "2025-02-21"
    assert np.sqrt(np.mean((quotes.model_vol - quotes.market_vol) ** 2)) == pytest.approx(content["rmse"])
    assert content["rmse"] < 0.005

    again = run("calibrate", "a/b/quotes.csv", "--start", "a/b/fit.json")
    assert f"Heston: RMSE {100 * content['rmse']:.3f} vol points" in again.stdout


def test_flags_reach_the_reader_and_the_calibration(run, monkeypatch, stored):
    seen = {}

    def calibrate(model, chain, **keywords):
        seen.update(keywords, model=model, chain=chain)
        return jh.load_fit(stored / "rough-curve-jumps.json")

    monkeypatch.setattr(jh, "calibrate", calibrate)
    Path("q.csv").write_text(jh.demo_chain().read_text().replace("Strike", "X"))
    flags = "--column strike=X --as-of 2025-01-09T12:00 --max-days 200 --keep-itm --curve --jumps --starts 3"
    flags += " --fix kappa=1 --bound rho=-0.9: --bound sigma=0.1:2 --weights vega --robust 0.01"
    flags += " --leverage --mixing 0.5 --particles 4096 --seed 7"
    result = run("calibrate", "q.csv", *flags.split())
    chain = seen.pop("chain")
    assert seen.pop("key") == jax.random.key(7)
    assert f"{chain.as_of:%d %H}" == "09 12"
    assert "too long" in chain.dropped
    assert "in the money" not in chain.dropped
    assert seen == {
        "model": jh.RoughHeston,
        "curve": True,
        "jumps": True,
        "starts": 3,
        "fixed": {"kappa": 1.0},
        "bounds": {"rho": (-0.9, None), "sigma": (0.1, 2.0)},
        "weights": "vega",
        "robust": 0.01,
        "pull": 0.0,
        "max_iterations": None,
        "leverage": True,
        "mixing": 0.5,
        "particles": 4096,
    }
    assert "forward variance" in result.stdout
    assert "Note: The quote date is 2025-01-09" in result.stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model hestn", "did you mean 'heston'"),
        ("--as-of tomorrow", "--as-of"),
        ("--column strike", "MEANING=NAME"),
        ("--column strike=X", "no column is named 'X'"),
        ("--fix rho=high", "must be a number"),
        ("--fix rho=3", "rho"),
        ("--bound rho=1", "LOW:HIGH"),
        ("--weights heavy", "weights"),
        ("--min-days 5000", "no quote is left"),
        ("--start absent.json", "absent.json"),
        ("--out fit/fit.json", "not a folder"),
        ("--starts many", "starts"),
    ],
)
def test_bad_input_exits_2_and_leaves_earlier_output(run, flags, message):
    write_together(Path("fit"), {"fit.json": b"earlier"})
    result = run(*HESTON, "--json", "--out", "fit", *flags.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert [path.read_bytes() for path in Path("fit").iterdir()] == [b"earlier"]


def test_a_failure_while_replacing_restores_every_file(tmp_path, monkeypatch):
    write_together(tmp_path, {"a": b"old", "c": b"old"})
    replace = Path.replace

    def failing(self, target):
        if self.name == "c":
            raise OSError("the disk is full")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(OSError, match="full"):
        write_together(tmp_path, dict.fromkeys("abc", b"new"))
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"a": b"old", "c": b"old"}


def test_the_real_process_fails_cleanly_before_importing_jax(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "jheston", "calibrate", "absent.csv"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.splitlines()[-1] == "Error: absent.csv: No such file or directory"
    assert not {"jax", "pandas"} & {line.split("|")[-1].strip() for line in result.stderr.splitlines()}


def test_version(run):
    assert run("--version").stdout == f"jheston {jh.__version__}\n"
