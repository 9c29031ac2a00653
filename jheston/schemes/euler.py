"""Euler's scheme, with the four usual fixes for a negative variance."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jheston.dynamics import (
    ConstantVol,
    ElasticVariance,
    Move,
    RoughVariance,
    SquareRootVariance,
    Step,
    Stepped,
)
from jheston.noise.source import Draws
from jheston.numerics.elementary import safe_sqrt
from jheston.numerics.power_kernel import fractional_power
from jheston.record import Real, Rule, static
from jheston.schemes import black_scholes
from jheston.schemes.base import Scheme, lognormal_move
from jheston.schemes.feller import feller_rule
from jheston.schemes.volterra import (
    ConvolutionState,
    Convolving,
    convolved,
    hurst_of,
)


class _Fix(NamedTuple):
    """What stands for the variance as the step's start, in its drift, and under its square root."""

    carried: Callable[[jax.Array], jax.Array]
    reverting: Callable[[jax.Array], jax.Array]
    diffusing: Callable[[jax.Array], jax.Array]


def _floored(variance: jax.Array) -> jax.Array:
    return jnp.where(variance < 0, 0, variance)


_FIXES = {
    "full-truncation": _Fix(jnp.asarray, _floored, _floored),
    "partial-truncation": _Fix(jnp.asarray, jnp.asarray, _floored),
    "reflection": _Fix(jnp.abs, jnp.abs, jnp.abs),
    "absorption": _Fix(_floored, _floored, _floored),
}


class Euler(Scheme):
    """V′ = f₁(V) + κ(θ − f₂(V))h + σ√f₃(V)·ΔW, with an Euler step in ln S.

    The family of Lord, Koekkoek and van Dijk (2010). It also steps ``HestonCEV``, and ``RoughHeston``
    at a cost that grows with the square of the steps. The order is 1 under Feller's condition. Where
    that fails, reflection and absorption converge far more slowly, and derivatives are refused.
    Under ``RoughHeston`` it is ``hurst`` + 1/2 while the variance stays off zero, and else near 2·``hurst``.

    Attributes:
        fix: "full-truncation" has (f₁, f₂, f₃) = (V, V⁺, V⁺), and the least bias. "partial-truncation"
            has (V, V, V⁺), "reflection" |V| for all three, and "absorption" V⁺.
    """

    weak_order: ClassVar[float] = 1
    derivative_order: ClassVar[int] = 1
    models: ClassVar[tuple[type, ...]] = (SquareRootVariance, RoughVariance, ElasticVariance, ConstantVol)
    known_within_steps: ClassVar[bool] = True

    fix: str = static(default="full-truncation", choices=tuple(_FIXES))

    @property
    def _martingale(self) -> bool:
        return True

    def _for_model(self, model: Stepped) -> Scheme:
        if isinstance(model, ConstantVol):
            return black_scholes.EULER
        if isinstance(model, RoughVariance):
            return _Volterra(fix=self.fix, hurst=hurst_of(model))
        return (_Elastic if isinstance(model, ElasticVariance) else Euler)(fix=self.fix)

    def derivative_rules(self, model: Stepped, horizon: Real) -> Iterator[Rule]:
        yield feller_rule(model, self._sigma(model, model.theta))

    def _sigma(self, model: Stepped, variance: Real) -> Real:
        return model.sigma

    def step(self, model: Stepped, state: Any, step: Step, draws: Draws) -> tuple[Any, Move]:
        change, move = self._increment(model, state, model.theta, step, draws)
        return _FIXES[self.fix].carried(state) + change, move

    def _increment(
        self, model: Stepped, variance: jax.Array, level: Real, step: Step, draws: Draws
    ) -> tuple[jax.Array, Move]:
        fix = _FIXES[self.fix]
        used = fix.diffusing(variance)
        brownian = safe_sqrt(used * step.length) * draws.normal[0]
        pull = model.kappa * step.length * (level - fix.reverting(variance))
        move = lognormal_move(model.rho, used * step.length, brownian)
        clipped = (variance < 0).astype(variance.dtype)
        return pull + self._sigma(model, used) * brownian, move._replace(clipped=clipped)

    def spot_variance(self, model: Stepped, state: Any) -> jax.Array:
        return _FIXES[self.fix].diffusing(state)


class _Elastic(Euler):
    def _sigma(self, model: ElasticVariance, variance: Real) -> Real:
        return model._local_sigma(variance)


class _Volterra(Convolving, Euler):
    """V(t_i) = v0 + Σ_{j<i} K(t_i − t_j)·increment_j, equation (19) of Jeng and Kiliçman (2021).

    A rough variance keeps returning to zero, so there are no derivatives. A step overshoots zero by
    about its own variance, of order h^(2·hurst), and the floor turns that into bias.
    """

    derivative_order: ClassVar[int] = 0

    @property
    def weak_order(self) -> float:  # type: ignore[override]
        return 2 * self._least_hurst

    def derivative_rules(self, model: RoughVariance, horizon: Real) -> Iterator[Rule]:
        return iter(())

    def tables(self, model: RoughVariance, nodes: jax.Array) -> jax.Array:
        return fractional_power(nodes - nodes[:-1, None], model.hurst - 0.5)

    def coefficients(self, model: RoughVariance, nodes: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The level that the variance reverts to, and its next value but for the increments."""
        if model.forward_variance is None:
            return jnp.full(len(nodes) - 1, model.theta), jnp.full(len(nodes) - 1, model.v0)
        return model.forward_variance(nodes[:-1]), model.forward_variance(nodes[1:])

    def step(
        self, model: RoughVariance, state: ConvolutionState, step: Step, draws: Draws
    ) -> tuple[Any, Move]:
        (level, given), kernel = step.coefficients, step.tables[step.number]
        change, move = self._increment(model, state.variance, level, step, draws)
        # What reflection or absorption adds fades like any other increment.
        lift = (_FIXES[self.fix].carried(state.variance) - state.variance) / kernel[step.number + 1]
        after = convolved(state, change + lift, step.number, kernel)
        return after._replace(variance=given + after.past), move

    def spot_variance(self, model: RoughVariance, state: ConvolutionState) -> jax.Array:
        return super().spot_variance(model, state.variance)
