"""Heston with a Gaussian short rate."""

import math
from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jheston.dynamics import Factor, Move, Step
from jheston.models.heston import Heston
from jheston.models.mean_reversion import (
    HESTON_PARAMETERS,
)
from jheston.models.parameter import Parameter
from jheston.noise.source import Draws
from jheston.numerics.elementary import decayed_time, polynomial
from jheston.record import Real, Rule, number


class HestonHullWhite(Heston):
    """Heston with the short rate r = φ(t) + x, where dx = −a·x dt + η dB (Hull and White, 1990).

    B is independent of the asset and its variance. The shift φ fits the market's curve, so that
    ``Market.discount`` and ``Market.forward`` stay right. Each path is discounted at its own rate,
    which is simulated exactly. The characteristic function is that under the forward measure.

    Attributes:
        rate_kappa: a, the rate's speed of mean reversion.
        rate_sigma: η, the rate's volatility.
    """

    # Options on the asset cannot tell the rate's variance from its own.
    calibrated: ClassVar[Mapping[str, Parameter]] = HESTON_PARAMETERS | {
        "rate_kappa": Parameter(lower=0.0, upper=10.0, start=0.1, offset=0.1, held=True),
        "rate_sigma": Parameter(lower=1e-4, upper=0.2, start=0.01, offset=0.005, held=True),
    }

    rate_kappa: Real = number(at_least=0)
    rate_sigma: Real = number(at_least=0)

    def factors(self) -> tuple[Factor, ...]:
        return (GaussianRate(self.rate_kappa, self.rate_sigma),)


class GaussianRate(NamedTuple):
    """The factor exp(−∫x dt), over its mean. Its state is x/η."""

    kappa: Real
    sigma: Real

    @property
    def draws(self) -> int:
        return 2

    @property
    def exact(self) -> bool:
        return True

    def log_characteristic(self, u: jax.Array, time: Real) -> jax.Array:
        return -(self.sigma**2) * _area_variance(self.kappa, time) * u * (u + 1j) / 2

    def derivative_rules(self, horizon: Real) -> Iterator[Rule]:
        return iter(())

    def start(self, paths: int) -> jax.Array:
        return jnp.zeros(paths)

    def step(self, state: jax.Array, step: Step, draws: Draws) -> tuple[jax.Array, Move]:
        span, std = decayed_time(self.kappa, step.length), jnp.sqrt(decayed_time(2 * self.kappa, step.length))
        own, before, after = _area_variance(
            self.kappa, jnp.stack([step.length, step.start, step.start + step.length])
        )
        loading = span**2 / (2 * std)
        area = span * state + loading * draws.normal[0] + jnp.sqrt(own - loading**2) * draws.normal[1]
        accrued = self.sigma * area + self.sigma**2 * (after - before) / 2
        state = jnp.exp(-self.kappa * step.length) * state + std * draws.normal[0]
        return state, Move(drift=accrued, log_discount=-accrued)


def _area_variance(kappa: Real, time: Real) -> jax.Array:
    """The variance of ∫x dt from a known x, for η = 1."""
    x = jnp.asarray(kappa * time)
    small = x < 0.5
    series = [(-1) ** n * (2 ** (n + 2) - 2) / math.factorial(n + 3) for n in range(16)]
    large = jnp.where(small, 1, x)
    closed = (large + 2 * jnp.expm1(-large) - jnp.expm1(-2 * large) / 2) / large**3
    return time**3 * jnp.where(small, polynomial(series, jnp.where(small, x, 0)), closed)
