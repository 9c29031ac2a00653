import dataclasses
import json
from pathlib import Path

import jax
import numpy as np
import optax
import pytest

import jheston as jh
from jheston import compiling
from jheston.numerics.forward_equation import OPTION
from jheston.numerics.implied import total_std_numpy
from jheston.numerics.vol_table import europeans
from tests.calibration.surfaces import HESTON, MARKET, synthetic

VOLS = ["bid_vol", "ask_vol", "market_vol"]


@pytest.fixture(scope="module")
def quotes():
    exact = synthetic(HESTON, strikes=25)
    return exact.assign(bid_vol=exact.market_vol - 1e-3, ask_vol=exact.market_vol + 1e-3)


@pytest.fixture(scope="module")
def fit(quotes):
    return jh.calibrate(jh.LocalVol, quotes)


def test_a_heston_surface_is_recovered_between_its_quotes_too(fit):
    assert fit.converged and fit.inside_spread == 1 and fit.rmse < 1e-4
    calls = jh.Call(strike=np.array([83.0, 97.0, 111.0]), expiry=np.array([0.5, 0.75, 2.0])[:, None])
    truth = jh.implied_vol(jh.price(HESTON, calls, MARKET).value, calls, MARKET)
    gaps = abs(fit.model.implied_vol(fit.market, calls.strike, calls.expiry).value - truth)
    assert gaps[::2].max() < 2e-4 and gaps.max() < 3e-3


def test_the_reported_vols_are_those_that_users_get(fit):
    calls = jh.Call(strike=fit.quotes.strike.to_numpy(), expiry=fit.quotes.time.to_numpy())
    vols = jh.implied_vol(jh.price(fit.model, calls, fit.market).value, calls, fit.market)
    np.testing.assert_allclose(vols, fit.quotes.model_vol, atol=1e-8)


def test_mids_alone_and_other_sizes_compile_nothing(fit, quotes):
    before = compiling.compilations.copy()
    for mids in (quotes[40:], quotes[:1]):
        found = jh.calibrate(jh.LocalVol, mids.drop(columns=VOLS[:2]))
        assert found.rmse < 3e-4 and found.inside_spread is None and found.settings.weights == "equal"
    assert compiling.compilations == before


def test_a_calendar_arbitrage_is_reported(quotes):
    broken = quotes.copy()
    broken.loc[broken.time == 0.5, VOLS] *= 0.5
    with pytest.warns(jh.AccuracyWarning) as caught:
        jh.calibrate(jh.LocalVol, broken)
    assert any("outside their bid-ask, most at time 0.5" in str(each.message) for each in caught)


def test_quote_risk_is_that_of_bumping_and_lies_in_the_vanillas_own_bucket(quotes):
    noisy = quotes.copy()
    noisy[VOLS] += 4e-4 * np.random.default_rng(0).standard_normal((len(quotes), 1))
    fit, put = jh.calibrate(jh.LocalVol, noisy), jh.Put(strike=95.0, expiry=1.0)
    own = jh.quote_risk(fit, put)
    assert own.buckets.loc["0.5-1y", "90-97.5%"] > 0.9 * own.total.value
    # Between expiries the price depends on every part of the response.
    put = put.replace(expiry=0.7)
    direction = np.random.default_rng(1).standard_normal(len(quotes))

    def bumped(size):
        moved = noisy.copy()
        moved[VOLS] += size * direction[:, None]
        return jh.price(jh.calibrate(jh.LocalVol, moved).model, put, fit.market).value

    expected = float(bumped(1e-4) - bumped(-1e-4)) / 2e-4
    assert jh.quote_risk(fit, put).quotes.sensitivity @ direction == pytest.approx(expected, rel=0.01)
    with pytest.raises(ValueError, match="do not minimise"):
        jh.quote_risk(dataclasses.replace(fit, model=fit.model.shift_vol(0.01)), put)


def test_the_file_round_trips(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = jh.load_fit(tmp_path / "fit.json")
    assert loaded.model == fit.model and loaded.settings == fit.settings and loaded.to_dict() == fit.to_dict()
    assert (fit.to_dict()["format"], fit.to_dict()["model"]) == (1, "local-vol")


@pytest.mark.parametrize(
    "option",
    [
        {"curve": True},
        {"jumps": True},
        {"fixed": ["vols"]},
        {"bounds": {"vols": (0.1, 1)}},
        {"robust": 0.01},
        {"pull": 0.1},
        {"starts": 2},
        {"optimizer": optax.adam(0.1)},
        {"method": jh.Fourier()},
        {"key": jax.random.key(0)},
        {"weights": "vega"},
        {"smoothing": 0},
    ],
    ids=lambda option: next(iter(option)),
)
def test_options_that_do_not_apply_are_refused_by_name(option, quotes):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} .*LocalVol"):
        jh.calibrate(jh.LocalVol, quotes, **option)


def test_the_other_options_apply_and_a_start_is_refused(fit, quotes):
    assert jh.calibrate(jh.LocalVol, quotes, smoothing=3).rmse > 1.5 * fit.rmse
    with pytest.warns(jh.AccuracyWarning):
        assert not jh.calibrate(jh.LocalVol, quotes, max_iterations=1).converged
    with pytest.raises(ValueError, match="pass the class"):
        jh.calibrate(fit, quotes)


def test_the_commands_fit_report_price_and_run_a_book(output_of):
    assert "Local vol: RMSE" in output_of(
        "calibrate", jh.demo_chain(), "--model", "local-vol", "--out", "fit"
    )
    assert "<h2>Local vol</h2>" in Path("fit/report.html").read_text(encoding="utf-8")
    terms = f'type = "put"\nstrike = {jh.load_fit("fit/fit.json").market.spot}\nexpiry = 0.5\n'
    Path("put.toml").write_text(terms)
    priced = json.loads(output_of("price", "put.toml", "--fit", "fit", "--greeks", "--json"))
    assert priced["method"] == "forward-equation" and not priced["refused"]
    assert "model.vols is a table" in output_of("price", "put.toml", "--fit", "fit", "--greeks")
    Path("book.toml").write_text(f'[[trade]]\nid = "a"\nquantity = 2\n{terms}')
    book = json.loads(output_of("risk", "book.toml", "--fit", "fit", "--json", "--out", "risk"))
    assert book["trades"][0]["method"] == "forward-equation"
    assert book["total"]["greeks"]["gamma"]["value"] == pytest.approx(2 * priced["greeks"]["gamma"]["value"])
    assert book["quote_risk"]["total"]["value"] == pytest.approx(2 * priced["quote_risk"]["total"]["value"])
    assert "model.vols[" not in Path("risk/risk.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "date", ["2011-01-24", "2019-06-26", "2020-03-20", "2022-06-10", "2023-02-15", "2026-01-30"]
)
def test_real_quotes_are_inside_their_spreads_on_a_finer_grid_too(date, chains):
    fit = jh.calibrate(jh.LocalVol, *chains.glob(f"*_{date}.*"))
    quotes = fit.quotes
    time, k = quotes.time.to_numpy(), np.log(quotes.strike / quotes.forward).to_numpy()
    finer = total_std_numpy(europeans(fit.model._table(), time, k, OPTION, 4)[0], k) / np.sqrt(time)
    assert fit.converged and fit.inside_spread >= 0.99 and abs(finer - quotes.model_vol).max() < 1e-5
    assert fit.model.vols.min() > 0.04 and fit.model.vols.max() < 2.5
