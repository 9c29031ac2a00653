import json

import jax
import pytest
from typer.testing import CliRunner

from jheston.cli import app


def test_bench_reports_both_precisions_with_the_hardware_and_versions():
    result = CliRunner().invoke(app, ["bench", "--kernel", "heston-qe", "--paths", "4096", "--json"])
    report = json.loads(result.stdout)
    assert report["versions"]["jax"] == jax.__version__
    assert report["hardware"]["devices"]["cpu"]["count"] == 2
    single, double = (row for row in report["results"] if row["device"] == "cpu")
    assert (single["precision"], double["precision"]) == ("float32", "float64")
    assert 0 < single["peak_bytes"] < double["peak_bytes"]
    assert double["throughput"] == pytest.approx(4096 * 64 / double["seconds"])
    assert jax.config.jax_enable_x64


def test_bench_names_the_nearest_kernel():
    result = CliRunner().invoke(app, ["bench", "--kernel", "heston-q"])
    assert result.exit_code == 2
    assert "heston-qe" in result.stderr
