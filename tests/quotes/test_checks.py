"""Contradictions and ill-determined numbers are warned of, with both sides named."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import jheston as jh
from jheston.numerics.implied import total_std_numpy
from tests.quotes import synthetic
from tests.quotes.downloads import CLOSING, JUNE, grid
from tests.quotes.synthetic import RATE, SPOT, assert_true_smile, quietly

PLAIN = synthetic.plain(CLOSING)
VOLS = CLOSING.loc[CLOSING.type == "C", ["time", "strike", "forward", "vol"]]
DAYS = (365 * CLOSING.time).round()


@pytest.mark.parametrize(
    ("source", "pattern"),
    [
        (PLAIN.assign(iv=1.3 * CLOSING.vol), r"about 14\.\d%, but column 'iv' has 1[89]\.\d%"),
        (PLAIN.assign(bid_iv=70 * CLOSING.vol, ask_iv=72 * CLOSING.vol), "column 'bid_iv' has 10"),
        (PLAIN.assign(dte=DAYS + 4), r"7\.0 days from 2024-03-01 to 2024-03-08, but column 'dte' has 11"),
        (PLAIN.assign(T=CLOSING.time / 2), r"'T' disagrees with their dates \(147\.0 days against 294\.0"),
        (PLAIN.assign(spot=4000), "stated spot of 4000"),
        ("Index,Last: 500.00\n" + PLAIN.to_csv(), "stated spot of 500:"),
        (
            PLAIN.assign(forward=1.05 * CLOSING.forward),
            r"break put-call parity \(5.* against 5.*parity's are",
        ),
        (VOLS.assign(forward=SPOT * np.exp(0.4 * VOLS.time)), "a carry of 40% a year"),
        (
            VOLS.assign(vol=0.01, time=10 * VOLS.time, strike=VOLS.strike / 20 + 0.95 * VOLS.forward),
            "vol of 1.0%",
        ),
        (VOLS.assign(discount=np.exp(-0.4 * VOLS.time)), r"interest rate of 40\.0%"),
        (synthetic.plain(JUNE).assign(ask=JUNE.ask + 300, rate=RATE), "too wide to fix the forward"),
    ],
    ids=range(11),
)
def test_contradictions(source, pattern):
    assert any(re.search(pattern, warning) for warning in quietly(source).warnings)


@pytest.mark.parametrize(
    "frame",
    [
        PLAIN.assign(iv=100 * CLOSING.vol + 0.5, dte=DAYS + 1, spot=4950),
        PLAIN.assign(iv=1e-5),
        PLAIN.assign(dte=np.busday_count("2024-03-01", CLOSING.expiry.to_numpy("datetime64[D]"))),
        PLAIN.assign(quote_date="2024-03-03 11:00", dte=DAYS - 2),
    ],
)
def test_vendors_conventions_are_no_contradiction(frame):
    chain = jh.read_chain(frame)
    assert_true_smile(chain)
    assert not chain.warnings


def test_vols_that_ignore_the_carry_are_no_contradiction():
    frame = synthetic.options(series=[("SPXW", "2028-12-15")])
    outside = (frame.bid + frame.ask) / 2 - np.maximum(
        np.where(frame.type == "C", 1, -1) * (SPOT - frame.strike), 0
    )
    vols = total_std_numpy(outside / SPOT, np.log(frame.strike / SPOT)) / np.sqrt(frame.time)
    assert np.nanmedian(np.abs(vols / frame.vol - 1)) > 0.2
    assert not jh.read_chain(synthetic.plain(frame).assign(iv=vols, spot=SPOT)).warnings


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.floats(0.3, 0.85), st.floats(60, 400))
def test_placeholders_cannot_outvote_tight_quotes(seed, share, width):
    random, frame = np.random.default_rng(seed), synthetic.options(strikes=61)
    wide = (frame.type == "C") & (random.random(len(frame)) < share)
    frame.loc[wide, "ask"] += width * random.uniform(0.9, 1.1, wide.sum())
    quotes = quietly(synthetic.plain(frame)).quotes
    np.testing.assert_allclose(quotes.forward, SPOT * np.exp(0.035 * quotes.time), rtol=1e-5)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from([0.5, 0.85, 0.9]), st.sampled_from([3, 4, 5]))
def test_a_rate_is_right_or_is_said_to_be_ill_determined(seed, zeros, expiries):
    random = np.random.default_rng(seed)
    frame = synthetic.options(series=synthetic.SERIES[1:expiries], strikes=61)
    noise = random.uniform(-1, 1, len(frame)) * (frame.ask - frame.bid) / 2
    live = random.random(len(frame)) > zeros
    frame = frame.assign(bid=(frame.bid + noise) * live, ask=(frame.ask + noise) * live)
    try:
        chain = quietly(synthetic.plain(frame))
    except jh.QuoteFileError as error:
        assert "no forward" in str(error) or "no quote is left" in str(error)
    else:
        is_warned = any("ill-determined" in warning for warning in chain.warnings)
        assert is_warned or abs(chain.market.rate.rates[-1] - RATE) < 0.01


def test_an_absurd_forward_costs_its_expiry():
    chain = jh.read_chain(VOLS.assign(forward=VOLS.forward.mask(VOLS.time == JUNE.time.iloc[0], 1e308)))
    assert chain.dropped["no forward"] == 13
    assert_true_smile(chain, quotes=37)


def surface(times, factors):
    ratios = np.linspace(0.9, 1.1, 9)
    return pd.DataFrame(grid(times, ratios, "forward") * np.c_[factors], pd.Index(times, name="T"), ratios)


@pytest.mark.parametrize(("wrong", "factor"), [(0, 1.5), (1, 0.7), (2, 1.4), (3, 0.7)])
def test_an_expiry_that_allows_a_calendar_arbitrage_is_dropped(wrong, factor):
    times, factors = [0.5, 0.6, 0.7, 0.8], np.where(np.arange(4) == wrong, factor, 1)
    chain = jh.read_chain(surface(times, factors), min_delta=0)
    assert chain.dropped == {"calendar arbitrage": 9}
    assert set(chain.quotes.time) == set(times) - {times[wrong]}
    assert not jh.read_chain(surface(times, factors), min_delta=0, drop_arbitrage=False).dropped


def test_between_two_expiries_it_is_only_warned_of():
    chain = quietly(surface([0.5, 0.6], [1, 0.7]), min_delta=0)
    assert not chain.dropped
    assert "calendar arbitrage: total variance falls with time between 182 and 219 days" in chain.warnings[0]


def test_a_falling_term_structure_is_no_arbitrage():
    times = np.array([0.05, 0.1, 0.25, 0.5])
    assert not jh.read_chain(surface(times, times**-0.45), min_delta=0).dropped
