"""The inverse Gaussian scheme, for Heston and rough Heston."""

from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jheston.dynamics import (
    ElasticVariance,
    Move,
    RevertingVariance,
    RoughVariance,
    SquareRootVariance,
    Step,
    Stepped,
    Within,
)
from jheston.noise.source import Draws
from jheston.numerics.arrays import computed_once
from jheston.numerics.elementary import decayed_time, decayed_time_integral
from jheston.numerics.inverse_gaussian import inverse_gaussian
from jheston.numerics.power_kernel import fractional_power
from jheston.record import Real, Rule, array_module, count, static
from jheston.schemes.base import Scheme, inflow_rules, lognormal_move
from jheston.schemes.memory import ExactMemory, ExponentialMemory, Memory


class InverseGaussian(Scheme):
    """Draws each step's integrated variance U as the time at which a Brownian motion hits a line.

    The scheme of Abi Jaber for Heston, and of Abi Jaber and Attal for rough Heston. The variance needs
    no truncation, the asset is an exact martingale, and derivatives are those of U's quantile.

    Attributes:
        factors: For rough Heston, replace the kernel by this many exponentials, which makes the cost
            linear in the steps. Ten match the kernel to a relative 1e-4 at 64 steps, and 2e-3 at 4,000
            even ones. A date an hour away in a five-year life makes that 1e-2, and 3e-4 with sixteen.
            None keeps the exact kernel.
        inversion: Draw U from one variate by its quantile. It takes three times as long, but paths
            are smooth in the noise and in the parameters, as quadrature and calibration need.
    """

    weak_order: ClassVar[float] = 1
    derivative_order: ClassVar[int] = 2
    models: ClassVar[tuple[type, ...]] = (SquareRootVariance, RoughVariance, ElasticVariance)
    known_within_steps: ClassVar[bool] = True

    factors: int | None = count(at_least=6, default=None)
    inversion: bool = static(default=False, choices=(True, False))

    @property
    def _martingale(self) -> bool:
        return True

    @property
    def _smooth_in_noise(self) -> bool:
        return self.inversion

    def _smooth_form(self) -> Scheme:
        return self.replace(inversion=True)

    def _for_near_dates(self) -> Scheme:
        return self if self.factors is None else self.replace(factors=max(self.factors, 16))

    def _for_model(self, model: Stepped) -> Scheme:
        if isinstance(model, ElasticVariance):
            return _Elastic(inversion=self.inversion)
        form = _Volterra if isinstance(model, RoughVariance) else InverseGaussian
        return form(factors=self.factors, inversion=self.inversion)

    def rules_for(self, model: Stepped, longest_step: Real) -> Iterator[Rule]:
        xp = array_module(model.kappa, longest_step)
        decay = xp.maximum(model.kappa * longest_step, 1e-12)
        yield _martingale_rule(model, longest_step * -xp.expm1(-decay) / decay)

    def derivative_rules(self, model: Stepped, horizon: Real) -> Iterator[Rule]:
        return inflow_rules(model, horizon)

    def draws(self, model: Stepped) -> int:
        return 1 if self.inversion else 2

    def coefficients(self, model: Stepped, nodes: jax.Array) -> Any:
        lengths, inflow = jnp.diff(nodes), model.kappa * model.theta
        span = decayed_time(model.kappa, lengths)
        base, gain = (
            inflow * decayed_time_integral(model.kappa, lengths),
            jnp.exp(-model.kappa * lengths) / span,
        )
        return span, base, model.sigma * span, gain, inflow * span - gain * base

    def step(self, model: Stepped, state: Any, step: Step, draws: Draws) -> tuple[Any, Move]:
        span, base, scale, gain, least = step.coefficients
        _, move = self._hit(model, span * state + base, scale, draws)
        after = least + gain * move.integrated_variance
        return after, move._replace(innovation=after - state)

    def _hit(self, model: Stepped, mean: jax.Array, scale: jax.Array, draws: Draws) -> tuple[jax.Array, Move]:
        """Z = (U − mean)/scale and the asset's move, for U of the given mean and of variance mean·scale²."""
        mean = jnp.where(mean < 0, 0, mean) + float(jnp.finfo(mean.dtype).tiny) ** 0.25
        root = jnp.sqrt(mean)
        draw = inverse_gaussian(scale / root, draws.normal[0], None if self.inversion else draws.uniform[1])
        brownian, spread = root * draw.standardised, scale * jnp.sqrt(draw.value)
        move = lognormal_move(model.rho, mean * draw.value, brownian)
        return brownian, move._replace(within=Within(skew=spread / (spread + root)))


class _Elastic(InverseGaussian):
    """Heston's step, with σV^(γ − 1/2) for σ and V held at its expected average over the step."""

    def step(self, model: ElasticVariance, state: Any, step: Step, draws: Draws) -> tuple[Any, Move]:
        span, base, _, *rest = step.coefficients
        scale = span * model._local_sigma((span * state + base) / step.length)
        return super().step(model, state, step._replace(coefficients=(span, base, scale, *rest)), draws)


class _State(NamedTuple):
    past: jax.Array  # what earlier steps add to the coming step's integrated variance
    memory: jax.Array
    variance: jax.Array  # the last step's average, as the scheme has no instantaneous variance


class _Volterra(InverseGaussian):
    """Solves U_i = g_i + Σ_{j≤i} k_ij·(σZ_j − κU_j), with k_ij the kernel's integral over step i from t_j."""

    @property
    def _fixed_sizes(self) -> bool:  # type: ignore[override]
        return self.factors is None

    @property
    def _memory(self) -> Memory:
        return ExactMemory() if self.factors is None else ExponentialMemory(self.factors)

    def rules_for(self, model: RoughVariance, longest_step: Real) -> Iterator[Rule]:
        own = longest_step ** (model.hurst + 0.5) / 0.885  # Γ is at least 0.885
        yield _martingale_rule(model, own / (1 + model.kappa * own))

    def derivative_rules(self, model: RoughVariance, horizon: Real) -> Iterator[Rule]:
        if model.forward_variance is None:
            for rule in inflow_rules(model, horizon):
                yield rule._replace(holds=rule.holds | (model.hurst < 0.49))  # fading memory is an inflow too

    def coefficients(self, model: RoughVariance, nodes: jax.Array) -> Any:
        alpha = model.hurst + 0.5
        own = fractional_power(jnp.diff(nodes), alpha)
        if model.forward_variance is None:
            pull = jnp.zeros_like(own)
            given = jnp.diff(
                model.v0 * nodes + model.kappa * model.theta * fractional_power(nodes, alpha + 1)
            )
        else:
            # Mean reversion acts on U less its mean, which makes that mean the curve's at any step size.
            expected = jnp.diff(model.forward_variance.integral(nodes))
            pull = model.kappa * expected
            given = expected + own * pull
        damping = 1 / (1 + model.kappa * own)
        return given, damping, model.sigma * own * damping, pull, self._memory.coefficients(alpha, nodes)

    def start(self, model: RoughVariance, nodes: jax.Array, paths: int) -> _State:
        today = model.v0 if model.forward_variance is None else model.forward_variance(0.0)
        return _State(jnp.zeros(paths), self._memory.start(nodes, paths), jnp.full(paths, today, float))

    def step(self, model: RoughVariance, state: _State, step: Step, draws: Draws) -> tuple[_State, Move]:
        given, damping, scale, pull, kernel = step.coefficients
        mean = (given + state.past) * damping
        brownian, move = self._hit(model, mean, scale, draws)
        integrated = move.integrated_variance
        shock = computed_once(model.sigma * brownian - model.kappa * integrated + pull)
        past, memory = self._memory.push(state.memory, shock, step.number, kernel)
        return _State(past, memory, integrated / step.length), move._replace(
            clipped=(mean < 0).astype(mean.dtype), shortfall=jnp.maximum(-mean, 0), innovation=shock
        )

    def spot_variance(self, model: RoughVariance, state: _State) -> jax.Array:
        return state.variance


def _martingale_rule(model: RevertingVariance, span: Real) -> Rule:
    allowed = "lower, or the steps shorter, for the asset to stay a martingale; use more steps"
    return Rule("rho", model.rho, model.rho * model.sigma * span <= 1, allowed)
