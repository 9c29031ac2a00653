"""The most that jheston takes on. Each limit is far above real use; docs/conventions.md has the table."""

from typing import NamedTuple


class Limit(NamedTuple):
    most: float
    what: str

    def check(self, subject: str, amount: float, remedy: str = "") -> None:
        """Raise ``ValueError`` if ``subject``, such as "the file has", comes to more than the limit."""
        if amount > self.most:
            found = f"{subject} {_figure(amount)} {self.what}, and the limit is {_figure(self.most)}"
            raise ValueError(f"{found}; {remedy}" if remedy else found)


DATES = Limit(50_000, "fixings and other dates")
STEPS = Limit(2_000_000, "steps")
QUADRATIC_STEPS = Limit(20_000, "steps of a scheme whose time and memory go with their square")
PATH_STEPS = Limit(10**13, "path-steps for each process")
SIMULATED_PRICES = Limit(100_000, "prices to simulate at once")
PRICES = Limit(10**7, "prices")
PATH_VALUES = Limit(10**9, "values in each array")
STARTS = Limit(10_000, "starts")
NESTING = Limit(16, "levels of nesting")
KEY_LENGTH = Limit(200, "characters in one key or value")
TRADES = Limit(100_000, "trades")
BOOK_DATES = Limit(10**7, "fixings and other dates")
TABLE_CELLS = Limit(5_000_000, "cells")
BOOK_BYTES = 2**25
CONTRACT_BYTES = 2**20
FIT_BYTES = 2**28
LEAST_RMSE = 1e-10


def _figure(amount: float) -> str:
    if amount > 10**300:
        return "over 1e+300"
    return f"{amount:,.0f}" if amount < 10**12 else f"{amount:.3g}"
