"""The moment-matched lognormal scheme of Andersen and Brotherton-Ratcliffe."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, SquareRootVariance, Step
from jheston.noise.source import Draws
from jheston.numerics.elementary import decayed_time, log, safe_sqrt
from jheston.record import Real, Rule
from jheston.schemes.base import Scheme, lognormal_move
from jheston.schemes.feller import feller_rule


class Lognormal(Scheme):
    """V′ = m·exp(ΓZ − Γ²/2), with m the exact mean and Γ² = ln(1 + σ²V(1 − e^(−2κh))/(2κm²)).

    Andersen and Brotherton-Ratcliffe (2005), with an Euler step in ln S. The variance is positive, and
    smooth in the noise. Convergence is slower than first order where Feller's condition fails.
    """

    weak_order: ClassVar[float] = 1
    derivative_order: ClassVar[int] = 1
    _smooth_in_noise: ClassVar[bool] = True
    known_within_steps: ClassVar[bool] = True

    @property
    def _martingale(self) -> bool:
        return True

    def derivative_rules(self, model: SquareRootVariance, horizon: Real) -> Iterator[Rule]:
        yield feller_rule(model)

    def coefficients(self, model: SquareRootVariance, nodes: jax.Array) -> tuple[jax.Array, ...]:
        lengths = jnp.diff(nodes)
        inflow = model.kappa * model.theta * decayed_time(model.kappa, lengths)
        return jnp.exp(-model.kappa * lengths), inflow, decayed_time(2 * model.kappa, lengths)

    def step(
        self, model: SquareRootVariance, state: jax.Array, step: Step, draws: Draws
    ) -> tuple[jax.Array, Move]:
        (decay, inflow, span), normal = step.coefficients, draws.normal[0]
        mean = decay * state + inflow
        spread = span * state / (mean**2 + float(jnp.finfo(mean.dtype).tiny) ** 0.5)
        # σ stays outside the root, which has no derivative at 0.
        width = model.sigma * safe_sqrt(spread * _log_ratio(model.sigma**2 * spread))
        integrated = state * step.length
        move = lognormal_move(model.rho, integrated, safe_sqrt(integrated) * normal)
        return mean * jnp.exp(width * (normal - width / 2)), move


def _log_ratio(x: jax.Array) -> jax.Array:
    """ln(1 + x)/x."""
    small = x < 1e-3
    large = jnp.where(small, 1, x)
    return jnp.where(small, 1 - x * (1 / 2 - x * (1 / 3 - x / 4)), log(1 + large) / large)
