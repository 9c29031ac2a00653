"""The first stage: the random or quasi-random numbers of a block of paths, as each leg reads them."""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.engine.coordinates import Bridges, Coordinates
from jheston.engine.layout import Block
from jheston.noise.pseudo_random import PseudoRandom, threefry
from jheston.noise.sobol import MAX_DIMENSIONS, Sobol
from jheston.noise.source import Coarsened, Draws, Source
from jheston.numerics.arrays import computed_once, increments
from jheston.numerics.elementary import normal_quantile, over_root
from jheston.record import Real, Record, array_module, static

# A scrambling's points are not independent, so likelihood ratios take their baseline from these others.
PILOT_POINTS = 16


class Random(Record):
    """Pseudo-random paths. With ``antithetic``, each odd one mirrors the one before it."""

    seed: Real
    antithetic: bool = static(default=False)

    def source(self, block: Block, width: int) -> Source:
        return PseudoRandom(self.seed, block.first + jnp.arange(width, dtype=jnp.uint32), self.antithetic)


class Scrambled(Record):
    """Sobol points, with a scrambling for each batch. ``arranged`` fits them to a simulation."""

    seed: Real
    sobol: Sobol | None = None
    bridges: Bridges | None = None
    pilot: int = static(default=0)

    def arranged(self, coordinates: Coordinates, bridges: Bridges) -> Self:
        if coordinates.size > MAX_DIMENSIONS:
            raise ValueError(
                f"QuasiMonteCarlo: steps is {coordinates.steps}, which takes {coordinates.size} coordinates; "
                f"there are {MAX_DIMENSIONS}, so use fewer steps or MonteCarlo"
            )
        pilot = PILOT_POINTS * coordinates.scored
        return self._unchecked(sobol=Sobol.build(coordinates.ranks), bridges=bridges, pilot=pilot)

    def normals(self, sobol: Sobol, block: Block, width: int) -> jax.Array:
        """Of shape (coordinates, points), with the pilot's points last."""
        uniforms = sobol.uniforms(self.seed, block.batch, block.first, width)
        if self.pilot:
            pilot = sobol.uniforms(self.seed, block.batch + np.uint32(2**31), jnp.uint32(0), self.pilot)
            uniforms = jnp.hstack([uniforms, pilot])
        return computed_once(normal_quantile(uniforms))


Noise = Random | Scrambled


def independent(noise: Noise, number: int) -> Noise:
    """Noise of the same kind that is independent of it, and of that for any other ``number``."""
    words = threefry(noise.seed, np.full(1, number, np.uint32), np.zeros(1, np.uint32))
    return noise._unchecked(seed=array_module(*words).concatenate(words))


class LegNoise(NamedTuple):
    """The finest grid's noise, as a ``Leg`` reads it. ``factor``, ``swapped`` and ``face`` may be traced.

    Attributes:
        ratio: What ``factor`` is if it is not 1.
        coin: Which variate is tossed on a leg's first fine step, whatever is swapped or summed.
        every_step: Whether each step has a row of the asset's own noise, so that those merge as well.
        variance: To weigh the rows that merge: the fine leg's, summed from time 0.
    """

    fine: Source
    ratio: int
    factor: Real
    swapped: Real = 0
    face: Real = 1
    coin: int | None = None
    every_step: bool = False
    variance: jax.Array | None = None

    @property
    def paths(self) -> int:
        return self.fine.paths

    def step(self, index: jax.Array, count: int) -> Draws:
        def own() -> Draws:
            return self.fine.step(index ^ self.swapped, count)

        def own_in_parts() -> Draws:
            draws = own()
            return draws._replace(parts=(draws,) * self.ratio, merged=jnp.ones(()))

        def merged() -> Draws:
            return Coarsened(self.fine, self.ratio).step(index, count)

        if isinstance(self.factor, int):
            draws = own() if self.factor == 1 else merged()
        else:
            draws = jax.lax.cond(self.factor == 1, own_in_parts, merged)
        if self.coin is None:
            return draws
        tossed, coin = self.fine.step(index * self.factor, count), self.coin
        uniform, normal = 0.5 + self.face * (tossed.uniform[coin] - 0.5), self.face * tossed.normal[coin]
        return draws._replace(
            uniform=(*draws.uniform[:coin], uniform, *draws.uniform[coin + 1 :]),
            normal=(*draws.normal[:coin], normal, *draws.normal[coin + 1 :]),
        )

    def asset(self, rows: int, first: Real = 0) -> jax.Array:
        """With ``variance``, equation (16) of Zheng: Σ√I·N/√ΣI, over the fine steps' variances and normals.

        The weights depend on the variance's path alone, so that is a standard normal independent of it.
        """
        if self._reads_as_is:
            return self.fine.asset(rows)
        normals = self._parts(self.fine.asset(self._fine_rows(rows)), rows)
        sizes = self._sizes(rows)
        weighted = sum(jnp.sqrt(size) * normal for size, normal in zip(sizes, normals, strict=True))
        return over_root(weighted, sum(sizes))

    def extra(self, rows: int, first: Real = 0) -> jax.Array:
        """That of the fine step with the most variance, which is the likeliest to hold the path's peak."""
        if self._reads_as_is:
            return self.fine.extra(rows)
        uniforms, sizes = self._parts(self.fine.extra(self._fine_rows(rows)), rows), self._sizes(rows)
        most, chosen = sizes[0], uniforms[0]
        for size, uniform in zip(sizes[1:], uniforms[1:], strict=True):
            most, chosen = jnp.maximum(most, size), jnp.where(size > most, uniform, chosen)
        return computed_once(chosen)

    @property
    def _reads_as_is(self) -> bool:
        return not self.every_step or (isinstance(self.factor, int) and (self.factor, self.swapped) == (1, 0))

    def _fine_rows(self, rows: int) -> int:
        return rows * self.factor if isinstance(self.factor, int) else rows

    def _parts(self, fine: jax.Array, rows: int) -> list[jax.Array]:
        """Each row's first fine row, its second, and so on. A leg that merges nothing repeats its own."""
        first = (jnp.arange(rows) * self.factor) ^ self.swapped
        return [
            fine.at[first + jnp.minimum(part, self.factor - 1)].get(mode="clip") for part in range(self.ratio)
        ]

    def _sizes(self, rows: int) -> list[Real]:
        used = [jnp.asarray(part < self.factor, float) for part in range(self.ratio)]
        if self.variance is None:
            return used
        # The floor makes the weights equal where no step has any variance.
        floor = math.pow(jnp.finfo(self.variance.dtype).eps, 2)
        steps = jnp.maximum(increments(jax.lax.stop_gradient(self.variance[1:])), floor)
        return list(map(jnp.multiply, used, self._parts(computed_once(steps), rows)))
