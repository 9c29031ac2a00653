"""What is ambiguous is settled from evidence and said, or refused with the flag that settles it."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import jheston as jh
from tests.quotes import synthetic
from tests.quotes.synthetic import AS_OF, read

OPTIONS = synthetic.options()
CLEAN = synthetic.cboe(OPTIONS)
UNTITLED = CLEAN.split("\n", 3)[3]


def moment(chain):
    return f"{chain.as_of:%Y-%m-%d %H:%M}"


@pytest.mark.parametrize(
    ("stamp", "expected"),
    [
        ("March 1, 2024, 11:20 AM EST", "2024-03-01 11:20"),
        ("March 1, 2024, 9:20 PM EST", "2024-03-01 16:00"),
        ("March 3, 2024, 11:20 AM EST", "2024-03-01 16:00"),
        ("March 4, 2024, 7:00 AM EST", "2024-03-01 16:00"),
        ("February 19, 2024, 11:20 AM EST", "2024-02-16 16:00"),  # Presidents' Day.
    ],
)
def test_a_stamp_outside_trading_hours_means_the_last_close(stamp, expected):
    assert moment(read(synthetic.cboe(OPTIONS, stamp))) == expected


@pytest.mark.parametrize(
    ("as_of", "expected"),
    [
        ("2024-02-29", "2024-02-29 16:00"),
        ("2024-03-02 11:00", "2024-03-02 11:00"),
        ("2024-03-01T20:00:00+01:00", "2024-03-01 14:00"),
        (dt.date(2024, 2, 28), "2024-02-28 16:00"),
        (np.datetime64("2024-03-01T10:15"), "2024-03-01 10:15"),
    ],
)
def test_as_of_wins(as_of, expected):
    chain = read(CLEAN, as_of=as_of)
    assert moment(chain) == expected
    left = pd.Timestamp("2024-12-20 09:30") - pd.Timestamp(expected)
    assert chain.quotes.time.max() == pytest.approx(left / pd.Timedelta(days=365))


def test_no_quote_date(tmp_path):
    with pytest.raises(jh.QuoteFileError, match=r"no quote date.*--as-of"):
        read(UNTITLED)
    pd.testing.assert_frame_equal(read(UNTITLED, as_of=AS_OF).quotes, read(CLEAN).quotes)
    (tmp_path / "spx_20240301.csv").write_text(UNTITLED)
    chain = jh.read_chain(tmp_path / "spx_20240301.csv")
    assert moment(chain) == "2024-03-01 16:00"
    assert "file's name" in chain.notes[0]


def test_a_title_date_that_the_rows_contradict_is_not_believed():
    chain = read("Saved 2023-04-26\n" + synthetic.yfinance(OPTIONS))
    assert moment(chain) == "2024-03-01 16:00"
    with pytest.raises(jh.QuoteFileError, match=r"expired on 2024-03-04.*--as-of"):
        read(synthetic.cboe(OPTIONS, "April 2, 2024, 3:00 PM EDT"))


def test_day_or_month_first():
    frame = synthetic.plain(synthetic.options(series=[("SPXW", "2024-04-05")])).assign(expiry="04/05/2024")
    assert read(frame.to_csv()).quotes.expiry[0] == pd.Timestamp("2024-04-05")  # 4 May is a Saturday.
    text = frame.assign(expiry="04/03/2025").to_csv()
    with pytest.raises(jh.QuoteFileError, match=r"'04/03/2025'.*--day-first"):
        read(text)
    assert read(text, day_first=True).quotes.expiry[0] == pd.Timestamp("2025-03-04")
    assert read(text, day_first=False).quotes.expiry[0] == pd.Timestamp("2025-04-03")


def test_several_days():
    closing, earlier = [("SPXW", day) for _, day in synthetic.SERIES], dt.datetime(2024, 2, 29, 16)
    text = synthetic.optionsdx(synthetic.options(earlier, closing, spot=4950.0), earlier)
    text += synthetic.optionsdx(synthetic.options(series=closing)).split("\n", 1)[1]
    latest = read(text)
    assert (moment(latest), latest.dropped["another day"]) == ("2024-03-01 16:00", 130)
    assert "2 quote days" in latest.notes[0]
    assert read(text, as_of="2024-02-29").market.spot == pytest.approx(4950, rel=1e-5)
    with pytest.raises(jh.QuoteFileError, match="2024-02-27 is not among them"):
        read(text, as_of="2024-02-27")


def test_several_snapshots_of_a_day():
    noon = synthetic.plain(synthetic.options(AS_OF.replace(hour=12), spot=4950.0))
    frame = pd.concat([noon.assign(time="12:00"), synthetic.plain(OPTIONS).assign(time="16:00")])
    assert jh.read_chain(frame).market.spot == pytest.approx(5000, rel=1e-5)
    assert jh.read_chain(frame, as_of="2024-03-01 12:00").market.spot == pytest.approx(4950, rel=1e-5)
    with pytest.raises(jh.QuoteFileError, match="more than once"):
        jh.read_chain(frame.drop(columns="time"))


def test_several_underlyings_and_american_options():
    other = synthetic.plain(synthetic.options(spot=4950.0)).assign(root="SPY")
    frame = pd.concat([synthetic.plain(OPTIONS), other])
    with pytest.raises(jh.QuoteFileError, match="'SPX', 'SPY' with --underlying"):
        jh.read_chain(frame)
    assert jh.read_chain(frame, underlying="^spx").dropped["another underlying"] == 130
    with pytest.warns(UserWarning, match="American"):
        assert jh.read_chain(frame, underlying="SPY").warnings
    with pytest.warns(UserWarning, match="American"):
        jh.read_chain(synthetic.plain(OPTIONS).assign(exercise_style="A"))


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (OPTIONS[["strike", "forward", "vol"]].assign(T=(OPTIONS.time * 365).round()), "days or years"),
        (OPTIONS[["time", "strike", "type", "bid"]], "gives ask"),
        (OPTIONS[["time", "strike", "vol"]], "no forward column"),
        (OPTIONS.loc[OPTIONS.type == "C", ["time", "strike", "type", "bid", "ask"]], "--spot"),
        (OPTIONS[["time", "strike", "bid", "ask"]], "gives type"),
        (synthetic.plain(OPTIONS).replace({"type": {"C": "P", "P": "C"}}), "swapped"),
        (
            synthetic.plain(OPTIONS).assign(quote_date="2024-03-01", expiry="2024-03-04").head(26),
            "--min-days",
        ),
    ],
)
def test_refusals_name_the_way_out(frame, message):
    with pytest.raises(jh.QuoteFileError, match=message):
        jh.read_chain(frame)


@pytest.mark.parametrize(
    "keywords", [{"min_days": -1}, {"min_delta": 2}, {"decimal": ";"}, {"as_of": "soon"}, {"rate": 5}]
)
def test_bad_keywords(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        read(CLEAN, **keywords)
