"""The loop that drives any Optax optimiser over the box of coordinates."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jheston.calibration.marquardt import levenberg_marquardt
from jheston.calibration.objective import Evaluation, Objective, evaluate
from jheston.record import Real

# In a loss smaller than this, in vol, the pricer's own error would count as room to improve.
_SMALL_LOSS = 1e-4
# Iterations without progress before giving up: near a minimum, and far from one.
_PATIENCE_NEAR, _PATIENCE_FAR = 3, 200


class Minimum(NamedTuple):
    point: np.ndarray
    evaluation: Evaluation
    losses: list[float]
    converged: bool


def minimise(
    objective: Objective, start: np.ndarray, optimizer: optax.GradientTransformation | None, iterations: int
) -> Minimum:
    """The best point that the optimiser visits. Each step is projected on to the box."""
    lower, upper = objective.coordinates.lower, objective.coordinates.upper
    on_device, precision = jax.device_put(objective), objective.pricer.precision
    # The default needs no line search, so it runs uncompiled.
    update, optimizer = (
        (_update, levenberg_marquardt()) if optimizer is None else (_compiled_update, optimizer)
    )
    point, state = start, optimizer.init(start)
    best, losses, idle = None, [], 0
    for _ in range(iterations + 1):
        trial = evaluate(on_device, point)
        free = ~pinned(objective, point, trial.grad)
        idle = 0 if best is None or trial.value < best.evaluation.value * (1 - precision) else idle + 1
        if best is None or trial.value < best.evaluation.value:
            remaining = _remaining(trial, free)
            best = Minimum(point, trial, losses, remaining < math.sqrt(precision))
        losses.append(math.sqrt(2 * best.evaluation.value))
        if remaining < precision or idle >= (_PATIENCE_NEAR if best.converged else _PATIENCE_FAR):
            break
        grad = np.where(free, trial.grad, 0)
        step, state = update(
            optimizer, on_device, point, state, trial.value, grad, trial.curvature, (lower, upper)
        )
        moved = project(point + np.asarray(step, dtype=float), lower, upper)
        if not np.isfinite(moved).all() or np.abs(moved - point).max() < 1e-12:
            break
        point = moved
    assert best is not None
    return best


def is_minimum(objective: Objective, point: np.ndarray, at: Evaluation) -> bool:
    return _remaining(at, ~pinned(objective, point, at.grad)) < math.sqrt(objective.pricer.precision)


def pinned(objective: Objective, point: np.ndarray, grad: np.ndarray) -> np.ndarray:
    """Which coordinates are fixed, or are pressed against a bound."""
    box = objective.coordinates
    return ((point <= box.lower) & (grad >= 0)) | ((point >= box.upper) & (grad <= 0))


def project(point: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Into the box, and on to any bound that a step missed only by rounding."""
    slack = 10 * np.finfo(jax.dtypes.canonicalize_dtype(float)).eps
    return np.select([point < lower + slack, point > upper - slack], [lower, upper], point)


def _remaining(at: Evaluation, free: np.ndarray) -> float:
    """The share of the loss that a Gauss-Newton step would remove."""
    grad, curvature = at.grad[free], at.curvature[np.ix_(free, free)]
    if not np.isfinite(at.value + curvature.sum()):
        return math.inf
    # Where the loss is flat to first order, no step longer than about one unit is believed.
    damped = curvature + (np.linalg.norm(grad) + 1e-30) * np.eye(len(grad))
    gain = grad @ np.linalg.lstsq(damped, grad)[0] if len(grad) else 0.0
    return float(gain / (2 * at.value + _SMALL_LOSS**2))


def _update(
    optimizer: optax.GradientTransformation,
    objective: Objective,
    point: Real,
    state: Any,
    value: Real,
    grad: Real,
    curvature: Real,
    bounds: tuple[Real, Real],
) -> tuple[Any, Any]:
    # Optax's line searches insist that the loss takes every extra argument.
    def value_fn(trial: jax.Array, curvature: Any = None, bounds: Any = bounds) -> jax.Array:
        inside = (trial >= bounds[0]) & (trial <= bounds[1]) & (bounds[0] < bounds[1])
        return objective.loss(jnp.where(inside, trial, jnp.clip(jax.lax.stop_gradient(trial), *bounds)))

    extras = {"value": value, "grad": grad, "value_fn": value_fn, "curvature": curvature, "bounds": bounds}
    return optax.with_extra_args_support(optimizer).update(grad, state, point, **extras)


_compiled_update = functools.partial(jax.jit, static_argnums=0)(_update)
