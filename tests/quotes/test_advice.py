"""Doing what a refusal says gives the right chain, and a column that is named always wins."""

import datetime as dt
import io
import json
import re
import zipfile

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
VOLS = CLOSING[["time", "strike", "type", "forward", "vol"]]
SMILES = VOLS[VOLS.type == "C"].drop(columns="type")
PRICES = CLOSING[["time", "strike", "type", "bid", "ask"]]
SIDES = PRICES.pivot(index=["time", "strike"], columns="type").set_axis(["a", "b", "c", "d"], axis=1)
SIDES = SIDES.reset_index()
PREPAID = CLOSING.forward * CLOSING.discount
BOOK = downloads.workbook(A=downloads.omon_rows(JUNE), B=downloads.omon_rows(), C=[["synthetic"]])
GRID = pd.DataFrame(grid([0.5, 1], STRIKES), ["6M", "1Y"], STRIKES)
BY_MONTH = pd.DataFrame(grid([112 / 365, 294 / 365], STRIKES), ["Jun-24", "Dec-24"], STRIKES)
BY_DAY = BY_MONTH.set_axis(["2024-06-21", "2024-12-20"])
TWO_DAYS = pd.concat([EARLIER.assign(quote_date="2024-02-29"), PLAIN])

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
        [{"--month-first": True}],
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
    "day first": (
        synthetic.plain(synthetic.options(series=[("SPXW", "2025-03-04")])).assign(expiry="04/03/2025"),
        [{"--day-first": True}],
        13,
    ),
    "decimal mark": (
        SMILES.assign(strike=SMILES.strike.map("{:,.0f}".format)),
        [{"--decimal": "."}],
        50,
    ),
    "unreadable column": (PLAIN.assign(bid="firm", X=CLOSING.bid), [{"--column bid": "X"}], 50),
    "unreadable dates": (PLAIN.assign(expiry="soon", X=CLOSING.expiry), [{"--column expiry": "X"}], 50),
    "no strike in any row": (
        SMILES[["vol"]].assign(strike="near", X=SMILES.strike, Y=SMILES.time),
        [{"--column strike": "X"}, {"--column expiry": "Y"}, CARRY],
        50,
    ),
    "long years": (
        pd.DataFrame(grid([5, 15], STRIKES), [5, 15], STRIKES),
        [{"--column time": "rows"}, CARRY],
        10,
    ),
    "no headings known": (
        SMILES.set_axis(["w", "x", "y", "z"], axis=1),
        [{"--column time": "w", "--column strike": "x", "--column forward": "y", "--column vol": "z"}],
        50,
    ),
    "no quotes' name": (SMILES.rename(columns={"vol": "X"}), [{"--column vol": "X"}], 50),
    "sides' names": (
        SIDES,
        [
            {"--column call_bid": "a", "--column put_bid": "b"},
            {"--column call_ask": "c"},
            {"--column put_ask": "d"},
        ],
        50,
    ),
    "sides swapped": (
        SIDES.rename(columns={"a": "put_bid", "b": "call_bid", "c": "put_ask", "d": "call_ask"}),
        [
            {"--column call_bid": "put_bid", "--column put_bid": "call_bid"}
            | {"--column call_ask": "put_ask", "--column put_ask": "call_ask"}
        ],
        50,
    ),
    "vols headed as prices": (
        VOLS.drop(columns=["vol", "forward"]).assign(bid=VOLS.vol - 0.01, ask=VOLS.vol + 0.01),
        [{"--column bid_vol": "bid"}, {"--column ask_vol": "ask"}, CARRY],
        50,
    ),
    "one price throughout": (
        PRICES.drop(columns=["bid", "ask"]).assign(price=SPOT, X=MID),
        [{"--column price": "X"}],
        50,
    ),
    "whole contracts": (
        PRICES.drop(columns=["bid", "ask"]).assign(premium=50 * MID, X=MID),
        [{"--column price": "X"}],
        50,
    ),
    "ratios headed as strikes": (
        SMILES.assign(strike=SMILES.strike / SMILES.forward),
        [{"--column moneyness": "strike"}],
        50,
    ),
    "wrong spot": (
        SMILES.drop(columns="forward").assign(spot=50, r=RATE, q=DIVIDEND),
        [{"--spot": SPOT}],
        50,
    ),
    "deltas and no strike": (
        PRICES.rename(columns={"strike": "X"}).assign(delta=0.5),
        [{"--column strike": "X"}],
        50,
    ),
    "no discount": (PLAIN.assign(df=98, X=CLOSING.discount), [{"--column discount": "X"}], 50),
    "no dividend": (PLAIN.assign(q=1e6), [{"--dividend": DIVIDEND}], 50),
    "no vol": (SMILES.assign(vol=1e4 * SMILES.vol, X=SMILES.vol), [{"--column vol": "X"}], 50),
    "grid of months": (BY_MONTH, [{"--exchange": "new-york"}, TODAY, CARRY], 10),
    "no date in India": (
        downloads.nse(),
        [{"--expiry": "2024-06-28"}, {"--as-of": "2024-03-01T15:30+05:30"}],
        13,
    ),
    "several roots": (
        pd.concat(
            [PRICES.assign(X="SPX"), PRICES.assign(X="NDX", bid=1.1 * PRICES.bid, ask=1.1 * PRICES.ask)]
        ),
        [{"--column underlying": "X"}, {"--underlying": "SPX"}],
        50,
    ),
}

# A source, the flags that were wrong, the answer to them, and the number of quotes. None leaves a flag out.
CORRECTIONS = {
    "no such meaning": (
        PLAIN,
        {"--column strikes": "strike"},
        {"--column strikes": None},
        "mean 'strike'",
        50,
    ),
    "no such column": (PLAIN, {"--column strike": "Y"}, {"--column strike": "strike"}, "are .*'strike'", 50),
    "blank column": (PLAIN.assign(X=None), {"--column price": "X"}, {"--column price": None}, "leave", 50),
    "no such day": (TWO_DAYS, {"--as-of": "2024-02-27"}, TODAY, "--as-of 2024-03-01", 50),
    "no date at all": (PLAIN, {"--as-of": "today"}, {"--as-of": "2024-03-01T16:00"}, "New York time", 50),
    "no such exchange": (PLAIN, {"--exchange": "cboe"}, {"--exchange": "new-york"}, "be new-york", 50),
    "no such expiry": (PLAIN, {"--expiry": "2024-06-27"}, {"--expiry": "2024-06-28"}, "'2024-06-28'", 13),
    "expiry of times": (PRICES, {"--expiry": "2024-06-28"}, {"--expiry": None}, "leave out --expiry", 50),
    "no such underlying": (PLAIN, {"--underlying": "NDX"}, {"--underlying": "SPX"}, "one of 'SPX'", 50),
    "no workbook": (PLAIN, {"--sheet": "B"}, {"--sheet": None}, "leave out --sheet", 50),
    "no such sheet": (BOOK, {"--sheet": "D"}, {"--sheet": "B"}, "sheets are 'A', 'B'", 50),
    "unlike sheets": (BOOK, {"--sheet": ["B", "C"]}, {"--sheet": "B"}, "choose one with --sheet", 50),
    "too long": (PLAIN, {"--max-days": 1, "--min-days": 5}, {"--max-days": 400}, "Raise --max-days", 50),
    "low delta": (
        PLAIN,
        {"--min-delta": 0.5, "--max-days": 8},
        {"--min-delta": 0.02},
        "Lower --min-delta",
        11,
    ),
    "coin of no price": (
        PRICES[PRICES.type == "C"].assign(bid=PRICES.bid / PREPAID, ask=PRICES.ask / PREPAID),
        {"--price-unit": "underlying"},
        CARRY,
        "give --spot, --rate and --dividend",
        23,
    ),
    "dearer than the coin": (
        PLAIN,
        {"--price-unit": "underlying"},
        {"--price-unit": "currency"},
        "use --price-unit currency",
        50,
    ),
    "no implied vol": (
        PRICES[PRICES.type == "C"],
        CARRY | {"--spot": 9000, "--keep-itm": True},
        CARRY,
        "Check --spot",
        50,
    ),
    "no expiry that counts": (
        pd.concat([PLAIN.assign(root="NDX"), synthetic.plain(JUNE).assign(expiry=pd.NaT)]),
        {"--underlying": "SPX"},
        {"--expiry": "2024-06-28"},
        "Give it with --expiry",
        13,
    ),
    "no spot": (
        SMILES[["time", "vol"]].assign(X=SMILES.strike / SPOT),
        {"--column spot_moneyness": "X"},
        CARRY,
        "give it with --spot",
        50,
    ),
    "in the money": (
        PRICES.query("type == 'C' and strike < 4990 and strike > 4700 and time > 0.2"),
        CARRY,
        {"--keep-itm": True},
        "--keep-itm",
        3,
    ),
    "no bids at all": (PLAIN.assign(bid=0, ask=2 * MID), CARRY, {"--keep-no-bid": True}, "--keep-no-bid", 50),
    "no bids that count": (
        PLAIN.assign(bid=PLAIN.bid.where(CLOSING.time < 0.01, 0), ask=2 * MID, forward=CLOSING.forward).query(
            "bid == 0 or type == 'C'"
        ),
        CARRY,
        {"--keep-no-bid": True},
        "--keep-no-bid",
        50,
    ),
    "no forward that counts": (
        SMILES.assign(forward=SMILES.forward.where(SMILES.time < 0.01), X=SMILES.forward),
        {},
        {"--column forward": "X"},
        "--column forward=NAME",
        50,
    ),
    "steep vols in a grid": (
        pd.DataFrame(grid([0.1, 0.2], [50, 500, 5000]), [0.1, 0.2], [50, 500, 5000]).rename_axis("T"),
        CARRY | {"--min-delta": 0, "--keep-arbitrage": True},
        {"--column vol": "cells"},
        "--column vol=cells",
        6,
    ),
}


def zipped(**texts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, text in texts.items():
            archive.writestr(name, text)
    return file.getvalue()


def matrix(times):
    return json.dumps({"T": times, "strikes": STRIKES, "vols": grid(times, STRIKES).tolist()})


TEXT = PLAIN.to_csv(index=False)
GROUPED = PLAIN.assign(strike=PLAIN.strike.map("{:,.2f}".format)).to_csv(index=False)
MONTHS = pd.DataFrame(grid([0.5, 2], STRIKES), [6, 24], STRIKES)
YEARS = [0.2, 0.4, 0.6, 0.8, 1.0]
SWAPPED = PLAIN.expiry.dt.strftime("%m/%d/%Y").mask(CLOSING.time < 0.01, dt.datetime(2024, 4, 3))

# A source, the advice, the source as so mended, and the number of quotes.
MENDS = {
    "archive": (zipped(a=TEXT, b=TEXT), "unpack it", TEXT, 50),
    "old workbook": (b"\xd0\xcf\x11\xe0", "save it as xlsx or CSV", TEXT, 50),
    "bare thousands": (GROUPED.replace('"', ""), "needs quotation marks", GROUPED, 50),
    "no first line": (SMILES.to_csv(index=False, header=False), "add a first line", SMILES.to_csv(), 50),
    "half converted": (PLAIN.assign(expiry=SWAPPED), "read the original", TEXT, 50),
    "no records": ("[[1, 2]]", "an object for each option", json.dumps(downloads.records()), 50),
    "square matrix": (
        matrix(YEARS),
        "save it as CSV",
        pd.DataFrame(grid(YEARS, STRIKES), YEARS, STRIKES).to_csv(),
        25,
    ),
    "types swapped": (PLAIN.replace({"type": {"C": "P", "P": "C"}}), "mend the file", PLAIN, 50),
    "cents": (PLAIN.assign(bid=100 * PLAIN.bid, ask=100 * PLAIN.ask), "divide these", PLAIN, 50),
    "few fractions": (PLAIN.assign(bid="1-08", ask="1-16"), "write them as decimals", PLAIN, 50),
    "counts of months": (MONTHS, "write them as 6M", MONTHS.set_axis(["6M", "24M"]), 10),
    "months of no exchange": (BY_MONTH, "whole dates", BY_DAY, 10),
    "months of weeklies": (PLAIN.assign(expiry=PLAIN.expiry.dt.strftime("%b-%y")), "whole dates", PLAIN, 50),
    "unlabelled rows": (GRID.set_axis(["", ""]).to_csv(), "in a first column", GRID.to_csv(), 10),
    "unheaded values": (GRID.assign(**{"": 0.2}).to_csv(), "one column for each heading", GRID.to_csv(), 10),
    "second grid": (
        GRID.to_csv() + GRID.set_axis(np.add(STRIKES, 50), axis=1).to_csv(),
        "a file of its own",
        GRID.to_csv(),
        10,
    ),
    "rows of words": (GRID.set_axis(["near", "far"]).to_csv(), "as tenors", GRID.to_csv(), 10),
}


NEGATED = {"month_first": "day_first", "keep_itm": "otm_only", "keep_no_bid": "require_bid"}
NEGATED |= {"keep_arbitrage": "drop_arbitrage"}


def keywords_of(flags):
    keywords = {"columns": {}}
    for flag, value in flags.items():
        name, _, meaning = flag.removeprefix("--").replace("-", "_").partition(" ")
        if value is None:
            continue
        if name in NEGATED:
            keywords[NEGATED[name]] = not value
        elif meaning:
            keywords["columns"][meaning] = value
        else:
            keywords[name] = value
    return keywords


def follow(source, answers):
    flags = {}
    for answer in answers:
        with pytest.raises(jh.QuoteFileError) as refusal:
            quietly(source, **keywords_of(flags))
        for flag in answer:
            name, _, meaning = flag.partition(" ")
            assert re.search(rf"{name}\b", str(refusal.value))
            assert re.search(rf"--column MEANING|\b{meaning}\b", str(refusal.value))
        flags |= answer
    return quietly(source, **keywords_of(flags))


@pytest.mark.parametrize("name", CASES)
def test_following_a_refusal(name):
    source, answers, quotes = CASES[name]
    assert_true_smile(follow(source, answers), quotes)


@pytest.mark.parametrize("name", CORRECTIONS)
def test_correcting_a_flag(name):
    source, wrong, answer, advice, quotes = CORRECTIONS[name]
    with pytest.raises(jh.QuoteFileError, match=advice):
        quietly(source, **keywords_of(wrong))
    assert_true_smile(quietly(source, **keywords_of(wrong | answer)), quotes)


@pytest.mark.parametrize("name", MENDS)
def test_mending_a_file(name):
    source, advice, mended, quotes = MENDS[name]
    keywords = keywords_of(CARRY | TODAY)
    with pytest.raises(jh.QuoteFileError, match=advice):
        quietly(source, **keywords)
    assert_true_smile(quietly(mended, **keywords), quotes)


@pytest.mark.parametrize("labels", [["Jun 28", "Dec 20", "Dec 27"], ["Jun 28", "Jun 29", "Jul 30"]])
def test_days_with_no_year_are_not_taken_for_months(labels):
    keywords = keywords_of(CARRY | TODAY) | {"exchange": "new-york"}
    with pytest.raises(jh.QuoteFileError, match="days with no year; write the expiries as whole dates"):
        quietly(pd.DataFrame(0.2, labels, STRIKES), **keywords)
    days = pd.to_datetime([f"{label} 2024" for label in labels]) - pd.Timestamp("2024-03-01")
    dated = pd.DataFrame(grid(days.days / 365, STRIKES), [f"{label} 2024" for label in labels], STRIKES)
    assert_true_smile(quietly(dated, **keywords), 15)


@pytest.mark.parametrize(
    ("limit", "size"), [("decoding.MAX_BYTES", len(TEXT) + 99), ("table.MAX_ROWS", len(PLAIN))]
)
def test_splitting_a_file_that_is_too_large(limit, size, monkeypatch):
    monkeypatch.setattr(f"jheston.quotes.{limit}", size)
    with pytest.raises(jh.QuoteFileError, match=r"split (it|them) by day"):
        quietly(TWO_DAYS.to_csv(index=False))
    assert_true_smile(quietly(TEXT))


SMILE = "Tenor,ATM,25RR,25BF\n1Y,10,-1.5,0.5\n"
SPREADS = "Tenor,ATM Bid,ATM Ask,25RR Bid,25RR Ask,25BF Bid,25BF Ask\n1Y,9,11,-2,-1,0,1\n"
PAIRS = "Pair,Tenor,ATM,25RR,25BF\nA,1Y,10,-1.5,0.5\nB,1Y,8,-1,0.3\n"


@pytest.mark.parametrize(
    ("text", "advice", "mended", "keywords"),
    [
        (PAIRS, "--column underlying=NAME", PAIRS, {"columns": {"underlying": "Pair"}, "underlying": "A"}),
        (SMILE + "1Y,10,-1.5,0.5\n", "keep one day's mids", SMILE, {}),
        (SMILE.replace(",10,", ",10%,"), "write all in percent", "Tenor,ATM,25RR,25BF\n1Y,10%,-1.5%,.5%", {}),
        (SPREADS.replace("25BF Ask", "25BF Spread"), "give it one or the other", SPREADS, {}),
        (SPREADS.replace("Tenor,", "").replace("1Y,", ""), "headed Tenor", SPREADS, {}),
    ],
    ids=range(5),
)
def test_mending_vols_by_delta(text, advice, mended, keywords):
    market = keywords_of(CARRY) | {"delta_convention": "forward"}
    with pytest.raises(jh.QuoteFileError, match=advice):
        quietly(text, **market)
    quotes = quietly(mended, **market | keywords).quotes
    np.testing.assert_allclose(quotes.market_vol, [0.1125, 0.1, 0.0975])
    upper = np.log(quotes.forward / quotes.strike) / quotes.market_vol + quotes.market_vol / 2
    np.testing.assert_allclose(ndtr(upper), [0.75, 0.5, 0.25])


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
