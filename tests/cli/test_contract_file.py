import datetime as dt
from pathlib import Path

import numpy as np
import pytest

import jheston as jh
from jheston.books.contract_file import parse_contract, read_contract
from jheston.quotes.dates import NEW_YORK

AS_OF = dt.datetime(2025, 1, 10, 16, tzinfo=NEW_YORK)
CALL = 'type = "digital-call"\nstrike = 100\n'


@pytest.mark.parametrize(
    ("written", "days"),
    [
        ("0.2", 73),
        ("2025-07-10", 181),
        ('"2025-07-10"', 181),
        ("2025-07-10T10:00:00", 180.75),
        ('"2025-07-10 10:00"', 180.75),
        ("2025-07-10T14:00:00Z", 180.75),
        ("[2025-01-10, 1]", [0, 365]),
    ],
)
def test_times_are_years_or_dates(written, days):
    contract = parse_contract(f"{CALL}expiry = {written}", AS_OF)
    assert type(contract) is jh.DigitalCall
    np.testing.assert_allclose(365 * contract.expiry, days)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    (tmp_path / "c.toml").write_text(f"# Échéance\r\n{CALL}expiry = 1", encoding=encoding)
    assert read_contract(tmp_path / "c.toml", None) == jh.DigitalCall(strike=100, expiry=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('type = "asain"', r"'asain' \(did you mean 'asian'"),
        (CALL + "expiri = 1", r"'expiri' \(did you mean 'expiry'"),
        ("strike = 1", "no 'type'"),
        (CALL, "needs expiry"),
        (CALL + "expiry = 2024-12-31", "expiry has a time before the fit's, 2025-01-10"),
        (CALL + "expiry = 20250710", "or a date"),
        (CALL + 'expiry = "01/02/2026"', "or a date"),
        (CALL + "expiry = true", "or a date"),
        (CALL + "expiry = 1\nformat = 2", "format is 2"),
        (CALL + "expiry =", "not valid TOML"),
        ('type = "call"\nstrike = "high"\nexpiry = 1', "strike"),
        ('type = "asian"\nstrike = 1\nfixings = [1, 0.5]', "increasing"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        parse_contract(text, AS_OF)


def test_dates_need_a_dated_fit():
    with pytest.raises(ValueError, match="no quote date"):
        parse_contract(CALL + "expiry = 2025-07-10", None)


def test_every_example_reads():
    examples = [
        path for path in (Path(__file__).parents[2] / "examples").glob("*.toml") if path.stem != "book"
    ]
    as_of = dt.datetime(2022, 6, 10, 16, tzinfo=NEW_YORK)
    assert jh.Asian in {type(read_contract(path, as_of)) for path in examples}


def test_no_break_spaces_are_spaces():
    text = 'type = "call"\nstrike\u00a0=\u202f5000\nexpiry = 0.5'
    assert parse_contract(text, None) == jh.Call(strike=5000, expiry=0.5)
