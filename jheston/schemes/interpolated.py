"""The asset step of schemes that draw the next variance and interpolate its integral."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, SquareRootVariance, Step
from jheston.numerics.elementary import decayed_time
from jheston.record import Real, Rule, array_module, static
from jheston.schemes.base import Scheme


class Coefficients(NamedTuple):
    """E[V′ | V] = decay·V + inflow, and Var[V′ | V] = σ²·span·(decay·V + inflow/2)."""

    decay: jax.Array
    inflow: jax.Array
    span: jax.Array
    loading: jax.Array  # of the asset's martingale part on the innovation (V′ − E V′)/σ


class Interpolated(Scheme):
    """Takes ∫V dt = (γ₁V + γ₂V′)h, and ∫√V dW from the variance's own equation.

    Equations (4.1) and (4.9) of van Haastrecht and Pelsser (2010), written in the innovation
    (V′ − E V′)/σ so that the corrected form holds down to σ = 0.
    """

    martingale: bool = static(default=True, choices=(True, False))
    weights: tuple[float, float] = static(default=(0.5, 0.5))

    def _check_structure(self) -> None:
        try:
            first, second = map(float, self.weights)
        except (TypeError, ValueError):
            first = second = -1.0
        if not (first >= 0 and second >= 0 and abs(first + second - 1) < 1e-12):
            raise ValueError(
                f"{type(self).__name__}: weights is {self.weights!r}; "
                "it must be two numbers, at least 0, that add up to 1"
            )
        self.__dict__["weights"] = (first, second)

    @property
    def weak_order(self) -> float:  # type: ignore[override]
        """2 for the trapezoid rule, and 1 for unequal weights."""
        return 2 if self.weights[0] == self.weights[1] else 1

    @property
    def _martingale(self) -> bool:
        return self.martingale

    def _tail_scale(self) -> float:
        """The largest exponential scale of V′'s upper tail, over σ²·span: 1/2 for the exact law."""
        return 0.5

    def rules_for(self, model: SquareRootVariance, longest_step: Real) -> Iterator[Rule]:
        xp = array_module(model.kappa, longest_step)
        kappa_h = xp.maximum(model.kappa * longest_step, 1e-12)
        if self.martingale:
            span = longest_step * -xp.expm1(-kappa_h) / kappa_h
            exists = self._tail_scale() * self._loading(model, longest_step) * model.sigma * span < 1
            allowed = "lower, or the steps shorter, for the martingale correction to exist; use more steps"
            yield Rule("rho", model.rho, exists, allowed)
        else:
            # The interpolation's error enters the asset divided by sigma.
            error = (
                abs(model.rho * (model.v0 - model.theta))
                * kappa_h
                * (abs(self.weights[1] - 0.5) + kappa_h / 12)
            )
            allowed = (
                "larger without the martingale correction, whose absence divides by it; use martingale=True"
            )
            yield Rule("sigma", model.sigma, (model.sigma > 0) & (error <= 0.05 * model.sigma), allowed)

    def _loading(self, model: SquareRootVariance, length: Real) -> Real:
        late = self.weights[1] * length
        return model.rho * (1 + model.kappa * late - model.rho * model.sigma * late / 2)

    def coefficients(self, model: SquareRootVariance, nodes: jax.Array) -> Coefficients:
        lengths = jnp.diff(nodes)
        span = decayed_time(model.kappa, lengths)
        inflow = model.kappa * model.theta * span
        return Coefficients(jnp.exp(-model.kappa * lengths), inflow, span, self._loading(model, lengths))

    def _move(
        self,
        model: SquareRootVariance,
        step: Step,
        before: jax.Array,
        after: jax.Array,
        innovation: jax.Array,
        log_mgf: jax.Array,
    ) -> Move:
        """``log_mgf`` is ln E exp(loading·innovation) under the law that ``after`` was drawn from."""
        early, late = self.weights
        integrated = step.length * (early * before + late * after)
        variance = (1 - model.rho**2) * integrated
        if self.martingale:
            drift = step.coefficients.loading * innovation - log_mgf - variance / 2
        else:
            brownian = (after - before + model.kappa * (integrated - model.theta * step.length)) / model.sigma
            drift = model.rho * brownian - integrated / 2
        return Move(drift, variance, integrated)
