"""The quantile of a positive, infinitely divisible variable, by Fourier inversion of its transform."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jheston.numerics import complex_math
from jheston.numerics.derivatives import score
from jheston.numerics.elementary import log, normal_cdf
from jheston.numerics.inverse_gaussian import inverse_gaussian

# Euler's summation: the last 24 of 40 terms fade out along a binomial tail.
_WEIGHTS = np.concatenate(
    [[0.5], np.ones(15), np.cumsum([math.comb(24, n) / 2**24 for n in range(24)])[::-1]]
)


def fourier_quantile(
    log_laplace: Callable[[jax.Array], jax.Array], mean: jax.Array, variance: jax.Array, normal: jax.Array
) -> jax.Array:
    """The Φ(normal) quantile, with first derivatives, given λ ↦ ln E exp(−λX) with a new first axis on λ.

    The distribution function is the damped Fourier series of Abate and Whitt (1992), which is good to
    about 1e-9 in float64. Its period follows the quantile, so the number of terms does not grow with the
    law's skew. An inverse Gaussian with the same moments starts the search. It also stands in where the
    series is lost in rounding: in tails below √ε, and for laws narrower than ε^(1/4) of their mean.
    """
    eps = float(jnp.finfo(normal.dtype).eps)
    std = jnp.sqrt(variance)
    matched = mean * inverse_gaussian(std / mean, normal).value
    start, mean, std, normal = lax.stop_gradient((matched, mean, std, normal))
    tail, side = normal_cdf(-abs(normal)), jnp.where(normal > 0, -1.0, 1.0)
    usable = (tail > eps**0.5) & (std > eps**0.25 * mean)

    # The series repeats the law every two windows, and nothing lies 12 deviations below the mean.
    window = jnp.minimum(start, 6 * std + jnp.maximum(start - mean, 0))
    damping = -0.32 * math.log(eps)
    nodes = jnp.asarray(damping + 1j * np.pi * np.arange(len(_WEIGHTS)))
    column = nodes.reshape(-1, *[1] * start.ndim)
    rates = lax.complex(column.real / window, column.imag / window)
    exponent = log_laplace(rates) + lax.complex(rates.real * start, rates.imag * start)
    terms = complex_math.exp(jnp.where(usable, exponent, 0))
    # Rows for F, f and f′, in units of the window.
    rows = jnp.asarray(_WEIGHTS) * jnp.stack([1 / nodes, jnp.ones_like(nodes), nodes])

    def series(terms: jax.Array, shift: jax.Array) -> jax.Array:
        sine, versine = complex_math.sine_and_versine(column.imag * shift)
        real = terms.real * (1 - versine) - terms.imag * sine
        imaginary = terms.imag * (1 - versine) + terms.real * sine
        sums = [
            jnp.tensordot(a, b, 1, precision="highest")
            for a, b in [(rows.real, real), (rows.imag, imaginary)]
        ]
        return (sums[0] - sums[1]) * jnp.exp(damping * shift)

    def improve(_: int, shift: jax.Array) -> jax.Array:
        """Halley's method on the log of the nearer tail."""
        below, density, bend = series(lax.stop_gradient(terms), shift)
        found = jnp.maximum(jnp.where(normal > 0, 1 - below, below), tail / 100)
        density = jnp.maximum(density, found / 100)
        slope = side * density / found
        newton = log(tail / found) / slope
        halley = newton / jnp.clip(1 + newton * (bend / density - slope) / 2, 0.5, 2)
        return jnp.clip(shift + halley, -0.5, 0.5)

    shift = lax.fori_loop(0, 3, improve, jnp.zeros_like(start))
    below, density, _ = series(terms, shift)
    # −∂F ÷ f, as a term whose value is zero.
    implicit = score(below * lax.stop_gradient(jnp.where(usable & (density > 0), -1 / density, 0)))
    return jnp.where(usable, start + window * (shift + implicit), matched)
