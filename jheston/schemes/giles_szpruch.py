"""Milstein's scheme without Lévy areas."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, SquareRootVariance, Step
from jheston.noise.source import Draws
from jheston.numerics.elementary import safe_sqrt
from jheston.record import Real, Rule
from jheston.schemes.base import Scheme, correlation_rule
from jheston.schemes.feller import dimension_rule, feller_rule
from jheston.schemes.kahl_jaeckel import implicit_milstein


class GilesSzpruch(Scheme):
    """Milstein's scheme with the Lévy areas left out (Giles and Szpruch, 2014), made for multilevel use.

    Averaging it with a twin whose successive Brownian increments are swapped cancels the missing areas.
    The variance's drift is implicit, which keeps it positive for σ² ≤ 4κθ; a higher σ is refused.

    A step draws two normals: first the asset's Brownian increment, then an independent one.
    """

    weak_order: ClassVar[float] = 1
    derivative_order: ClassVar[int] = 1
    smoothable: ClassVar[bool] = False

    def rules_for(self, model: SquareRootVariance, longest_step: Real) -> Iterator[Rule]:
        yield dimension_rule(model)

    def derivative_rules(self, model: SquareRootVariance, horizon: Real) -> Iterator[Rule]:
        yield feller_rule(model)
        yield correlation_rule(model.rho)  # √(1 − ρ²) has no derivative at ρ = ±1

    def draws(self, model: SquareRootVariance) -> int:
        return 2

    def step(
        self, model: SquareRootVariance, state: jax.Array, step: Step, draws: Draws
    ) -> tuple[jax.Array, Move]:
        length = step.length
        own, other = (jnp.sqrt(length) * normal for normal in draws.normal)
        driver = model.rho * own + safe_sqrt(1 - model.rho**2) * other
        after, _ = implicit_milstein(model, state, length, driver)
        shock = safe_sqrt(state) * own + model.sigma / 4 * (own * driver - model.rho * length)
        return after, Move(drift=shock - state * length / 2, integrated_variance=state * length)
