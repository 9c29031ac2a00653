"""A block's noise in tables, filled by loops whose lengths are run-time values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jheston.engine.coordinates import Bridges
from jheston.engine.layout import Block
from jheston.engine.noise import Noise, Scrambled
from jheston.noise.source import Draws, Source
from jheston.numerics.arrays import row_of, with_row
from jheston.record import Real

# How many of a Sobol point's coordinates are worked out at once.
CHUNK = 8


class Counts(NamedTuple):
    """The finest grid's steps, and the rows of the asset's own normals and of the spare uniforms."""

    steps: Real
    asset: Real
    extra: Real


class StepTable(NamedTuple):
    """For each of a step's variates, its values on every step. A form that nothing reads is None."""

    uniform: tuple[jax.Array | None, ...]
    normal: tuple[jax.Array | None, ...]

    def filled(self, source: Source, steps: Real) -> "StepTable":
        def fill(index: jax.Array, table: StepTable) -> StepTable:
            draws = StepTable(*source.step(index, len(self.normal))[:2])
            return jax.tree.map(lambda rows, row: with_row(rows, index, row), table, table.only(draws))

        return jax.lax.fori_loop(0, steps, fill, self)

    def only(self, other: "StepTable") -> "StepTable":
        """``other``, without the forms that this table lacks."""
        return jax.tree.map(
            lambda own, theirs: None if own is None else theirs, self, other, is_leaf=lambda x: x is None
        )

    def step(self, index: jax.Array, count: int) -> Draws:
        uniforms, normals = [], []
        for uniform, normal in zip(*row_of(self, index), strict=True):
            given = Draws.from_normals([normal]) if uniform is None else Draws.from_uniforms([uniform])
            uniforms.append(given.uniform[0])
            normals.append(given.normal[0] if normal is None else normal)
        return Draws(tuple(uniforms), tuple(normals))


def block_source(
    noise: Noise, block: Block, width: int, counts: Counts, draws: int, points: Any
) -> tuple[Source, Any]:
    """The block's noise, and the table of Sobol ``points`` that it reads, if any."""
    if not isinstance(noise, Scrambled):
        return noise.source(block, width), points
    assert noise.bridges is not None

    def fill(chunk: jax.Array, points: jax.Array) -> jax.Array:
        some = jax.tree.map(
            lambda rows: jax.lax.dynamic_slice_in_dim(rows, chunk * CHUNK, CHUNK), noise.sobol
        )
        return jax.lax.dynamic_update_slice_in_dim(
            points, noise.normals(some, block, width), chunk * CHUNK, 0
        )

    size = counts.steps * draws + counts.asset + counts.extra
    points = jax.lax.fori_loop(0, (size + CHUNK - 1) // CHUNK, fill, points)
    return _Bridged(points, noise.bridges, counts, draws), points


def filled_rows(
    rows: jax.Array, start: Real, count: Real, row: Callable[[int, Real], jax.Array]
) -> jax.Array:
    """``rows``, with ``count`` of them from ``start`` on taken from a source's ``asset`` or ``extra``."""
    return jax.lax.fori_loop(
        0, count, lambda index, rows: with_row(rows, start + index, row(1, index)[0]), rows
    )


def summed_rows(
    rows: jax.Array, start: Real, count: Real, row: Callable[[int, Real], jax.Array], spans: jax.Array
) -> jax.Array:
    """The same, but with 0 at ``start`` and then the running sum of each row times its span."""

    def add(index: jax.Array, both: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        total = both[1] + row_of(spans, index) * row(1, index)[0]
        return with_row(both[0], start + index + 1, total), total

    zero = jnp.zeros(rows.shape[1:])
    return jax.lax.fori_loop(0, count, add, (with_row(rows, start, zero), zero))[0]


class _Bridged(NamedTuple):
    """``Coordinates.source``, a row at a time."""

    points: jax.Array
    bridges: Bridges
    counts: Counts
    draws: int

    @property
    def paths(self) -> int:
        return self.points.shape[-1]

    def step(self, index: jax.Array, count: int) -> Draws:
        return Draws.from_normals(
            self.bridges[0].increment(index, self.points, draw, count) for draw in range(count)
        )

    def asset(self, rows: int, first: Real = 0) -> jax.Array:
        start = self.counts.steps * self.draws
        return jnp.stack([self.bridges[1].increment(first + row, self.points, start) for row in range(rows)])

    def extra(self, rows: int, first: Real = 0) -> jax.Array:
        start = self.counts.steps * self.draws + self.counts.asset + first
        return Draws.from_normals([jax.lax.dynamic_slice_in_dim(self.points, start, rows)]).uniform[0]
