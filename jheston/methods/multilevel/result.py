"""What a multilevel run returns: an estimate, the table of its levels, their rates, and its plan."""

from typing import Any

import numpy as np

from jheston.record import Real, Record, array_module
from jheston.results import Estimate

_FITTED_LEVELS = 3


class Levels(Record):
    """A table with a row per level, coarsest first. ``print`` shows it.

    The statistics of an array of prices have its axes after the level's.

    Attributes:
        steps: The number of steps on the level's fine grid.
        samples: The number of samples.
        cost: The path-steps in one sample.
        mean: The mean of the correction P_l − P_{l−1}, or of P_0, less any control.
        variance: Its variance.
        kurtosis: Its kurtosis, 3 for a normal law. A high one means that rare paths make the variance.
        fine_mean: The mean of the payoff P_l alone.
        fine_variance: Its variance.
    """

    steps: Real
    samples: Real
    cost: Real
    mean: Real
    variance: Real
    kurtosis: Real
    fine_mean: Real
    fine_variance: Real

    @property
    def check(self) -> Real:
        """Giles's test that the levels telescope: above 1, they almost surely do not.

        It is the gap between ``mean`` and the rise in ``fine_mean``, over three times the sum of their
        standard errors, and 0 on level 0.
        """
        xp = array_module(self.mean)
        own, fine = self._error(self.variance), self._error(self.fine_variance)
        gap = abs(self.mean[1:] - xp.diff(self.fine_mean, axis=0))
        allowed = 3 * (own[1:] + fine[1:] + fine[:-1]) + 1e-5 * abs(self.fine_mean[1:]) + 1e-30
        return xp.concatenate([xp.zeros_like(self.mean[:1]), gap / allowed])

    def __str__(self) -> str:
        table = self._hardest()
        names = (
            "steps",
            "samples",
            "cost",
            "mean",
            "variance",
            "kurtosis",
            "fine_mean",
            "fine_variance",
            "check",
        )
        columns = [["level", *map(str, range(len(self.steps)))]]
        for name, style in zip(
            names, (".0f", ",.0f", ",.0f", ".6g", ".3g", ".1f", ".6g", ".3g", ".2f"), strict=True
        ):
            columns.append([name, *(format(float(each), style) for each in getattr(table, name))])
        aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
        return "\n".join("  ".join(row) for row in zip(*aligned, strict=True))

    def _error(self, variance: Real) -> Real:
        return (variance / self.samples.reshape(-1, *[1] * (variance.ndim - 1))) ** 0.5

    def _hardest(self) -> "Levels":
        """Of an array of prices, the table of the one with the largest standard error."""
        entry = np.argmax((self._error(np.asarray(self.variance)) ** 2).sum(0))
        columns = {name: np.reshape(column, (len(self.steps), -1)) for name, column in self.__dict__.items()}
        return Levels(**{name: column[:, entry % column.shape[1]] for name, column in columns.items()})

    def _decay(self, values: Real, weights: Real = 1.0) -> tuple[Real, Real]:
        """The rate r and the value c on the finest level of c·steps^(−r), fitted to the last corrections."""
        kept = slice(max(len(self.steps) - _FITTED_LEVELS, 1), None)
        values, steps = np.abs(np.asarray(values, float)), np.asarray(self.steps)
        weights = (weights * (values > 0))[kept]
        x = np.log(steps / steps[-1]).reshape(-1, *[1] * (values.ndim - 1))[kept]
        y = np.log(np.where(values > 0, values, 1))[kept]
        with np.errstate(invalid="ignore", divide="ignore"):
            x_mean, y_mean = ((weights * each).sum(0) / weights.sum(0) for each in (x, y))
            slope = (weights * (x - x_mean) * y).sum(0) / (weights * (x - x_mean) ** 2).sum(0)
        slope = np.where((weights > 0).sum(0) > 1, slope, np.nan)[()]
        return -slope, np.exp(y_mean - slope * x_mean)

    def _mean_decay(self) -> tuple[Real, Real]:
        # A mean that is lost in its noise says little, and none is trusted to better than a tenth.
        mean, error = np.asarray(self.mean), self._error(np.asarray(self.variance))
        return self._decay(mean, mean**2 / (error**2 + mean**2 / 100 + 1e-30))


class MultilevelEstimate(Estimate):
    """An ``Estimate`` whose ``error`` is the root mean square error, √(standard_error² + bias²).

    The rates are fitted to the last three corrections, per doubling of the steps. They are NaN where
    there are fewer than two corrections, and are not available inside ``jit``.

    Attributes:
        standard_error: The part of the error that comes from sampling.
        bias: The estimated size of the part that comes from the finest grid.
        cost: All path-steps that were simulated, pilot runs included.
        levels: The table of the levels.
        plan: The ``Multilevel`` with these levels and samples fixed, which works under ``jit`` and ``grad``.
    """

    standard_error: Real
    cost: Real
    levels: Levels
    plan: Any

    @property
    def alpha(self) -> Real:
        """The weak rate: the corrections' means fall like steps^(−α)."""
        return self.levels._mean_decay()[0]

    @property
    def beta(self) -> Real:
        """Their variances fall like steps^(−β)."""
        return self.levels._decay(self.levels.variance)[0]

    @property
    def gamma(self) -> Real:
        """Their cost grows like steps^γ."""
        return -self.levels._decay(self.levels.cost)[0]
