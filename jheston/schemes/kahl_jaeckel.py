"""The scheme of Kahl and Jäckel."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, SquareRootVariance, Step
from jheston.noise.source import Draws
from jheston.numerics.elementary import safe_sqrt
from jheston.record import Real, Rule
from jheston.schemes.base import Scheme
from jheston.schemes.feller import feller_rule


class KahlJaeckel(Scheme):
    """An implicit Milstein step in the variance, and an interpolated one in ln S ("IM-IJK").

    Kahl and Jäckel (2006). The variance stays positive if σ² ≤ 4κθ. Otherwise a negative one takes a
    full-truncation Euler step, as in Andersen (2008), and the bias is many times ``Euler``'s.
    """

    weak_order: ClassVar[float] = 1
    derivative_order: ClassVar[int] = 1

    def derivative_rules(self, model: SquareRootVariance, horizon: Real) -> Iterator[Rule]:
        yield feller_rule(model)

    def step(
        self, model: SquareRootVariance, state: jax.Array, step: Step, draws: Draws
    ) -> tuple[jax.Array, Move]:
        length, negative = step.length, state < 0
        milstein, brownian = implicit_milstein(model, state, length, jnp.sqrt(length) * draws.normal[0])
        after = jnp.where(negative, state + model.kappa * model.theta * length, milstein)
        integrated = length * (self.spot_variance(model, state) + self.spot_variance(model, after)) / 2
        return after, Move(
            drift=model.rho * brownian - integrated / 2,
            variance=(1 - model.rho**2) * length * (safe_sqrt(state) + safe_sqrt(after)) ** 2 / 4,
            integrated_variance=integrated,
            clipped=(after < 0).astype(after.dtype),
        )

    def spot_variance(self, model: SquareRootVariance, state: jax.Array) -> jax.Array:
        return jnp.where(state < 0, 0, state)


def implicit_milstein(
    model: SquareRootVariance, variance: jax.Array, length: Real, increment: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The next variance, with its drift taken at the step's end, and Milstein's ∫√V dW."""
    brownian = safe_sqrt(variance) * increment + model.sigma / 4 * (increment**2 - length)
    after = variance + model.kappa * model.theta * length + model.sigma * brownian
    return after / (1 + model.kappa * length), brownian
