"""Andersen's quadratic-exponential scheme."""

from collections.abc import Iterator
from typing import ClassVar

import jax

from jheston.dynamics import Move, SquareRootVariance, Step
from jheston.noise.source import Draws
from jheston.numerics.quadratic_exponential import LOWER_SWITCH, quadratic_exponential
from jheston.record import Real, Rule
from jheston.schemes.base import inflow_rules
from jheston.schemes.interpolated import Interpolated


class QE(Interpolated):
    """Matches two moments of the next variance with a squared normal, or an atom and an exponential.

    Andersen (2008), with his switch at ψ = 1.5 spread over 1.25 < ψ < 1.75 so that derivatives are
    right. They are pathwise for the squared normal, and likelihood ratios for the atom and the switch.

    Attributes:
        martingale: Correct the drift so that the asset is exactly a martingale.
        weights: (γ₁, γ₂), the shares of a step's first and last variance in its integral.
    """

    derivative_order: ClassVar[int] = 2
    _scored: ClassVar[bool] = True

    def _tail_scale(self) -> float:
        return (1 + 1 / LOWER_SWITCH) / 2

    def derivative_rules(self, model: SquareRootVariance, horizon: Real) -> Iterator[Rule]:
        return inflow_rules(model, horizon)

    def step(
        self, model: SquareRootVariance, state: jax.Array, step: Step, draws: Draws
    ) -> tuple[jax.Array, Move]:
        decay, inflow, span, loading = step.coefficients
        mean = decay * state + inflow
        draw = quadratic_exponential(
            mean, span * (mean - inflow / 2), model.sigma, draws.uniform[0], draws.normal[0], loading
        )
        move = self._move(model, step, state, draw.value, draw.innovation, draw.log_mgf)
        return draw.value, move._replace(score=draw.score)
