"""Broadie and Kaya's exact scheme."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, SquareRootVariance, Step
from jheston.noise.source import Draws
from jheston.numerics.fourier_quantile import fourier_quantile
from jheston.schemes.bridged import Bridged, activity_of
from jheston.schemes.transition import NextVariance, Quantile, base_shape, direct_quantile


class BroadieKaya(Bridged):
    """Draws the next variance exactly, and its integral by Fourier inversion on every path and step.

    Broadie and Kaya (2006). The characteristic function is conditioned on the Poisson count behind the
    next variance as well as on both ends. That leaves the law as it is, and takes out the Bessel functions
    and their branch. One step for each date is enough. First derivatives are implicit, with a likelihood
    ratio for the count.
    """

    weak_order: ClassVar[float] = math.inf
    derivative_order: ClassVar[int] = 1

    @property
    def _martingale(self) -> bool:
        return True

    def tables(self, model: SquareRootVariance, nodes: jax.Array) -> None:
        return None

    def _quantile(self, model: SquareRootVariance, tables: None) -> Quantile:
        return direct_quantile(model)

    def _scaled_integral(
        self, model: SquareRootVariance, step: Step, before: jax.Array, after: NextVariance, draws: Draws
    ) -> tuple[jax.Array, Move]:
        bridge, activity = step.coefficients.bridge, activity_of(model, step, before + after.value)
        shape = base_shape(model) + 2 * after.arrivals
        # A variance that is dead for good has no law to invert.
        dead = shape + activity < jnp.finfo(shape.dtype).eps ** 0.5
        shape = jnp.where(dead, 1, shape)

        def log_laplace(rate: jax.Array) -> jax.Array:
            by_shape, by_activity = bridge.exponents(rate)
            return shape * by_shape + activity * by_activity

        mean, variance = bridge.moments(shape, activity)
        quantile = fourier_quantile(log_laplace, mean, variance, draws.normal[0])
        return jnp.where(dead, 0, quantile), Move()
