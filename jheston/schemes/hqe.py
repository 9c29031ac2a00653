"""Gatheral's hybrid quadratic-exponential scheme, for rough Heston."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.dynamics import Move, RoughVariance, Step
from jheston.noise.source import Draws
from jheston.numerics.mittag_leffler import mittag_leffler
from jheston.numerics.quadratic_exponential import quadratic_exponential
from jheston.schemes.base import Scheme, lognormal_move
from jheston.schemes.volterra import (
    ConvolutionState,
    Convolving,
    convolved,
    hurst_of,
)


class _Kernel(NamedTuple):
    """For each step, moments of k(t) = t^(α−1)·E_{α,α}(−κt^α), the kernel with mean reversion folded in."""

    expected: jax.Array  # E[V] at the step's end
    slope: jax.Array  # the mean of k over the step: the regression of V′ on σ∫√V dW
    residual: jax.Array  # ∫(k − slope)² over the step
    weights: jax.Array  # the root mean square of k over the step, seen from each later node


class HQE(Scheme):
    """Draws the next variance as two QE variates: the part that ∫√V dW explains, and the rest.

    Gatheral (2022), on the Mittag-Leffler kernel, so that ``kappa`` is ``RoughHeston``'s. The cost grows
    with the square of the steps, and the asset is a martingale only in the limit. The order is
    ``hurst`` + 1/2, so ``weak_order`` is 1/2 until the scheme meets a model.
    """

    weak_order: ClassVar[float] = 0.5
    derivative_order: ClassVar[int] = 0
    models: ClassVar[tuple[type, ...]] = (RoughVariance,)

    def _for_model(self, model: RoughVariance) -> Scheme:
        return _OnModel(hurst=hurst_of(model))

    def draws(self, model: RoughVariance) -> int:
        return 2

    def tables(self, model: RoughVariance, nodes: jax.Array) -> _Kernel:
        alpha, lengths = model.hurst + 0.5, jnp.diff(nodes)
        expected = model.expected_variance(nodes[1:])
        slope = lengths ** (alpha - 1) * mittag_leffler(alpha, alpha + 1, model.kappa * lengths**alpha)
        residual = _squared_integral(model, jnp.zeros_like(lengths), lengths, 64) - slope**2 * lengths

        def weights(number: jax.Array) -> jax.Array:
            lags = jnp.maximum(nodes - nodes[number + 1], 0)
            return jnp.sqrt(_squared_integral(model, lags, lags + lengths[number], 6) / lengths[number])

        # A row's weights on its own end and on earlier nodes are never read.
        return _Kernel(
            expected, slope, jnp.maximum(residual, 0), jax.lax.map(weights, jnp.arange(len(lengths)))
        )

    def step(
        self, model: RoughVariance, state: ConvolutionState, step: Step, draws: Draws
    ) -> tuple[Any, Move]:
        expected, slope, residual, weights = (table[step.number] for table in step.tables)
        forecast = expected + state.sums[step.number + 1]
        mean = jnp.maximum(forecast, 0)
        typical = (mean + 2 * model.hurst * state.variance) / (1 + 2 * model.hurst)
        explained, rest = (
            quadratic_exponential(mean / 2, typical * spread, model.sigma, uniform, normal)
            for spread, uniform, normal in zip(
                (slope**2 * step.length, residual), draws.uniform, draws.normal, strict=True
            )
        )
        after, brownian = explained.value + rest.value, explained.innovation / slope
        move = lognormal_move(model.rho, step.length * (state.variance + after) / 2, brownian)
        move = move._replace(
            clipped=(forecast < 0).astype(mean.dtype), shortfall=(mean - forecast) * step.length
        )
        return convolved(state, model.sigma * brownian, step.number, weights)._replace(variance=after), move

    def spot_variance(self, model: RoughVariance, state: ConvolutionState) -> jax.Array:
        return state.variance


class _OnModel(Convolving, HQE):
    @property
    def weak_order(self) -> float:  # type: ignore[override]
        return self._least_hurst + 0.5


def _squared_integral(model: RoughVariance, near: jax.Array, far: jax.Array, points: int) -> jax.Array:
    """∫k² between two lags, by Gauss's rule in t^(2H), which takes the singularity away."""
    alpha, power = model.hurst + 0.5, 2 * model.hurst
    places, weights = np.polynomial.legendre.leggauss(points)
    low, width = near**power, far**power - near**power
    lag_powers = (low[:, None] + width[:, None] * (places + 1) / 2) ** (alpha / power)
    return width / (2 * power) * (mittag_leffler(alpha, alpha, model.kappa * lag_powers) ** 2 @ weights)
