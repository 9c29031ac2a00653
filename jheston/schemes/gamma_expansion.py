"""The integrated variance as a series of gamma variates."""

import math
from collections.abc import Iterator, Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, SquareRootVariance, Step
from jheston.noise.source import Draws
from jheston.numerics.arrays import computed_once
from jheston.numerics.elementary import normal_quantile
from jheston.numerics.gamma import gamma_log_quantile
from jheston.numerics.inverse_gaussian import inverse_gaussian
from jheston.numerics.poisson import poisson_quantile, poisson_score
from jheston.record import Real, Rule, count, static
from jheston.schemes.bridged import Bridge, Bridged, activity_of
from jheston.schemes.transition import NextVariance, base_shape


class GammaExpansion(Bridged):
    """Draws the next variance exactly, and its integral from the first terms of a series of gamma variates.

    The rest of the series is replaced by variates with its mean and variance. Both forms take the series'
    Bessel variate from the Poisson count behind the next variance, which has exactly that law.

    Attributes:
        terms: The number of terms that are drawn exactly.
        form: "poisson" for one inverse Gaussian remainder (Choi and Kwok, 2024), or "glasserman-kim"
            for gamma remainders (Glasserman and Kim, 2011).
    """

    weak_order: ClassVar[float] = 4  # a step's first wrong cumulant, the third, is of order h⁵
    derivative_order: ClassVar[int] = 2

    terms: int = count(at_least=0, default=4)
    form: str = static(default="poisson", choices=("poisson", "glasserman-kim"))

    def _default_steps(self, horizon: float, paths: int) -> int:
        # With four terms, the remainder's bias shows in steps of many years.
        return math.ceil(horizon * (0.5 if self.terms >= 4 else 4))

    def rules_for(self, model: SquareRootVariance, longest_step: Real) -> Iterator[Rule]:
        # The asset's exponent on X, against the least rate at which a remainder's tail can fall.
        exponent = model.rho * model.sigma * (2 * model.kappa - model.rho * model.sigma) * longest_step**2 / 4
        rate = ((model.kappa * longest_step / 2) ** 2 + (math.pi * (self.terms + 1)) ** 2) / 4
        allowed = "lower, or the steps shorter, for the asset to have a mean; use more steps or terms"
        yield Rule("rho", model.rho, exponent < rate, allowed)

    def draws(self, model: SquareRootVariance) -> int:
        return 4 + 2 * self.terms

    def _scaled_integral(
        self, model: SquareRootVariance, step: Step, before: jax.Array, after: NextVariance, draws: Draws
    ) -> tuple[jax.Array, Move]:
        bridge, activity = step.coefficients.bridge, activity_of(model, step, before + after.value)
        rates = bridge.a**2 + (math.pi * jnp.arange(1, self.terms + 1)) ** 2
        rest = Bridge(bridge.a, tuple(total - (rates**-n).sum() for n, total in enumerate(bridge.sums, 1)))
        remainder = self._remainder(rest, base_shape(model) + 2 * after.arrivals, activity, draws)
        if self.terms == 0:
            return remainder, Move()

        means = (1 - bridge.a**2 / rates)[:, None] * activity
        arrivals = poisson_quantile(means, _rows(draws.uniform[2::2]))
        counts = arrivals + 2 * after.arrivals
        log_ratios = self._quantile(model, step.tables)(counts, *_variates(draws.uniform[3::2]))
        terms = (base_shape(model) + counts) * jnp.exp(log_ratios) * (1 / rates)[:, None]
        return sum(terms, remainder), Move(score=sum(poisson_score(means, arrivals)))

    def _remainder(self, rest: Bridge, shape: jax.Array, activity: jax.Array, draws: Draws) -> jax.Array:
        least = float(jnp.finfo(shape.dtype).eps) ** 2
        if self.form == "poisson":
            mean, variance = rest.moments(shape + least, activity)
            return mean * inverse_gaussian(jnp.sqrt(variance) / mean, draws.normal[0], draws.uniform[1]).value
        # One gamma for their X₁, and one for X₂ and the Bessel terms, whose remainders share a scale.
        parts = rest.moments(0, activity + least), rest.moments(shape + least, 0)
        mean, variance = map(_rows, zip(*parts, strict=True))
        variates = _variates(draws.uniform[:2])
        first, second = mean * jnp.exp(gamma_log_quantile(mean * (mean / variance), *variates))
        return first + second


def _variates(uniforms: Sequence[jax.Array]) -> tuple[jax.Array, jax.Array]:
    stacked = _rows(uniforms)
    return stacked, normal_quantile(stacked)


def _rows(arrays: Sequence[jax.Array]) -> jax.Array:
    """``jnp.stack``, which would draw what comes before it into a kernel that does not vectorise."""
    place, stacked = jnp.arange(len(arrays))[:, None], arrays[0][None]
    for row, array in enumerate(arrays[1:], 1):
        stacked = jnp.where(place == row, array, stacked)
    return computed_once(stacked)
