"""Cash dividends in NumPy, and their value today."""

from typing import NamedTuple

import numpy as np


class Payouts(NamedTuple):
    """Amounts at increasing times."""

    times: np.ndarray
    amounts: np.ndarray

    def count_by(self, time: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.times, time * (1 + 1e-12), side="right")

    def value_by(self, time: np.ndarray, knots: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Today's value of those paid by ``time``, given zero rates at ``knots``."""
        values = self.amounts * discounts_at(self.times, knots, rates)
        return np.r_[0, np.cumsum(values)][self.count_by(time)]


NO_PAYOUTS = Payouts(np.empty(0), np.empty(0))


def discounts_at(time: np.ndarray, knots: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """As a ``Curve`` of these zero rates gives them."""
    knots, accrued = np.r_[0, knots], np.r_[0, knots * rates]
    last = (accrued[-1] - accrued[-2]) / (knots[-1] - knots[-2])
    return np.exp(-np.interp(time, knots, accrued) - last * np.maximum(time - knots[-1], 0))
