"""Stored books of format 1 keep their meaning in every release. The files are never written again."""

from pathlib import Path

import numpy as np
import pytest

import jheston as jh
from jheston.books.contract_file import read_contract
from jheston.books.formulas import Formula

STORED, EXAMPLES = Path(__file__).parent / "format1", Path(__file__).parents[2] / "examples"
PUT = {"strike": 5000, "expiry": 70 / 365, "kind": "put"}
TRADES = [
    ("007", -1500, jh.Put(strike=4800.5, expiry=70 / 365)),
    # The exchange was closed on 9 January, so that fixing moves to the 10th.
    ("1E5", 2, jh.Asian(strike=5000, fixings=np.array([-8, 0, 6, 13]) / 365, past_fixings=[5010.25, 5000.5])),
    ("knock-in", 3, jh.Barrier(**PUT, barrier=4900, knock="down-and-in", crossed=True)),
    (
        "variance",
        -1,
        jh.VarianceSwap(
            strike=0.2, fixings=np.array([-3, -2, 0, 3, 4]) / 365, past_fixings=[4960.5, 4985.25, 5000.5]
        ),
    ),
    (
        "formula",
        1,
        jh.PathPayoff(function=Formula("max(mean(S) - K, 0)"), times=[0.5, 1], params={"K": 5000.0}),
    ),
    ("expired", 1, None),
]


@pytest.mark.parametrize(("name", "closes"), [("book.toml", None), ("book.csv", STORED / "closes.csv")])
def test_stored_books(name, closes):
    book = jh.read_book(STORED / name, "2025-01-10", closes=closes)
    assert [(trade.id, trade.quantity, trade.contract) for trade in book] == TRADES


def test_the_two_example_books_are_the_same():
    toml, table = (jh.read_book(EXAMPLES / name) for name in ("book.toml", "book.csv"))
    assert len(toml) == 12 and toml.trades == table.trades and not toml.warnings + table.warnings
    assert all(trade.contract for trade in toml)


def test_the_example_formula_pays_what_it_says():
    payoff = read_contract(EXAMPLES / "path-payoff.toml", None)
    assert payoff.function.shape(4, payoff.params) == () and payoff.boundary.shape(4, payoff.params) == (2,)
