"""Lognormal jumps in the asset, independent of its variance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jheston.record import Real


class Jumps(NamedTuple):
    """Poisson arrivals of jumps J with ln(1 + J) normal, less the drift that compensates them."""

    intensity: Real
    log_mean: Real
    log_std: Real

    @property
    def mean_jump(self) -> jax.Array:
        return jnp.expm1(self.log_mean + self.log_std**2 / 2)

    def log_characteristic(self, u: jax.Array, time: Real) -> jax.Array:
        """ln E exp(iuX) of the compensated jumps up to ``time``."""
        one_jump = jnp.exp(1j * u * self.log_mean - (u * self.log_std) ** 2 / 2)
        return self.intensity * time * (one_jump - 1 - 1j * u * self.mean_jump)
