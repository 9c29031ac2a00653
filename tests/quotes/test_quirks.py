"""Synthetic files with the quirks of futures boards, Nasdaq, Tardis, and spreadsheets of vols."""

import datetime as dt
import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import jheston as jh
from tests.quotes import downloads, synthetic
from tests.quotes.downloads import CLOSING, JUNE, grid
from tests.quotes.synthetic import DIVIDEND, RATE, SPOT, assert_true_smile, quietly, read, said

CARRY = {"spot": SPOT, "rate": RATE, "dividend": DIVIDEND}
JUNE_DATES = {"as_of": "2024-03-01", "expiry": "2024-06-28"}
MID = ((JUNE.bid + JUNE.ask) / 2).round(3)
BOARD = pd.DataFrame(
    {"Strike": JUNE.strike, "Type": JUNE.type, "Last": MID, "Open Int": 4, "Premium": 50 * MID}
)
STRIKES, MONTHS = [4800, 4900, 5000, 5100, 5200], np.array([1, 3, 6, 12])
FX = {"spot": 1.25, "rate": 0.04, "dividend": 0.02, "delta_convention": "spot"}
FX_MIDS = "Tenor,ATM,25RR,25BF\n1M,9,-1,0.25\n1Y,10,-1.5,0.5\n"
FX_PAIRS = "1M,8.75,9.25,-1.25,-0.75,0,0.5\n1Y,9.5,10.5,-2,-1,0.25,0.75\n"


@pytest.mark.parametrize(
    "board",
    [
        BOARD,
        BOARD.assign(Last=[f"{price:,.3f}s" for price in MID]),
        BOARD.assign(Strike=[f"{o.strike:,.2f}{o.type}" for o in JUNE.itertuples()]).drop(columns="Type"),
    ],
    ids=["plain", "settled", "sided strikes"],
)
def test_a_futures_premium_is_not_the_price(board):
    assert_true_smile(quietly(board.to_csv(index=False), **JUNE_DATES), 13)


def test_prices_of_whole_contracts_are_refused():
    board = BOARD.drop(columns="Open Int")
    for source in (board, board[board.Type == "C"].drop(columns="Type")):
        with pytest.raises(jh.QuoteFileError, match=r"whole contracts.*--column price=NAME"):
            quietly(source, **JUNE_DATES, **CARRY)
    assert_true_smile(quietly(board, columns={"price": "Last"}, **JUNE_DATES), 13)


@pytest.mark.parametrize(
    ("form", "ticks", "scale"),
    [
        ("{}-{:.0f}s", 8, 1),
        ("{}'{:.0f}", 8, 1),
        ("{}-{:02.0f}", 32, 1),
        ("{}-{:02.0f}", 64, 1),
        ("{}'{:03.0f}", 128, 5),
    ],
)
def test_fractions_read_as_their_decimals(form, ticks, scale):
    # At a twentieth of the size, the wings have no whole part, which CME leaves out.
    board = BOARD.assign(Strike=BOARD.Strike / 20, Last=(MID / 20 * ticks).round() / ticks)
    written = [re.sub("^0'", "'", form.format(int(x), x % 1 * ticks * scale)) for x in board.Last]
    chain = quietly(board.assign(Last=written).to_csv(index=False), **JUNE_DATES)
    pd.testing.assert_frame_equal(chain.quotes, quietly(board, **JUNE_DATES).quotes)
    assert len(chain.quotes) == 13


def test_fractional_strikes_with_their_sides():
    board = BOARD.assign(Strike=BOARD.Strike / 20, Last=MID / 20)
    strikes = [f"{int(o.Strike)}-{o.Strike % 1 * 320:03.0f}{o.Type[0]}" for o in board.itertuples()]
    chain = quietly(board.assign(Strike=strikes).drop(columns="Type"), **JUNE_DATES)
    pd.testing.assert_frame_equal(chain.quotes, quietly(board, **JUNE_DATES).quotes)


def test_swiss_thousands_are_no_fractions():
    strikes = [f"{strike:,.0f}".replace(",", "'") for strike in BOARD.Strike]
    assert_true_smile(quietly(BOARD.assign(Strike=strikes), **JUNE_DATES), 13)


def test_barcharts_greeks_are_not_fitted_from_old_trades(tmp_path):
    def side(o):
        mid = (o.bid + o.ask) / 2
        return f"{mid * (1 + o.Index % 3 / 10):.2f},{mid:.3f},{o.vol:.2%},0.5,0.001,-1,2,02/12/24"

    headings = 'Last,Theor.,IV,Delta,Gamma,Theta,Vega,"Last Trade"'
    rows = "".join(f"{side(c)},{c.strike},{side(p)}\n" for c, p in synthetic.paired(JUNE))
    path = tmp_path / "$spx-volatility-greeks-exp-2024-06-28-weekly-show-all-03-01-2024.csv"
    path.write_text(f"{headings},Strike,{headings}\n{rows}{downloads.BARCHART_FOOTER}")
    chain = quietly(path)
    assert_true_smile(chain, 13)
    assert "model prices" in chain.warnings[0]
    assert "--column 'vol=IV' with --spot" in said(chain)
    assert_true_smile(jh.read_chain(path, columns={"vol": "IV"}, **CARRY), 13)
    mirrored = [",".join(line.split(",")[::-1]) for line in path.read_text().splitlines()]
    assert_true_smile(quietly("\n".join(mirrored), **JUNE_DATES), 13)


@pytest.mark.parametrize("extra", [{"IVM": 50.0}, {"tenors": 2.0}, {"effective_date": "2024-01-15"}])
def test_a_rarer_heading_does_not_displace_the_usual_one(extra):
    vols = CLOSING.loc[CLOSING.type == "C", ["time", "strike", "forward", "vol"]]
    chain = jh.read_chain(vols.assign(date="2024-03-01", **extra))
    assert_true_smile(chain)
    assert chain.as_of.date() == dt.date(2024, 3, 1)


def test_placeholders_on_a_mini_index_move_nothing():
    frame = synthetic.options(series=[("XSP", "2024-12-20")], strikes=41)
    frame[["strike", "bid", "ask"]] /= 10
    frame["symbol"] = [f"XSP241220{o.type}{1000 * o.strike:08.0f}" for o in frame.itertuples()]
    wide = (frame.bid > 10) & (frame.index % 5 > 1)
    bids = frame.bid * np.random.default_rng(1).uniform(0.5, 1, len(frame))
    quoted = frame.assign(bid=frame.bid.mask(wide, bids), ask=frame.ask.mask(wide, bids + 40))
    chain = quietly(synthetic.cboe(quoted))
    quotes = chain.quotes
    outside = (frame.type == "C") == (frame.strike >= frame.forward / 10)
    assert chain.dropped["placeholder"] == (wide & outside).sum() > 3
    np.testing.assert_allclose(quotes.forward, frame.forward[0] / 10, rtol=1e-5)
    true_vols = synthetic.true_vol(quotes.time, 10 * quotes.strike)
    np.testing.assert_allclose(quotes.market_vol, true_vols, atol=2e-4)


def test_the_day_of_listing_does_not_date_deribits_quotes():
    frame = downloads.in_coin()
    frame["creation_timestamp"] -= 86_400_000 * (3 + frame.index % 7)
    with pytest.raises(jh.QuoteFileError, match="no quote date"):
        jh.read_chain(frame.assign(tick_size=0.0001))
    for source in (frame, frame.assign(tick_size=0.0001)):
        assert_true_smile(jh.read_chain(source, as_of="2024-03-01"))


@pytest.mark.parametrize(
    ("labels", "exchange", "expiries"),
    [
        (["Jun-24", "Apr-25"], "new-york", ["2024-06-21", "2025-04-17"]),
        (["JUN24", "APR25"], "eurex", ["2024-06-21", "2025-04-17"]),
        (["June 2024", "Sep 2025"], "nse", ["2024-06-27", "2025-09-30"]),
        (["2024-03", "2024-12"], "24/7", ["2024-03-29", "2024-12-27"]),
    ],
)
def test_months_are_standard_expiries(labels, exchange, expiries):
    wide = pd.DataFrame(grid([0.3, 1], STRIKES), pd.Index(labels, name="Term"), STRIKES)
    keywords = {"as_of": "2024-03-01", "exchange": exchange, **CARRY}
    expected = jh.read_chain(wide.set_axis(expiries), **keywords).quotes
    assert list(expected.expiry.astype(str).unique()) == expiries
    long = wide.rename_axis(columns="strike").stack().rename("iv").reset_index()
    for source in (wide.to_csv(), wide.T.to_csv(), long):
        pd.testing.assert_frame_equal(quietly(source, **keywords).quotes, expected)


def test_months_that_a_spreadsheet_has_made_dates_are_warned_of():
    wide = pd.DataFrame(0.2, ["2024-06-01", "2024-09-01", "2024-12-01"], STRIKES)
    assert "first of a month" in quietly(wide, as_of="2024-03-04", **CARRY).warnings[0]


def test_a_renamed_barchart_file_keeps_new_yorks_session():
    sunday = downloads.barchart_stacked().replace("03-01-2024 05:12pm", "03-03-2024 09:12am")
    assert_true_smile(read(sunday, expiry="2024-06-28"), 13)


def test_nasdaq():
    rows = []
    for expiry, own in CLOSING.groupby("expiry"):
        rows.append({"expirygroup": f"{expiry:%B %d, %Y}", "strike": None, "c_Bid": None, "c_Ask": None})
        for c, p in synthetic.paired(own):
            link = f"/market-activity/index/ndx/option-chain/call-put-options/ndxp--{c.symbol[4:].lower()}"
            listed = {"expirygroup": "", "expiryDate": f"{expiry:%b %d}", "strike": f"{c.strike:,.2f}"}
            quoted = {"c_Bid": c.bid, "c_Ask": c.ask, "p_Bid": p.bid, "p_Ask": p.ask}
            rows.append(listed | quoted | {"drillDownURL": link})
    data = {"lastTrade": "LATEST INDEX VALUE: 5,000.00 (AS OF MAR 1, 2024)", "table": {"rows": rows}}
    chain = read(json.dumps({"data": data}))
    assert_true_smile(chain)
    assert chain.option_count == 130


def test_a_side_before_a_heading_that_starts_with_s():
    text = downloads.nse_json().replace("bidprice", "buyPrice1").replace("askPrice", "sellPrice1")
    assert_true_smile(read(text))
    by_row = json.loads(text)["records"]
    for record in by_row["data"]:
        del record["CE"]["expiryDate"], record["PE"]["expiryDate"]
        record["expiryDates"] = record.pop("expiryDate")
    assert_true_smile(read(json.dumps(by_row)))


def test_cboe_json_with_a_time_and_no_date():
    text = downloads.cboe_json().replace("2024-03-02 03:44:10", "03:44:10")
    assert_true_smile(read(text, as_of="2024-03-01"))


@pytest.mark.parametrize(("said", "keywords"), [("IDiv 1.50", {"spot": SPOT}), ("ESM4 {:.2f}", {})])
def test_omon_sections_give_the_forward_of_calls_alone(said, keywords):
    rows = [row[:7] for row in downloads.omon_rows(JUNE)]
    rows[2][0] = f"28-Jun-24 (119d); CSize 100; ; {said.format(JUNE.forward.iloc[0])}; R 5.00; FF 0"
    assert_true_smile(read(downloads.workbook(A=rows), **keywords), 6)


def at_midnight():
    # The synthetic options settle at 16:00 and Deribit's at 08:00, so its midnight is their 08:00.
    frame = synthetic.options(as_of=dt.datetime(2024, 3, 1, 8), series=[("SPXW", "2024-03-15")])
    return downloads.in_coin(frame).drop(columns="creation_timestamp")


MIDNIGHT = pd.Timestamp("2024-03-01", tz="UTC").value // 1000


@pytest.mark.parametrize(
    ("stamps", "as_of"),
    [
        ([MIDNIGHT + 250_000], None),
        (["2024-03-01T00:00:00Z"], None),
        (["2024-02-29 23:00", "2024-03-01 00:00"], None),
        (["2024-03-01 00:00", "2024-03-01 01:00"], "2024-03-01 00:00Z"),
        ([None], dt.datetime(2024, 3, 1, tzinfo=dt.UTC)),
    ],
)
def test_midnight_is_a_time_where_trading_never_stops(stamps, as_of):
    chain = jh.read_chain(pd.concat([at_midnight().assign(timestamp=stamp) for stamp in stamps]), as_of=as_of)
    assert 365 * chain.quotes.time[0] == pytest.approx(14 + 8 / 24)


def test_a_minute_that_lacks_most_options_is_warned_of():
    whole = at_midnight().assign(timestamp=MIDNIGHT)
    stream = pd.concat([whole, whole, whole[8:16].assign(timestamp=MIDNIGHT + 300e6)])
    assert "only 8 of the day's 26 options" in quietly(stream).warnings[0]
    assert not jh.read_chain(stream, as_of="2024-03-01 00:01Z").warnings


@pytest.mark.parametrize(
    ("heading", "years"), [("Months", 1 / 12), ("Maturity (months)", 1 / 12), ("Weeks", 7 / 365)]
)
def test_a_heading_gives_the_unit_of_time(heading, years):
    counts = pd.Index([3, 6, 12, 24], name=heading)
    wide = pd.DataFrame(grid(years * counts, STRIKES), counts, STRIKES)
    for source in (wide, wide.rename_axis(columns="strike").stack().rename("iv").reset_index()):
        assert_true_smile(jh.read_chain(source, **CARRY), 20)


def test_rounded_months_give_way_to_dates():
    assert_true_smile(jh.read_chain(synthetic.plain(CLOSING).assign(months=(12 * CLOSING.time).round())))


def test_years_that_look_like_months_are_warned_of():
    table = pd.DataFrame({"T": MONTHS.repeat(5), "strike": STRIKES * 4, "iv": 0.2})
    assert "If they are months" in quietly(table, **CARRY).warnings[0]
    assert not jh.read_chain(table, columns={"time": "T"}, **CARRY).warnings


@pytest.mark.parametrize(("corner", "spot"), [("Tenor", 70), ("Tenor", 150), ("Tenor/Moneyness", 105)])
def test_percentages_near_the_spot_are_not_strikes(corner, spot):
    quotes = read(f"{corner},90,100,110\n6M,22,20,19\n1Y,22,20,19\n", **CARRY | {"spot": spot}).quotes
    np.testing.assert_allclose(quotes.strike / quotes.forward, [0.9, 1, 1.1] * 2)


@pytest.mark.parametrize("headings", ["Tenor,10,25,50,75,90", "Tenor/Delta,0.3,0.4,0.5,0.6,0.7"])
def test_bare_deltas_are_not_strikes(headings):
    text = f"{headings}\n6M,18,19,20,21,22\n1Y,18,19,20,21,22\n"
    with pytest.raises(jh.QuoteFileError, match="--delta-convention"):
        read(text, spot=80)
    chain = read(text, **FX)
    np.testing.assert_allclose(chain.quotes.market_vol, [0.22, 0.21, 0.2, 0.19, 0.18] * 2)
    assert "read as calls'" in said(chain)


def test_a_second_grid_is_not_read_under_the_firsts_strikes():
    text = ",4900,5000,5100\n3M,21,20,19\n\n,4800,5000,5200\n1Y,21,20,19\n"
    with pytest.raises(jh.QuoteFileError, match="line 4 heads a second grid"):
        read(text, **CARRY)
    assert len(read(text.replace("4800,5000,5200", "4900,5000,5100"), **CARRY).quotes) == 6


@pytest.mark.parametrize(
    "text",
    [
        "Exp,ATM,,25D RR,,25D BF,\n,Bid,Ask,Bid,Ask,Bid,Ask\n" + FX_PAIRS,
        "GBPUSD\n,ATM,ATM,25D RR,25D RR,25D BF,25D BF\nExp,Bid,Ask,Bid,Ask,Bid,Ask\n" + FX_PAIRS,
        "Tenor,ATM Bid,ATM Ask,25RR_bid,25RR_ask,25BF Bid,25BF Offer\n" + FX_PAIRS,
        "Exp,ATM,,25RR,,25BF,\n,Mid,Spread,Mid,Spread,Mid,Spread\n1M,9,1,-1,1,.25,1\n1Y,10,1,-1.5,1,.5,1\n",
        "Tenor,ATM,25D Call GBP,25D Put GBP\n1M,9,8.75,9.75\n1Y,10,9.75,11.25\n",
        FX_MIDS.replace("ATM,25RR,25BF", "ATM Volatility,25R,25B"),
    ],
    ids=range(6),
)
def test_spellings_of_vols_by_delta(text):
    expected = read(FX_MIDS, **FX).quotes
    np.testing.assert_allclose(expected.market_vol, [0.0975, 0.09, 0.0875, 0.1125, 0.1, 0.0975])
    frame = pd.read_csv(io.StringIO(text.removeprefix("GBPUSD\n")))
    for chain in (read(text, **FX), jh.read_chain(frame, **FX)):
        pd.testing.assert_frame_equal(chain.quotes, expected)
        assert chain.option_count == 6


def test_two_currency_pairs_are_not_one_smile():
    text = "Pair,Tenor,25P,ATM,25C\nGBPUSD,1M,9.5,9,8.5\nEURUSD,1M,7.5,7,6.5\n"
    with pytest.raises(jh.QuoteFileError, match="--column underlying=NAME"):
        read(text, **FX)
    chain = read(text, columns={"underlying": "Pair"}, underlying="GBPUSD", **FX)
    np.testing.assert_allclose(chain.quotes.market_vol, [0.095, 0.09, 0.085])


def test_percent_signs_on_the_money_alone_are_refused():
    with pytest.raises(jh.QuoteFileError, match="write all in percent"):
        read(FX_MIDS.replace(",9,", ",9%,").replace(",10,", ",10%,"), **FX)


@pytest.mark.parametrize("rates", ["rd,rf", "r_dom,r_for"])
def test_a_small_rate_among_percentages_is_warned_of(rates):
    text = f"Tenor,25P,ATM,25C,{rates}\n1Y,9.5,9,8.5,4,0.05\n"
    keywords = {"spot": 1.0, "delta_convention": "forward"}
    assert "If it is 0.05%" in quietly(text, **keywords).warnings[0]
    chain = read(text.replace("0.05", "0.05%"), **keywords)
    assert chain.quotes.forward[0] == pytest.approx(np.exp(0.0395))
    assert not chain.warnings
