"""Dividends in calibration, in files, and in a book's scenarios."""

import dataclasses
import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jheston as jh
from jheston.books.reading import parse_book
from jheston.cli import app
from jheston.quotes.dates import NEW_YORK
from tests.calibration.surfaces import HESTON, bumped
from tests.dividends.escrowed import AMOUNTS, EX_DATES, MODEL, RATE, SPOT, market, near

AS_OF = dt.datetime(2025, 3, 14, 12, tzinfo=NEW_YORK)
LISTED = f"dividends = {{ times = {EX_DATES.tolist()}, amounts = {AMOUNTS.tolist()} }}\n"
CALL = 'type = "call"\nstrike = 90\nexpiry = 0.5\n'
NO_LADDERS = {"spot_shifts": (), "vol_shifts": (), "days": ()}


@pytest.fixture(scope="module")
def chain():
    time = np.repeat([0.1, 0.25, 0.5, 1.0, 2.5], 7)
    forward = np.asarray(market().forward(time))
    calls = jh.Call(strike=forward * np.exp(np.tile(np.linspace(-0.3, 0.15, 7), 5) * time**0.5), expiry=time)
    vol = np.asarray(jh.implied_vol(jh.price(HESTON, calls, market()).value, calls, market()))
    columns = {"time": time, "strike": calls.strike, "forward": forward, "discount": np.exp(-RATE * time)}
    quotes = pd.DataFrame(columns | {"bid_vol": vol - 0.002, "ask_vol": vol + 0.002, "market_vol": vol})
    return jh.Chain(
        quotes=quotes, market=market(), as_of=AS_OF, option_count=35, dropped={}, notes=(), warnings=()
    )


@pytest.fixture(scope="module")
def fit(chain):
    return jh.calibrate(jh.Heston, chain)


def test_a_fit_recovers_the_model_and_keeps_the_quotes_as_they_were(fit, chain):
    assert fit.model.parameters() == pytest.approx(HESTON.parameters(), rel=1e-4)
    assert fit.rmse < 1e-6 and fit.market == market()
    pd.testing.assert_frame_equal(fit.quotes[chain.quotes.columns], chain.quotes)


def test_the_risk_to_the_quotes_is_that_of_calibrating_again(fit, chain):
    call = jh.Call(strike=90, expiry=0.5)

    def price(shift):
        moved = jh.calibrate(fit, dataclasses.replace(chain, quotes=bumped(chain.quotes, shift)))
        return jh.price(moved.model, call, moved.market).value

    assert jh.quote_risk(fit, call).total.value == near((price(5e-4) - price(-5e-4)) / 1e-3, rel=2e-3)


def test_a_quote_below_the_dividends_is_named(chain):
    quotes = chain.quotes.assign(strike=np.append(25.0, chain.quotes.strike[1:]))
    with pytest.raises(ValueError, match=r"no model gives the price at time 0\.1 and strike 25"):
        jh.calibrate(jh.Heston, dataclasses.replace(chain, quotes=quotes))


def test_a_file_has_the_key_only_if_there_are_dividends(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    assert jh.load_fit(tmp_path / "fit.json").market == market()
    assert fit.to_dict()["market"]["dividends"] == {"times": EX_DATES.tolist(), "amounts": AMOUNTS.tolist()}
    plain = dataclasses.replace(fit, market=jh.Market(spot=SPOT))
    assert plain.to_dict()["market"].keys() == {"spot", "rate", "dividend"}


def test_an_ex_date_is_its_days_open_and_past_ones_are_left_out():
    listed = "dividends = { times = [2025-03-17, 2025-03-14, 2024-12-13, 0.5], amounts = 1.5 }\n"
    book = parse_book(f"{listed}[[trade]]\nid = 'a'\nquantity = 1\n{CALL}", AS_OF)
    assert book.dividends.times == near([(3 - 2.5 / 24) / 365, 0.5], rel=1e-12)
    assert book.dividends.amounts.tolist() == [1.5, 1.5]


@pytest.mark.parametrize(
    ("above", "within", "message"),
    [
        ("dividends = 0.02", "", "it must have times and amounts"),
        ("dividends = { times = [1, 2], amounts = [1] }", "", "one for each of its 2 times"),
        ("dividends = { times = ['soon'], amounts = 1 }", "", "dividends has 'soon'"),
        ("", LISTED, "dividends is for the whole book"),
    ],
)
def test_bad_dividends_in_a_book_are_refused(above, within, message):
    with pytest.raises(jh.BookError, match=message):
        parse_book(f"{above}\n[[trade]]\nid = 'a'\nquantity = 1\n{CALL}{within}", AS_OF)


def test_a_files_dividends_keep_the_fits_forwards(fit, tmp_path, monkeypatch):
    def price(text):
        (tmp_path / "c.toml").write_text(text)
        command = ["price", str(tmp_path / "c.toml"), "--fit", str(tmp_path / "fit.json"), "--json"]
        return json.loads(CliRunner().invoke(app, command, catch_exceptions=False).stdout)

    monkeypatch.setattr(jh, "configure", lambda **_: None)
    fit.save(tmp_path / "fit.json")
    own = jh.price(fit.model, jh.Call(strike=90, expiry=0.5), market()).value
    assert [price(each + CALL)["value"] for each in ("", LISTED)] == near([own, own], abs=1e-9)
    other = "dividends = { times = [0.3, 0.7], amounts = [8, 9] }\n"
    call, put = (price(other + CALL.replace("call", kind)) for kind in ("call", "put"))
    parity = np.exp(-0.5 * RATE) * (market().forward(0.5) - 90)
    assert call["value"] - put["value"] == near(parity, abs=1e-8)
    assert "fitted without these dividends" in call["warnings"][0]


def test_a_books_dividends_join_a_market_that_has_no_quotes():
    book = parse_book(f"{LISTED}[[trade]]\nid = 'a'\nquantity = 1\n{CALL}")
    found = jh.risk((MODEL, market().replace(dividends=None)), book, order=1, **NO_LADDERS)
    assert found.total.price.value == near(jh.price(MODEL, book.trades[0].contract, market()).value)
    with pytest.raises(ValueError, match=r"spot_shifts has -0\.7; each must be above -0\.67"):
        jh.risk((MODEL, market()), book, spot_shifts=[-0.7])


def test_the_spot_drops_as_days_pass_over_an_ex_date():
    """After 0.4 years the spot has stood at 100 until 0.25, and at 94 since."""
    later = market().replace(spot=94, dividends=jh.Dividends(times=EX_DATES[1:] - 0.4, amounts=AMOUNTS[1:]))
    method, key = jh.QuasiMonteCarlo(paths=2**12, steps=16, bias=False), np.zeros(2, np.uint32)
    fixings, mean = np.array([0.2, 0.25, 0.3, 0.8]), (0.25 * 100 + 0.15 * 94) / 0.4
    pairs = [
        (jh.Call(strike=90, expiry=0.2), 10.0),
        (jh.Call(strike=90, expiry=0.25), 4.0),
        (jh.Call(strike=90, expiry=0.8), jh.Call(strike=90, expiry=0.4)),
        (
            jh.Asian(strike=93, fixings=fixings),
            jh.Asian(strike=93, fixings=fixings - 0.4, past_fixings=[100, 94, 94]),
        ),
        (jh.Asian(strike=93, expiry=0.8), jh.Asian(strike=93, expiry=0.4, start=-0.4, past_average=mean)),
    ]
    for today, then in pairs:
        book = [jh.Trade(id="a", contract=today)]
        found = jh.risk((MODEL, market()), book, method, order=1, **NO_LADDERS | {"days": [146]})
        wanted = then if isinstance(then, float) else jh.price(MODEL, then, later, method, key=key).value
        assert found.total.price.value + found.days_ladder.change.iloc[0, 0] == near(wanted, abs=3e-3)
