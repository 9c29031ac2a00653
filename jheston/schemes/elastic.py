"""The inverse Gaussian scheme for a variance of constant elasticity."""

from typing import Any

from jheston.models.dynamics import Move, Step
from jheston.noise.source import Draws
from jheston.schemes.base import Scheme
from jheston.schemes.inverse_gaussian import InverseGaussian


class _Elastic(InverseGaussian):
    """Heston's step, with σV^(γ − 1/2) for σ and V held at its expected average over the step."""

    def _step(self, model: Any, state: Any, step: Step, draws: Draws) -> tuple[Any, Move]:
        span, base, _, *rest = step.coefficients
        scale = span * model._local_sigma((span * state + base) / step.length)
        return super()._step(model, state, step._replace(coefficients=(span, base, scale, *rest)), draws)


def elastic_form(scheme: InverseGaussian) -> Scheme:
    return _Elastic(inversion=scheme.inversion)
