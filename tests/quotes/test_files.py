"""The synthetic files in files/ give the markets that they were made from."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import jheston as jh
from tests.quotes.synthetic import quietly, said

FILES = Path(__file__).with_name("files")
CARRY = {"spot": 5000, "rate": 0.04, "dividend": 0.01}
DATED = {"as_of": "2025-03-03"}
WEEK, MONTHS = {11: 5004.52}, {39: 5016.05, 95: 5039.19, 193: 5079.95}
COIN = {25: 80329.44, 116: 81540.12, 298: 84016.48}


def smile(level):
    return lambda k: level - 0.3 * k + 0.4 * k**2


class Right(NamedTuple):
    forwards: dict
    kept: int
    options: int
    keywords: dict | None = None
    vol: object = smile(0.2)
    day: str | None = "2025-03-03"
    warning: str | None = None


RIGHT = {
    "wide_quotes_kept.csv": Right({39: 501.61, 95: 503.92, 368: 515.35}, 41, 82),
    "wide_quotes_stale.csv": Right({39: 501.61, 95: 503.92, 193: 507.99, 284: 511.81, 368: 515.35}, 53, 106),
    "barchart_last_trade_days.csv": Right(WEEK, 13, 26),
    "barchart_intraday.csv": Right(WEEK, 13, 26),
    "spx-options-exp-2025-03-14-weekly-show-all-stacked-03-03-2025.csv": Right(WEEK, 13, 26),
    "deribit_coin_prices.csv": Right(COIN, 28, 60, DATED, smile(0.6)),
    "deribit_underlying_price.csv": Right(COIN, 28, 60, DATED, smile(0.6)),
    "optionsdx_btc.txt": Right(COIN, 28, 60, vol=smile(0.6)),
    "zoned_stamps.csv": Right({8: 24000}, 11, 22, vol=lambda k: 0.11, day="2026-08-31"),
    "expiry_day_before_symbol.csv": Right(WEEK | {39: 5016.05}, 10, 20),
    "effective_date.csv": Right(WEEK, 5, 10, day="2025-03-13"),
    "option-chain-ED-NIFTY-11-Apr-2025.csv": Right({39: 22070.63}, 8, 16, DATED),
    "yahoo_zero_bids.csv": Right({44: 4350}, 15, 30, {}, lambda k: 0.2, "2021-10-06", "every bid is zero"),
    "calls_only.csv": Right(MONTHS, 9, 24, CARRY, day=None),
    "vol_grid.csv": Right({91.25: 1, 182.5: 1, 365: 1, 730: 1}, 20, 20, {"min_delta": 0}, day=None),
    "bloomberg_omon.xlsx": Right(
        {39: 100.321, 95: 100.784, 193: 101.599}, 9, 24, CARRY | {"spot": 100, "exercise": "european"}
    ),
    "cboe_all_exchanges.dat": Right({39: 100.32}, 8, 64, warning="American"),
    "cboe_delayed.json": Right(MONTHS, 24, 48),
}


@pytest.mark.parametrize("name", RIGHT)
def test_each_file(name):
    right = RIGHT[name]
    chain = quietly(FILES / name, **right.keywords or {})
    quotes = chain.quotes
    np.testing.assert_allclose(365 * quotes.time.unique(), list(right.forwards), atol=1e-3)
    np.testing.assert_allclose(
        quotes.groupby("time").forward.first(), list(right.forwards.values()), rtol=3e-5
    )
    np.testing.assert_allclose(
        quotes.market_vol, right.vol(np.log(quotes.strike / quotes.forward)), rtol=5e-3
    )
    assert (len(quotes), chain.option_count) == (right.kept, right.options)
    assert len(quotes) + sum(chain.dropped.values()) == right.options
    assert (chain.as_of and str(chain.as_of.date())) == right.day
    assert [right.warning in warning for warning in chain.warnings] == [True] * bool(right.warning)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("barchart_intraday.csv", {"last_trade": "Time"}),
        ("deribit_coin_prices.csv", {"price": "mark_price"}),
        ("yahoo_zero_bids.csv", {"price": "lastPrice"}),
        ("calls_only.csv", {"call_bid": "Bid", "call_ask": "Ask"}),
    ],
)
def test_naming_the_right_column_changes_nothing(name, columns):
    keywords = RIGHT[name].keywords or {}
    named = jh.read_chain(FILES / name, columns=columns, **keywords)
    assert named.quotes.equals(quietly(FILES / name, **keywords).quotes)


def test_what_is_said_of_them():
    assert "(2025-03-13 against 2025-03-14)" in said(quietly(FILES / "expiry_day_before_symbol.csv"))
    assert quietly(FILES / "cboe_all_exchanges.dat").dropped["another exchange"] == 48
    carry = quietly(FILES / "forward_far_from_spot.csv").warnings[-1]
    assert "3009.64 at 193 days and a stated spot of 5000: a carry of -96% a year" in carry
    zoned = jh.read_chain(FILES / "zoned_stamps.csv", as_of="2026-08-31T15:30+05:30")
    assert 365 * zoned.quotes.time[0] == pytest.approx(8)
