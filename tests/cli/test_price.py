import dataclasses
import json
import types
import warnings
from pathlib import Path

import numpy as np
import pytest

import jheston as jh
from jheston.books.contract_file import read_contract
from jheston.cli import valuation
from jheston.cli.console import gathered_warnings
from jheston.cli.price import build_method
from jheston.desk.run import Desk
from jheston.report.summary import with_error


@pytest.fixture
def price(run, stored):
    def command(text, *flags):
        Path("c.toml").write_text(text)
        return run("price", "c.toml", "--fit", stored / "heston.json", *flags)

    return command


CALL = 'type = "call"\nstrike = 5000\nexpiry = 2025-07-18T09:30:00'
ASIAN = 'type = "asian"\nstrike = 5000\nfixings = [1.0]'
SMALL = ("--paths", 8192, "--steps", 64, "--scheme", "qe")


def test_a_call_takes_the_fits_own_vol(price, stored):
    fit = jh.load_fit(stored / "heston.json")
    quote = fit.quotes[fit.quotes.expiry == "2025-07-18"].iloc[4]
    content = json.loads(price(CALL.replace("5000", str(quote.strike)), "--json").stdout)
    assert (content["method"], content["error"] < 1e-4) == ("fourier", True)
    vol = jh.implied_vol(content["value"], jh.Call(strike=quote.strike, expiry=quote.time), fit.market)
    assert vol == pytest.approx(quote.model_vol, abs=1e-6)


def test_simulated_price_with_greeks_check_and_quote_risk(price, stored):
    result = price(ASIAN, *SMALL, "--json", "--heat-map", "risk.png")
    assert (result.exit_code, result.stderr) == (0, "")
    content, fit = json.loads(result.stdout, parse_constant=pytest.fail), jh.load_fit(stored / "heston.json")
    # An Asian with one fixing is a call, whose risk to all the quotes at once is close to Black's vega.
    exact = jh.price(fit.model, jh.Call(strike=5000, expiry=1.0), fit.market).value
    assert abs(content["value"] - exact) < 4 * content["error"] < 0.05 * exact
    assert content["quote_risk"]["total"]["value"] == pytest.approx(0.39 * 5000, rel=0.1)
    assert content["greeks"].keys() >= {"delta", "gamma", "vega", "theta", "rho", "model.v0"}
    assert abs(content["check"]["standard_errors"]) < 4
    assert Path("risk.png").read_bytes().startswith(b"\x89PNG")

    text = price(ASIAN, *SMALL, "--greeks").stdout
    assert with_error(content["value"], content["error"])[0] in text
    assert all(word in text for word in (*content["greeks"], "Discretisation check", "Risk to the quotes"))
    assert json.loads(price(ASIAN, *SMALL, "--json", "--seed", 1).stdout)["value"] != content["value"]


def test_bias_and_extrapolation_are_warned_of(price, monkeypatch):
    monkeypatch.setattr(jh, "price", lambda *_, **__: [jh.Estimate(value=105.0, error=1.0)] * 2)
    monkeypatch.setattr(valuation, "call_at_the_money", lambda *_: jh.Estimate(value=100.0, error=0.0))
    result = price(ASIAN.replace("1.0", "3.0"), "--json")
    assert "5.0 standard errors" in result.stderr
    assert "extrapolated" in result.stderr
    assert len(json.loads(result.stdout)["warnings"]) == 2


def test_refused_greeks_are_explained(price, monkeypatch):
    def refuse(*_, **__):
        raise ValueError("the payoff jumps")

    monkeypatch.setattr(jh, "greeks", refuse)
    result = price(CALL, "--greeks")
    assert "Refused (greeks, quote_risk): the payoff jumps" in result.stdout
    assert result.exit_code == 0


def test_one_refused_greek_leaves_the_others(price, monkeypatch):
    greeks = jh.greeks
    monkeypatch.setattr(
        jh, "greeks", lambda *a, **k: [each._without(["theta"], "too few paths") for each in greeks(*a, **k)]
    )
    content = json.loads(price(ASIAN, *SMALL, "--greeks", "--json").stdout)
    assert content["refused"] == {"theta": "too few paths"}
    assert "theta" not in content["greeks"] and "delta" in content["greeks"] and "quote_risk" in content
    assert "Refused (theta): too few paths" in price(ASIAN, *SMALL, "--greeks").stdout


def test_the_method_follows_the_contract_and_the_flags():
    call, asian = jh.Call(strike=1, expiry=1), jh.Asian(strike=1, fixings=[1])
    model = jh.Heston(v0=0.04, kappa=1.0, theta=0.04, sigma=0.5, rho=-0.7)
    fit = types.SimpleNamespace(model=model, market=jh.Market(spot=1.0))
    assert build_method(None, fit, call, {}) == jh.Fourier()
    assert build_method(None, fit, asian, {}) == jh.QuasiMonteCarlo()
    assert build_method(None, fit, asian, {"steps": 30_000}) == jh.MonteCarlo(steps=30_000)
    assert build_method(None, fit, call, {"scheme": "QE"}) == jh.QuasiMonteCarlo(scheme=jh.schemes.QE())
    assert build_method(None, fit, asian, {"rmse": 0.1}) == jh.Multilevel(rmse=0.1)
    assert build_method("QuasiMonteCarlo", fit, asian, {"paths": 1024}) == jh.QuasiMonteCarlo(paths=1024)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method fourier", "Asian"),
        ("--method fourier --paths 10", "--paths does not apply"),
        ("--method monte", "did you mean 'monte-carlo'"),
        ("--scheme inverse-gauss", "did you mean 'inverse-gaussian'"),
        ("--paths 0", "paths"),
        ("--heat-map risk.txt", ".png"),
        ("--fit c.toml", "not a saved fit"),
    ],
)
def test_bad_input_exits_2(price, flags, message):
    result = price(ASIAN, *flags.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_values_are_rounded_to_their_errors():
    assert with_error(247.6512, 0.4032) == ("247.65", "0.40")
    assert with_error(190.4, 28.2) == ("190", "28")
    assert with_error(np.nan, np.nan) == ("nan", "nan")


def test_demo_writes_files_that_the_other_commands_read(run, stored, monkeypatch):
    fit, books, risk = jh.load_fit(stored / "heston.json"), [], jh.risk

    def as_calls(fit, book):
        books.append(book)
        call = jh.Call(strike=fit.market.spot, expiry=1.0)
        return risk(fit, [dataclasses.replace(each, contract=call) for each in book], order=1)

    # The manual's tests run it whole; compiling it here would take minutes.
    monkeypatch.setattr(jh, "calibrate", lambda *_: fit)
    monkeypatch.setattr(jh, "risk", as_calls)
    monkeypatch.setattr(
        Desk, "valued", lambda desk, whole=Desk.valued: whole(desk) if desk.order == 1 else {}
    )
    assert "synthetic" in run("demo").stdout
    folder = Path("jheston-demo")
    assert jh.load_fit(folder / "fit.json").model == fit.model
    assert list(jh.read_book(folder / "book.toml")) == list(books[0])
    for trade in books[0]:
        assert read_contract(folder / f"{trade.id}.toml", None) == trade.contract
        assert trade.contract.strike == pytest.approx(jh.read_chain(jh.demo_chain()).market.spot, rel=1e-5)
        assert (folder / f"{trade.id}-risk.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("command", ["", "calibrate", "price", "risk", "demo", "bench"])
def test_help_is_shown(command, run):
    result = run(*command.split(), "--help")
    assert result.exit_code == 0 and "Usage" in result.stdout


def test_a_missing_option_is_named(run):
    result = run("price", "contract.toml")
    assert result.exit_code == 2 and "Missing option" in result.stderr


def test_a_librarys_deprecations_are_not_shown_as_warnings():
    class Deprecation(UserWarning, DeprecationWarning):
        pass

    with gathered_warnings() as messages:
        warnings.warn("renamed", Deprecation, stacklevel=1)
        warnings.warn("inexact", jh.AccuracyWarning, stacklevel=1)
    assert messages == ["inexact"]


def test_the_check_call_compiles_no_greeks():
    assert not valuation._CheckCall(strike=1.0, expiry=1.0)._padded(int)._differentiated
