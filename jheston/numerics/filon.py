"""Filon quadrature: a smooth function times an oscillation of any frequency, at a fixed cost.

The function becomes a Legendre series, whose terms integrate exactly against the oscillation:
∫Pₙ(x)·e^(−iωx)dx = 2(−i)ⁿ·jₙ(ω) over [−1, 1], with jₙ the spherical Bessel function.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jheston.numerics.complex_math import sine_and_versine
from jheston.numerics.elementary import polynomial

ORDER = 16
NODES, WEIGHTS = np.polynomial.legendre.leggauss(ORDER)
_ANALYSIS = np.polynomial.legendre.legvander(NODES, ORDER - 1) * WEIGHTS[:, None] * (np.arange(ORDER) + 0.5)
# Above this frequency jₙ recurs upwards. That loses digits for n > ω, where the series' terms are tiny.
_UPWARDS = 5.0


def series(values: jax.Array) -> jax.Array:
    """(−i)ⁿ times the Legendre coefficients of complex values at ``NODES``, along the last axis."""
    real, imaginary = (
        jnp.matmul(part, jnp.asarray(_ANALYSIS), precision="highest") for part in (values.real, values.imag)
    )
    return lax.complex(real, imaginary) * np.array([1, -1j, -1, 1j] * (ORDER // 4))


@jax.jit
def integrate(terms: jax.Array, frequency: jax.Array, phase: jax.Array) -> jax.Array:
    """Re ½∫f(x)·exp(−i(frequency·x + phase))dx over [−1, 1].

    ``terms`` is the ``series`` of one f in each row, and the other two have many entries in each row.
    """
    real = imaginary = jnp.zeros_like(frequency)
    parts = terms.real, terms.imag
    for n, bessel in enumerate(_spherical_bessels(frequency)):
        term = [lax.slice_in_dim(part, n, n + 1, axis=1) for part in parts]
        real, imaginary = (
            lax.add(real, lax.mul(term[0], bessel)),
            lax.add(imaginary, lax.mul(term[1], bessel)),
        )
    sine, versine = sine_and_versine(phase)
    return real * (1 - versine) + imaginary * sine


def _spherical_bessels(x: jax.Array) -> list[jax.Array]:
    def recur(n: int, scale: jax.Array, nearer: jax.Array, farther: jax.Array) -> jax.Array:
        return lax.sub(lax.mul(lax.mul(np.asarray(2 * n + 1, x.dtype), scale), nearer), farther)

    high = jnp.abs(x) > _UPWARDS
    (sine, versine), inverse = sine_and_versine(x), 1 / x
    upward = [(1 - versine) * inverse, sine * inverse]
    for n in range(ORDER - 1):
        upward.append(recur(n, inverse, upward[-1], upward[-2]))

    square, one = x * x, jnp.ones_like(x)
    scaled = [polynomial(_scaled_bessel_series(n), square) for n in (ORDER - 1, ORDER - 2)]
    for n in range(ORDER - 2, 0, -1):
        scaled.append(recur(n, one, scaled[-1], lax.mul(square, scaled[-2])))

    bessels, power = [], one
    for up, down in zip(upward[1:], reversed(scaled), strict=True):
        bessels.append(lax.select(high, up, lax.mul(down, power)))
        power = lax.mul(power, x)
    return bessels


def _scaled_bessel_series(n: int) -> list[float]:
    """jₙ(x)/xⁿ in powers of x²."""
    return [(-0.5) ** m / math.factorial(m) / math.prod(range(1, 2 * (n + m) + 2, 2)) for m in range(13)]
