import datetime as dt

import numpy as np
import pytest
import QuantLib as ql
from hypothesis import assume, given, settings, strategies as st

from jheston.books.calendars import ROLLS
from jheston.books.clock import calendar_named
from jheston.books.contract_file import parse_contract
from jheston.books.schedules import schedule_days, tenor_of

NEW_YORK, NYSE = calendar_named(None), ql.UnitedStates(ql.UnitedStates.NYSE)
AS_OF = dt.datetime(2024, 1, 2, 16)
CONVENTIONS = dict(
    zip(
        ROLLS,
        (ql.ModifiedFollowing, ql.Following, ql.Preceding, ql.ModifiedPreceding, ql.Unadjusted),
        strict=True,
    )
)
DAYS = st.dates(dt.date(2000, 1, 1), dt.date(2040, 1, 1))


def quantlib(start, end, tenor, roll, backward=False, end_of_month=False):
    rule = ql.DateGeneration.Backward if backward else ql.DateGeneration.Forward
    ends, roll = map(ql.Date.from_date, (start, end)), CONVENTIONS[roll]
    return sorted(
        {day.to_date() for day in ql.Schedule(*ends, ql.Period(tenor), NYSE, roll, roll, rule, end_of_month)}
    )


def fixings(table, head='type = "asian"'):
    contract = parse_contract(f"{head}\nfixings = {{{table}}}", AS_OF)
    return [(AS_OF + dt.timedelta(days=round(365 * time))).strftime("%m-%d") for time in contract.fixings]


def test_business_days_are_quantlibs():
    first, last = dt.date(1998, 1, 1), dt.date(2060, 12, 31)
    theirs = NYSE.businessDayList(ql.Date.from_date(first), ql.Date.from_date(last))
    assert NEW_YORK.open_days(first, last) == [day.to_date() for day in theirs]


@settings(max_examples=400)
@given(
    DAYS,
    st.integers(10, 900),
    st.sampled_from(["1w", "2w", "1m", "3m", "6m", "1y"]),
    st.sampled_from(ROLLS),
    st.booleans(),
)
def test_schedules_are_quantlibs(start, days, tenor, roll, backward):
    end, stub = start + dt.timedelta(days), "short-first" if backward else "short-last"
    ours = schedule_days(start, end, tenor_of(tenor), NEW_YORK, roll, stub, end_of_month=False)
    assert ours == quantlib(start, end, tenor, roll, backward)


@given(DAYS, st.integers(1, 12), st.sampled_from(["1m", "3m"]))
def test_month_ends_are_quantlibs(day, periods, tenor):
    start = NYSE.endOfMonth(ql.Date.from_date(day))
    start, end = start.to_date(), NYSE.endOfMonth(start + ql.Period(tenor) * periods).to_date()
    expected = quantlib(start, end, tenor, ROLLS[0], end_of_month=True)
    assert schedule_days(start, end, tenor_of(tenor), NEW_YORK) == expected and len(expected) == periods + 1


@given(DAYS, st.integers(20, 200), st.integers(1, 7))
def test_tenors_in_days_count_business_days(start, days, step):
    end = start + dt.timedelta(days)
    assume(NEW_YORK.is_open(start) and NEW_YORK.is_open(end))
    counted = [NYSE.advance(ql.Date.from_date(start), n, ql.Days).to_date() for n in range(0, days, step)]
    expected = [*(day for day in counted if day < end), end]
    assert schedule_days(start, end, tenor_of(f"{step}d"), NEW_YORK) == expected


@pytest.mark.parametrize(
    ("ends", "more", "expected"),
    [
        (("01-19", "04-19"), "", ["02-20", "03-19", "04-19"]),
        (("01-19", "03-19"), ", include_start = true", ["01-19", "02-20", "03-19"]),
        (("01-19", "03-19"), ', roll = "preceding"', ["02-16", "03-19"]),
        (("01-19", "03-19"), ", holidays = [2024-02-20]", ["02-21", "03-19"]),
        (("01-12", "03-15"), "", ["02-12", "03-15"]),
        (("01-12", "03-15"), ', stub = "short-last"', ["02-12", "03-12", "03-15"]),
        (("01-12", "03-26"), "", ["02-12", "03-12", "03-26"]),
        (("01-12", "03-26"), ', stub = "long-last"', ["02-12", "03-26"]),
        (("01-12", "03-26"), ', stub = "short-first"', ["01-26", "02-26", "03-26"]),
        (("01-12", "03-26"), ', stub = "long-first"', ["02-26", "03-26"]),
        (("02-29", "06-28"), "", ["03-28", "04-30", "05-31", "06-28"]),
        (("02-29", "05-29"), "", ["03-28", "04-29", "05-29"]),
    ],
)
def test_monthly_conventions(ends, more, expected):
    assert fixings(f'start = 2024-{ends[0]}, end = 2024-{ends[1]}, frequency = "monthly"{more}') == expected


@pytest.mark.parametrize("head", ['type = "cliquet"', 'type = "variance-swap"\nstrike = 0.2'])
def test_returns_begin_on_the_start(head):
    assert fixings('start = 2024-01-12, end = 2024-01-17, frequency = "daily"', head) == [
        "01-12",
        "01-16",
        "01-17",
    ]


def test_a_start_on_a_holiday_costs_no_daily_fixing():
    assert fixings('start = 2024-01-15, end = 2024-01-17, frequency = "daily"') == ["01-16", "01-17"]


@pytest.mark.parametrize(
    ("frequency", "count"), [("daily", 252), ("Weekly", 52), ("2w", 26), ("semi-annual", 2), ("1y", 1)]
)
def test_years_are_cut_evenly(frequency, count):
    contract = parse_contract(
        f'type = "asian"\nfixings = {{start = 0, end = 1, frequency = "{frequency}"}}', None
    )
    np.testing.assert_allclose(contract.fixings, np.arange(1, count + 1) / count)


def test_unknown_holidays_are_warned_of_until_they_are_listed(recwarn):
    table, head = (
        'start = 2024-04-30, end = 2024-05-02, frequency = "daily"',
        'type = "asian"\nexchange = "Asia/Tokyo"',
    )
    assert fixings(table, head + "\nholidays = [2024-05-01]") == ["05-02"] and not recwarn
    with pytest.warns(UserWarning, match="holidays"):
        assert fixings(table, head) == ["05-01", "05-02"]


def test_a_contract_file_sees_early_closes_only_if_it_names_its_exchange():
    call = 'type = "call"\nstrike = 1\nexpiry = 2024-07-03\n'
    plain, named = (parse_contract(call + more, AS_OF).expiry for more in ("", 'exchange = "new-york"'))
    assert (365 * plain, 365 * named) == pytest.approx((183, 182.875))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("start = 0, end = 1", "needs frequency"),
        ('start = 0, end = 1, frequency = "bimonthly"', "it must be daily"),
        ('start = 0, end = 1, frequency = "0d"', "it must be daily"),
        ('start = 1, end = 0, frequency = "1m"', "before its end"),
        ('start = 0, end = 2025-01-02, frequency = "1m"', "both be dates"),
        ('start = 0, end = 1, frequency = "1m", rol = "following"', "did you mean 'roll'"),
        ('start = 0, end = 1, frequency = "1m", include_start = "no"', "true or false"),
        ('start = -100, end = 100, frequency = "1d"', "the limit is 50,000"),
    ],
)
def test_mistakes_are_named(table, message):
    with pytest.raises(ValueError, match=message):
        fixings(table)
