"""NCI near zero, and QE's squared normal away from it."""

import math
from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import lax

from jheston.dynamics import Move, SquareRootVariance, Step
from jheston.noise.source import Draws
from jheston.numerics.arrays import computed_once
from jheston.numerics.derivatives import score
from jheston.numerics.elementary import log
from jheston.numerics.poisson import capped_poisson_quantile
from jheston.numerics.quadratic_exponential import LOWER_SWITCH, quadratic_exponential
from jheston.record import Real, Rule
from jheston.schemes.nci import NCI
from jheston.schemes.transition import count_rules, given_count, log_mgf, poisson_mean, with_least_sigma

# Poisson means between which either law may be drawn. Above the first, ψ keeps QE on its squared normal.
_FIRST_MEAN = 2 / LOWER_SWITCH
_LAST_MEAN = 4 - _FIRST_MEAN
_MOST_COUNTS = 24  # which the last mean exceeds with a chance below 1e-16


class NCIQE(NCI):
    """``NCI`` where the non-centrality λ is small, and a moment-matched squared normal where it is large.

    Van Haastrecht and Pelsser (2010), section 3.5, with their switch at λ = 4 spread over 3.2 < λ < 4.8
    so that derivatives are right. It takes the arguments of ``NCI``.
    """

    _exact_variance: ClassVar[bool] = False

    def _tail_scale(self) -> float:
        return 1 / (1 + math.sqrt(1 - LOWER_SWITCH / 2))

    def derivative_rules(self, model: SquareRootVariance, horizon: Real) -> Iterator[Rule]:
        return count_rules(model, horizon)

    def step(
        self, model: SquareRootVariance, state: jax.Array, step: Step, draws: Draws
    ) -> tuple[jax.Array, Move]:
        model = with_least_sigma(model)
        decay, inflow, span, loading = step.coefficients
        mean = poisson_mean(model, state, decay, span)
        ramp = jnp.clip((_LAST_MEAN - mean) / (_LAST_MEAN - _FIRST_MEAN), 0, 1)
        chance = ramp**3 * (10 + ramp * (6 * ramp - 15))
        inverted = draws.uniform[0] < chance

        # Given that it fell below the chance, the first variate is still uniform, and draws the count.
        mean = jnp.where(inverted, mean, 1)
        uniform = jnp.where(inverted, draws.uniform[0] / chance, 0)
        count = computed_once(capped_poisson_quantile(*lax.stop_gradient((mean, uniform)), _MOST_COUNTS))
        variate = draws.uniform[1], draws.normal[1]
        exact = given_count(model, span, mean, count, self._quantile(model, step.tables)(count, *variate))
        correction = log_mgf(model.sigma, decay * state, inflow, span, loading)

        level = decay * state + inflow
        level = jnp.where(inverted, 2 * model.sigma**2 * span + inflow, level)
        matched = quadratic_exponential(level, span * (level - inflow / 2), model.sigma, *variate, loading)

        pairs = zip((exact.value, exact.innovation, correction), matched[:3], strict=True)
        value, innovation, correction = (jnp.where(inverted, *pair) for pair in pairs)
        choice = score(log(jnp.where(inverted, chance, 1 - chance)))
        move = self._move(model, step, state, value, innovation, correction)
        return value, move._replace(score=choice + jnp.where(inverted, exact.score, 0))
