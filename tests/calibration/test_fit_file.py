import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import jheston as jh
from jheston.calibration import fit_format
from jheston.calibration.risk import risk_from_greeks
from tests.calibration.surfaces import greeks_of

# A fit to synthetic quotes, in format 1. Every version must read it: never regenerate it.
FROZEN = Path(__file__).with_name("format_1.json")
MINIMAL = {
    "format": 1,
    "model": "heston",
    "params": {"v0": 0.04, "kappa": 4, "theta": 0.25, "sigma": 1, "rho": -0.5},
    "rmse": 0.01,
    "as_of": "2024-01-02",
    "market": {"spot": 100, "rate": 0.01, "dividend": 0.02},
}


def test_a_fit_saves_and_loads_whole(tmp_path):
    fit = jh.calibrate(jh.Heston, jh.demo_chain(), weights="spread", fixed={"kappa": 2})
    fit.save(tmp_path / "fit.json")
    json.loads((tmp_path / "fit.json").read_text(), parse_constant=pytest.fail)
    loaded = jh.load_fit(tmp_path / "fit.json")
    for name in ("model", "market", "rmse", "as_of", "converged", "active_bounds", "warnings", "settings"):
        assert getattr(loaded, name) == getattr(fit, name), name
    np.testing.assert_equal((loaded.losses, loaded.standard_errors), (fit.losses, fit.standard_errors))
    pd.testing.assert_frame_equal(loaded.quotes, fit.quotes)


def test_format_1_still_means_what_it_did():
    fit = jh.load_fit(FROZEN)
    written = fit.to_dict()
    assert all(written[key] == value for key, value in json.loads(FROZEN.read_text()).items())
    # Quote risk is refused unless the parameters still minimise the loss that the file describes.
    assert risk_from_greeks(fit, greeks_of(fit, {"sigma": 1.0})).total.value == pytest.approx(
        2.88970, rel=1e-3
    )


def test_a_hand_written_fit_prices(tmp_path):
    (tmp_path / "fit.json").write_text(json.dumps(MINIMAL | {"comment": "unknown keys are passed over"}))
    fit = jh.load_fit(tmp_path / "fit.json")
    lewis = 16.070154917028834
    assert jh.price(fit.model, jh.Call(strike=100, expiry=1), fit.market).value == pytest.approx(lewis)
    assert fit.quotes.empty and fit.inside_spread is None
    assert json.loads(fit.to_json())["params"] == MINIMAL["params"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (json.dumps(MINIMAL)[:-9], "damaged"),
        ("[]", "format is None"),
        (json.dumps(MINIMAL | {"format": 2}), "newer .* upgrade"),
        (json.dumps(MINIMAL | {"model": "sabr"}), "model is 'sabr'"),
        (json.dumps(MINIMAL | {"params": {"v0": 1}}), "params lacks kappa"),
        (json.dumps(MINIMAL).replace("-0.5", "-5"), "rho is -5"),
        (json.dumps(MINIMAL | {"market": None}), "market is missing"),
        (json.dumps(MINIMAL | {"as_of": "noon"}), "as_of is 'noon'"),
        (json.dumps(MINIMAL | {"quotes": {"time": [1]}}), "they must match"),
    ],
    ids=lambda text: text[-20:],
)
def test_a_bad_file_gets_a_clear_error(text, message, tmp_path):
    (tmp_path / "fit.json").write_text(text)
    with pytest.raises(ValueError, match=f"fit.json.*{message}"):
        jh.load_fit(tmp_path / "fit.json")


def places(node):
    keys = node if isinstance(node, dict) else range(min(len(node), 1)) if isinstance(node, list) else ()
    for key in keys:
        yield node, key
        yield from places(node[key])


@given(st.sampled_from([None, True, -1, 1e308, "x", [], [None], [[1], 2], {}, {"times": 1}]))
def test_any_damaged_entry_gives_a_fit_or_a_value_error(junk):
    content, refused = json.loads(FROZEN.read_text()), 0
    for node, key in list(places(content)):
        kept, node[key] = node[key], junk
        try:
            jh.Fit(**fit_format.decode(content))
        except ValueError:
            refused += 1
        node[key] = kept
    assert refused > 10


def test_a_failed_save_leaves_the_earlier_file(fit, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    (tmp_path / "fit.json").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        fit.save(tmp_path / "fit.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
