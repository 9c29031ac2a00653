import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import jheston as jh
from jheston.cli import risk_output
from jheston.cli.risk_output import as_text

IDS = ["=1+1", "<script>alert(1)</script>", "007", "Zürich 1", "old"]
BOOK = """id,quantity,type,strike,expiry,fixings
{},2,call,{spot},0.5,
{},-1,asian,{spot},,0.5
{},3,put,{spot},1,
{},-3,put,{spot},1,
{},5,call,{spot},2001-01-19,
"""
OPTIONS = "--fit", "fit.json", "--paths", 4096, "--order", 1


@pytest.fixture
def fit(run, stored):
    shutil.copy(stored / "heston.json", "fit.json")
    fit = jh.load_fit("fit.json")
    Path("book.csv").write_text(BOOK.format(*IDS, spot=fit.market.spot), encoding="utf-8")
    return fit


def test_the_command_writes_one_result_three_ways(run, fit):
    result = run("risk", "book.csv", *OPTIONS, "--out", "risk", "--json", "--spot-shifts", "-10%,0.1")
    content = json.loads(result.stdout)
    assert content == json.loads(Path("risk/risk.json").read_text())
    assert [each["id"] for each in content["trades"]] == IDS and content["trades"][-1]["method"] == "ended"
    call, total = jh.Call(strike=fit.market.spot, expiry=0.5), content["total"]
    exact, quotes = jh.greeks(fit.model, call, fit.market, order=1), jh.quote_risk(fit, call).total
    for ours, theirs in zip(
        (total, total["greeks"]["delta"], content["quote_risk"]["total"]),
        (exact.price, exact.delta, quotes),
        strict=True,
    ):
        assert abs(ours["value"] - theirs.value) < 4 * ours["error"] < 0.1 * abs(theirs.value)
    assert content["ladders"]["spot_vol"]["spot_shifts"] == [-0.1, 0, 0.1]
    assert np.shape(content["ladders"]["days"]["change"]) == (3,)

    with Path("risk/trades.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["id"] for row in rows] == ["'=1+1", IDS[1], "'007", *IDS[3:]]
    assert sum(float(row["value"]) for row in rows) == pytest.approx(total["value"])
    page = Path("risk/risk.html").read_text(encoding="utf-8")
    assert (
        page.count("<script>") == 1
        and "&lt;script&gt;alert(1)" in page
        and "http" not in page.split("<body>")[1]
    )
    assert all(heading in page for heading in ("Vega map", "Spot and vol", "Days passing", "Zürich 1"))

    text = run("risk", "book.csv", *OPTIONS, "--no-ladders").stdout
    assert "Risk to the quotes" in text and "ended" in text and "days pass" not in text


def test_a_failed_run_leaves_earlier_output_whole(run, fit, monkeypatch):
    assert run("risk", "book.csv", *OPTIONS, "--out", "risk").exit_code == 0
    earlier = {path: path.read_bytes() for path in Path("risk").iterdir()}

    def full_disk(*_):
        raise OSError("the disk is full")

    monkeypatch.setattr(risk_output, "risk_html", full_disk)
    assert run("risk", "book.csv", *OPTIONS, "--out", "risk", "--seed", 1).exit_code == 2
    Path("book.csv").write_text("id,quantity,type,strike,expiry\na,1,call,-1,1\nb,x,put,1,1\n")
    result = run("risk", "book.csv", *OPTIONS, "--out", "risk")
    assert result.exit_code == 2 and "strike" in result.stderr and "quantity" in result.stderr
    assert earlier == {path: path.read_bytes() for path in Path("risk").iterdir()}


def test_the_results_never_replace_the_book(run, fit):
    shutil.copy("book.csv", "trades.csv")
    result = run("risk", "trades.csv", *OPTIONS, "--out", ".")
    assert result.exit_code == 2 and "would replace" in result.stderr


@pytest.mark.parametrize(
    "cell", ["=A1", "+1", "-x", "@x", " =x", "\tx", "007", "1E5", "3-4", "MAR1", "1.50", "True"]
)
def test_what_a_spreadsheet_would_change_is_marked_as_text(cell):
    assert as_text(cell) == "'" + cell


@pytest.mark.parametrize("cell", ["1001", "asian-1", "T-2024/7", "market", ""])
def test_other_ids_stay_as_they_are(cell):
    assert as_text(cell) == cell
