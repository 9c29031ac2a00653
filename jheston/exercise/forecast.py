"""The one regressor beside the spot: the variance still to come, forecast from the variance's innovations.

Heston's forward variances are linear in their sum, and rough Heston's in a sum that fades. Neither depends
on how finely a path was stepped, so one rule serves every grid.
"""

import numpy as np

from jheston.contracts.early_exercise import Forecast
from jheston.exercise.branches import Branches

KNOTS = 8
# As shares of the life, the memories of the fading sums.
_MEMORIES = np.array([np.inf, 1 / 2, 1 / 8, 1 / 30])
# The knots span these quantiles, but no more than this in the log of the variance, and no less than that.
_QUANTILES, _WIDEST, _NARROWEST = (0.01, 0.995), 6.0, 0.05


def fit_forecast(times: np.ndarray, branches: Branches) -> Forecast:
    rows, earlier = len(times), np.pad(branches.innovation[:, 0].astype(float), ((1, 0), (0, 0)))
    variances, innovations = (
        each[:, 1:].mean(1, dtype=float) for each in (branches.variance, branches.innovation)
    )
    # Jumps are not in the integrated variance, and widen the asset's law all the same.
    squares = np.square(branches.log_return[:, 1:]).mean((1, 2), dtype=float)
    jumps = max(squares.sum() - variances.mean(1).sum(), 0) * np.diff(times) / times[-1]
    intercepts, weights = np.zeros(rows), np.zeros((rows, rows))
    for row in reversed(range(rows - 1)):
        target = variances[row] + weights[row + 1, row + 1] * innovations[row]
        base, slopes = _regressed(target, variances[row], times[: row + 1] / times[-1], earlier[: row + 1])
        intercepts[row] = intercepts[row + 1] + base + jumps[row]
        weights[row, : row + 1] = weights[row + 1, : row + 1] + slopes
    low, high = np.quantile(intercepts[:, None] + weights @ earlier, _QUANTILES, axis=1)
    highest = np.log(np.maximum(high, 1e-12))
    width = np.clip(highest - np.log(np.maximum(low, 1e-30)), _NARROWEST, _WIDEST)
    return Forecast(intercepts, weights, highest - width, width / (KNOTS - 1))


def _regressed(
    target: np.ndarray, variances: np.ndarray, times: np.ndarray, earlier: np.ndarray
) -> tuple[float, np.ndarray]:
    """An intercept, and a slope in each ``earlier`` innovation. A higher variance has a noisier target."""
    recipes = np.exp((times - times[-1]) / _MEMORIES[:, None])
    features = recipes @ earlier
    # What varies by rounding alone, as under a constant vol, must get no slope.
    means, scales = features.mean(1), features.std(1) + 1e-6
    design = np.vstack([np.ones(len(target)), (features - means[:, None]) / scales[:, None]])
    weights = 1 / (variances + variances.mean() + 1e-30)
    weighted = design * (weights / weights.sum())
    # The plain sum is all that a Markovian variance needs, so the others must earn their place.
    ridge = np.diag([0, 1e-8, *[1e-3] * (len(means) - 1)])
    found = np.linalg.solve(weighted @ design.T + ridge, weighted @ target)
    slopes = found[1:] / scales
    return found[0] - slopes @ means, slopes @ recipes
