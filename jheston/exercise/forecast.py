"""The one regressor beside the spot: the variance still to come, forecast from that which has been.

A rough variance's forward variances are linear in its past, and Heston's in its latest value. So this needs
nothing of a model but the integrated variance of each interval.
"""

import numpy as np

from jheston.contracts.early_exercise import Forecast
from jheston.exercise.branches import Branches

KNOTS = 8
# As shares of the life: the memories of the averages from which the next interval's variance is forecast.
_MEMORIES = np.array([1 / 30, 1 / 8, 1 / 2])
# The knots span these quantiles, but no more than this in the log of the variance, and no less than that.
_QUANTILES, _WIDEST, _NARROWEST = (0.01, 0.995), 6.0, 0.05


def fit_forecast(times: np.ndarray, branches: Branches) -> Forecast:
    rows, lengths = len(times), np.diff(times, prepend=0)
    earlier = np.pad(branches.variance[:, 0].astype(float), ((1, 0), (0, 0)))
    following = branches.variance[:, 1:].mean(1, dtype=float)
    # Jumps are not in the integrated variance, and widen the asset's law all the same.
    squares = np.square(branches.log_return[:, 1:]).mean((1, 2), dtype=float)
    jumps = max(squares.sum() - following.mean(1).sum(), 0) / times[-1]
    intercepts, weights = np.zeros(rows), np.zeros((rows, rows))
    for row in reversed(range(rows - 1)):
        base, slopes = _next_variance(times, row, earlier, following[row])
        gain = 1 + weights[row + 1, row + 1]
        intercepts[row] = intercepts[row + 1] + gain * base + jumps * lengths[row + 1]
        weights[row, : row + 1] = weights[row + 1, : row + 1] + gain * slopes
    low, high = np.quantile(intercepts[:, None] + weights @ earlier, _QUANTILES, axis=1)
    highest = np.log(np.maximum(high, 1e-12))
    width = np.clip(highest - np.log(np.maximum(low, 1e-30)), _NARROWEST, _WIDEST)
    return Forecast(intercepts, weights, lengths, earlier.mean(1), highest - width, width / (KNOTS - 1))


def _next_variance(
    times: np.ndarray, row: int, earlier: np.ndarray, target: np.ndarray
) -> tuple[float, np.ndarray]:
    """An intercept, and a slope for each interval up to the row."""
    ages = times[row] - times[: row + 1]
    recipes = np.vstack([ages == 0, np.exp(-ages / (times[-1] * _MEMORIES[:, None]))])
    features = recipes @ earlier[: row + 1]
    means = features.mean(1)
    # What varies by rounding alone, as under a constant vol, must get no slope.
    scales = features.std(1) + 1e-3 * means + 1e-30
    standard = (features - means[:, None]) / scales[:, None]
    # A higher variance has a noisier successor.
    weights = 1 / (earlier[row] + 0.3 * earlier[row].mean() + 1e-30)
    design = np.vstack([np.ones(len(target)), standard])
    weighted = design * (weights / weights.sum())
    ridge = 1e-4 * np.diag([0, *np.ones(len(means))])
    found = np.linalg.solve(weighted @ design.T + ridge, weighted @ target)
    slopes = found[1:] / scales
    return found[0] - slopes @ means, slopes @ recipes
