"""Stored files of format 1 keep their meaning in every release."""

import datetime as dt
import json

import numpy as np
import pytest

import jheston as jh
from jheston.books.contract_file import read_contract

YEAR, HALVES = {"strike": 5000, "expiry": 1}, [0, 0.5, 1]
CONTRACTS = {
    "call": jh.Call(**YEAR),
    "put": jh.Put(**YEAR),
    "digital-call": jh.DigitalCall(**YEAR),
    "digital-put": jh.DigitalPut(**YEAR),
    "asian": jh.Asian(strike=5000, fixings=[0.5, 1], kind="put", average="geometric"),
    "barrier": jh.Barrier(**YEAR, barrier=4000, knock="down-and-in", kind="put", monitoring=[0.5, 1]),
    "lookback": jh.Lookback(strike=5000, fixings=[0.5, 1], kind="call"),
    "basket": jh.Basket(**YEAR, kind="put"),
    "forward-start": jh.ForwardStart(start=0.5, expiry=1, moneyness=1.1, kind="call"),
    "cliquet": jh.Cliquet(fixings=HALVES, local_floor=-0.05, local_cap=0.05, global_floor=0, notional=100),
    "variance-swap": jh.VarianceSwap(fixings=HALVES, strike=0.04, notional=100),
    "autocall": jh.Autocall(
        fixings=[0.5, 1],
        strike=5000,
        autocall_barrier=[5000, 4900],
        coupon=0.04,
        coupon_barrier=4000,
        memory=False,
        knock_in_barrier=3500,
        notional=1,
    ),
}


def test_contracts(stored):
    as_of = jh.load_fit(stored / "heston.json").as_of
    assert {name: read_contract(stored / f"{name}.toml", as_of) for name in CONTRACTS} == CONTRACTS


@pytest.mark.parametrize(
    ("name", "kind", "sigma"),
    [("heston", jh.Heston, 1.200387), ("rough-curve-jumps", jh.RoughHeston, 0.428659)],
)
def test_fits(stored, name, kind, sigma):
    fit = jh.load_fit(stored / f"{name}.json")
    assert (type(fit.model), fit.model.sigma) == (kind, pytest.approx(sigma, rel=1e-5))
    assert fit.as_of == dt.datetime(2025, 1, 10, 21, tzinfo=dt.UTC)
    assert len(fit.quotes) == 59
    np.testing.assert_allclose(fit.market.forward(fit.quotes.time.to_numpy()), fit.quotes.forward)
    assert fit.rmse == pytest.approx(np.sqrt(np.mean((fit.quotes.model_vol - fit.quotes.market_vol) ** 2)))
    if kind is jh.RoughHeston:
        assert fit.model.forward_variance.values[0] == pytest.approx(0.02698618)
        assert (fit.model.jump_intensity, fit.settings.weights) == (0.05, "spread")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8-sig", "utf-16"])
def test_a_fit_that_an_editor_has_saved_again_still_opens(encoding, stored, tmp_path):
    content = json.loads((stored / "heston.json").read_text()) | {
        "format": 1.0,
        "model": "Heston ",
        "by": "Zoë",
    }
    (tmp_path / "fit.json").write_text(json.dumps(content, ensure_ascii=False), encoding=encoding)
    assert jh.load_fit(tmp_path / "fit.json").to_dict() == jh.load_fit(stored / "heston.json").to_dict()
