"""Regular cash dividends that would explain the steps in the forwards."""

from typing import NamedTuple

import numpy as np

from jheston.quotes.american.carry import Carry
from jheston.quotes.american.regression import Parity
from jheston.quotes.payouts import NO_PAYOUTS, Payouts

# In days, as ex-dates keep to a day of the week. Each has the χ² by which it must beat the quarterly one.
_PERIODS = {91: 0.0, 182: 4.0, 364: 4.0}
_BORROW = 0.0005  # Small, or the amount would rest on the first step alone.


class Schedule(NamedTuple):
    """A dividend in ``first`` days and every ``period`` days after, ``lead`` days before the close."""

    first: int
    period: int
    lead: float = 0.27

    def later(self, days: int) -> "Schedule":
        return self._replace(first=(self.first + days - 1) % self.period + 1)

    def times(self, horizon: float) -> np.ndarray:
        start = self.first - self.lead + (365 * horizon + 0.5) % 1 - 0.5
        return np.arange(max(start, 0.01), 365 * horizon, self.period) / 365


def fit_amount(carry: Carry, parity: Parity, schedule: Schedule | None) -> tuple[Payouts, float]:
    """The dividends that best give the prepaid forwards, and the χ² left. None stands for a steady yield."""
    if schedule is None:
        return NO_PAYOUTS, _fit(carry, parity, carry.times)[1]
    times = schedule.times(carry.times[-1])
    paid = Payouts(times, np.ones(len(times))).value_by(carry.times, carry.times, carry.rates)
    amount, cost = _fit(carry, parity, paid)
    return Payouts(times, np.full(len(times), amount)), cost


def likely_schedules(carry: Carry, parity: Parity) -> list[Schedule]:
    """Those of one period that the forwards allow, where these were found under a steady yield."""
    costs = {}
    # Calls are exercised before a dividend, so the forwards of the next days show only part of it.
    parity = parity._replace(forward_errors=np.hypot(parity.forward_errors, 0.04 * carry.yields[-1]))
    for period, handicap in _PERIODS.items():
        for first in range(1, min(period, int(365 * carry.times[-1]) + 1) + 1, period // 91):
            times = Schedule(first, period).times(carry.times[-1])
            since = carry.times[:, None] - times
            paid = np.where(since < 0, 0, 1 - np.exp(-np.abs(since) * 365 / 7) / 2) @ carry.discount(times)
            costs[Schedule(first, period)] = _fit(carry, parity, paid)[1] + handicap
    best = min(costs, key=costs.__getitem__)
    patterns = {each: tuple(np.searchsorted(each.times(carry.times[-1]), carry.times)) for each in costs}
    # The forwards cannot tell apart the dates between two expiries.
    allowed = {patterns[each] for each, cost in costs.items() if cost < costs[best] + 6}
    return [each for each in costs if each.period == best.period and patterns[each] in allowed]


def _fit(carry: Carry, parity: Parity, paid: np.ndarray) -> tuple[float, float]:
    """Prepaid forward = spot − amount · ``paid``, less a small yield."""
    times, prepaid, errors = carry.times, carry.prepaid, parity.forward_errors
    if carry.is_one_expiry:
        times, prepaid, errors, paid = (
            np.r_[0, times],
            np.r_[carry.spot, prepaid],
            np.r_[0, errors],
            np.r_[0, paid],
        )
    errors = np.hypot(errors, 2e-4 + 2 * _BORROW * times)
    drift = times * np.hypot(_BORROW, parity.rate_errors[-1] / 2)
    rows, targets = (
        np.c_[np.ones(len(paid)), -paid, -drift] / errors[:, None],
        (prepaid / prepaid[0] - 1) / errors,
    )
    ridge, trust = np.diag([1e-6, 1e-6, 1.0]), np.ones(len(paid))
    for _ in range(2):
        found = np.linalg.solve(rows.T * trust @ rows + ridge, rows.T * trust @ targets)
        squares = (targets - rows @ found) ** 2
        trust = 1 / (1 + squares / 4)
    amount = prepaid[0] * found[1].clip(0, 0.5 / max(paid[-1], 1))
    return float(amount), float(5 * np.log1p(squares / 4).sum() + found[2] ** 2)
