"""A leverage that is calibrated."""

import dataclasses
import json

import jax
import numpy as np
import pandas as pd
import pytest

import jheston as jh
from benchmarks.leverage import by_bumps
from jheston.engine.plan import Problem

KEY = jax.random.key(6)
SOBOL = jh.QuasiMonteCarlo(bias=False)


@pytest.fixture(scope="module")
def quotes():
    quotes = jh.read_chain(jh.demo_chain()).quotes
    return quotes[quotes.time < 0.6]


@pytest.fixture(scope="module")
def fit(quotes):
    return jh.calibrate(jh.Heston, quotes, leverage=True, particles=2**16)


def test_the_fits_vols_are_the_local_vols_and_the_engines(fit):
    quotes, market = fit.quotes, fit.market
    target = fit.local_vol.implied_vol(market, quotes.strike.to_numpy(), quotes.time.to_numpy()).value
    assert np.sqrt(np.mean((quotes.model_vol - target) ** 2)) < 3 * fit.noise["model_vol"] < 2e-3
    last = quotes[quotes.time == quotes.time.max()]
    puts = jh.Put(strike=last.strike.to_numpy(), expiry=last.time.iloc[0])
    found = jh.price(fit.model, puts, market, SOBOL, key=KEY)
    assert (abs(found.value - jh.price(fit.local_vol, puts, market).value) < 5 * found.error).all()


def test_a_quoted_expiry_takes_the_leverages_own_grid_and_other_dates_are_added(fit):
    def nodes(contract):
        simulation, _ = SOBOL._plan(Problem(fit.model, (contract,), fit.market))
        return simulation.grid.nodes(np.ravel(contract.dates()))[1:]

    own = nodes(jh.Put(strike=5000.0, expiry=fit.quotes.time.max()))
    np.testing.assert_allclose(own, fit.model.leverage.times[: len(own)], rtol=1e-12)
    fixings = [0.01, 0.123, fit.quotes.time.max()]
    others = nodes(jh.Asian(strike=5000.0, fixings=fixings))
    assert np.isin(fixings, others).all() and abs(len(others) - len(own)) <= 4


def test_no_mixing_is_the_local_vol_for_a_barrier_and_full_mixing_is_not(fit, quotes):
    local = jh.calibrate(fit, quotes, mixing=0, particles=2**16)
    touch = jh.Touch(expiry=0.45, lower=0.95 * fit.market.spot, upper=1.05 * fit.market.spot, kind="no-touch")
    method = SOBOL.replace(paths=2**15)
    known, none, full = (
        jh.price(model, touch, fit.market, method, key=KEY)
        for model in (fit.local_vol, local.model, fit.model)
    )
    noise = np.hypot(known.error, none.error)
    assert abs(none.value - known.value) < 4 * noise < abs(full.value - known.value) / 3


def test_a_vanillas_quote_risk_is_the_local_vols_in_all_and_that_of_bumping_in_its_bucket(fit, quotes):
    put = jh.Put(strike=0.95 * fit.market.spot, expiry=fit.quotes.time.max())
    found, known = (
        jh.quote_risk(fit, put, SOBOL, key=KEY),
        jh.quote_risk(jh.calibrate(jh.LocalVol, quotes), put),
    )
    assert abs(found.total.value - known.total.value) < 4 * found.total.error < 0.1 * known.total.value
    bumped, noise = by_bumps(quotes, "0.5-1y", "90-97.5%", put, SOBOL, jh.Heston, {"particles": 2**16})
    own, error = (each.loc["0.5-1y", "90-97.5%"] / 100 for each in (found.buckets, found.bucket_errors))
    assert abs(own - bumped) < 3 * np.hypot(error, noise) < 0.3 * own
    table = fit.model.leverage
    edited = fit.model.replace(leverage=table.replace(values=1.2 * table.values))
    with pytest.raises(ValueError, match="not the one that its model and local vol give"):
        jh.quote_risk(dataclasses.replace(fit, model=edited), put, SOBOL, key=KEY)


def test_a_surface_out_of_reach_says_where(quotes):
    wild = jh.Heston(v0=0.02, kappa=0.1, theta=0.002, sigma=3.0, rho=-0.3)
    with pytest.warns(jh.AccuracyWarning) as caught:
        fit = jh.calibrate(wild, quotes, fixed=list(wild.parameters()), leverage=True, particles=2**16)
    assert len(caught) == len(fit.warnings)
    for text in ("is capped at 20", "cannot reach the local vol's prices"):
        assert any(text in each and "of the forward" in each for each in fit.warnings), text


def test_very_high_vols_are_right_up_to_the_money_and_warn_of_the_calls():
    log_strikes = np.linspace(-4, 3, 15)
    quotes = pd.DataFrame({"time": 0.8, "strike": np.exp(log_strikes), "forward": 1.0, "market_vol": 2.0})
    model = jh.Heston(v0=4.0, kappa=2.0, theta=4.0, sigma=3.0, rho=-0.7)
    with pytest.warns(jh.AccuracyWarning, match="use more particles"):
        fit = jh.calibrate(model, quotes, fixed=list(model.parameters()), leverage=True, particles=2**16)
    np.testing.assert_allclose(fit.quotes.model_vol[log_strikes <= 0], 2.0, atol=0.005)


def test_the_file_holds_it_all(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = jh.load_fit(tmp_path / "fit.json")
    assert (loaded.model, loaded.local_vol, loaded.noise) == (fit.model, fit.local_vol, fit.noise)
    assert loaded.to_dict() == fit.to_dict()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (jh.Bates, {"leverage": True}, "Bates has jumps"),
        (jh.RoughHeston, {"leverage": True, "jumps": True}, "RoughHeston has jumps"),
        (jh.LocalVol, {"leverage": True}, "leverage does not apply to LocalVol"),
        (jh.Leveraged, {}, "with leverage=True"),
        (jh.Heston, {"mixing": 0.5}, "need leverage=True"),
        (jh.Heston, {"leverage": True, "mixing": -1}, "mixing is -1"),
        (jh.Heston, {"leverage": True, "particles": 5000}, "a power of 2"),
    ],
)
def test_bad_options_are_refused(quotes, model, options, message):
    with pytest.raises(ValueError, match=message):
        jh.calibrate(model, quotes, **options)


def test_the_commands_fit_report_and_price(tmp_path, output_of):
    options = "--model", "heston", "--leverage", "--particles", 2**16, "--max-days", 219, "--out", "fit"
    text = output_of("calibrate", jh.demo_chain(), *options)
    assert "Heston with leverage: RMSE" in text and "Repriced on fresh paths" in text
    page = (tmp_path / "fit/report.html").read_text(encoding="utf-8")
    assert "<h2>Local vol</h2>" in page and "<h2>Leverage</h2>" in page
    terms = f'type = "digital-put"\nstrike = {jh.load_fit("fit/fit.json").market.spot}\nexpiry = 0.4\n'
    (tmp_path / "book.toml").write_text(f'[[trade]]\nid = "a"\nquantity = 2\n{terms}')
    (tmp_path / "put.toml").write_text(terms)
    priced = json.loads(output_of("price", "put.toml", "--fit", "fit", "--greeks", "--json"))
    assert set(priced["refused"]) == {"volga"}
    book = json.loads(output_of("risk", "book.toml", "--fit", "fit", "--json"))
    assert book["total"]["greeks"]["gamma"]["value"] == pytest.approx(2 * priced["greeks"]["gamma"]["value"])
    assert book["quote_risk"]["total"]["value"] == pytest.approx(2 * priced["quote_risk"]["total"]["value"])
