"""What counts as a minimum of the loss, inside the box of coordinates."""

import math
from typing import NamedTuple

import jax
import numpy as np

from jheston.calibration.objective import Evaluation, Objective

# In a loss smaller than this, in vol, the pricer's own error would count as room to improve.
_SMALL_LOSS = 1e-4


class Minimum(NamedTuple):
    point: np.ndarray
    evaluation: Evaluation
    losses: list[float]
    converged: bool


def is_minimum(objective: Objective, point: np.ndarray, at: Evaluation) -> bool:
    """Whether what is left to gain is too little to matter, or is lost in rounding."""
    hidden = 2 * at.noise / (2 * at.value + _SMALL_LOSS**2)
    return bool(remaining_gain(objective, point, at) < objective.pricer.converged + hidden)


def pinned(objective: Objective, point: np.ndarray, grad: np.ndarray) -> np.ndarray:
    """Which coordinates are fixed, or are pressed against a bound."""
    box = objective.coordinates
    return ((point <= box.lower) & (grad >= 0)) | ((point >= box.upper) & (grad <= 0))


def project(point: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Into the box, and on to any bound that a step missed only by rounding."""
    slack = 10 * np.finfo(jax.dtypes.canonicalize_dtype(float)).eps
    return np.select([point < lower + slack, point > upper - slack], [lower, upper], point)


def remaining_gain(objective: Objective, point: np.ndarray, at: Evaluation) -> float:
    """The share of the loss that a Gauss-Newton step would remove."""
    free = ~pinned(objective, point, at.grad)
    grad, curvature = at.grad[free], at.curvature[np.ix_(free, free)]
    if not np.isfinite(at.value + curvature.sum()):
        return math.inf
    # Where the loss is flat to first order, no step longer than about one unit is believed.
    damped = curvature + (np.linalg.norm(grad) + 1e-30) * np.eye(len(grad))
    gain = grad @ np.linalg.lstsq(damped, grad)[0] if len(grad) else 0.0
    return float(gain / (2 * at.value + _SMALL_LOSS**2))
