"""A fit's file may hold its response to the quotes, which counts only while nothing has changed."""

import dataclasses
import json

import numpy as np
import pytest

import jheston as jh
from jheston.calibration import response
from jheston.calibration.response import response_to_quotes, with_response
from tests.calibration.surfaces import HESTON


@pytest.fixture(scope="module")
def fit(noisy):
    return jh.calibrate(HESTON, noisy)


@pytest.fixture
def worked_out(monkeypatch):
    calls, real = [], response._worked_out
    monkeypatch.setattr(response, "_worked_out", lambda fit: calls.append(fit) or real(fit))
    return calls


def reopened(content, folder):
    (folder / "fit.json").write_text(json.dumps(content))
    return jh.load_fit(folder / "fit.json")


def test_a_stored_response_is_the_one_that_would_be_worked_out(fit, tmp_path, worked_out):
    expected, loaded = response_to_quotes(fit), reopened(with_response(fit).to_dict(), tmp_path)
    worked_out.clear()
    np.testing.assert_allclose(response_to_quotes(loaded), expected, rtol=1e-8)
    assert not worked_out and loaded.to_dict() == with_response(fit).to_dict()


EDITS = {
    "a parameter": lambda content: content["params"].update(sigma=content["params"]["sigma"] + 1e-7),
    "a quote": lambda content: content["quotes"]["market_vol"].append(
        content["quotes"]["market_vol"].pop() + 1e-6
    ),
    "a setting": lambda content: content["settings"].update(robust=10.0),
    "a slope": lambda content: content["quote_response"]["slopes"][0].reverse(),
    "a row of slopes": lambda content: content["quote_response"]["slopes"].pop(),
    "its form": lambda content: content.update(quote_response=[1, "a"]),
    "its digest": lambda content: content["quote_response"].pop("digest"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_after_an_edit_it_is_worked_out_again(edit, fit, tmp_path, worked_out):
    content = with_response(fit).to_dict()
    expected = np.transpose(content["quote_response"]["slopes"])
    EDITS[edit](content)
    worked_out.clear()
    found = response_to_quotes(reopened(content, tmp_path))
    assert len(worked_out) == 1
    np.testing.assert_allclose(found, expected, atol=1e-3 * abs(expected).max())


def test_another_model_is_refused_as_before(fit):
    moved = dataclasses.replace(with_response(fit), model=fit.model.replace(sigma=2 * fit.model.sigma))
    with pytest.raises(ValueError, match="do not minimise"):
        response_to_quotes(moved)
    assert "quote_response" not in with_response(dataclasses.replace(moved, _response=None)).to_dict()
