"""The fractional Riccati equation, solved on a grid that is uniform in s = ln t.

A fractional integral takes t^z to Γ(1 + z)/Γ(1 + z + β)·t^(z + β), so in s it is a convolution, and z
stands for d/ds. Putting a backward difference formula in place of z (Lubich's convolution quadrature)
gives an implicit scheme of fifth order that is stable at every frequency. In s the solution has no
singularity at the start, and one grid serves expiries from hours to decades.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jheston.numerics import complex_math
from jheston.numerics.elementary import polynomial
from jheston.record import Real

ORDER = 5
BLOCK = 16  # steps whose older history is one matrix product; a grid has a whole number of blocks
_STENCIL = 8
_BERNOULLI = (1, -1 / 2, 1 / 6, 0, -1 / 30, 0, 1 / 42, 0, -1 / 30, 0)


class Grids(NamedTuple):
    """Several grids of times exp(end − step·(size − 1 − n)), which share their end and their size."""

    end: jax.Array
    step: jax.Array
    size: int

    @property
    def log_times(self) -> jax.Array:
        """Shape (grids, size)."""
        return self.end - self.step[:, None] * np.arange(self.size - 1, -1, -1)

    def interpolation(self, times: jax.Array) -> jax.Array:
        """Weights of shape (grids, *times.shape, size) from values on the grids to positive ``times``."""
        step = jnp.expand_dims(self.step, range(1, times.ndim + 1))
        position = jnp.maximum((jnp.log(times) - self.end) / step + (self.size - 1), 0)
        first = jnp.clip(
            jnp.floor(lax.stop_gradient(position)) - (_STENCIL // 2 - 1), 0, self.size - _STENCIL
        )
        offset = (position - first - (_STENCIL - 1) / 2)[..., None]
        lagrange = np.linalg.inv(np.vander(np.arange(_STENCIL) - (_STENCIL - 1) / 2, increasing=True))
        weights = functools.reduce(lambda total, row: total * offset + row, lagrange[::-1])
        slot = np.arange(self.size) - first[..., None].astype(int)
        picked = jnp.take_along_axis(weights, jnp.clip(slot, 0, _STENCIL - 1), -1, mode="promise_in_bounds")
        return jnp.where((slot >= 0) & (slot < _STENCIL), picked, 0)


class Convolution(NamedTuple):
    """An operator on ``Grids``: a weight for each lag, and one for all that precedes the first time."""

    lags: jax.Array
    start: jax.Array

    def matrix(self) -> jax.Array:
        """Shape (grids, size, size), without the weight of what precedes the first time."""
        grids, size = self.lags.shape
        # Rows cut from a repeated cycle, one entry short of its length, each lag one step more.
        cycle = jnp.tile(jnp.pad(self.lags, ((0, 0), (0, size))), size)[:, : size * (2 * size - 1)]
        return cycle.reshape(grids, size, 2 * size - 1)[:, :, :size].swapaxes(1, 2)

    def whole(self) -> jax.Array:
        """``matrix``, with the first value standing for all that precedes it."""
        return self.matrix() + self.start[..., None] * (np.arange(self.lags.shape[1]) == 0)


class Operators(NamedTuple):
    """Operators on a function h that starts like t^α. Each is scaled by a power of t to be a convolution."""

    derivative: Convolution  # t^α·D^α h
    complement: Convolution  # t^(α − 1)·I^(1 − α) h
    mean: Convolution  # ∫h/t
    moment: Convolution  # ∫t·h/t²


def operators(alpha: Real, grids: Grids) -> Operators:
    """The weights, from each operator's symbol on the unit circle."""
    delay = np.exp(-2j * np.pi * np.arange(2 * grids.size + 1) / (4 * grids.size))
    z = sum((1 - delay) ** n / n for n in range(1, ORDER + 1)) * (1 / grids.step[:, None])
    complement = _gamma_ratio(z, 1 - alpha)
    inverses = complex_math.reciprocal(1 + z), complex_math.reciprocal(2 + z)
    symbols = jnp.stack([complement * (1 + z - alpha), complement, *inverses])
    ahead = jnp.exp(-alpha * grids.step[:, None]) * delay.conj()
    both = jnp.stack([symbols, symbols * (ahead * complex_math.reciprocal(1 - ahead))], 1)
    return Operators(*(Convolution(*weights) for weights in jnp.fft.irfft(both)[..., : grids.size]))


def _gamma_ratio(z: jax.Array, beta: Real) -> jax.Array:
    """Γ(1 + z)/Γ(1 + z + β), by recurrence and then Stirling's series."""
    shift, offset = 12, (1 - beta) / 2
    product = lax.fori_loop(
        1, shift + 1, lambda n, total: total * (1 + beta * complex_math.reciprocal(z + n)), jnp.ones_like(z)
    )
    excess = z + (shift - offset)
    inverse = complex_math.reciprocal(1 + excess)
    stirling = jnp.zeros_like(z)
    for k in (9, 7, 5, 3):
        coefficients = [-2 * math.comb(k, n) * _BERNOULLI[k - n] / (k * (k - 1)) for n in range(k + 1)]
        stirling = (stirling + polynomial(coefficients, jnp.asarray(offset))) * (inverse * inverse)
    return product * complex_math.exp(stirling - beta * complex_math.log1p(excess))


class Riccati(NamedTuple):
    """The right-hand side constant − damping·h + quadratic·h², with its discriminant."""

    constant: jax.Array
    damping: jax.Array
    quadratic: Real
    discriminant: jax.Array

    def root(self, rate: Real, history: Real = 0.0) -> jax.Array:
        """The stable solution h of rate·h + history = the right-hand side."""
        discriminant = self.discriminant + rate * (rate + 2 * self.damping) + 4 * self.quadratic * history
        denominator = rate + self.damping + complex_math.sqrt(discriminant)
        return 2 * (self.constant - history) * complex_math.reciprocal(denominator)


def solve(equation: Riccati, alpha: Real, derivative: Convolution, grids: Grids) -> jax.Array:
    """h with D^α h = the right-hand side and h(0) = 0, of shape (grids, size, real then imaginary parts).

    The history before the first time is approximate. Its effect at time t is below their ratio.
    """
    count, columns = len(grids.step), 2 * equation.constant.size
    scales = jnp.exp(-alpha * grids.log_times)
    # The power t^α with the right integral up to the first time, by a one-point rule and a local solution.
    first = (1 + alpha) * _parts(
        equation.root(jnp.exp(lax.lgamma(1.0 + alpha)) * (1 + alpha) * scales[:, :1])
    )
    nearby = derivative.lags[:, 1 : BLOCK + 1].T[..., None]

    def step(pending: jax.Array, scale: jax.Array) -> tuple[jax.Array, jax.Array]:
        history = lax.complex(*jnp.split(scale * pending[0], 2, -1))
        value = _parts(equation.root(scale * derivative.lags[:, :1], history))
        return jnp.pad(pending[1:], ((0, 1), (0, 0), (0, 0))) + nearby * value, value

    def block(solution: jax.Array, inputs: Any) -> tuple[jax.Array, None]:
        index, rows, start, scale = inputs
        older = jnp.matmul(rows, solution, precision="highest") + start[..., None] * first[:, None]
        values = lax.scan(step, older.swapaxes(0, 1), scale.T[..., None])[1]
        return lax.dynamic_update_slice_in_dim(solution, values.swapaxes(0, 1), index, 1), None

    def blocks(array: jax.Array) -> jax.Array:
        return array.reshape(count, -1, BLOCK, *array.shape[2:]).swapaxes(0, 1)

    inputs = np.arange(0, grids.size, BLOCK), *map(blocks, (derivative.matrix(), derivative.start, scales))
    return lax.scan(block, jnp.zeros((count, grids.size, columns), first.dtype), inputs)[0]


def _parts(values: jax.Array) -> jax.Array:
    return jnp.concatenate([values.real, values.imag], -1)
