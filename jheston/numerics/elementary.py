"""Elementary functions that vectorise on the CPU, and safe forms of those with singular derivatives.

XLA calls the C library, one number at a time, for the float64 logarithm and error function. The
versions here are branch-free polynomials that fuse into a scheme's step.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jheston.numerics.custom_derivative import custom_derivative
from jheston.record import Real


def polynomial(coefficients: Sequence[Real], x: Real) -> jax.Array:
    """Σ coefficients[i]·x^i, by Horner's rule. NumPy arguments stay in NumPy."""
    if isinstance(x, np.ndarray | np.generic):
        return functools.reduce(lambda total, coefficient: total * x + coefficient, reversed(coefficients))
    if len(coefficients) > 6:
        # Two short chains of dependent operations run side by side, where one long one would wait.
        square = lax.mul(x, x)
        return lax.add(
            polynomial(coefficients[::2], square), lax.mul(x, polynomial(coefficients[1::2], square))
        )
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = lax.add(lax.mul(x, _like(total, x)), _like(coefficient, x))
    return total


def _like(value: Real, x: jax.Array) -> Real:
    # Plain lax calls trace several times faster than jnp's, and long polynomials add up.
    return np.asarray(value, x.dtype) if isinstance(value, float) else value


@custom_derivative
def log(x: jax.Array) -> jax.Array:
    """The natural logarithm, to 3 units in the last place."""
    x = jnp.asarray(x)
    if x.dtype != jnp.float64:
        return jnp.log(x)
    # Split x into 2^exponent·mantissa, with the mantissa between √½ and √2.
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    value = exponent.astype(x.dtype) * math.log(2) + ratio * polynomial(_ATANH_SERIES, ratio * ratio)
    special = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, special)


_ATANH_SERIES = [2 / (2 * n + 1) for n in range(11)]
log.defjvp(lambda primals, tangents: (log(primals[0]), tangents[0] * (1 / primals[0])))


def safe_sqrt(x: Real) -> jax.Array:
    """√max(x, 0), with derivative 0 where x ≤ 0."""
    positive = ~(jnp.asarray(x) <= 0)
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, x, 1)), 0)


def over_root(x: Real, square: Real, xp: Any = jnp) -> jax.Array:
    """x/√square. XLA turns the plain form into a call that, without AVX-512, makes a whole kernel scalar."""
    return x * xp.sqrt(square) / square


def safe_divide(numerator: Real, denominator: Real) -> jax.Array:
    """The quotient, with value and derivative 0 where the denominator is 0."""
    nonzero = denominator != 0
    return jnp.where(nonzero, numerator / jnp.where(nonzero, denominator, 1), 0)


def decayed_time(rate: Real, time: Real) -> jax.Array:
    """∫exp(−rate·s)ds over [0, time], with its derivatives right at rate 0 too."""
    return time * _exponential_remainder(jnp.asarray(rate * time), 1)


def decayed_time_integral(rate: Real, time: Real) -> jax.Array:
    """The integral of ``decayed_time`` over [0, time], which is (time − decayed_time)/rate."""
    return time**2 * _exponential_remainder(jnp.asarray(rate * time), 2)


def _exponential_remainder(x: jax.Array, order: int) -> jax.Array:
    """Σ (−x)^n/(n + order)!."""
    small = jnp.abs(x) < 0.1
    series = polynomial([(-1) ** n / math.factorial(n + order) for n in range(9)], jnp.where(small, x, 0))
    large = jnp.where(small, 1, x)
    closed = -jnp.expm1(-large) / large
    return jnp.where(small, series, closed if order == 1 else (1 - closed) / large)


def normal_pdf(x: Real) -> jax.Array:
    """The standard normal density."""
    return jnp.exp(-x * x / 2) * (1 / math.sqrt(2 * math.pi))


@custom_derivative
def normal_cdf(x: jax.Array) -> jax.Array:
    """The standard normal distribution function, to a relative 1e-13 in the lower tail too."""
    x = jnp.asarray(x)
    tail = normal_pdf(x) * mills_ratio(jnp.minimum(jnp.abs(x), 40))
    return jnp.where(x > 0, 1 - tail, tail)


normal_cdf.defjvp(lambda primals, tangents: (normal_cdf(primals[0]), tangents[0] * normal_pdf(primals[0])))


def mills_ratio(x: jax.Array) -> jax.Array:
    """Φ(−x)/φ(x) for x ≥ −1."""
    inverse = 1 / (x + _PIVOT)
    return inverse * _tail_series(1, inverse)


def mills_defect(x: jax.Array) -> jax.Array:
    """1 − x·mills_ratio(x), which falls like 1/x², without the cancellation."""
    inverse = 1 / (x + _PIVOT)
    return inverse * inverse * _tail_series(2, inverse)


_PIVOT = 6.0


def _tail_series(power: int, inverse: jax.Array) -> jax.Array:
    degree = 22 if inverse.dtype == jnp.float64 else 11
    return polynomial(_tail_coefficients(power, degree), 1 - 2 * (_PIVOT - 1) * inverse)


@functools.cache
def _tail_coefficients(power: int, degree: int) -> list[float]:
    """Interpolate (x + pivot)^power times the ratio (power 1) or the defect (2) in 1/(x + pivot)."""

    def scaled(x: float) -> float:
        if x < 1.5:
            ratio = math.sqrt(math.pi / 2) * math.exp(x * x / 2) * math.erfc(x / math.sqrt(2))
            return (ratio, 1 - x * ratio)[power - 1] * (x + _PIVOT) ** power
        fraction = 0.0  # Laplace's continued fraction
        for n in range(300, 0, -1):
            fraction = n / (x + fraction)
        return fraction ** (power - 1) / (x + fraction) * (x + _PIVOT) ** power

    chebyshev = np.polynomial.chebyshev
    series = chebyshev.chebinterpolate(
        lambda t: np.vectorize(scaled)(2 * (_PIVOT - 1) / (1 - t) - _PIVOT), degree
    )
    return chebyshev.cheb2poly(series).tolist()


@custom_derivative
def normal_quantile(u: jax.Array) -> jax.Array:
    """The standard normal quantile, to a relative 1e-11 for u and 1 − u down to 1e-16."""
    u = jnp.asarray(u)
    x = jnp.sqrt(4 - log(4 * u * (1 - u))) - 2
    return (2 * u - 1) * polynomial(_QUANTILE_NUMERATOR, x) / polynomial(_QUANTILE_DENOMINATOR, x)


@normal_quantile.defjvp
def _normal_quantile_jvp(
    primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    quantile = normal_quantile(*primals)
    return quantile, tangents[0] / normal_pdf(quantile)


# One rational function for the centre and both tails, fitted by reweighted least squares.
_QUANTILE_NUMERATOR = [
    1.253314137320161,
    0.746342216841311,
    1.0649787582442225,
    0.6060442572650004,
    0.4168764065692169,
    0.18178936396697537,
    0.08203223759496905,
    0.028051107500566257,
    0.010847507516468662,
    0.0024526455171138373,
]
_QUANTILE_DENOMINATOR = [
    1.0,
    -0.4517026185040379,
    0.852439966756959,
    -0.1323017819314516,
    0.19159638700536633,
    0.008343336748732569,
    0.019382281039778623,
    0.0039540632002439,
    0.0017543057530475064,
    -6.308244008222452e-07,
]
