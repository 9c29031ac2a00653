"""Zheng's weighted average: the coarse asset noise that keeps closest to the fine."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jheston.noise.source import Draws, Source
from jheston.numerics.arrays import increments


class Weighted(NamedTuple):
    """Coarse noise whose asset normal is Σ√I_i·N_i/√ΣI_i, over the fine steps' variances I_i and normals N_i.

    Equation (16) of Zheng. The weights depend on the variance's path alone, so the result is a standard
    normal that is independent of that path.
    """

    coarse: Source
    fine: Source
    fine_variance: jax.Array  # summed from time 0, on every node

    @property
    def paths(self) -> int:
        return self.coarse.paths

    def step(self, index: jax.Array, count: int) -> Draws:
        return self.coarse.step(index, count)

    def asset(self, rows: int) -> jax.Array:
        # The floor makes the weights equal where no step has any variance.
        floor = float(jnp.finfo(self.fine_variance.dtype).eps) ** 2
        variances = jnp.maximum(increments(self.fine_variance[1:]), floor)
        shocks = jnp.sqrt(variances) * self.fine.asset(len(variances))
        shock, variance = (each.reshape(rows, -1, self.paths).sum(1) for each in (shocks, variances))
        return shock / jnp.sqrt(variance)

    def extra(self, rows: int) -> jax.Array:
        """That of the fine step with the most variance, which is the likeliest to hold the path's peak."""
        variances = increments(self.fine_variance[1:])
        variances, uniforms = (
            each.reshape(rows, -1, self.paths) for each in (variances, self.fine.extra(len(variances)))
        )
        most, chosen = variances[:, 0], uniforms[:, 0]
        for part in range(1, variances.shape[1]):
            chosen = jnp.where(variances[:, part] > most, uniforms[:, part], chosen)
            most = jnp.maximum(most, variances[:, part])
        return chosen
