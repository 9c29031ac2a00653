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

Transform = Callable[[jax.Array], jax.Array]

# Euler's summation: the last 24 of 40 terms fade out along a binomial tail.
_WEIGHTS = [0.5, *[1.0] * 15, *np.cumsum([math.comb(24, n) / 2**24 for n in range(24)])[::-1].tolist()]


def fourier_quantile(
    log_laplace: Transform, mean: jax.Array, variance: jax.Array, normal: jax.Array
) -> jax.Array:
    """The Φ(normal) quantile, with first derivatives, given λ ↦ ln E exp(−λX) with a new first axis on λ.

    The distribution function is the damped Fourier series of Abate and Whitt (1992), which is good to
    about 1e-9 in float64, or 1e-7 far out in the most skewed laws. Its period follows the quantile, so the
    number of terms does not grow with the skew. An inverse Gaussian with the same moments starts the
    search. It also stands in where the series is lost in rounding: in tails below √ε, and for laws
    narrower than ε^(1/4) of their mean.
    """
    eps = float(jnp.finfo(normal.dtype).eps)
    std = jnp.sqrt(variance)
    matched = mean * inverse_gaussian(std / mean, normal).value
    start, mean, std, normal = lax.stop_gradient((matched, mean, std, normal))
    tail, side = normal_cdf(-abs(normal)), jnp.where(normal > 0, -1.0, 1.0)
    usable = (tail > eps**0.5) & (std > eps**0.25 * mean)

    def expand(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        # The series repeats the law every two windows, and nothing lies 12 deviations below the mean.
        window = jnp.minimum(x, 6 * std + jnp.maximum(x - mean, 0))
        nodes, scale = _nodes(x), 1 / window
        rates = lax.complex(nodes.real * scale, nodes.imag * scale)
        exponent = log_laplace(rates) + lax.complex(rates.real * x, rates.imag * x)
        return window, complex_math.exp(jnp.where(usable, exponent, 0))

    def search(_: int, x: jax.Array) -> jax.Array:
        """Halley's method on the log of the nearer tail, within the reach of one series."""
        window, terms = lax.stop_gradient(expand(x))

        def improve(_: int, shift: jax.Array) -> jax.Array:
            below, density, bend = _sums(terms, shift)
            found = jnp.maximum(jnp.where(normal > 0, 1 - below, below), tail / 1e4)
            density = jnp.maximum(density, found / 100)
            slope = side * density / found
            newton = log(tail / found) / slope
            halley = newton / jnp.clip(1 + newton * (bend / density - slope) / 2, 0.5, 2)
            return jnp.clip(shift + halley, -0.4, 0.4)

        return x + window * lax.fori_loop(0, 2, improve, jnp.zeros_like(x))

    root = lax.fori_loop(0, 2, search, start)
    window, terms = expand(root)
    below, density, _ = _sums(terms, jnp.zeros_like(root))
    # −∂F ÷ f, as a term whose value is zero.
    implicit = score(below * lax.stop_gradient(jnp.where(usable & (density > 0), -window / density, 0)))
    return jnp.where(usable, root + implicit, matched)


def _nodes(like: jax.Array) -> jax.Array:
    """The transform's arguments times the window. Their real part balances aliasing against rounding."""
    damping = -0.32 * math.log(jnp.finfo(like.dtype).eps)
    return jnp.asarray(damping + 1j * np.pi * np.arange(len(_WEIGHTS))).reshape(-1, *[1] * like.ndim)


def _sums(terms: jax.Array, shift: jax.Array) -> jax.Array:
    """F, f and f′ at ``shift`` from where the terms were taken, all in units of the window."""
    nodes = _nodes(shift)
    sine, versine = complex_math.sine_and_versine(nodes.imag * shift)
    real = terms.real * (1 - versine) - terms.imag * sine
    imaginary = terms.imag * (1 - versine) + terms.real * sine
    flat = nodes.ravel()
    rows = jnp.asarray(_WEIGHTS) * jnp.stack([1 / flat, jnp.ones_like(flat), flat])
    total = jnp.tensordot(rows.real, real, 1, precision="highest")
    total -= jnp.tensordot(rows.imag, imaginary, 1, precision="highest")
    return total * jnp.exp(flat[0].real * shift)
