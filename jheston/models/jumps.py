"""Lognormal jumps in the asset, independent of its variance."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, Step, Within
from jheston.noise.source import Draws
from jheston.numerics.elementary import normal_quantile
from jheston.numerics.poisson import capped_poisson_quantile, poisson_quantile, poisson_score
from jheston.record import Real, Rule

# Below this mean, no uniform in float64 reaches that many arrivals.
_RARE, _MOST_RARE_ARRIVALS = 0.1, 10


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

    @property
    def draws(self) -> int:
        return 1

    @property
    def exact(self) -> bool:
        return True

    def derivative_rules(self, horizon: Real) -> Iterator[Rule]:
        """Paths that never jump cannot show what a higher intensity would do."""
        allowed = (
            "at least 0.001 over the contract's life, so that some paths jump; Fourier has no such limit"
        )
        common = (self.intensity * horizon >= 1e-3) | (horizon <= 0)
        yield Rule("jump_intensity", self.intensity, common, allowed, concerns=("jump_intensity",))

    def start(self, paths: int) -> None:
        return None

    def step(self, state: None, step: Step, draws: Draws) -> tuple[None, Move]:
        """Only the count is drawn. Given that, the jumps are normal and join the asset's own noise."""
        mean = self.intensity * step.length
        count = _arrivals(mean, draws)
        jumps = Within(jumps=count, jump_mean=count * self.log_mean, jump_variance=count * self.log_std**2)
        return None, Move(
            drift=jumps.jump_mean - mean * self.mean_jump,
            variance=jumps.jump_variance,
            score=poisson_score(mean, count),
            within=jumps,
        )


def _arrivals(mean: jax.Array, draws: Draws) -> jax.Array:
    """A coarsened step counts the arrivals of the fine steps in it, so that both grids share their jumps."""
    uniform = jnp.stack([part.uniform[0] for part in draws.parts or [draws]])
    merged = 1 if draws.merged is None else draws.merged
    mean = jax.lax.stop_gradient(mean) / merged
    counts = jax.lax.cond(
        mean < _RARE,
        lambda: capped_poisson_quantile(mean, uniform, _MOST_RARE_ARRIVALS),
        lambda: poisson_quantile(mean, uniform, normal_quantile(uniform)),
    )
    return jnp.where(jnp.arange(len(uniform))[:, None] < merged, counts, 0).sum(0)
