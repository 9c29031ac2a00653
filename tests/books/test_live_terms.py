"""The past of double barriers, touches, and trades that have expired and are unpaid. Levels are synthetic."""

import math

import jax
import pandas as pd
import pytest

import jheston as jh
from jheston.books.reading import parse_book

CLOSES = pd.Series([100.0, 110, 90, 95, 105], pd.date_range("2025-02-03", "2025-02-07"))
LIVE, UNPAID = "start = 2025-02-03\nexpiry = 2025-06-20\n", "expiry = 2025-02-06\npayment = 2025-02-10\n"


def contract(kind, terms):
    text = f'[[trade]]\nid = "a"\nquantity = 1\ntype = "{kind}"\n{terms}'
    return parse_book(text, "2025-02-07", closes=CLOSES).trades[0].contract


@pytest.mark.parametrize(
    ("kind", "terms", "crossed"),
    [
        ("double-barrier", "strike = 100\nlower = 89\nupper = 111", False),
        ("double-barrier", "strike = 100\nlower = 90\nupper = 111", None),
        ("double-barrier", 'strike = 100\nlower = 89\nupper = 110\nknock = "in"', True),
        ("one-touch", "upper = 110", True),
        ("one-touch", 'lower = 90\npaid = "at-hit"', None),
        ("Double No Touch", "lower = 89\nupper = 111", False),
        ("no-touch", "upper = 110", None),
    ],
)
def test_touches(kind, terms, crossed):
    assert getattr(contract(kind, LIVE + terms), "crossed", None) is crossed


def test_a_barrier_is_not_watched_after_its_expiry():
    terms = "start = 2025-02-05\nstrike = 90\n" + UNPAID
    barrier, touch = (
        contract("barrier", terms + "barrier = 100"),
        contract("touch", "start = 2025-02-05\nupper = 100\n" + UNPAID),
    )
    assert (barrier.crossed, list(barrier.past_fixings), touch.crossed) == (False, [95], False)


@pytest.mark.parametrize(
    ("kind", "terms", "recorded"),
    [
        ("digital-put", UNPAID + "strike = 100", [95]),
        ("asian", UNPAID + "fixings = [2025-02-03, 2025-02-04]", [100, 110, 95]),
        ("asian", UNPAID + "start = 2025-02-03", [95]),
        ("vol swap", LIVE + 'strike = 0.2\nfrequency = "daily"\nreturns = "Simple"', list(CLOSES)),
        ("path-payoff", 'times = [2025-02-04, 1]\npayment = [0.5, 1]\nfunction = "S - 100"', [110]),
    ],
)
def test_recorded_levels(kind, terms, recorded):
    assert list(contract(kind, terms).past_fixings) == recorded


def test_a_continuous_average_so_far():
    assert contract("asian", LIVE).past_average == pytest.approx((50 + 110 + 90 + 95 + 52.5) / 4)
    geometric = (math.sqrt(100 * 95) * 110 * 90) ** (1 / 3)
    terms = UNPAID + 'start = 2025-02-03\nstrike = 1\naverage = "geometric"'
    assert contract("asian", terms).past_average == pytest.approx(geometric)


def test_a_forward_start_is_owed_its_payoff_between_expiry_and_payment(tmp_path):
    terms = "start = 2024-03-05\nexpiry = 2024-03-12\npayment = 2024-03-15\nmoneyness = 0.9"
    (tmp_path / "book.toml").write_text(f'[[trade]]\nid = "a"\nquantity = 1\ntype = "forward-start"\n{terms}')
    (tmp_path / "closes.csv").write_text("date,close\n2024-03-05,100\n2024-03-12,97\n2024-03-13,120\n")
    (trade,) = jh.read_book(tmp_path / "book.toml", "2024-03-13", closes=tmp_path / "closes.csv")
    market, method = jh.Market(spot=120.0, rate=0.05), jh.MonteCarlo(paths=256)
    price = jh.price(jh.BlackScholes(vol=0.2), trade.contract, market, method, key=jax.random.key(0))
    assert float(price.value) == pytest.approx(7 * math.exp(-0.05 * 2 / 365), rel=1e-12)
    with pytest.raises(ValueError, match="expiry"):
        trade.contract.replace(past_fixings=[100])


@pytest.mark.parametrize(("strike", "owed"), [("strike = 100", 10), ('kind = "put"', 15), ("", 5)])
def test_a_continuous_lookback_that_has_expired_is_owed_its_payoff(strike, owed):
    lookback = contract("lookback", "start = 2025-02-03\n" + UNPAID + strike)
    inputs = jh.BlackScholes(vol=0.3), lookback, jh.Market(spot=120.0, rate=0.05), jh.MonteCarlo(paths=64)
    assert float(jh.price(*inputs, key=jax.random.key(0)).value) == pytest.approx(
        owed * math.exp(-0.15 / 365)
    )
