"""American prices from QuantLib give back the European vols, and the rate, that they were made from."""

import numpy as np
import pandas as pd
import pytest

import jheston as jh
from tests.quotes import synthetic
from tests.quotes.american import by_date, chain, errors, quarterly, quoted, read, skewed
from tests.quotes.synthetic import quietly, said

CASH = quarterly(40, 0.5)


def assert_recovered(found, true, vol, rate, frame=None):
    np.testing.assert_array_less(errors(found, true, frame), [vol, rate])
    assert len(found.quotes) + sum(found.dropped.values()) == len(true)
    np.testing.assert_allclose(found.market.forward(found.quotes.time.to_numpy()), found.quotes.forward, 1e-9)


@pytest.mark.parametrize(
    "terms",
    [
        {"rate": 0.0},
        {"rate": 0.06},
        {"rate": 0.06, "smile": skewed},
        {"rate": 0.06, "dividend": 0.02, "smile": skewed},
        {"rate": 0.01, "dividend": 0.04, "smile": skewed},
        {"rate": -0.01},
        {"rate": -0.005, "dividend": -0.02},
        {"rate": (0.055, 0.03), "dividend": 0.01},
        {"rate": 0.06, "smile": lambda time, k: 0.09},
        {"rate": 0.05, "smile": lambda time, k: 0.9},
        {"rate": 0.06, "dynamics": "local"},
        {"rate": 0.06, "dynamics": "heston"},
    ],
)
def test_vols_and_rates_are_recovered(terms):
    true = chain(**terms)
    found = read(true)
    assert_recovered(found, true, 0.07 if "dynamics" in terms else 0.04, 0.2)
    assert len(found.quotes) > 60 and not found.warnings


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_ticks_add_little_to_what_each_quote_has(seed):
    true = chain(0.054, dividend=0.013, strikes=41)
    frame = quoted(true, noise=0.5, tick=0.01, seed=seed)
    assert_recovered(quietly(frame.assign(root="ABC")), true, 0.05, 0.3, frame)


def test_stale_quotes_do_not_move_the_rate():
    true = chain(0.06, smile=skewed)
    frame = quoted(true)
    frame.loc[np.random.default_rng(1).random(len(frame)) < 0.08, ["bid", "ask"]] *= 1.15
    assert errors(quietly(frame, exercise="american"), true)[1] < 0.3


def test_bid_and_ask_vols_are_those_of_the_american_bid_and_ask():
    # The vol at the forward sets the strikes, so it is the same in both.
    low = chain(0.06, smile=lambda time, k: 0.195 if k else 0.2)
    high = chain(0.06, smile=lambda time, k: 0.205 if k else 0.2)
    found = quietly(quoted(low).assign(bid=low.price, ask=high.price), exercise="american", rate=0.06).quotes
    np.testing.assert_allclose(found.bid_vol, 0.195, atol=4e-4)
    np.testing.assert_allclose(found.ask_vol, 0.205, atol=4e-4)


@pytest.mark.parametrize(
    "terms",
    [
        {"rate": 0.054, "cash": CASH, "smile": skewed},
        {"rate": 0.0, "cash": quarterly(70, 1.0)},
        {"rate": 0.05, "cash": quarterly(30, 0.6), "dynamics": "drop"},
        {"rate": -0.0075, "cash": ((60, 3.0), (425, 3.0))},
    ],
)
def test_cash_dividends_given_and_not(terms):
    true = chain(**terms)
    days, amounts = np.transpose(terms["cash"])
    given = read(true, dividends=by_date(terms["cash"]))
    assert_recovered(given, true, 0.04, 0.2)
    np.testing.assert_allclose(365 * given.market.dividends.times, days - 6.5 / 24)
    np.testing.assert_array_equal(given.market.dividends.amounts, amounts)
    assert given.market.spot == pytest.approx(100, abs=0.01) and not given.warnings

    estimated = read(true)
    assert_recovered(estimated, true, 0.08, 0.3)
    assert estimated.market.dividends is None
    assert ["these are estimated" in warning for warning in estimated.warnings] == [True]


def test_a_dividend_on_the_day_of_expiry():
    cash = quarterly(14, 0.8)[:2]
    true = chain(0.05, cash=cash, days=(7, 14, 49, 105))
    for dividends in (by_date(cash), jh.Dividends(times=[14 / 365, 105 / 365], amounts=[0.8, 0.8])):
        assert_recovered(read(true, dividends=dividends), true, 0.06, 0.3)


def test_dividends_in_each_form_serve_european_options_too():
    time, strike = np.repeat([0.25, 1.0], 2), np.tile([100.0, 110.0], 2)
    vols = pd.DataFrame({"time": time, "strike": strike, "vol": 0.2})
    dated = pd.Series(
        [1.0, 2.0], pd.to_datetime(["2023-12-01", "2024-08-30"]).tz_localize("America/New_York")
    )
    for dividends in (
        dated,
        dated.to_frame(),
        dated.reset_index(),
        {"30 Aug 2024": 2},
        [(182 / 365, 1), ("20240830", 1)],
    ):
        found = jh.read_chain(vols, as_of="2024-03-01T09:30", spot=100, rate=0.05, dividends=dividends)
        forwards = (100 - 2 * np.exp(-0.05 * 182 / 365) * (time > 0.5)) * np.exp(0.05 * time)
        np.testing.assert_allclose(found.quotes.forward, forwards)
        np.testing.assert_allclose(found.market.dividend.rates, 0, atol=1e-12)
        np.testing.assert_allclose(found.market.dividends.amounts, [2])
        assert ("1 went ex before" in said(found)) == isinstance(dividends, pd.Series | pd.DataFrame)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dividends": 0.02}, "A yield goes in dividend"),
        ({"dividends": {0.1: -1}}, "from 0 up"),
        ({"dividends": {"01/02/2025": 1}}, "ex-date such as"),
        ({"dividends": {"2025-01-02": 1}}, "--as-of"),
        ({"dividends": {0.1: 200}}, "more than the spot"),
        ({"dividends": {5: 200}}, "more than the spot"),
        ({"exercise": "bermudan"}, "'american'"),
    ],
)
def test_bad_keywords(keywords, message):
    vols = pd.DataFrame({"time": 0.5, "strike": [90, 100], "vol": 0.2})
    with pytest.raises(jh.QuoteFileError, match=message):
        jh.read_chain(vols, spot=100, rate=0.05, **keywords)


def test_what_is_given_is_used_and_checked():
    true = chain(0.054, cash=CASH, smile=skewed)
    assert_recovered(read(true, rate=0.054, dividends=by_date(CASH)), true, 0.02, 1e-9)
    assert "beyond the given dividends" in said(read(true, dividends=by_date(CASH[:2])))
    assert "do not fit as American options" in said(read(chain(0.06), rate=0.01))
    assert_recovered(read(chain(0.06), spot=101), chain(0.06), 0.02, 0.2)


def test_wide_quotes_need_the_dividends_to_tell_the_rate():
    true = chain(0.054, cash=CASH, smile=skewed)
    frame = quoted(true, noise=0.7, tick=0.05, spread=8, seed=1).assign(root="ABC")
    doubts = " ".join(quietly(frame).warnings)
    assert "interest rate ill-determined" in doubts and "--dividends" in doubts
    helped = quietly(frame, dividends=by_date(CASH))
    assert errors(helped, true)[1] < 0.4 and "to the given dividends" in said(helped)


def test_one_expiry_with_a_spot_and_without():
    true = chain(0.06, smile=skewed).query("days == 378")
    assert_recovered(read(true, spot=100), true, 0.03, 0.1)
    found = read(true)
    assert_recovered(found, true, 0.03, 0.1)
    assert found.market.spot == pytest.approx(100, abs=0.2) and "Give --spot" in found.warnings[0]


def test_options_on_futures():
    true = chain(0.05, dividend=0.05)
    assert_recovered(read(true, exercise="american-futures"), true, 0.06, 0.4)
    # Each expiry has a future of its own, whose price says nothing of the others' growth.
    frame = quoted(true).assign(underlying="CLZ4", style="American")
    frame[["strike", "bid", "ask"]] *= np.exp(-0.1 * true[["days"]].to_numpy() / 365)
    np.testing.assert_allclose(quietly(frame).quotes.market_vol, 0.2, atol=6e-4)


def test_one_side_alone():
    calls = chain(0.0, cash=quarterly(70, 1.0)).query("type == 'C'")
    found = read(calls, spot=100, rate=0.0, dividends=by_date(quarterly(70, 1.0)))
    assert_recovered(found, calls, 0.02, 1e-9)
    assert not found.warnings
    assert "none are assumed" in read(calls, spot=100, rate=0.0).warnings[0]
    assert "Nothing shows whether" in said(read(calls, spot=100, rate=0.0, exercise=None))
    puts = chain(rate=0.06, dynamics="heston").query("type == 'P'")
    assert "uncertain beyond the spread" in said(read(puts, spot=100, rate=0.06, dividend=0.0))


def test_puts_that_are_worth_exercising_are_counted():
    true = chain(0.06)
    found = read(true, otm_only=False)
    assert_recovered(found, true, 0.1, 0.2)
    assert (
        found.dropped["early exercise"]
        >= ((true.type == "P") & (true.price < true.strike - 99.999)).sum()
        > 5
    )


def test_the_style_is_told_by_a_column_the_ticker_or_the_prices():
    true = chain(0.06)
    frame, expected = quoted(true), read(true).quotes
    for source, evidence in (
        (frame.assign(exercise_style="American"), "column 'exercise_style' says so"),
        (frame.assign(root="ABC"), "'ABC' is not an index"),
        (frame, "put-call parity allows|bends with the strike"),
    ):
        found = jh.read_chain(source)
        assert found.quotes.equals(expected)
        assert (
            pd.Series(found.notes)
            .str.contains(f"(?:{evidence}).*6.00% to 730 days.*--exercise european")
            .any()
        )
    assert "bends with the strike" in said(quietly(quoted(chain(0.0, cash=quarterly(70, 1.0)))))
    mixed = pd.concat([frame.assign(style="A"), frame.head(9).assign(style="E", bid=0.01)])
    assert jh.read_chain(mixed).dropped["another exercise style"] == 9


def test_european_turns_it_off():
    true = chain(0.06)
    off = quietly(quoted(true).assign(root="ABC"), exercise="european")
    assert errors(off, true)[0] > 2 and "as asked" in said(off)
    index = quietly(quoted(true).assign(root="DAX"))
    assert index.quotes.equals(off.quotes) and "--exercise american" in index.warnings[0]


def test_european_prices_overrule_a_ticker():
    frame = synthetic.plain(synthetic.options()).assign(root="SPXW")
    found = quietly(frame.assign(root="OMX"))
    assert found.quotes.equals(jh.read_chain(frame).quotes) and "read as European" in found.warnings[0]


def test_a_vendors_vols_are_left_as_they_are():
    true = chain(0.06, smile=skewed)
    frame = quoted(true).assign(root="ABC", IV=true.european_vol)
    assert not jh.read_chain(frame).warnings
    found = quietly(frame, columns={"vol": "IV"}, spot=100, rate=0.06, dividend=0.0)
    assert errors(found, true)[0] < 1e-6 and "used as they are" in found.warnings[0]


@pytest.mark.parametrize("seed", range(12))
def test_scraps_of_a_chain_are_read_or_refused(seed):
    random = np.random.default_rng(seed)
    frame = quoted(chain(0.06), 0.5, 0.01).sample(random.choice([1, 4, 20, 150]), random_state=seed)
    frame[["bid", "ask"]] *= random.choice([1, 1, 1, 0, 0.3, 100, np.nan], (len(frame), 1))
    try:
        found = quietly(frame, exercise="american", **({"spot": 100, "rate": 0.05} if seed % 2 else {}))
    except jh.QuoteFileError:
        return
    assert len(found.quotes) + sum(found.dropped.values()) == len(frame)
    assert np.isfinite(found.quotes.market_vol).all() and "nan" not in said(found)
