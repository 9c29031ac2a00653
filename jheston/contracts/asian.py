"""Options on the average of the asset."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.contracts.lognormal import FAR, expected_vanilla, standard_deviation
from jheston.contracts.paths import Paths
from jheston.numerics.arrays import increments, running_sum
from jheston.numerics.elementary import log, normal_cdf
from jheston.record import Real, Rule, increasing, number, static


class Asian(Contract):
    """A call or a put on the average of the asset over ``fixings``, paid on the last one.

    Attributes:
        fixings: Increasing times in years. A fixing at 0 is today's spot.
        kind: "call" or "put".
        average: "arithmetic" or "geometric".
    """

    _time_fields: ClassVar[tuple[str, ...]] = ("fixings",)

    strike: Real = number(above=0, ndim=None)
    fixings: Real = number(at_least=0, ndim=1)
    kind: str = static(default="call", choices=("call", "put"))
    average: str = static(default="arithmetic", choices=("arithmetic", "geometric"))

    def _check_structure(self) -> None:
        if np.ndim(self.fixings) == 0 or np.size(self.fixings) == 0:
            raise ValueError(f"Asian: fixings is {self.fixings}; it must be a list of at least one time")

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield increasing("fixings", self.fixings)

    def _dates(self) -> Real:
        return self.fixings

    def _payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        sign, strike = 1 if self.kind == "call" else -1, jnp.asarray(self.strike)[..., None]
        if not smooth:
            geometric = self.average == "geometric"
            average = jnp.exp(paths.log_spot.mean(0)) if geometric else paths.spot.mean(0)
            return paths.discount[-1] * jnp.maximum(sign * (average - strike), 0)
        # Integrate out the mean of the shocks, which leaves next to no noise from the asset.
        share = np.linspace(1, 0, len(paths.times), endpoint=False)[:, None]
        covariance = running_sum(share * increments(paths.variance))
        variance = covariance.mean(0)
        if self.average == "geometric":
            return paths.discount[-1] * expected_vanilla(paths.log_mean.mean(0), variance, strike, sign)
        std = standard_deviation(variance)
        slope = covariance / std
        base = paths.log_spot - slope * (paths.shock.mean(0) / std)
        value = jnp.vectorize(
            lambda level: _expected_on_average(base, slope, level, sign), signature="()->(p)"
        )
        return paths.discount[-1] * value(self.strike)


def _expected_on_average(base: jax.Array, slope: jax.Array, strike: jax.Array, sign: int) -> jax.Array:
    """E max(sign·(mean(exp(base + slope·Z)) − strike), 0) over a normal Z, for slopes of at least 0."""

    def newton(root: jax.Array, base: jax.Array, slope: jax.Array, strike: jax.Array) -> jax.Array:
        terms = jnp.exp(base + slope * root)
        total, rise = terms.sum(0), jnp.maximum((slope * terms).sum(0), 1e-12)
        return jnp.clip(root - log(total / (len(base) * strike)) * total / rise, -FAR, FAR)

    fixed = jax.lax.stop_gradient((base, slope, strike))
    root = jax.lax.fori_loop(0, 3, lambda _, root: newton(root, *fixed), jnp.zeros_like(base[0]))
    # One last step with derivatives gives the root its implicit derivative.
    root = newton(root, base, slope, strike)
    assets = jnp.exp(base + slope**2 / 2) * normal_cdf(sign * (slope - root))
    return sign * (assets.mean(0) - strike * normal_cdf(-sign * root))
