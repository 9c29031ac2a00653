"""Heston with a square-root short rate."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.dynamics import Factor, Move, Step
from jheston.models.heston import Heston, _solution
from jheston.models.mean_reversion import (
    HESTON_PARAMETERS,
)
from jheston.models.parameter import Parameter
from jheston.noise.source import Draws
from jheston.numerics.elementary import decayed_time
from jheston.numerics.fractional import Riccati
from jheston.numerics.inverse_gaussian import inverse_gaussian
from jheston.record import Real, Rule, number


class HestonCIR(Heston):
    """Heston with the short rate r = φ(t) + y, where dy = a(b − y)dt + η√y dB (Cox et al., 1985).

    B is independent of the asset and its variance. The shift φ fits the market's curve, so that
    ``Market.discount`` and ``Market.forward`` stay right; it is 0 if that curve is the one that y
    implies. Each path is discounted at its own rate. The characteristic function is that under the
    forward measure.

    Attributes:
        r0: Today's y.
        rate_kappa: a, the rate's speed of mean reversion.
        rate_theta: b, the long-run level of y.
        rate_sigma: η. Feller's condition is not required.
    """

    # Options on the asset cannot tell the rate's variance from its own.
    calibrated: ClassVar[Mapping[str, Parameter]] = HESTON_PARAMETERS | {
        "r0": Parameter(lower=0.0, upper=0.5, start=0.03, offset=0.01, held=True),
        "rate_kappa": Parameter(lower=1e-3, upper=10.0, start=0.2, offset=0.1, held=True),
        "rate_theta": Parameter(lower=0.0, upper=0.5, start=0.03, offset=0.01, held=True),
        "rate_sigma": Parameter(lower=1e-3, upper=1.0, start=0.05, offset=0.02, held=True),
    }

    r0: Real = number(at_least=0)
    rate_kappa: Real = number(above=0)
    rate_theta: Real = number(at_least=0)
    rate_sigma: Real = number(at_least=0)

    def factors(self) -> tuple[Factor, ...]:
        return (SquareRootRate(self.r0, self.rate_kappa, self.rate_theta, self.rate_sigma),)


class SquareRootRate(NamedTuple):
    """The factor exp(−∫y dt), over its mean.

    A step gives y′ and ∫y dt their exact means and covariances with two inverse Gaussian variates, so
    it may be as long as the variance's own scheme allows.
    """

    today: Real
    kappa: Real
    theta: Real
    sigma: Real

    @property
    def draws(self) -> int:
        return 4

    @property
    def exact(self) -> bool:
        return False

    def log_characteristic(self, u: jax.Array, time: Real) -> jax.Array:
        weight = 1 - 1j * u
        return self._log_bond(weight, time) - weight * self._log_bond(1 + 0j, time)

    def derivative_rules(self, horizon: Real) -> Iterator[Rule]:
        return iter(())

    def start(self, paths: int) -> jax.Array:
        return jnp.full(paths, self.today, float)

    def step(self, state: jax.Array, step: Step, draws: Draws) -> tuple[jax.Array, Move]:
        floor = float(jnp.finfo(state.dtype).tiny) ** 0.25
        mean, mean_area, spread, joint, area_spread = (
            slope * (state + floor) + level for slope, level in self._moments(step.length)
        )
        after = self._draw(mean, spread, draws.part(0, 2))
        loading = joint / spread
        rest = self._draw(mean_area - loading * mean, area_spread - loading * joint, draws.part(2))
        bonds = self._log_bond(1 + 0j, jnp.stack([step.start, step.start + step.length])).real
        accrued = loading * after + rest + (bonds[1] - bonds[0])
        return after, Move(drift=accrued, log_discount=-accrued)

    def _draw(self, mean: jax.Array, spread: jax.Array, draws: Draws) -> jax.Array:
        std = self.sigma * jnp.sqrt(spread) / mean
        return mean * inverse_gaussian(std, draws.normal[0], draws.uniform[1]).value

    def _moments(self, length: jax.Array) -> jax.Array:
        """E y′ and E ∫y, and over η² Var y′, their covariance and Var ∫y: each a slope in y and a level."""
        # Gauss's rule, because the closed forms cancel in short steps.
        places, weights = np.polynomial.legendre.leggauss(24)
        times = length * np.append((1 + places) / 2, 1)
        decay, span = jnp.exp(-self.kappa * times), decayed_time(self.kappa, times)
        expected = jnp.stack([decay, self.kappa * self.theta * span], 1)
        on_end, on_area = decay[-2::-1], span[-2::-1]  # of a shock at each place, by symmetry
        kernels = jnp.stack([jnp.ones_like(on_end), on_end**2, on_end * on_area, on_area**2])
        integrals = jnp.dot(kernels * (length * weights / 2), expected[:-1], precision="highest")
        return jnp.concatenate([expected[-1:], integrals])

    def _log_bond(self, weight: Real, time: Real) -> jax.Array:
        """ln E exp(−weight·∫y dt)."""
        weight = jnp.asarray(weight)
        discriminant = self.kappa**2 + 2 * self.sigma**2 * weight
        slope, integral = _solution(Riccati(-weight, self.kappa, self.sigma**2 / 2, discriminant), time)
        return self.today * slope + self.kappa * self.theta * integral
