"""When the quotes were made and when the options settle, on whose clock."""

import datetime as dt
import re

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql
from hypothesis import given, settings, strategies as st

import jheston as jh
from jheston.quotes.exchange import EXCHANGES, closes_early, is_trading_day
from tests.quotes import synthetic
from tests.quotes.downloads import CLOSING, JUNE
from tests.quotes.synthetic import assert_true_smile, quietly, said

VOLS = pd.DataFrame({"strike": [95, 100, 105], "forward": 100, "vol": [0.22, 0.2, 0.19]})


def days(quoted, expiry, root=None, **keywords):
    frame = VOLS.assign(quote_date=quoted, expiry=expiry, **{"root": root} if root else {})
    return 365 * quietly(frame, min_delta=0, **keywords).quotes.time[0]


@settings(max_examples=25)
@given(
    st.datetimes(dt.datetime(2016, 1, 1), dt.datetime(2030, 1, 1)),
    st.integers(8 * 1440, 400 * 1440),
    st.lists(st.sampled_from([0, 1, 5.5, 9, -3, -8]), min_size=2, max_size=2),
)
def test_stamps_with_zones_are_believed(start, minutes, offsets):
    start = start.replace(minute=17, second=1, microsecond=0, tzinfo=dt.UTC)
    ends = start, start + dt.timedelta(minutes=minutes)
    zones = [dt.timezone(dt.timedelta(hours=offset)) for offset in offsets]
    stamps = [end.astimezone(zone).isoformat() for end, zone in zip(ends, zones, strict=True)]
    assert days(*stamps) == pytest.approx(minutes / 1440)


@pytest.mark.parametrize(
    ("quoted", "expiry", "keywords", "expected"),
    [
        ("2024-03-02 20:00", "2024-03-28", {}, 25 + 20 / 24),  # A Saturday evening, of no known market.
        ("2024-03-02 20:00", "2024-03-28", {"exchange": "new-york"}, 27),
        ("2024-03-02 20:00", "2024-03-28", {"root": "SPXW"}, 27),
        ("2024-03-02 20:00", "2024-03-31", {"exchange": "24/7"}, 28.5),
        ("2024-03-02", "2024-03-31", {"exchange": "24/7"}, 29),
        ("2024-03-02 20:00", "2024-03-31 08:00", {}, 28.5),
        ("2024-03-02T20:00Z", "1711872000000", {}, 28.5),
        ("2024-03-01 22:00", "2024-03-15", {"exchange": "eurex"}, 14 - 5.5 / 24),
        ("2024-07-04T06:00Z", "2024-07-25", {"exchange": "nse"}, 21 + 4 / 24),
        ("2024-03-01T06:00Z", "2024-03-28", {"exchange": "Asia/Tokyo"}, 27 + 1 / 24),
        ("2024-03-01T15:00+09:00", "2024-03-28", {}, 27 + 1 / 24),
        ("2024-03-01 10:00", "2024-03-28 12:00", {}, 27 + 2 / 24),
        ("2024-03-01", "2024-03-28 12:00", {}, 27),
        ("2024-03-01", "2024-03-28T04:00Z", {}, 27),  # Midnight in New York.
        ("2024-03-01", "2024-03-28 23:59", {"root": "SPXW"}, 27),
        ("2024-03-01", "2024-04-19T20:00Z", {"root": "SPX"}, 49 - 6.5 / 24),
        ("2024-03-01", "2024-03-28", {"root": "NDX"}, 27),
        ("2024-11-22", "2024-11-29", {"root": "SPXW"}, 7 - 3 / 24),  # It is not too short.
        ("2024-11-29 15:00", "2024-12-13", {"root": "SPXW"}, 14 + 3 / 24),
        ("2024-11-29", "2024-12-24", {"root": "XSP"}, 25),
        ("2024-11-22", "2024-11-29", {}, 7),
        ("2025-04-01", "2025-04-18", {"exchange": "eurex"}, 16 - 5.5 / 24),  # Good Friday.
        ("2025-04-21 12:00", "2025-05-16", {"exchange": "eurex"}, 29 - 5.5 / 24),  # Easter Monday.
        ("2024-08-01", "2024-08-15", {"root": "NIFTY"}, 13),
        ("2024-10-02", "2024-10-31", {"root": "NIFTY"}, 30),
    ],
)
def test_days_to_settlement(quoted, expiry, keywords, expected):
    assert days(quoted, expiry, **keywords) == pytest.approx(expected)


def test_as_of_is_on_the_clock_of_an_exchange_that_is_named():
    chain = jh.read_chain(VOLS.assign(expiry="2024-03-28"), as_of="2024-03-01 15:30", exchange="nse")
    assert chain.as_of == dt.datetime(2024, 3, 1, 10, tzinfo=dt.UTC)
    assert 365 * chain.quotes.time[0] == pytest.approx(27)


NIFTY = VOLS.assign(expiry="2024-03-28", root="NIFTY")
COIN = VOLS.assign(expiry="2024-03-29T08:00Z")


@pytest.mark.parametrize("frame", [NIFTY, COIN, VOLS.assign(expiry="2024-03-28T15:00+09:00")], ids=range(3))
@pytest.mark.parametrize("as_of", ["2024-03-01 04:00", dt.datetime(2024, 3, 1, 4)])
def test_as_of_is_in_new_york_whatever_exchange_is_recognised(frame, as_of):
    chain = jh.read_chain(frame, as_of=as_of)
    assert chain.as_of == dt.datetime(2024, 3, 1, 9, tzinfo=dt.UTC)
    assert "it is 04:00 New York" in said(chain)


def test_a_new_york_time_when_the_exchange_is_shut_is_warned_of():
    chain = quietly(NIFTY, as_of="2024-03-01 15:30")
    assert f"{chain.as_of:%d %H:%M}" == "01 15:30"
    advised = re.search(r"market is shut.*--as-of (\S+)\.", chain.warnings[0])[1]
    assert 365 * jh.read_chain(NIFTY, as_of=advised).quotes.time[0] == pytest.approx(27)


@pytest.mark.parametrize(("frame", "left"), [(NIFTY, 27), (COIN, 28)], ids=range(2))
@pytest.mark.parametrize("as_of", ["2024-03-01", "2024-03-01 00:00:00", dt.date(2024, 3, 1)])
def test_a_date_alone_leaves_whole_days(frame, left, as_of):
    chain = jh.read_chain(frame, as_of=as_of)
    assert (chain.as_of.day, 365 * chain.quotes.time[0]) == (1, pytest.approx(left))


@pytest.mark.parametrize(
    ("frame", "stamps", "as_of", "chosen", "in_utc"),
    [
        (NIFTY, ["2024-03-04", "2024-03-05"], "2024-03-04 16:00", 0, "04 21:00"),
        (NIFTY, ["2024-03-04", "2024-03-05"], "2024-03-04 23:30", 1, "05 04:30"),
        (NIFTY, ["2024-03-04", "2024-03-05"], "2024-03-04", 0, "04 10:00"),
        (NIFTY, ["2024-03-04 11:00", "2024-03-04 14:00"], "2024-03-04 11:00", 0, "04 05:30"),
        (COIN, ["2024-03-04T12:00Z", "2024-03-04T17:00Z"], "2024-03-04 12:00", 1, "04 17:00"),
        (COIN, ["2024-03-04T01:00Z", "2024-03-04T22:00Z"], "2024-03-04 20:30", 1, "05 01:30"),
        (COIN, ["2024-03-02T02:00Z", "2024-03-05T02:00Z"], "2024-03-01", 0, "02 02:00"),
        (COIN, ["2024-03-02T02:00Z"], "2024-03-01", 0, "02 02:00"),
        (COIN, ["2024-03-02T02:00Z"], "2024-03-02", 0, "02 02:00"),
    ],
    ids=range(9),
)
def test_as_of_chooses_among_snapshots_on_another_clock(frame, stamps, as_of, chosen, in_utc):
    snapshots = [frame.assign(timestamp=stamp, forward=100 + place) for place, stamp in enumerate(stamps)]
    chain = quietly(pd.concat(snapshots), as_of=as_of)
    assert set(chain.quotes.forward) == {100 + chosen}
    assert f"{chain.as_of.astimezone(dt.UTC):%d %H:%M}" == in_utc


def test_new_york_calendar():
    early = [str(day.date()) for day in pd.date_range("2020", "2025-12-31") if closes_early(day.date())]
    assert " ".join(early) == (
        "2020-11-27 2020-12-24 2021-11-26 2022-11-25 2023-07-03 2023-11-24 "
        "2024-07-03 2024-11-29 2024-12-24 2025-07-03 2025-11-28 2025-12-24"
    )
    nyse = ql.UnitedStates(ql.UnitedStates.NYSE)
    for day in pd.date_range("2019", "2024-12-31").date:
        assert is_trading_day(day) == nyse.isBusinessDay(ql.Date.from_date(day))


def test_eurex_calendar():
    eurex = ql.Germany(ql.Germany.Eurex)
    for day in pd.date_range("2019", "2026-12-31").date:
        assert EXCHANGES["eurex"].trades_on(day) == eurex.isBusinessDay(ql.Date.from_date(day))


UNDATED = synthetic.plain(CLOSING).drop(columns="quote_date")
TRADES = np.array(["2024-02-20", "2024-02-27", "2024-02-26"])[CLOSING.index % 3]
DAYS = (365 * CLOSING.time).round()


@pytest.mark.parametrize("heading", ["Time", "Last Trade Date"])
def test_last_trades_yield_to_any_other_source(heading, tmp_path):
    frame = UNDATED.assign(**{heading: TRADES})
    assert_true_smile(synthetic.read(frame.to_csv() + "Quotes as of 2024-03-01 16:00\n"))
    counted = jh.read_chain(frame.assign(dte=DAYS))
    assert_true_smile(counted)
    assert "2024-03-01 by the days to expiry, but 2024-02-27 by the latest trade" in said(counted)
    frame.to_csv(tmp_path / "spx_01-Mar-2024.csv")
    assert_true_smile(jh.read_chain(tmp_path / "spx_01-Mar-2024.csv"))


def test_a_date_column_that_may_be_of_last_trades():
    assert_true_smile(jh.read_chain(UNDATED.assign(date=TRADES, dte=DAYS)))
    with pytest.raises(jh.QuoteFileError, match="--column 'last_trade=date'"):
        jh.read_chain(UNDATED.assign(date=TRADES))
    named = jh.read_chain(UNDATED.assign(date=TRADES), columns={"last_trade": "date"}, as_of="2024-03-01")
    assert_true_smile(named)


def test_a_lone_later_trade_is_warned_of():
    chain = quietly(UNDATED.assign(lastTradeDate=np.where(CLOSING.index == 5, "2024-03-04", "2024-03-01")))
    assert "dated 2024-03-04 by only 1 of their last trades, against 129 on 2024-03-01" in chain.warnings[0]


def test_a_live_feed_saved_the_next_day_keeps_its_own_date(tmp_path):
    thursday = synthetic.options(dt.datetime(2024, 2, 29, 16))
    frame = thursday[["symbol", "bid", "ask"]].assign(lastTradeDate="2024-02-29 21:00Z")
    frame.to_csv(tmp_path / "spx_2024-03-01.csv")
    chain = jh.read_chain(tmp_path / "spx_2024-03-01.csv")
    assert "2024-02-29 by the latest trade, but 2024-03-01 by the file's name" in said(chain)
    assert chain.as_of.day == 29


def test_a_busy_feed_saved_days_later_keeps_its_own_date(tmp_path):
    trades = pd.Timestamp("2024-03-01 21:00Z") - pd.to_timedelta(CLOSING.index, "s")
    CLOSING[["symbol", "bid", "ask"]].assign(lastTradeDate=trades).to_csv(tmp_path / "spx_2024-03-04.csv")
    assert_true_smile(jh.read_chain(tmp_path / "spx_2024-03-04.csv"))


def test_sources_that_disagree_are_named(tmp_path):
    path = tmp_path / "spx_exp_2024-06-21_2024-02-28.csv"
    path.write_text("As of 2024-02-29\n" + synthetic.plain(JUNE).to_csv())
    chain = jh.read_chain(path)
    assert_true_smile(chain, quotes=13)
    for words in (
        "but 2024-02-29 by the title",
        "but 2024-02-28 by the file's name",
        "expires on 2024-06-21",
    ):
        assert words in said(chain)


def test_rows_stamped_one_by_one_are_one_snapshot():
    def fetched(frame, end):
        stamps = pd.Timestamp(end) - pd.to_timedelta(frame.index % 40, "s")
        return frame[["expiry", "root", "strike", "type", "bid", "ask"]].assign(timestamp=stamps)

    noon = synthetic.options(synthetic.AS_OF.replace(hour=12), spot=4950.0).assign(root="SPXW")
    chain = jh.read_chain(
        pd.concat([fetched(noon, "2024-03-01 12:00"), fetched(CLOSING, "2024-03-01 16:00")])
    )
    assert_true_smile(chain)
    assert chain.dropped["another time of day"] == 130
