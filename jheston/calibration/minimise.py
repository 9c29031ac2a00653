"""The loop that drives an Optax optimiser over the box of coordinates."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jheston.calibration.marquardt import with_hinges
from jheston.calibration.minimum import Minimum, is_minimum, pinned, project, remaining_gain
from jheston.calibration.objective import Objective, evaluate
from jheston.record import Real
from jheston.xla import jitted

# Iterations without progress before giving up: near a minimum, and far from one.
_PATIENCE_NEAR, _PATIENCE_FAR = 3, 100


def minimise(
    objective: Objective, start: np.ndarray, optimizer: optax.GradientTransformation | None, iterations: int
) -> Minimum:
    """The best point that the optimiser visits. Each step is projected on to the box."""
    lower, upper = objective.coordinates.lower, objective.coordinates.upper
    pricer = objective.pricer
    point, trial = start, evaluate(objective, start)
    # The default needs no line search, so it runs uncompiled.
    update = _update if optimizer is None else jitted(_update, pricer.compiler_options, (0,))
    optimizer = optimizer or with_hinges(len(trial.hinges))
    state, remaining = optimizer.init(start), remaining_gain(objective, point, trial)
    best, at_best, losses, idle = point, trial, [math.sqrt(2 * trial.value)], 0
    while len(losses) <= iterations and remaining >= pricer.finished:
        if idle >= (_PATIENCE_NEAR if remaining < pricer.converged else _PATIENCE_FAR):
            break
        extras = {"value": trial.value, "curvature": trial.curvature, "hinges": trial.hinges}
        grad = np.where(pinned(objective, point, trial.grad), 0, trial.grad)
        step, state = update(optimizer, objective, point, state, grad, extras | {"bounds": (lower, upper)})
        moved = project(point + np.asarray(step, dtype=float), lower, upper)
        if not np.isfinite(moved).all() or (idle > _PATIENCE_NEAR and np.abs(moved - point).max() < 1e-10):
            break
        point, trial = moved, evaluate(objective, moved)
        idle = 0 if trial.value < at_best.value * (1 - pricer.finished) else idle + 1
        if trial.value < at_best.value:
            best, at_best, remaining = point, trial, remaining_gain(objective, point, trial)
        losses.append(math.sqrt(2 * at_best.value))
    return Minimum(best, at_best, losses, is_minimum(objective, best, at_best))


def _update(
    optimizer: optax.GradientTransformation,
    objective: Objective,
    point: Real,
    state: Any,
    grad: Real,
    extras: dict[str, Any],
) -> tuple[Any, Any]:
    # Optax's line searches insist that the loss takes every extra argument.
    def value_fn(
        trial: jax.Array, curvature: Any = None, hinges: Any = None, bounds: Any = None
    ) -> jax.Array:
        lower, upper = extras["bounds"]
        inside = (trial >= lower) & (trial <= upper) & (lower < upper)
        return objective.loss(jnp.where(inside, trial, jnp.clip(jax.lax.stop_gradient(trial), lower, upper)))

    return optax.with_extra_args_support(optimizer).update(
        grad, state, point, grad=grad, value_fn=value_fn, **extras
    )
