"""Where a function of a normal variate changes sign, on many paths at once.

Functions here map an array of variates to an array of values, entry by entry.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.numerics.elementary import safe_divide

Function = Callable[[jax.Array], jax.Array]
Sloped = Callable[[jax.Array], tuple[jax.Array, jax.Array]]  # the values and the slopes

_MOST_TURNS = 2
_MOST_ITERATIONS = 100
_HALF_SURVEY = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.5, 8.5)
_SURVEY = np.array([*(-z for z in reversed(_HALF_SURVEY)), 0.0, *_HALF_SURVEY])


def horizon(like: jax.Array) -> float:
    """The normal variate whose density is about the smallest number of ``like``'s type."""
    return 37.0 if like.dtype == jnp.float64 else 12.5


class Crossings(NamedTuple):
    """The roots along a first axis, with ``horizon`` for none, and whether they are all there are."""

    roots: jax.Array
    complete: jax.Array


def only_root(rising: Function, like: jax.Array) -> jax.Array:
    """The root of a rising function, or ∓``horizon`` where it stays above or below zero."""
    far = jnp.full_like(like, horizon(like))
    root, found, ends = _root_between(rising, _frozen(rising, like), -far, far)
    return jnp.where(found, root, jnp.where(ends[0] > 0, -far, far))


def crossings(function: Function, like: jax.Array) -> Crossings:
    """Every root of a function that turns at most twice, however close the roots are.

    Turning points, found from a survey of the slope, cut the line into pieces with one root at most.
    """
    far, survey = jnp.full_like(like, horizon(like)), jnp.asarray(_SURVEY, like.dtype)
    frozen = _frozen(function, like)
    falling = jax.lax.map(lambda z: frozen(jnp.full_like(like, z))[1] < 0, survey)
    turns = jnp.cumsum(falling[1:] != falling[:-1], axis=0, dtype=jnp.int32)

    def piece(start: jax.Array, number: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        cell, turning = (turns <= number).sum(0), turns[-1] > number
        low, high = survey[cell], survey[jnp.minimum(cell + 1, len(survey) - 1)]
        rising = falling[0] ^ (number % 2 == 1)
        turn = _search(lambda z: (frozen(z)[1], jnp.zeros_like(z)), low, high, rising, turning)
        stop = jnp.where(turning, turn, far)
        root, found, ends = _root_between(function, frozen, start, stop)
        return stop, (jnp.where(found, root, far), ends)

    roots, ends = jax.lax.scan(piece, -far, jnp.arange(_MOST_TURNS + 1))[1]
    return Crossings(roots, (turns[-1] <= _MOST_TURNS) & ~jnp.isnan(ends).any((0, 1)))


def _root_between(
    function: Function, frozen: Sloped, low: jax.Array, high: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """A root with its implicit derivatives, whether there is one, and the values at the ends."""
    ends = jax.lax.map(lambda z: frozen(z)[0], jnp.stack([low, high]))
    found = (ends[0] > 0) != (ends[1] > 0)
    root = jnp.where(found, _search(frozen, low, high, ends[1] > 0, found), 0)

    # Newton's steps from the root leave its value alone, and each doubles the order of its derivatives.
    def polish(root: jax.Array, _: None) -> tuple[jax.Array, None]:
        value, slope = _with_slope(function, root)
        change = safe_divide(value - jax.lax.stop_gradient(value), jnp.where(found, slope, 0))
        return root - change, None

    return jax.lax.scan(polish, root, length=3)[0], found, ends


def _search(
    function: Sloped,
    low: jax.Array,
    high: jax.Array,
    rising: jax.Array,
    wanted: jax.Array,
) -> jax.Array:
    """Newton's method, which halves the bracket instead when a step leaves it or makes slow progress."""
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
    return jax.lax.while_loop(
        lambda state: (state[0] < _MOST_ITERATIONS) & (state[4] > tolerance).any(), improve, start
    )[1]


def _frozen(function: Function, like: jax.Array) -> Sloped:
    """The function with its slope, cut off from the derivatives of whatever it closes over."""
    trace = jax.make_jaxpr(lambda z: _with_slope(function, z))(like)
    constants = jax.lax.stop_gradient(trace.consts)
    return lambda z: tuple(jax.core.eval_jaxpr(trace.jaxpr, constants, z))


def _with_slope(function: Function, z: jax.Array) -> tuple[jax.Array, jax.Array]:
    return jax.jvp(function, (z,), (jnp.ones_like(z),))
