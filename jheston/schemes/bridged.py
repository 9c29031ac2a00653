"""Schemes that draw the next variance exactly, and then its integral given both ends.

Given the ends and the Poisson count N behind V′, the integral is σ²h²/2 times

    X = Σₙ Gamma(shape + Nₙ)/cₙ,  cₙ = a² + π²n²,  Nₙ ~ Poisson(activity·(1 − a²/cₙ)),

where a = κh/2, shape = 2κθ/σ² + 2N and activity = 4(V + V′)/σ²h (Glasserman and Kim, 2011). Given both
ends N has their Bessel law, so keeping it spares every Bessel function (Choi and Kwok, 2024).
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, SquareRootVariance, Step
from jheston.noise.source import Draws
from jheston.numerics import complex_math
from jheston.numerics.elementary import decayed_time, decayed_time_integral, polynomial
from jheston.numerics.gamma_cache import build_cache
from jheston.record import Real, Rule
from jheston.schemes.base import Scheme, lognormal_move
from jheston.schemes.transition import (
    NextVariance,
    Quantile,
    base_shape,
    cached_quantile,
    draw_variance,
    score_rules,
    with_least_sigma,
)


class Bridge(NamedTuple):
    """What the law of X takes from the step: a = κh/2, and the sums of 1/cₙ, 1/cₙ² and 1/cₙ³."""

    a: jax.Array
    sums: tuple[jax.Array, ...]

    @classmethod
    def over(cls, kappa: Real, length: jax.Array) -> "Bridge":
        a = kappa * length / 2
        near = a < 1
        far = jnp.where(near, 1, a)
        coth = far / jnp.tanh(far)
        cosech = 4 * far**2 * jnp.exp(-2 * far) / jnp.expm1(-2 * far) ** 2  # (a/sinh a)²
        closed = (
            (coth - 1) / (2 * far**2),
            (coth + cosech - 2) / (4 * far**4),
            (3 * (coth + cosech) + 2 * coth * cosech - 8) / (16 * far**6),
        )
        series = (polynomial(_sum_series(power), jnp.where(near, a, 0) ** 2) for power in (1, 2, 3))
        return cls(a, tuple(jnp.where(near, *pair) for pair in zip(series, closed, strict=True)))

    def moments(self, shape: Real, activity: Real) -> tuple[jax.Array, jax.Array]:
        """The mean and the variance of X."""
        first, second, third = self.sums
        return (
            shape * first + activity * (first - self.a**2 * second),
            shape * second + activity * (2 * (second - self.a**2 * third)),
        )

    def exponents(self, rate: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The multiples of shape and of activity that add up to ln E exp(−rate·X), for Re rate > 0."""
        b = complex_math.sqrt(rate + self.a**2)
        ratio = -2 * b * complex_math.reciprocal(complex_math.expm1(-2 * b))
        # ln(b/sinh b) is ln(ratio) − b, in which the logarithm never winds about zero.
        by_shape = complex_math.log1p(ratio * decayed_time(2 * self.a, 1.0) - 1) - (b - self.a)
        return by_shape, 0.5 + self.a**2 * self.sums[0] - 0.5 * (ratio - b)


@functools.cache
def _sum_series(power: int) -> list[float]:
    """The Taylor series of Σ 1/cₙ^power in a²."""
    from scipy.special import zeta

    return [
        float((-1) ** n * math.comb(power + n - 1, n) * zeta(2 * (power + n)) / math.pi ** (2 * (power + n)))
        for n in range(18)
    ]


class Coefficients(NamedTuple):
    decay: jax.Array
    span: jax.Array
    inflow_integral: jax.Array  # E ∫V dt = span·V + this
    bridge: Bridge


class Bridged(Scheme):
    """The exact next variance, a subclass's X, and ∫√V dW from the variance's own equation."""

    _scored: ClassVar[bool] = True
    _exact_variance: ClassVar[bool] = True

    def _default_steps(self, horizon: float, paths: int) -> int:
        return 1

    def derivative_rules(self, model: SquareRootVariance, horizon: Real) -> Iterator[Rule]:
        return score_rules(model, horizon)

    def draws(self, model: SquareRootVariance) -> int:
        return 3

    def tables(self, model: SquareRootVariance, nodes: jax.Array) -> Any:
        return build_cache(base_shape(with_least_sigma(model)))

    def _quantile(self, model: SquareRootVariance, tables: Any) -> Quantile:
        return cached_quantile(model, tables)

    def coefficients(self, model: SquareRootVariance, nodes: jax.Array) -> Coefficients:
        kappa, lengths = model.kappa, jnp.diff(nodes)
        return Coefficients(
            jnp.exp(-kappa * lengths),
            decayed_time(kappa, lengths),
            kappa * model.theta * decayed_time_integral(kappa, lengths),
            Bridge.over(kappa, lengths),
        )

    def step(
        self, model: SquareRootVariance, state: jax.Array, step: Step, draws: Draws
    ) -> tuple[jax.Array, Move]:
        model = with_least_sigma(model)
        decay, span, inflow_integral, _ = step.coefficients
        after = draw_variance(model, state, decay, span, draws, self._quantile(model, step.tables))
        scaled, extra = self._scaled_integral(model, step, state, after, draws.part(2))
        integral = scaled * ((model.sigma * step.length) ** 2 / 2)
        # Deviations from the means, so that rounding does not swamp the quotient as σ falls.
        brownian = after.innovation + (integral - (span * state + inflow_integral)) * (
            model.kappa / model.sigma
        )
        return after.value, lognormal_move(model.rho, integral, brownian)._replace(score=after.score).plus(
            extra
        )

    def _scaled_integral(
        self, model: SquareRootVariance, step: Step, before: jax.Array, after: NextVariance, draws: Draws
    ) -> tuple[jax.Array, Move]:
        """X, and any score or clipping that came with it."""
        raise NotImplementedError


def activity_of(model: SquareRootVariance, step: Step, sum_of_ends: jax.Array) -> jax.Array:
    return sum_of_ends * (4 / (model.sigma**2 * step.length))
