"""The value of holding on, by regression from expiry back to today.

It is a European's value, roughly, plus a table over the moneyness and the variance to come. The table's
entries are hat functions, so that the fit near the boundary owes nothing to that far from it.
"""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np
from scipy.linalg import solveh_banded
from scipy.special import ndtr

from jheston.contracts.early_exercise import NEVER, Forecast
from jheston.exercise.forecast import KNOTS
from jheston.record import Real

# The table's moneyness, in standard deviations: scale·sinh(spacing·i) for i from −half to half.
_SCALE, _SPACING, _HALF = 2.0, 0.04, 50
_MONEYNESS = _SCALE * np.sinh(_SPACING * np.arange(-_HALF, _HALF + 1))
_SIZE = len(_MONEYNESS) * KNOTS
# In paths: the costs of a second difference in the moneyness and in the variance, and of a first in either.
_BEND, _BEND_IN_VARIANCE, _SLOPE = 1.0, 0.3, 0.003
_FEW = 5
# In standard deviations: the boundary at a knot on which it never pays to exercise.
_OUT_OF_REACH = 30.0


class Schedule(NamedTuple):
    """An option's terms and the market on each row, from today's. All are of the driven asset."""

    side: int
    times: np.ndarray
    strikes: np.ndarray
    log_forwards: np.ndarray
    discounts: np.ndarray

    @property
    def log_strikes(self) -> np.ndarray:
        """Dividends may be worth more than the strike."""
        return np.log(np.maximum(self.strikes, 1e-6 * np.exp(self.log_forwards)))

    def gain(self, row: Real, spot: Real) -> np.ndarray:
        return self.side * (spot - self.strikes[row])

    def gain_by_waiting(self, row: int, later: Real, spot: Real) -> np.ndarray:
        """The value of exercising on a later row, come what may."""
        growth = np.exp(self.log_forwards[later] - self.log_forwards[row])
        return self.gain(later, spot * growth) * (self.discounts[later] / self.discounts[row])


class State(NamedTuple):
    """Of some paths on one row.

    Attributes:
        std, place: The root of the variance to come, and where that lies among the forecast's knots.
        entry, across, along: The table's entry at the corner of each path's cell, and its shares of it.
    """

    spot: np.ndarray
    std: np.ndarray
    place: np.ndarray
    entry: np.ndarray
    across: np.ndarray
    along: np.ndarray


@dataclasses.dataclass
class Holding:
    """The value of not exercising on each row, for one set of rows on which that is ``allowed``."""

    schedule: Schedule
    forecast: Forecast
    allowed: np.ndarray

    def __post_init__(self) -> None:
        self._tables = np.zeros((len(self.allowed), _SIZE))
        self._masses = np.zeros((len(self.allowed), _SIZE))

    def next_chance(self, row: int) -> int:
        return row + 1 + int(self.allowed[row + 1 :].argmax())

    def held(self, row: int, state: State) -> np.ndarray:
        table, corners = self._tables[row], _corners(state)
        excess = sum(table[entry] * share for entry, share in corners)
        return np.maximum(
            self._european(row, state) + self._unit(row, state) * excess, self._floor(row, state)
        )

    def value(self, row: int, state: State) -> np.ndarray:
        gain = self.schedule.gain(row, state.spot)
        if row == len(self.allowed) - 1:
            return np.maximum(gain, 0)
        return np.maximum(self.held(row, state), gain) if self.allowed[row] else self.held(row, state)

    def may_pay(self, row: int, state: State) -> np.ndarray:
        """Where exercise gains something, and more than waiting for the next chance would."""
        gain = self.schedule.gain(row, state.spot)
        return self.allowed[row] & (gain > self._floor(row, state) + 1e-12 * abs(self.schedule.strikes[row]))

    def fit(self, row: int, state: State, targets: np.ndarray) -> None:
        excess = (targets - self._european(row, state)) / self._unit(row, state)
        bands, right, corners = _penalty().copy(), np.zeros(_SIZE), _corners(state)
        for first, (entry, share) in enumerate(corners):
            right += np.bincount(entry, share * excess, _SIZE)
            self._masses[row] += np.bincount(entry, share, _SIZE)
            for second in range(first, 4):
                bands[_OFFSETS[second] - _OFFSETS[first]] += np.bincount(
                    entry, share * corners[second][1], _SIZE
                )
        self._tables[row] = solveh_banded(bands, right, lower=True, check_finite=False)

    def boundary(self, row: int) -> np.ndarray:
        """At each knot, side times the log of the level beyond which to exercise."""
        schedule, forecast = self.schedule, self.forecast
        origin = schedule.side * schedule.log_strikes[row]
        if row == len(self.allowed) - 1:
            return np.full(KNOTS, origin)
        if not self.allowed[row]:
            return np.full(KNOTS, NEVER)
        variances = np.exp(forecast.lowest[row] + forecast.spacing[row] * np.arange(KNOTS))
        stds = np.sqrt(variances)
        logs = schedule.log_strikes[row] + schedule.side * _MONEYNESS[:, None] * stds
        state = state_of(schedule, forecast, row, logs, variances + 0 * logs)
        margin, pays = schedule.gain(row, state.spot) - self.held(row, state), self.may_pay(row, state)
        margin = np.where(pays, margin, np.minimum(margin, -1e-30))
        # The boundary that gains most over the paths, as noise may make the margin cross zero several times.
        beyond = (margin * (self._masses[row].reshape(-1, KNOTS) + 1e-3))[::-1].cumsum(0)[::-1]
        first, knots = np.maximum(beyond.argmax(0), 1), np.arange(KNOTS)
        inside, outside = margin[first, knots], np.minimum(margin[first - 1, knots], 0)
        share = inside / np.maximum(inside - outside, 1e-300)
        moneyness = _MONEYNESS[first] - share.clip(0, 1) * (_MONEYNESS[first] - _MONEYNESS[first - 1])
        found, far = beyond.max(0) > 0, self._boundary_with_no_vol(row)
        if not found.any() and far >= NEVER:
            return np.full(KNOTS, NEVER)
        past_table = _OUT_OF_REACH if far >= NEVER else np.maximum((far - origin) / stds, _MONEYNESS[-1])
        # A knot that no path is near follows its neighbours.
        seen = self._masses[row].reshape(-1, KNOTS).sum(0) > _FEW
        return origin + stds * np.interp(knots, knots[seen], np.where(found, moneyness, past_table)[seen])

    def _boundary_with_no_vol(self, row: int) -> float:
        """Beyond it, the gain beats that of waiting for any later chance. Both are linear in the spot."""
        schedule, later = self.schedule, row + 1 + np.flatnonzero(self.allowed[row + 1 :])
        at_0, at_1 = (
            schedule.gain(row, spot) - schedule.gain_by_waiting(row, later, spot) for spot in (0, 1)
        )
        slope, rounding = at_1 - at_0, 1e-12 * (1 + abs(schedule.strikes[row]))
        if schedule.side < 0:
            pays, crosses = at_0 > rounding, slope < -rounding
        else:
            pays, crosses = (slope > rounding) | (slope > -rounding) & (at_0 > rounding), at_0 < 0
        if not pays.all():
            return NEVER
        return float((schedule.side * np.log(-at_0[crosses] / slope[crosses])).max(initial=-NEVER))

    def _floor(self, row: int, state: State) -> np.ndarray:
        return np.maximum(self.schedule.gain_by_waiting(row, self.next_chance(row), state.spot), 0)

    def _unit(self, row: int, state: State) -> np.ndarray:
        return state.std * np.sqrt(state.spot * np.exp(self.schedule.log_strikes[row]))

    def _european(self, row: int, state: State) -> np.ndarray:
        """Bachelier's, on the gain by waiting. Deep in the money it is that gain, and the table is flat."""
        gain, unit = (
            self.schedule.gain_by_waiting(row, self.next_chance(row), state.spot),
            self._unit(row, state),
        )
        ratio = gain / unit
        return gain * ndtr(ratio) + unit * np.exp(-(ratio**2) / 2) / np.sqrt(2 * np.pi)


def state_of(schedule: Schedule, forecast: Forecast, row: int, logs: np.ndarray, coming: np.ndarray) -> State:
    """From the log of the driven asset, and the forecast of the variance to come."""
    coming = np.maximum(coming, np.exp(forecast.lowest[row]))
    std, place = np.sqrt(coming), (np.log(coming) - forecast.lowest[row]) / forecast.spacing[row]
    moneyness = schedule.side * (logs - schedule.log_strikes[row]) / std
    step = np.arcsinh(moneyness / _SCALE) / _SPACING + _HALF
    knot, cell = np.minimum(place.astype(int), KNOTS - 2), step.clip(0, 2 * _HALF - 1).astype(int)
    shares = np.minimum(place - knot, 1), (step - cell).clip(0, 1)
    return State(np.exp(logs), std, place, cell * KNOTS + knot, *shares)


_OFFSETS = (0, 1, KNOTS, KNOTS + 1)


def _corners(state: State) -> list[tuple[np.ndarray, np.ndarray]]:
    across, along = state.across, state.along
    shares = (1 - across) * (1 - along), across * (1 - along), (1 - across) * along, across * along
    return [(state.entry + offset, share) for offset, share in zip(_OFFSETS, shares, strict=True)]


@functools.cache
def _penalty() -> np.ndarray:
    """Its bands, on and below the diagonal."""

    def roughness(size: int, bend: float) -> np.ndarray:
        first, second = (np.diff(np.eye(size), order, axis=0) for order in (1, 2))
        return _SLOPE * first.T @ first + bend * second.T @ second

    matrix = np.kron(roughness(len(_MONEYNESS), _BEND), np.eye(KNOTS))
    matrix += np.kron(np.eye(len(_MONEYNESS)), roughness(KNOTS, _BEND_IN_VARIANCE))
    return np.array([np.pad(np.diagonal(matrix, -band), (0, band)) for band in range(2 * KNOTS + 1)])
