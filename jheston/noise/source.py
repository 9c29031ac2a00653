"""Noise as an argument: what a simulation asks of its random numbers, and two general sources."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from jheston.numerics.arrays import computed_once
from jheston.numerics.elementary import normal_cdf, normal_quantile


class Draws(NamedTuple):
    """Independent variates, an array over the paths for each.

    ``uniform[i]`` and ``normal[i]`` are one variate in two forms, u = Φ(z). Compilation drops the
    form that goes unused. On a coarsened grid, ``parts`` holds the draws of the finer steps within, for
    factors that couple better by adding their finer steps up. Only the first ``merged`` of them count.
    """

    uniform: tuple[jax.Array, ...]
    normal: tuple[jax.Array, ...]
    parts: tuple["Draws", ...] = ()
    merged: jax.Array | None = None

    @classmethod
    def from_uniforms(cls, uniforms: Iterable[jax.Array]) -> "Draws":
        uniforms = tuple(uniforms)
        return cls(uniforms, tuple(map(normal_quantile, uniforms)))

    @classmethod
    def from_normals(cls, normals: Iterable[jax.Array]) -> "Draws":
        normals = tuple(normals)
        # Φ rounds to 1 beyond 8 standard deviations, where inverse distribution functions are infinite.
        below_one = [jnp.minimum(normal_cdf(z), 1 - jnp.finfo(z.dtype).epsneg) for z in normals]
        return cls(tuple(below_one), normals)

    def part(self, start: int, stop: int | None = None) -> "Draws":
        parts = tuple(each.part(start, stop) for each in self.parts)
        return Draws(self.uniform[start:stop], self.normal[start:stop], parts, self.merged)


class Source(Protocol):
    """The noise of a set of paths."""

    @property
    def paths(self) -> int: ...

    def step(self, index: jax.Array, count: int) -> Draws:
        """The ``count`` variates of one time step."""

    def asset(self, rows: int, first: Any = 0) -> jax.Array:
        """Normals of shape (rows, paths): the asset's own noise over each observed interval."""

    def extra(self, rows: int, first: Any = 0) -> jax.Array:
        """Uniforms of shape (rows, paths), for a contract that samples between observations."""


class Tabulated(NamedTuple):
    """Noise given in full, as normals: for quadrature nodes, Sobol points and hand-made couplings."""

    step_normals: jax.Array  # (steps, count, paths)
    asset_normals: jax.Array  # (rows, paths)
    extra_normals: jax.Array  # (rows, paths)

    @property
    def paths(self) -> int:
        return self.asset_normals.shape[-1]

    def step(self, index: jax.Array, count: int) -> Draws:
        return Draws.from_normals(self.step_normals[index, draw] for draw in range(count))

    def asset(self, rows: int, first: Any = 0) -> jax.Array:
        return self.asset_normals[first : first + rows]

    def extra(self, rows: int, first: Any = 0) -> jax.Array:
        return Draws.from_normals([self.extra_normals[first : first + rows]]).uniform[0]


class Coarsened(NamedTuple):
    """The steps' noise on a grid whose steps each span ``factor`` of ``fine``'s, on one Brownian path."""

    fine: Source
    factor: int

    def step(self, index: jax.Array, count: int) -> Draws:
        parts = tuple(self.fine.step(index * self.factor + part, count) for part in range(self.factor))
        sums = (sum(part.normal[draw] for part in parts) for draw in range(count))
        draws = Draws.from_normals(computed_once(each / math.sqrt(self.factor)) for each in sums)
        return draws._replace(parts=parts, merged=jnp.full((), float(self.factor)))
