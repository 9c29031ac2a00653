"""All levels here are synthetic."""

import datetime as dt
import types

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import jheston as jh
from jheston.books.closes import read_closes
from jheston.books.reading import parse_book

# The 28th is Thanksgiving, and the 29th closes at 13:00.
DAYS = pd.to_datetime(["2024-11-25", "2024-11-26", "2024-11-27", "2024-11-29", "2024-12-02", "2024-12-03"])
CLOSES = pd.Series([100.0, 102, 98, 104, 101, 103], DAYS)
BARS = pd.DataFrame({"Close": CLOSES, "High": CLOSES + 2, "Low": CLOSES - 2})
DAILY = '{start = 2024-11-25, end = 2024-12-31, frequency = "daily"}'
ASIAN = f'type = "asian"\nstrike = 100\nfixings = {DAILY}\n'
BARRIER = 'type = "barrier"\nstrike = 100\nexpiry = 2024-12-31\n'
LOOKBACK = 'type = "lookback"\nstart = 2024-11-25\nexpiry = 2024-12-31\n'
NOTE = 'type = "autocall"\nstrike = 100\ncoupon = 0.02\nfixings = [2024-11-26, 2024-11-29, 2024-12-31]\n'
SINCE = "start = 2024-11-25\n"


def read(terms, as_of="2024-12-02", closes=BARS):
    book = parse_book(f'[[trade]]\nid = "a"\nquantity = 1\n{terms}', as_of, closes=closes)
    return book.trades[0].contract, book.trades[0].note, " ".join(book.warnings)


@pytest.mark.parametrize(
    ("text", "has_range"),
    [
        (
            "Date,Open,High,Low,Close,Adj Close,Volume\n2024-11-25,1,5002,4998,5000.5,4000,9\n"
            "2024-11-26,null,null,null,null,null,null",
            True,
        ),
        (
            "Price,Close,High,Low\nTicker,^GSPC,^GSPC,^GSPC\nDate,,,\n"
            "2024-11-25 00:00:00-05:00,5000.5,5002,4998",
            True,
        ),
        ("Date\tHigh\tLow\tClose*\tAdj Close**\nNov 25, 2024\t5,002.00\t4,998.00\t5,000.50\t1", True),
        ("Data,Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen\n2024-11-25,1,5002,4998,5000.5,9", True),
        ("Date,Close/Last,Volume,Open,High,Low\n11/25/2024,$5000.50,9,$1,$5002,$4998", True),
        ("Date,Close/Last,Open,High,Low\n11/25/2024,5000.50,0.00,0.00,0.00", False),
        ("A line about the data\nDATE,SPX\n11/25/2024,5000.500000", False),
        ("Datum;Schlusskurs\n25.11.2024;5.000,50", False),
    ],
)
def test_downloads(tmp_path, text, has_range):
    (tmp_path / "closes.csv").write_text(text)
    bar = (5000.5, 4998, 5002, True) if has_range else (5000.5, 5000.5, 5000.5, False)
    assert read_closes(tmp_path / "closes.csv").bars == {dt.date(2024, 11, 25): bar}


def test_a_workbook_and_pandas_agree(tmp_path):
    BARS.to_excel(tmp_path / "closes.xlsx")
    zoned = BARS.tz_localize("Asia/Tokyo")
    assert (
        read_closes(tmp_path / "closes.xlsx")
        == read_closes(zoned)
        == read_closes(BARS.reset_index(names="Date"))
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,Close\n01/02/2024,5", "--day-first"),
        ("Date,Adj Close\n2024-01-02,5", "adjusted close"),
        ("Date,Close\n2024-01-02,5\n2024-01-02,6", "second close"),
        ("Date,Close\n2024-01-02,5,000.5", "quotation marks"),
        ("Date,SPX,NDX\n2024-01-02,5,6", "headings"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, text, message):
    (tmp_path / "closes.csv").write_text(text)
    with pytest.raises(jh.BookError, match=message) as error:
        read(ASIAN, closes=tmp_path / "closes.csv")
    assert [fault.field for fault in error.value.faults] == ["closes"]


@pytest.mark.parametrize(
    ("as_of", "recorded", "hours_to_the_29th"),
    [
        ("2024-11-29T12:00", [102, 98], 1),
        ("2024-11-29T13:00", [102, 98, 104], 0),
        ("2024-11-29T19:00Z", [102, 98, 104], -1),
        (dt.date(2024, 11, 29), [102, 98, 104], 0),
        (pd.Timestamp("2024-11-29"), [102, 98, 104], 0),
        (types.SimpleNamespace(as_of=dt.datetime(2024, 12, 2, 15, 59)), [102, 98, 104], -75 + 1 / 60),
    ],
)
def test_a_fixing_is_recorded_from_its_close(as_of, recorded, hours_to_the_29th):
    asian, _, _ = read(ASIAN, as_of)
    assert list(asian.past_fixings) == recorded and asian.fixings[2] * 365 * 24 == pytest.approx(
        hours_to_the_29th
    )


def test_todays_close_may_be_missing_only_at_the_close():
    assert list(read(ASIAN, "2024-11-29", CLOSES[:3])[0].past_fixings) == [102, 98]
    for terms, as_of in ((ASIAN, "2024-11-29T13:01"), (f'type = "cliquet"\nfixings = {DAILY}', "2024-11-29")):
        with pytest.raises(jh.BookError, match="no close for 2024-11-29"):
            read(terms, as_of, CLOSES[:3])


@given(st.datetimes(dt.datetime(2024, 11, 25, 1), dt.datetime(2024, 12, 4, 15)), st.integers(90, 110))
def test_the_same_book_runs_at_any_moment_and_never_looks_ahead(moment, barrier):
    known = BARS[[day + pd.Timedelta(hours=13 if day.day == 29 else 16) <= moment for day in DAYS]]
    asian = read(ASIAN, moment.isoformat())[0]
    assert list(() if asian.past_fixings is None else asian.past_fixings) == list(known.Close[1:])
    touched = max([*known.Close[:1], *known.High[1:], 0]) >= barrier
    assert (read(f"{BARRIER}{SINCE}barrier = {barrier}", moment.isoformat())[0] is None) == touched


def test_given_fixings_stand_and_the_rest_are_added():
    asian, note, warning = read(ASIAN + "past_fixings = [102.001, 97]")
    assert list(asian.past_fixings) == [102.001, 97, 104, 101] and "2" in note
    assert "97 for 2024-11-27, whose close is 98" in warning and "11-26" not in warning


def test_a_forward_start_takes_its_strike():
    assert list(read('type = "forward-start"\nstart = 2024-11-27\nexpiry = 1')[0].past_fixings) == [98]


@pytest.mark.parametrize(
    ("terms", "closes", "crossed", "warned"),
    [
        (SINCE + "barrier = 106", BARS, True, ""),
        (SINCE + "barrier = 90", BARS, True, "check its level and side"),
        (SINCE + "barrier = 106.5", BARS, False, ""),
        (SINCE + "barrier = 106", CLOSES, False, "lack highs and lows"),
        ("start = 2024-11-29\nbarrier = 106", BARS, False, "range of 2024-11-29"),
        (f"monitoring = {DAILY}\nbarrier = 106", BARS, False, ""),
        (f"monitoring = {DAILY}\nbarrier = 104", BARS, True, ""),
        (SINCE + "barrier = 120\ncrossed = true", BARS, True, "show no touch"),
        ("barrier = 106\ncrossed = false", BARS, False, "with no start"),
    ],
)
def test_touches(terms, closes, crossed, warned):
    barrier, _, warning = read(f'{BARRIER}knock = "up-and-in"\n{terms}', closes=closes)
    assert barrier.crossed is crossed and warned in warning and bool(warned) == bool(warning)


@pytest.mark.parametrize(("terms", "extreme"), [("", 96), ('kind = "put"', 106), ("strike = 90", 106)])
def test_extremes(terms, extreme):
    assert read(LOOKBACK + terms)[0].past_extreme == extreme


@pytest.mark.parametrize(("level", "crossed"), [(96, False), (96.5, True)])
def test_a_note_is_knocked_in_only_below_its_level(level, crossed):
    terms = f"{NOTE}{SINCE}autocall_barrier = 110\nknock_in_barrier = {level}\ncontinuous_knock_in = true"
    assert read(terms)[0].crossed is crossed


def test_a_called_note_lives_until_it_is_paid():
    terms = NOTE + "autocall_barrier = [110, 104, 100]\npayment = [2024-11-29, 2024-12-03, 2025-01-03]"
    note, remark, _ = read(terms)
    assert np.array_equal(note.past_fixings, [102, 104]) and "Called on 2024-11-29" in remark
    assert read(terms, "2025-01-02")[:2] == (
        None,
        "Called on 2024-11-29, at 104. Ended: it was repaid on 2024-12-03.",
    )


def test_an_option_lives_through_its_close():
    call = 'type = "call"\nstrike = 100\nexpiry = 2024-12-02'
    assert read(call)[0].expiry == 0
    assert read(call, "2024-12-02T16:15")[:2] == (None, "Ended: its last date was 2024-12-02.")


def test_a_rebate_that_is_due_now_stays_in_the_book():
    terms = f"{BARRIER}barrier = 104\nrebate = 5\nmonitoring = {DAILY}"
    assert read(terms, "2024-11-29")[0].crossed is False
    assert "104 on 2024-11-29" in read(terms)[1] and read(terms)[0] is None


@pytest.mark.parametrize(
    ("terms", "closes", "field", "message"),
    [
        (ASIAN, None, "past_fixings", "2024-11-26.*--closes"),
        (ASIAN, CLOSES.drop(DAYS[2]), "past_fixings", "no close for 2024-11-27"),
        ('type = "asian"\nfixings = [2024-11-28, 1]', BARS, "past_fixings", "not a business day"),
        ('type = "asian"\nfixings = [2024-11-27T09:30:00, 1]', BARS, "past_fixings", "plain date"),
        (BARRIER + "barrier = 120", BARS, "start", "needs start"),
        (BARRIER + "barrier = 120\nstart = 2024-12-10", BARS, "start", "after today"),
        (BARRIER + SINCE + "barrier = 120", None, "crossed", "--closes"),
        (BARRIER + SINCE + "barrier = 120", BARS.drop(DAYS[2]), "crossed", "no close for 2024-11-27"),
        (BARRIER + SINCE + "barrier = 105\ncrossed = false", BARS, "crossed", "106 on 2024-11-29"),
        (LOOKBACK + "past_extreme = 99", BARS, "past_extreme", "96 on 2024-11-27"),
    ],
)
def test_an_unknown_or_contradicted_past_is_a_fault(terms, closes, field, message):
    with pytest.raises(jh.BookError, match=message) as error:
        read(terms, closes=closes)
    assert [(fault.id, fault.field) for fault in error.value.faults] == [("a", field)]


def test_closes_far_from_spot_are_doubted():
    fit = types.SimpleNamespace(as_of=dt.date(2024, 12, 2), market=jh.Market(spot=1010))
    assert "spot is 1010" in read(ASIAN, fit)[2]
