"""Trigonometric and complex functions as polynomials, which XLA vectorises, unlike the C library's."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jheston.numerics.elementary import log, polynomial

_HALF_SINE = [(-1) ** n * math.pi ** (2 * n + 1) / math.factorial(2 * n + 1) for n in range(11)]
_HALF_COSINE = [(-1) ** n * math.pi ** (2 * n) / math.factorial(2 * n) for n in range(11)]
_TAN_PI_8 = math.sqrt(2) - 1


def sine_and_versine(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """sin x and 1 − cos x, as if x were off by a few units in its last place."""
    turns = x * (0.5 / math.pi)
    turns = turns - lax.round(turns, lax.RoundingMethod.TO_NEAREST_EVEN)
    square = turns * turns
    half_sine = turns * polynomial(_HALF_SINE, square)
    return 2 * half_sine * polynomial(_HALF_COSINE, square), 2 * half_sine * half_sine


def squared_modulus(z: jax.Array) -> jax.Array:
    """|z|²."""
    return z.real * z.real + z.imag * z.imag


@jax.custom_jvp
def reciprocal(z: jax.Array) -> jax.Array:
    """1/z, for z whose square neither overflows nor underflows."""
    scale = 1 / squared_modulus(z)
    return lax.complex(z.real * scale, -z.imag * scale)


@jax.custom_jvp
def sqrt(z: jax.Array) -> jax.Array:
    """The principal root, for z ≠ 0 whose square neither overflows nor underflows."""
    large = jnp.sqrt((jnp.sqrt(squared_modulus(z)) + jnp.abs(z.real)) / 2)
    small, right = z.imag / (2 * large), z.real >= 0
    signed = lax.select(z.imag < 0, -large, large)
    return lax.complex(lax.select(right, large, jnp.abs(small)), lax.select(right, small, signed))


@jax.custom_jvp
def exp(z: jax.Array) -> jax.Array:
    """e^z."""
    (sine, versine), modulus = sine_and_versine(z.imag), jnp.exp(z.real)
    return lax.complex(modulus * (1 - versine), modulus * sine)


@jax.custom_jvp
def expm1(z: jax.Array) -> jax.Array:
    """e^z − 1."""
    (sine, versine), excess = sine_and_versine(z.imag), jnp.expm1(z.real)
    return lax.complex(excess - (excess + 1) * versine, (excess + 1) * sine)


@jax.custom_jvp
def log1p(z: jax.Array) -> jax.Array:
    """The principal value of ln(1 + z)."""
    excess = z.real * (2 + z.real) + z.imag * z.imag
    ratio = excess / (2 + excess)
    series = ratio * polynomial([1 / (2 * n + 1) for n in range(8)], ratio * ratio)
    modulus = lax.select(jnp.abs(ratio) < 0.1, series, log(squared_modulus(1 + z)) / 2)
    return lax.complex(modulus, _angle(z.imag, 1 + z.real))


reciprocal.defjvps(lambda change, value, _: change * -(value * value))
sqrt.defjvps(lambda change, value, _: change * reciprocal(2 * value))
exp.defjvps(lambda change, value, _: change * value)
expm1.defjvps(lambda change, value, _: change * (value + 1))
log1p.defjvps(lambda change, _, z: change * reciprocal(1 + z))


def _angle(y: jax.Array, x: jax.Array) -> jax.Array:
    low, high = jnp.minimum(abs(x), abs(y)), jnp.maximum(abs(x), abs(y))
    turned = low > _TAN_PI_8 * high
    tangent = lax.select(turned, low - high, low) / lax.select(turned, low + high, high)
    angle = tangent * polynomial(_arctangent_coefficients(), tangent * tangent)
    angle = lax.select(turned, angle + math.pi / 4, angle)
    angle = lax.select(abs(y) > abs(x), math.pi / 2 - angle, angle)
    angle = lax.select(x < 0, math.pi - angle, angle)
    return lax.select(y < 0, -angle, angle)


@functools.cache
def _arctangent_coefficients() -> list[float]:
    """The Taylor series of atan(t)/t in t², economised over |t| ≤ tan(π/8)."""
    taylor = np.polynomial.Polynomial([(-1) ** n / (2 * n + 1) for n in range(24)])
    short = taylor.convert(domain=[0, _TAN_PI_8**2], kind=np.polynomial.Chebyshev).truncate(12)
    return short.convert(kind=np.polynomial.Polynomial).coef.astype(float).tolist()
