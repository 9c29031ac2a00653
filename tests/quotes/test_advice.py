"""Doing what a refusal says gives the right chain, and a column that is named always wins."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import jheston as jh
from tests.quotes import downloads, synthetic
from tests.quotes.downloads import CLOSING, JUNE, grid
from tests.quotes.synthetic import DIVIDEND, RATE, SPOT, assert_true_smile, quietly

PLAIN = synthetic.plain(CLOSING)
CALLS = CLOSING[CLOSING.type == "C"]
MID = (CLOSING.bid + CLOSING.ask) / 2
DAYS = (365 * CLOSING.time).round()
CARRY = {"--spot": SPOT, "--rate": RATE, "--dividend": DIVIDEND}
TODAY = {"--as-of": "2024-03-01"}
STRIKES = [4800, 4900, 5000, 5100, 5200]
COIN = downloads.in_coin()
EARLIER = synthetic.plain(synthetic.options(spot=4900.0))
OUTSIDE = CLOSING[(CLOSING.type == "C") == (CLOSING.strike >= CLOSING.forward)]
PRICE_GRID = (
    synthetic.options(series=[("SPXW", "2024-06-28")])
    .query("type == 'C'")
    .assign(price=lambda f: (f.bid + f.ask) / 2)
)

# A source, the user's answer to each refusal in turn, and the number of quotes at the end.
CASES = {
    "no date": (PLAIN.drop(columns="quote_date"), [TODAY], 50),
    "late stamp": (PLAIN.assign(quote_date="2024-04-02"), [TODAY], 50),
    "all expired": (synthetic.plain(JUNE).assign(quote_date="2024-07-01"), [TODAY], 13),
    "no expiry": (downloads.nse(), [{"--expiry": "2024-06-28"}, TODAY], 13),
    "expiry's name": (PLAIN.rename(columns={"expiry": "Ende"}), [{"--column expiry": "Ende"}], 50),
    "strike's name": (PLAIN.rename(columns={"strike": "X"}), [{"--column strike": "X"}], 50),
    "ask's name": (PLAIN.rename(columns={"ask": "A"}), [{"--column ask": "A"}], 50),
    "type's name": (PLAIN.rename(columns={"type": "Art"}), [{"--column type": "Art"}], 50),
    "days or years": (CLOSING[["strike", "type", "bid", "ask"]].assign(T=DAYS), [{"--column days": "T"}], 50),
    "day or month": (
        synthetic.plain(synthetic.options(series=[("SPXW", "2025-04-03")])).assign(expiry="04/03/2025"),
        [{"--month-first": False}],
        13,
    ),
    "underlyings": (pd.concat([PLAIN, EARLIER.assign(root="NDX")]), [{"--underlying": "SPX"}], 50),
    "repeats": (
        pd.concat([EARLIER.assign(when="2024-02-29"), PLAIN.assign(when="2024-03-01")]).assign(
            quote_date=None
        ),
        [TODAY, {"--column quote_date": "when"}],
        50,
    ),
    "calls alone": (CALLS[["time", "strike", "bid", "ask"]], [CARRY], 23),
    "vols alone": (CALLS[["time", "strike", "vol"]], [CARRY], 50),
    "forward's name": (
        CALLS[["time", "strike", "vol"]].assign(Z=CALLS.forward),
        [{"--column forward": "Z"}],
        50,
    ),
    "zero bids": (PLAIN.assign(bid=0, ask=0, theo=MID), [{"--column price": "theo"}], 50),
    "zero bids, and vols": (
        PLAIN.assign(bid=0, ask=0, iv=CLOSING.vol, forward=CLOSING.forward),
        [{"--column vol": "iv"}],
        50,
    ),
    "empty at 15:45": (
        PLAIN.rename(columns={"bid": "bid_eod", "ask": "ask_eod"}).assign(bid_1545=0, ask_1545=0),
        [{"--column bid": "bid_eod", "--column ask": "ask_eod"}],
        50,
    ),
    "no rate": (PLAIN.assign(r=1e308), [{"--rate": RATE}], 50),
    "too short": (synthetic.plain(CLOSING.head(26)), [{"--min-days": 1}], 11),
    "sheets": (
        downloads.workbook(A=downloads.omon_rows(JUNE), B=downloads.omon_rows()),
        [{"--sheet": "B"}],
        50,
    ),
    "coin with no level": (
        COIN.loc[CLOSING.type == "C", ["instrument_name", "bid_price", "ask_price", "creation_timestamp"]],
        [CARRY],
        23,
    ),
    "prices of another scale": (
        OUTSIDE[["time", "strike", "type", "forward", "vol"]].assign(price=MID / 40, rate=RATE),
        [{"--column vol": "vol"}],
        50,
    ),
    "grid in days": (
        pd.DataFrame(grid([30 / 365, 90 / 365, 1], STRIKES).T, STRIKES, [30, 90, 365]),
        [{"--column days": "headings"}, CARRY],
        15,
    ),
    "grid of bare numbers": (
        pd.DataFrame(grid([1, 1.5], STRIKES), [1, 1.5], STRIKES).to_csv(),
        [{"--column strike": "headings"}, CARRY],
        10,
    ),
    "grid of prices": (
        PRICE_GRID.pivot(index="time", columns="strike", values="price").to_csv(),
        [{"--column call_price": "cells"}, CARRY],
        6,
    ),
}


def keywords_of(flags):
    keywords = {"columns": {}}
    for flag, value in flags.items():
        name, _, meaning = flag.removeprefix("--").replace("-", "_").partition(" ")
        if meaning:
            keywords["columns"][meaning] = value
        else:
            keywords["day_first" if name == "month_first" else name] = value
    return keywords


def follow(source, answers):
    flags = {}
    for answer in answers:
        with pytest.raises(jh.QuoteFileError) as refusal:
            quietly(source, **keywords_of(flags))
        for flag in answer:
            assert re.search(flag.replace(" ", " '?") + r"\b", str(refusal.value))
        flags |= answer
    return quietly(source, **keywords_of(flags))


@pytest.mark.parametrize("name", CASES)
def test_following_a_refusal(name):
    source, answers, quotes = CASES[name]
    assert_true_smile(follow(source, answers), quotes)


@pytest.mark.parametrize(
    ("labels", "answers"),
    [
        ("25P,ATM,25C", [{"--delta-convention": "spot"}, CARRY]),
        ("75D,ATM,25D", [{"--column delta": "headings"}, {"--delta-convention": "spot"}, CARRY]),
        ("75,50,25", [CARRY, {"--column delta": "headings"}, {"--delta-convention": "spot"}]),
    ],
)
def test_following_the_refusals_of_vols_by_delta(labels, answers):
    last = follow(f"Tenor,{labels}\n1Y,21,20,19.5\n", answers).quotes.iloc[-1]
    upper = np.log(last.forward / last.strike) / 0.195 + 0.195 / 2
    assert np.exp(-DIVIDEND) * ndtr(upper) == pytest.approx(0.25)


WRONG = {"bid": 1.5 * CLOSING.bid, "ask": 1.5 * CLOSING.ask}
VOLS = CLOSING[["time", "strike", "type", "forward", "vol"]]


@pytest.mark.parametrize(
    ("frame", "columns"),
    [
        (PLAIN.assign(**WRONG, X=MID), {"price": "X"}),
        (PLAIN.assign(**WRONG, X=MID), {"last": "X"}),
        (PLAIN.assign(**WRONG, X=CLOSING.vol, forward=CLOSING.forward), {"vol": "X"}),
        (PLAIN.assign(call_bid=1, call_ask=2, put_bid=1, put_ask=2), {"bid": "bid", "ask": "ask"}),
        (PLAIN.assign(quote_date="2024-02-01", X=DAYS), {"days": "X"}),
        (PLAIN.assign(quote_date="2024-02-01", X=CLOSING.time), {"time": "X"}),
        (PLAIN.assign(quote_date="2024-02-01", Time="2024-03-01"), {"quote_date": "Time"}),
        (PLAIN.assign(symbol=CLOSING.symbol.str.replace("W24", "W25")), {"expiry": "expiry"}),
        (PLAIN.assign(symbol=CLOSING.symbol.str.replace("C05000", "C05001")), {"strike": "strike"}),
        (PLAIN.assign(discount=0.5, X=RATE), {"rate": "X"}),
        (VOLS.assign(strike=1, X=CLOSING.strike / CLOSING.forward), {"moneyness": "X"}),
        (VOLS.assign(time=1, X=DAYS), {"days": "X"}),
    ],
    ids=range(12),
)
def test_a_named_column_wins(frame, columns):
    assert_true_smile(quietly(frame, columns=columns))


def test_a_named_forward_wins_over_parity_with_a_warning():
    chain = quietly(PLAIN.assign(X=5100), columns={"forward": "X"})
    assert set(chain.quotes.forward) == {5100}
    assert "break put-call parity" in chain.warnings[0]


def test_a_name_that_heads_both_sides_means_both():
    header = "Theo,Bid,Ask,Strike,T,Bid,Ask,Theo\n"
    rows = (
        f"{(c.bid + c.ask) / 2},1,2,{c.strike},{c.time},1,2,{(p.bid + p.ask) / 2}\n"
        for c, p in synthetic.paired(CLOSING)
    )
    assert_true_smile(synthetic.read(header + "".join(rows), columns={"price": "Theo"}))
