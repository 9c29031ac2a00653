"""The exact variance with an interpolated integral."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import jax

from jheston.dynamics import Move, SquareRootVariance, Step, Stepped
from jheston.noise.source import Draws
from jheston.record import Real, Rule
from jheston.schemes.interpolated import Coefficients, Interpolated
from jheston.schemes.transition import (
    Quantile,
    direct_quantile,
    draw_variance,
    log_mgf,
    score_rules,
    with_least_sigma,
)


class DriftInterpolation(Interpolated):
    """Draws the next variance from its non-central chi-squared law, and interpolates its integral.

    BK-DI of van Haastrecht and Pelsser (2010), section 3.1. The Poisson count and the chi-squared
    variate both come from direct inversion, where the paper uses rejection. Derivatives are likelihood
    ratios for the count, and pathwise for the rest.

    Attributes:
        martingale: Correct the drift so that the asset is exactly a martingale. The correction needs
            ρσh below about 2, and longer steps are refused.
        weights: (γ₁, γ₂), the shares of a step's first and last variance in its integral. Unequal
            weights lower the weak order to 1.
    """

    derivative_order: ClassVar[int] = 2
    _scored: ClassVar[bool] = True
    _exact_variance: ClassVar[bool] = True

    def _default_steps(self, horizon: float, paths: int) -> int:
        # Only the integral is approximate, and the counts' noise in derivatives grows with the steps.
        return math.ceil(super()._default_steps(horizon, paths) / 2)

    def derivative_rules(self, model: Stepped, horizon: Real) -> Iterator[Rule]:
        return score_rules(model, horizon)

    def draws(self, model: SquareRootVariance) -> int:
        return 2

    def coefficients(self, model: SquareRootVariance, nodes: jax.Array) -> Coefficients:
        return super().coefficients(with_least_sigma(model), nodes)

    def _quantile(self, model: SquareRootVariance, tables: Any) -> Quantile:
        return direct_quantile(model)

    def step(
        self, model: SquareRootVariance, state: jax.Array, step: Step, draws: Draws
    ) -> tuple[jax.Array, Move]:
        model = with_least_sigma(model)
        decay, _, span, _ = step.coefficients
        draw = draw_variance(model, state, decay, span, draws, self._quantile(model, step.tables))
        move = self._move_between(model, step, state, draw.value, draw.innovation)
        return draw.value, move._replace(score=draw.score)

    def _move_between(
        self,
        model: SquareRootVariance,
        step: Step,
        before: jax.Array,
        after: jax.Array,
        innovation: jax.Array | None = None,
    ) -> Move:
        """The asset's move, given both ends of a step of the exact variance."""
        model = with_least_sigma(model)
        decay, inflow, span, loading = step.coefficients
        if innovation is None:
            innovation = (after - (decay * before + inflow)) / model.sigma
        correction = log_mgf(model.sigma, decay * before, inflow, span, loading)
        return self._move(model, step, before, after, innovation, correction)
