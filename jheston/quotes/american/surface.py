"""A smooth surface through rough vols, whose local vol says how the skew changes early exercise.

It is Gatheral and Jacquier's SSVI. Its skew and curvature vary smoothly with the variance at the money.
"""

from typing import NamedTuple

import numpy as np

_SAMPLE = 800
_TYPICAL = 0.02  # A total variance.
_NOISE = 0.02  # Of the logarithm of a total variance.
_PRIOR = np.array([3.0, 3.0, 0.5, 0.1, 0.3])
_START = np.array([0.0, -1.0, 0.0, 0.0, 0.0])


class Surface(NamedTuple):
    """``levels`` are the total variances at the money, and ``shape`` is the same for every expiry."""

    times: np.ndarray
    levels: np.ndarray
    shape: np.ndarray

    @property
    def vol_of_vol(self) -> np.ndarray:
        """For each expiry, how far the vol wanders, as the smile shows: near 1 for a stock index."""
        return np.minimum(_steepness(self.levels, self.shape), 1.0)

    def std(self, expiry: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Vol·√T at log-moneyness ``k``, for expiries by their index."""
        return np.sqrt(_smile(self.levels[expiry], k, self.shape)[0])

    def step_variances(self, dates: np.ndarray, k: np.ndarray) -> np.ndarray:
        """Dupire's variance over each step, by step, node and expiry. ``k`` is by node and expiry."""
        # Noise between close expiries must not make the variance fall.
        floor = 0.05 * self.times * np.min(self.levels / self.times)
        rising = np.maximum.accumulate(self.levels - floor) + floor
        levels = np.interp(dates, np.r_[0, self.times], np.r_[1e-4 * rising[0], rising])[:, None]
        total, slope, bend = _smile((levels[1:] + levels[:-1]) / 2, k, self.shape)
        density = (1 - k * slope / (2 * total)) ** 2 - slope**2 * (1 / total + 0.25) / 4 + bend / 2
        local = np.diff(_smile(levels, k, self.shape)[0], axis=0) / np.maximum(density, 0.02)
        at_the_money = np.diff(levels, axis=0)
        return local.clip(0.02 * at_the_money, 25 * at_the_money)


def fit_surface(times: np.ndarray, expiry: np.ndarray, k: np.ndarray, std: np.ndarray) -> Surface:
    """Robust least squares in the logarithm of total variance, by Gauss-Newton steps."""
    some = slice(None, None, 1 + len(k) // _SAMPLE)
    expiry, k, std = expiry[some], k[some], std[some]
    target, weight = 2 * np.log(std), np.exp(-((k / std) ** 2) / 2) + 1e-6
    seen, own = np.unique(expiry, return_inverse=True)

    def by_expiry(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.bincount(own, weights * values) / np.bincount(own, weights)

    def fitted(shape: np.ndarray) -> np.ndarray:
        return np.log(_smile(np.exp(logs[own]), k, shape)[0])

    logs, shape = by_expiry(target, weight**4), _START
    for turn in range(12):
        base = fitted(shape)
        miss = target - base
        trust = weight / (1 + (miss / max(3 * np.median(np.abs(miss)), _NOISE)) ** 2) / _NOISE**2
        slopes = np.array([(fitted(shape + 1e-6 * unit) - base) / 1e-6 for unit in np.eye(len(shape))])
        means = np.array([by_expiry(slope, trust) for slope in slopes])
        slopes -= means[:, own]
        normal = (slopes * trust) @ slopes.T + np.diag(_PRIOR**-2.0)
        step = np.linalg.solve(normal, (slopes * trust) @ miss - (shape - _START) / _PRIOR**2)
        step /= max(1, np.abs(step).max() * (1 + turn / 4))
        logs, shape = logs + by_expiry(miss, trust) - step @ means, shape + step
    variances = np.interp(times, times[seen], np.exp(logs) / times[seen])
    return Surface(times, variances * times, shape)


def _steepness(level: np.ndarray, shape: np.ndarray) -> np.ndarray:
    age = np.log(level / _TYPICAL)
    return np.exp(np.minimum(shape[1] + shape[2] * age + shape[3] * age**2, 1.5))


def _smile(level: np.ndarray, k: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The total variance, and its first two derivatives in ``k``."""
    rho = 0.99 * np.tanh(shape[0] + shape[4] * np.log(level / _TYPICAL))
    phi = _steepness(level, shape) / np.sqrt(level)
    shifted = phi * k + rho
    root, half = np.sqrt(shifted**2 + 1 - rho**2), level / 2
    return (
        half * (1 + rho * phi * k + root),
        half * phi * (rho + shifted / root),
        half * phi**2 * (1 - rho**2) / (root * root * root),
    )
