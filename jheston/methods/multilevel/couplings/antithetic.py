"""The antithetic couplings of Giles and Szpruch (2014), and of Al Gerbi, Jourdain and Clément (2016)."""

import dataclasses
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jheston.methods.multilevel.couplings.brownian import Brownian
from jheston.noise.source import Coarsened, Draws, Source


@dataclasses.dataclass(frozen=True)
class Antithetic(Brownian):
    """Averages each fine path with its twin, whose Brownian increments are swapped in pairs.

    That cancels the Lévy areas that neither grid samples. A scheme that tosses a coin each step has
    every path run with both faces too, which makes four fine paths and two coarse ones.

    Attributes:
        coin: Which of a step's variates is the coin, if any.
    """

    refinement: ClassVar[int] = 2

    coin: int | None = None

    def sources(self, source: Source, factor: int, every_step: bool) -> tuple[Source, Source]:
        fine, coarse = _WithSwapped(source, every_step), Coarsened(source, 2, every_step)
        if self.coin is None:
            return fine, coarse
        return _BothFaces(fine, source, self.coin, 1), _BothFaces(coarse, source, self.coin, 2)

    def cost(self, fine: float, coarse: float) -> float:
        return (2 * fine + coarse) * (1 if self.coin is None else 2)


class _WithSwapped(NamedTuple):
    """The paths, and then the same with steps 2k and 2k + 1 exchanged."""

    source: Source
    every_step: bool

    @property
    def paths(self) -> int:
        return 2 * self.source.paths

    def step(self, index: jax.Array, count: int) -> Draws:
        own, other = self.source.step(index, count), self.source.step(index ^ 1, count)
        return jax.tree.map(lambda *pair: jnp.concatenate(pair), own, other)

    def asset(self, rows: int) -> jax.Array:
        return self._with_twins(self.source.asset(rows))

    def extra(self, rows: int) -> jax.Array:
        return self._with_twins(self.source.extra(rows))

    def _with_twins(self, rows: jax.Array) -> jax.Array:
        twins = rows.reshape(len(rows) // 2, 2, -1)[:, ::-1].reshape(rows.shape) if self.every_step else rows
        return jnp.concatenate([rows, twins], axis=1)


class _BothFaces(NamedTuple):
    """The paths with every ``stride``-th coin of ``coins``, and then the same with each coin turned over."""

    source: Source
    coins: Source
    coin: int
    stride: int

    @property
    def paths(self) -> int:
        return 2 * self.source.paths

    def step(self, index: jax.Array, count: int) -> Draws:
        def both(draws: tuple[jax.Array, ...], face: jax.Array, back: jax.Array) -> tuple[jax.Array, ...]:
            versions = self.source.paths // self.coins.paths
            coins = jnp.concatenate([face] * versions + [back] * versions)
            return tuple(
                coins if place == self.coin else jnp.tile(draw, 2) for place, draw in enumerate(draws)
            )

        draws, tossed = self.source.step(index, count), self.coins.step(index * self.stride, count)
        uniform, normal = tossed.uniform[self.coin], tossed.normal[self.coin]
        return Draws(both(draws.uniform, uniform, 1 - uniform), both(draws.normal, normal, -normal))

    def asset(self, rows: int) -> jax.Array:
        return jnp.tile(self.source.asset(rows), 2)

    def extra(self, rows: int) -> jax.Array:
        return jnp.tile(self.source.extra(rows), 2)
