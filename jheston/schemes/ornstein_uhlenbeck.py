"""The variance as a sum of squared Ornstein-Uhlenbeck processes."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, SquareRootVariance, Step
from jheston.noise.source import Draws
from jheston.numerics.elementary import decayed_time, safe_sqrt
from jheston.numerics.inverse_gaussian import inverse_gaussian
from jheston.record import Real, Rule
from jheston.schemes.base import Scheme, lognormal_move
from jheston.schemes.feller import dimension_rule, feller_rule


class OrnsteinUhlenbeck(Scheme):
    """V = |X|² for n = 4κθ/σ² processes dX = −κX/2 dt + σ/2 dW, with an Euler step in ln S.

    Appendix C.3 of Bayer, Ben Hammouda and Tempone, which is smooth in the noise. The first draw moves X
    along its own direction, exactly, and drives the asset. For n = 1 that is the whole step. The other
    n − 1 directions only add a χ² variate to V, and the second draw stands for it with an inverse
    Gaussian of the same mean and variance. So n need not be whole, and the paper's mixture of two whole
    numbers, whose bias no step size removes, is not used. An n below 1 is refused.
    """

    weak_order: ClassVar[float] = 1
    derivative_order: ClassVar[int] = 1
    _smooth_in_noise: ClassVar[bool] = True
    known_within_steps: ClassVar[bool] = True

    @property
    def _martingale(self) -> bool:
        return True

    def rules_for(self, model: SquareRootVariance, longest_step: Real) -> Iterator[Rule]:
        yield dimension_rule(model)

    def derivative_rules(self, model: SquareRootVariance, horizon: Real) -> Iterator[Rule]:
        yield feller_rule(model)
        yield Rule("v0", model.v0, model.v0 > 0, "above 0; InverseGaussian has no such limit")

    def draws(self, model: SquareRootVariance) -> int:
        return 2

    def coefficients(self, model: SquareRootVariance, nodes: jax.Array) -> tuple[jax.Array, ...]:
        lengths = jnp.diff(nodes)
        span = decayed_time(model.kappa, lengths)
        return jnp.exp(-model.kappa * lengths / 2), span, model.sigma / 2 * jnp.sqrt(span)

    def start(self, model: SquareRootVariance, nodes: jax.Array, paths: int) -> jax.Array:
        return jnp.full(paths, safe_sqrt(model.v0), float)

    def step(
        self, model: SquareRootVariance, state: jax.Array, step: Step, draws: Draws
    ) -> tuple[jax.Array, Move]:
        decay, span, std = step.coefficients
        along, inflow = decay * state + std * draws.normal[0], model.kappa * model.theta

        def with_other_directions() -> jax.Array:
            mean = jnp.abs(inflow * span - std**2) + float(jnp.finfo(state.dtype).tiny) ** 0.25
            spread = jnp.broadcast_to(std * jnp.sqrt(2 / mean), state.shape)
            return jnp.sqrt(along**2 + mean * inverse_gaussian(spread, draws.normal[1]).value)

        # A single process keeps its sign, since |X| would have a kink.
        after = jax.lax.cond(model.sigma**2 > 3.99999 * inflow, lambda: along, with_other_directions)
        brownian = state * jnp.sqrt(step.length) * draws.normal[0]
        return after, lognormal_move(model.rho, state**2 * step.length, brownian)

    def spot_variance(self, model: SquareRootVariance, state: jax.Array) -> jax.Array:
        return state**2
