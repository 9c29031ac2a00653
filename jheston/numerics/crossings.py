"""Where a function of a normal variate changes sign, on many paths at once.

Functions here map an array of variates to an array of values, entry by entry.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.numerics.elementary import safe_divide

Function = Callable[[jax.Array], jax.Array]
Sloped = Callable[[jax.Array], tuple[jax.Array, jax.Array]]  # the values and the slopes

# A normal variate lies further out than this with a chance of 2e-17.
RELEVANT = 8.5
_MOST_TURNS = 2
_MOST_ITERATIONS = 100
_HALF_SURVEY = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.5, RELEVANT)
_SURVEY = np.array([*(-z for z in reversed(_HALF_SURVEY)), 0.0, *_HALF_SURVEY])


def horizon(like: jax.Array) -> float:
    """The normal variate whose density is about the smallest number of ``like``'s type."""
    return 37.0 if like.dtype == jnp.float64 else 12.5


def resolution(like: jax.Array) -> float:
    """A distance in the variate that is far above a root's rounding, and far below anything of weight."""
    return float(jnp.finfo(like.dtype).eps) ** 0.4


class Crossings(NamedTuple):
    """The roots along a first axis, with ``horizon`` for none.

    Attributes:
        sound: Whether the survey saw nothing that could hide a root, and each root's derivatives are right.
    """

    roots: jax.Array
    sound: jax.Array


def only_root(rising: Function, like: jax.Array) -> jax.Array:
    """The root of a rising function, ∓``horizon`` where it stays above or below zero, or NaN if in doubt."""
    far, frozen = jnp.full_like(like, horizon(like)), _frozen(rising, like)
    low, high = jax.lax.map(lambda z: frozen(z)[0], jnp.stack([-far, far]))
    found = (low <= 0) & (high > 0)
    root, settled = _search(frozen, -far, far, high > 0, found)
    root = jnp.where(found, _with_derivatives(rising, root, found), jnp.where(low > 0, -far, far))
    return root * jnp.where(settled & (low <= high), 1, jnp.nan)


def crossings(function: Function, like: jax.Array) -> Crossings:
    """Every root within ±``RELEVANT`` of a function that turns at most twice there, however close they are.

    Turning points, found from a survey of the slope, cut that range into pieces with one root at most. An
    outer piece that has none looks on to the horizon, where overflow counts as no root.
    """
    far, survey = jnp.full_like(like, horizon(like)), jnp.asarray(_SURVEY, like.dtype)
    edge, frozen = jnp.full_like(like, RELEVANT), _frozen(function, like)
    values, slopes = jax.lax.map(lambda z: frozen(jnp.full_like(like, z)), survey)
    falling = slopes < 0
    turns = jnp.cumsum(falling[1:] != falling[:-1], axis=0, dtype=jnp.int32)

    def piece(start: jax.Array, number: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        cell, turning = (turns <= number).sum(0), turns[-1] > number
        low, high = survey[cell], survey[jnp.minimum(cell + 1, len(survey) - 1)]
        rising = falling[0] ^ (number % 2 == 1)
        turn = _search(lambda z: (frozen(z)[1], jnp.zeros_like(z)), low, high, rising, turning)[0]
        stop = jnp.where(turning, turn, edge)

        before = jnp.where(number == 0, -far, start)
        after = jnp.where(turns[-1] == number, far, stop)
        ends = jax.lax.map(lambda z: frozen(z)[0], jnp.stack([before, start, stop, after]))
        below, inside, above = ((a > 0) & (b <= 0) | (a <= 0) & (b > 0) for a, b in itertools.pairwise(ends))
        low = jnp.where(inside, start, jnp.where(below, before, stop))
        high = jnp.where(inside, stop, jnp.where(below, start, after))
        rises = jnp.where(inside, ends[2], jnp.where(below, ends[1], ends[3])) > 0
        root = _search(frozen, low, high, rises, below | inside | above)[0]
        simple = _is_simple(frozen, root)
        found = inside | ((below | above) & simple)
        root = jnp.where(found, _with_derivatives(function, root, found & simple), far)
        return stop, (root, simple | ~inside)

    roots, simple = jax.lax.scan(piece, -edge, jnp.arange(_MOST_TURNS + 1))[1]
    return Crossings(roots, (turns[-1] <= _MOST_TURNS) & simple.all(0) & ~jnp.isnan(values).any(0))


def _is_simple(function: Sloped, root: jax.Array) -> jax.Array:
    """Whether the function passes through zero with a slope like those on either side.

    Where it leaps across, is flat or is infinitely steep, its slope does not say how the root moves.
    """
    gap = resolution(root)
    values, slopes = jax.lax.map(function, jnp.stack([root, root - gap, root + gap]))
    slope, beside = abs(slopes[0]), abs(slopes[1:])
    return (beside.min(0) / 2 < slope) & (slope < 2 * beside.max(0)) & (abs(values[0]) <= slope * gap**0.5)


def _with_derivatives(function: Function, root: jax.Array, found: jax.Array) -> jax.Array:
    """The same root, with its implicit derivatives where it is ``found``."""

    # Newton's steps from the root leave its value alone, and each doubles the order of its derivatives.
    def polish(root: jax.Array, _: None) -> tuple[jax.Array, None]:
        value, slope = _with_slope(function, root)
        change = safe_divide(value - jax.lax.stop_gradient(value), jnp.where(found, slope, 0))
        return root - change, None

    return jnp.where(found, jax.lax.scan(polish, jnp.where(found, root, 0), length=3)[0], root)


def _search(
    function: Sloped,
    low: jax.Array,
    high: jax.Array,
    rising: jax.Array,
    wanted: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """A root, and whether the search settled on it.

    It is Newton's method, which halves the bracket instead when a step leaves it or makes slow progress.
    """
    tolerance = float(jnp.finfo(low.dtype).eps) ** 0.7

    def improve(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        count, z, low, high, step, earlier_step = state
        value, slope = function(z)
        past = (value > 0) == rising
        low, high = jnp.where(past, low, z), jnp.where(past, z, high)
        newton = z - value / slope
        safe = (
            (low <= newton) & (newton <= high) & (2 * abs(newton - z) <= earlier_step) & jnp.isfinite(slope)
        )
        following = jnp.where(step > tolerance, jnp.where(safe, newton, (low + high) / 2), z)
        return count + 1, following, low, high, abs(following - z), step

    # A kink at the bracket's end would give Newton's first step the next piece's slope.
    margin, width = jnp.minimum((high - low) / 2, 0.25), jnp.where(wanted, 2 * (high - low), 0)
    start: tuple[jax.Array, ...] = (
        jnp.zeros((), int),
        jnp.clip(0, low + margin, high - margin),
        low,
        high,
        width,
        width,
    )
    _, root, _, _, step, _ = jax.lax.while_loop(
        lambda state: (state[0] < _MOST_ITERATIONS) & (state[4] > tolerance).any(), improve, start
    )
    return root, step <= tolerance


def detached(function: Callable[[jax.Array], Any], like: jax.Array) -> Callable[[jax.Array], Any]:
    """The function, cut off from the derivatives of its argument and of whatever it closes over."""
    trace, shapes = jax.make_jaxpr(function, return_shape=True)(like)
    constants, structure = jax.lax.stop_gradient(trace.consts), jax.tree.structure(shapes)
    return lambda z: jax.tree.unflatten(
        structure, jax.core.eval_jaxpr(trace.jaxpr, constants, jax.lax.stop_gradient(z))
    )


def _frozen(function: Function, like: jax.Array) -> Sloped:
    return detached(lambda z: _with_slope(function, z), like)


def _with_slope(function: Function, z: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.jvp(function, (z,), (jnp.ones_like(z),))
