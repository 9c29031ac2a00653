"""The states of branching paths, and the mean of a fitted value over the next step."""

from collections.abc import Sequence

import numpy as np

from jheston.contracts.early_exercise import Forecast
from jheston.exercise.branches import Branches
from jheston.exercise.values import Holding, Schedule, State, state_of


class Walker:
    """``offsets`` move each path's log of the asset."""

    def __init__(
        self, schedule: Schedule, forecast: Forecast, branches: Branches, offsets: np.ndarray
    ) -> None:
        self.schedule, self.forecast, self.branches = schedule, forecast, branches
        totals = branches.along()
        self._logs, self._earlier = totals.log_return + offsets, np.diff(totals.innovation, axis=0, prepend=0)
        self._coming = forecast.intercepts[:, None] + forecast.weights @ self._earlier
        self.discounts = schedule.discounts[:, None] * np.exp(totals.log_discount)

    def on(self, row: int) -> State:
        logs = self.schedule.log_forwards[row] + self._logs[row]
        return state_of(self.schedule, self.forecast, row, logs, self._coming[row])

    def expected(self, row: int, holdings: Sequence[Holding]) -> list[np.ndarray]:
        """Each one's value on the next row, as seen from this.

        A hedge takes off the branches' noise in the asset, which would swamp the gain at low rates.
        """
        schedule, (returns, variances, innovations, log_discounts) = (
            self.schedule,
            (e[row, 1:] for e in self.branches),
        )
        log_forward = schedule.log_forwards[row + 1] + self._logs[row]
        reach = np.sqrt(np.maximum(variances.mean(0, dtype=float), 1e-10))
        moves, changes = np.vstack([returns, reach, -reach]), np.pad(innovations, ((0, 2), (0, 0)))
        gain = self.forecast.weights[row + 1, row + 1]
        coming = self._coming[row + 1] + gain * (changes - self._earlier[row + 1])
        after = state_of(schedule, self.forecast, row + 1, log_forward + moves, coming)
        discounts = np.exp(log_discounts, dtype=float)
        surprise = (discounts * after.spot[:-2]).mean(0) - np.exp(log_forward)
        found = []
        for holding in holdings:
            values = holding.value(row + 1, after)
            delta = (values[-2] - values[-1]) / (after.spot[-2] - after.spot[-1])
            found.append((discounts * values[:-2]).mean(0) - delta * surprise)
        return [each * schedule.discounts[row + 1] / schedule.discounts[row] for each in found]

    def fit_backwards(self, holdings: Sequence[Holding]) -> None:
        for row in reversed(range(len(self.schedule.times) - 1)):
            state = self.on(row)
            for holding, targets in zip(holdings, self.expected(row, holdings), strict=True):
                holding.fit(row, state, targets)
