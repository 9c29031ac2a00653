"""Levenberg-Marquardt as an Optax transformation."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
import optax

from jheston.record import Real, array_module

# Each pass pins the coordinates that a step would take past a bound, and solves again for the rest.
_BOUND_PASSES = 3
_HINGE_PASSES = 10


class LevenbergMarquardtState(NamedTuple):
    """The best point so far (flattened) with its quadratic model, and the damping."""

    params: Real
    value: Real
    grad: Real
    curvature: Real
    hinges: Real
    damping: Real
    growth: Real


def levenberg_marquardt(
    *, damping: float = 1e-3, max_step: float = 1.0
) -> optax.GradientTransformationExtraArgs:
    """Damped Gauss-Newton steps, −(C + λ·mean(diag C)·I)⁻¹ g, with Nielsen's rule for λ.

    Call ``update(grads, state, params, value=, curvature=, bounds=None)``. For a loss ½|r|² whose
    residuals have the Jacobian J, ``grads`` is Jᵀr and ``curvature`` is the matrix C = JᵀJ, in the
    order of ``jax.flatten_util.ravel_pytree(params)``. ``bounds`` is a pair of trees like ``params``.

    Each update judges the point that it is given. One that is no better than the best so far, or is
    not finite, raises λ, and the next step is taken from the best point, ``state.params``.

    Args:
        damping: The first λ.
        max_step: The most that any parameter moves in one step.

    Reference: Madsen, Nielsen and Tingleff (2004), Methods for Non-Linear Least Squares Problems.
    """
    for name, given in (("damping", damping), ("max_step", max_step)):
        if not given > 0:
            raise ValueError(f"levenberg_marquardt: {name} is {given!r}; it must be above 0")

    import chex  # slow to import, and ``calibrate`` has no use for it

    plain = with_hinges(0, damping, max_step)

    def update(updates: Any, state: Any, params: Any = None, **extras: Any) -> Any:
        # A wrong shape might broadcast, and give a plausible step.
        size = state.params.size
        wanted = {"grads": (size,), "value": (), "curvature": (size, size)}
        found = {"grads": _flatten(updates)} | extras
        for name in wanted.keys() & found.keys():
            given = array_module(found[name]).asarray(found[name])
            try:
                chex.assert_shape(given, wanted[name])
            except AssertionError:
                raise ValueError(
                    f"levenberg_marquardt: {name} has shape {np.shape(given)}; it must be {wanted[name]}"
                ) from None
        return plain.update(updates, state, params, **extras)

    return optax.GradientTransformationExtraArgs(plain.init, update)


def with_hinges(
    count: int, damping: float = 1e-3, max_step: float = 1.0
) -> optax.GradientTransformationExtraArgs:
    """``levenberg_marquardt`` for a loss in which ``count`` residuals are max(h, 0).

    ``update`` also takes ``hinges``, with h and then its gradient in each row. Each step allows for the
    hinges that it will switch on or off, where plain Gauss-Newton would zigzag along them.
    """

    def init(params: Any) -> LevenbergMarquardtState:
        flat = _flatten(params)
        xp = array_module(flat)
        value, first, growth = (xp.asarray(number, flat.dtype) for number in (math.inf, damping, 2))
        zeros, hinges = xp.zeros_like(flat), xp.zeros((count, 1 + flat.size), flat.dtype)
        return LevenbergMarquardtState(flat, value, zeros, xp.outer(zeros, zeros), hinges, first, growth)

    def update(
        updates: Any,
        state: Any,
        params: Any = None,
        *,
        value: Real,
        curvature: Real,
        bounds: tuple[Any, Any] | None = None,
        **extras: Any,
    ) -> tuple[Any, LevenbergMarquardtState]:
        if params is None:
            raise ValueError("levenberg_marquardt: params is None; update needs the current parameters")
        # Concrete values stay in NumPy, which has nothing to compile.
        xp = array_module(*jax.tree.leaves((updates, state, params, value, curvature, bounds)))
        point, hinges = _flatten(params), extras["hinges"] if count else state.hinges
        trial = (point, value, _flatten(updates), curvature, hinges, *state[-2:])
        lower, upper = (-math.inf, math.inf) if bounds is None else map(_flatten, bounds)
        with np.errstate(all="ignore"):
            best = _judge(xp, *(LevenbergMarquardtState(*map(xp.asarray, each)) for each in (state, trial)))
            step = xp.zeros_like(point)
            for _ in range(_HINGE_PASSES if count else 1):
                step = _step(xp, _after(best, step), lower - best.params, upper - best.params)
            step = step * xp.minimum(1, max_step / xp.max(xp.abs(step)))
        return _unflatten(best.params + step - point, params), best

    return optax.GradientTransformationExtraArgs(init, update)


def _judge(xp: Any, best: LevenbergMarquardtState, trial: LevenbergMarquardtState) -> LevenbergMarquardtState:
    moved = trial.params - best.params
    local = _after(best, moved)
    predicted = best.value - local.value - (local.grad + local.curvature @ moved / 2) @ moved
    gain = xp.where(predicted > 0, xp.minimum((best.value - trial.value) / predicted, 1), 0.5)
    eased = best.damping * xp.maximum(0.1, 1 - (2 * gain - 1) ** 3)
    accepted = trial._replace(damping=xp.maximum(eased, 100 * xp.finfo(moved.dtype).eps), growth=2)
    rejected = best._replace(
        damping=xp.minimum(best.damping * best.growth, 1e20), growth=xp.minimum(2 * best.growth, 1e3)
    )
    better = (trial.value < best.value) & xp.isfinite(trial.value + trial.grad.sum() + trial.curvature.sum())
    return LevenbergMarquardtState(
        *(xp.where(better, new, old).astype(moved.dtype) for new, old in zip(accepted, rejected, strict=True))
    )


def _after(best: LevenbergMarquardtState, step: Real) -> LevenbergMarquardtState:
    """The quadratic model about the best point, with the hinges on or off as they are after a step."""
    levels, slopes = best.hinges[:, 0], best.hinges[:, 1:]
    switched = (levels + slopes @ step > 0).astype(step.dtype) - (levels > 0)
    return best._replace(
        value=best.value + switched @ levels**2 / 2,
        grad=best.grad + (switched * levels) @ slopes,
        curvature=best.curvature + (switched * slopes.T) @ slopes,
    )


def _step(xp: Any, best: LevenbergMarquardtState, lowest: Real, highest: Real) -> Real:
    identity = xp.eye(best.grad.size, dtype=best.grad.dtype)
    scale = xp.trace(best.curvature) / best.grad.size
    damped = best.curvature + best.damping * xp.where(scale > 0, scale, 1) * identity
    pinned = ((lowest >= 0) & (best.grad >= 0)) | ((highest <= 0) & (best.grad <= 0))
    step = xp.zeros_like(best.grad)
    for _ in range(_BOUND_PASSES):
        matrix = xp.where(pinned[:, None], identity, damped)
        free = xp.linalg.solve(matrix, xp.where(pinned, step, -best.grad))
        step = xp.clip(xp.where(pinned, step, free), lowest, highest)
        pinned = pinned | (free < lowest) | (free > highest)
    return step


def _flatten(tree: Any) -> Real:
    leaves = jax.tree.leaves(tree)
    xp = array_module(*leaves)
    return xp.concatenate([xp.ravel(xp.asarray(leaf)) for leaf in leaves])


def _unflatten(flat: Real, like: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([np.size(leaf) for leaf in leaves])
    pieces = (
        flat[end - np.size(leaf) : end].reshape(np.shape(leaf))
        for leaf, end in zip(leaves, ends, strict=True)
    )
    return jax.tree.unflatten(structure, pieces)
