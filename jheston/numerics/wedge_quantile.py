"""How far a step that ends at a hitting time reaches beyond its ends: the inverse of ``wedge_survival``.

In standard deviations of the step, a level is reached if its distances from the two ends multiply to less
than y²/2. For a Brownian bridge y is the root of a standard exponential variate. Here it is that root plus
a polynomial, which tools/fit_wedge.py fits to the exact law: inverting that on every step would be slow.
"""

import functools
import importlib.resources
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from numpy.polynomial import chebyshev

from jheston.numerics.arrays import computed_once
from jheston.numerics.elementary import over_root
from jheston.record import Real

# The highest powers of the skew, the tilt and the rank. Their products get proportionally less.
Degrees = tuple[int, int, int]
FULL: Degrees = (5, 7, 5)
ROUGHLY: Degrees = (2, 3, 3)

# A row for each term of ``ROUGHLY``, and then of ``FULL``.
TABLE = "wedge_quantile.csv"


def reach_root(
    angle: Real, skew: Real, rise: Real, variance: Real, rank: Real, degrees: Degrees = FULL
) -> jax.Array:
    """y, which may come out just below 0 where the step's highest point is one of its ends.

    Args:
        angle: That of the wedge.
        skew: 1/(1 + clearance), so 0 for a Brownian bridge.
        rise: The step's end less its start, with the level above both.
        variance: The step's, in the square of that unit.
        rank: The fourth root of the exponential variate.
    """
    scaled = scaled_arguments(skew, rise, variance, rank, jnp)
    return rank**2 + skew * _polynomial(degrees, (0, 0, 0, 0), 2 / math.pi * angle - 1, *scaled)


def scaled_arguments(skew: Real, rise: Real, variance: Real, rank: Real, xp: Any) -> tuple[Real, Real, Real]:
    """The polynomial's arguments, each between −1 and 1."""
    size, centred = rise**2 + 3 * variance, rank - 0.9
    # A second derivative has 1/size³, which must not overflow.
    limits = xp.finfo(size.dtype)
    size = xp.where(size > max(float(limits.eps) ** 2, 2 * float(limits.tiny) ** (1 / 3)), size, 1)
    return 2 * skew - 1, over_root(rise, size, xp), over_root(centred, centred**2 + 0.5, xp)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _polynomial(degrees: Degrees, orders: tuple[int, ...], *arguments: jax.Array) -> jax.Array:
    """A partial derivative of the fit. Each is one kernel, where autodiff would store every product."""
    return _evaluate(degrees, orders, *arguments)


@functools.partial(_polynomial.defjvp, symbolic_zeros=True)
def _polynomial_jvp(degrees: Degrees, orders: tuple[int, ...], primals: Any, tangents: Any) -> Any:
    slopes = [
        tangent * _polynomial(degrees, (*orders[:axis], orders[axis] + 1, *orders[axis + 1 :]), *primals)
        for axis, tangent in enumerate(tangents)
        if not isinstance(tangent, SymbolicZero)
    ]
    return _polynomial(degrees, orders, *primals), sum(slopes[1:], slopes[0])


@functools.partial(jax.jit, static_argnums=(0, 1))
def _evaluate(degrees: Degrees, orders: tuple[int, ...], angle: jax.Array, *scaled: jax.Array) -> jax.Array:
    table = chebyshev.chebder(_fitted(degrees), orders[0])
    for axis in (1, 2, 3):
        table = np.polynomial.polynomial.polyder(table, orders[axis], axis=axis)
    powers = np.argwhere(table.any(0))
    basis = jnp.cos(np.arange(len(table)) * jnp.arccos(angle))
    coefficients = jnp.dot(basis, table[:, *powers.T], precision="highest")

    def horner(places: np.ndarray, axis: int) -> jax.Array:
        if axis == len(scaled):
            return coefficients[int(places[0])]
        used = powers[places, axis]
        parts = [horner(places[used == power], axis + 1) for power in range(used.max(), -1, -1)]
        return functools.reduce(lambda total, part: total * scaled[axis] + part, parts)

    return computed_once(jnp.broadcast_arrays(horner(np.arange(len(powers)), 0), *scaled)[0])


def powers_in(degrees: Degrees) -> np.ndarray:
    """The powers of the skew, the tilt and the rank in each term."""
    shape = [degree + 1 for degree in degrees]
    return np.argwhere(np.tensordot(1 / np.array(degrees), np.indices(shape), 1) < 1.001)


@functools.cache
def _fitted(degrees: Degrees) -> np.ndarray:
    """The coefficients: of Chebyshev's polynomials in the angle, and of powers of the other three."""
    rows = np.loadtxt(
        (importlib.resources.files(__package__) / TABLE).read_text().splitlines(), delimiter=","
    )
    rough = len(powers_in(ROUGHLY))
    table = np.zeros((rows.shape[1], *(degree + 1 for degree in degrees)))
    table[:, *powers_in(degrees).T] = (rows[:rough] if degrees == ROUGHLY else rows[rough:]).T
    return table
