"""The value of early exercise under a local vol, by finite differences, for many problems at once.

The steps are Crank and Nicolson's, and exercise is by Ikonen and Toivanen's operator splitting. The European
price on the same lattice is taken off, and most of the lattice's error goes with it.
"""

from typing import NamedTuple

import numpy as np

from jheston.quotes.american.carry import Carry

# In standard deviations: where nodes begin to spread out, and where they end.
_CORE, _REACH = 2.0, 7.0
_STRIKES, _GAPS = 18, 12  # The second is from the money to either end, in gaps between strikes.
_SIDES = np.array([-1.0, 1.0])[:, None, None]


class Lattice(NamedTuple):
    """Places are log-moneyness in standard deviations. Each strike lies midway between two nodes."""

    nodes_per_strike: int
    steps: int

    @property
    def nodes(self) -> np.ndarray:
        half = _GAPS * self.nodes_per_strike
        return _place(np.arange(-half, half + 1) / self.nodes_per_strike)

    def dates(self, carry: Carry) -> tuple[np.ndarray, np.ndarray]:
        """A column of dates from today to each expiry, and today's value of the dividend paid at each."""
        payouts = carry.payouts
        counts = payouts.count_by(carry.times)
        steps = max(self.steps, int(counts[-1]) * self.steps // 12 + 2)
        dates = np.linspace(0, carry.times, steps + 1)
        paid = np.zeros_like(dates)
        values = payouts.amounts * carry.discount(payouts.times)
        for column in np.flatnonzero(counts):
            expiry, order = carry.times[column], np.arange(counts[column])
            due = np.minimum(payouts.times[order], expiry)
            nearest = np.maximum.accumulate(np.rint(steps * due / expiry).astype(int) - order)
            rows = nearest.clip(1, steps - len(order)) + order
            dates[:, column] = np.interp(np.arange(steps + 1), [0, *rows, steps], [0, *due, expiry])
            paid[rows, column] = values[order]
        return dates, paid


def _place(index: np.ndarray) -> np.ndarray:
    return _CORE * np.sinh(index * np.arcsinh(_REACH / _CORE) / _GAPS)


STRIKES = _place(np.arange(_STRIKES) - (_STRIKES - 1) / 2)
COARSE, FINE = Lattice(1, 12), Lattice(3, 32)


def strike_index(place: np.ndarray) -> np.ndarray:
    """Where a place falls among ``STRIKES``, as a fractional index."""
    return np.arcsinh(place / _CORE) * _GAPS / np.arcsinh(_REACH / _CORE) + (_STRIKES - 1) / 2


def exercise_premiums(
    lattice: Lattice, stds: np.ndarray, variances: np.ndarray, dates: np.ndarray, terms: np.ndarray
) -> np.ndarray:
    """American less European over the prepaid forward, by side (put, call), strike and problem.

    Args:
        stds: The unit of each problem's places.
        variances: Of log X over each step, by step, node and problem.
        dates: By date and problem.
        terms: The three of ``Carry.exercise_terms``, and the dividend over the prepaid forward, by date
            and problem.
    """
    states, strikes = np.exp(np.outer(lattice.nodes, stds)), np.exp(np.outer(STRIKES, stds))
    lengths = np.maximum(np.diff(dates, axis=0), 1e-6 * dates[-1])
    # Single precision halves the time, and its rounding is far below the lattice's error.
    lower, pivot, upper, states, strikes, lengths, sides, share, escrow, cash, dividend = (
        each.astype(np.float32)
        for each in (*_factors(states, variances), states, strikes, lengths, _SIDES, *terms)
    )
    # By node, kind (American put, American call, European out of the money), strike and problem.
    gain = states[:, None] - strikes
    outside = np.where(STRIKES[:, None] < 0, -gain, gain)
    values = np.maximum(np.stack([-gain, gain, outside], axis=1), 1e-20)  # Denormal numbers are slow.
    american, work, row = values[:, :2], np.empty_like(values), np.empty_like(values[0])
    earned, payoff = np.zeros_like(american), np.empty_like(american)
    for step in reversed(range(len(variances))):
        if step + 1 < len(variances):
            earned *= lengths[step] / lengths[step + 1]
        np.multiply(values, 2, out=work)
        work[:, :2] += earned
        for node in range(1, len(states) - 1):
            work[node] += np.multiply(work[node - 1], lower[step, node], out=row)
        work *= pivot[step][:, None, None]
        for node in range(len(states) - 2, 0, -1):
            work[node] += np.multiply(work[node + 1], upper[step, node], out=row)
        np.subtract(work, values, out=values)
        american -= earned
        received = share[step] * states + escrow[step]
        np.subtract(sides * received[:, None, None], sides * cash[step] * strikes, out=payoff)
        np.subtract(payoff, american, out=earned)
        np.maximum(earned, 0, out=earned)
        american += earned
        if dividend[step].any():
            np.maximum(american[:, 1], payoff[:, 1] + dividend[step], out=american[:, 1])
    today = values[len(states) // 2].astype(float)
    return today[:2] - today[2] - np.maximum(_SIDES * (1 - strikes), 0)


def _factors(states: np.ndarray, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Thomas's factors of each step's implicit half. The edges absorb, so X is a martingale exactly."""
    gaps = np.diff(states, axis=0)
    bend = states[1:-1] ** 2 / (2 * (gaps[1:] + gaps[:-1]))
    down, up = (variances * np.pad(bend / gap, ((1, 1), (0, 0))) for gap in (gaps[:-1], gaps[1:]))
    lower, pivot = np.zeros_like(down), np.ones_like(down)
    for node in range(1, len(states) - 1):
        lower[:, node] = down[:, node] * pivot[:, node - 1]
        pivot[:, node] = 1 / (1 + down[:, node] + up[:, node] - lower[:, node] * up[:, node - 1])
    return lower, pivot, up * pivot
