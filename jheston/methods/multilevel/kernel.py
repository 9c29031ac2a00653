"""The compiled sums over one level's samples, in ``BATCHES`` batches that do not depend on the devices."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jheston.engine.sharding import Layout, map_over_devices, plan_layout, sum_batches
from jheston.market import Market
from jheston.methods.base import Contracts
from jheston.methods.multilevel.level import Level, Sums
from jheston.models.base import Model
from jheston.noise.pseudo_random import PseudoRandom, threefry
from jheston.record import Real, Record, static

BATCHES = 32


class Problem(NamedTuple):
    model: Model
    contracts: Contracts
    market: Market
    seed: Real


class Run(NamedTuple):
    """Samples ``first`` to ``first + size`` of the level with the given ``number``."""

    number: int
    first: int
    size: int


def sum_on_host(
    level: Level, problem: Problem, run: Run, mesh: Mesh, second_order: tuple[str, ...] | None
) -> tuple[Sums, np.ndarray]:
    """Each batch's sums in NumPy, and its size. The size is data, so a new one compiles nothing."""
    on_cpu, rows = mesh.devices.flat[0].platform == "cpu", level.simulations[0].rows
    if second_order is None:
        group = int(np.clip(2 ** (19 - rows.bit_length()), 64, 1024)) if on_cpu else 4096
        span = group * math.ceil(run.size / (BATCHES * group))
    else:
        # The errors of derivatives come from the spread between batches, so none may be empty.
        group, span = 256 if on_cpu else 1024, math.ceil(run.size / BATCHES)
    numbers = np.array([*run, span], np.uint32)
    lanes = 1 if on_cpu else max(BATCHES // mesh.size, 1)
    packed = _looped(level, problem, numbers, group, mesh, lanes, second_order)
    sums = np.asarray(packed.values, float)[np.argsort(_batch_order(mesh.size, lanes))[:BATCHES]]
    return packed._unchecked(values=sums).unpacked(), np.clip(run.size - span * np.arange(BATCHES), 0, span)


def sum_traced(
    level: Level, problem: Problem, run: Run, mesh: Mesh, second_order: tuple[str, ...] | None
) -> tuple[Sums, np.ndarray]:
    """The same for traced inputs, in loops of a fixed length, which ``grad`` can reverse."""
    layout = plan_layout(run.size, None, mesh)
    return _scanned(level, problem, np.array(run, np.uint32), layout, second_order), layout.sizes


@functools.partial(jax.jit, static_argnames=("group", "mesh", "lanes", "second_order"))
def _looped(
    level: Level,
    problem: Problem,
    numbers: jax.Array,
    group: int,
    mesh: Mesh,
    lanes: int,
    second_order: tuple[str, ...] | None,
) -> "_Packed":
    batches = _batch_order(mesh.size, lanes)

    def batch_sum(inputs: Any, item: jax.Array) -> _Packed:
        count, span = inputs[2][2:]
        start = jnp.minimum(jnp.asarray(batches)[item] * span, count)
        stop = jnp.minimum(start + span, count)

        @jax.jit
        def group_sum(offset: jax.Array) -> _Packed:
            offsets = offset + jnp.arange(group, dtype=jnp.uint32)
            return _Packed.of(_sums(inputs, offsets, offsets < stop, second_order))

        def add(carry: tuple[jax.Array, _Packed]) -> tuple[jax.Array, _Packed]:
            return carry[0] + group, jax.tree.map(jnp.add, carry[1], group_sum(carry[0]))

        zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), group_sum.eval_shape(start))
        return jax.lax.while_loop(lambda carry: carry[0] < stop, add, (start, zeros))[1]

    inputs = (level.with_tables(*problem[:2]), problem, numbers)
    return map_over_devices(batch_sum, inputs, len(batches), mesh, lanes)


def _batch_order(devices: int, lanes: int) -> np.ndarray:
    """A short run fills only the first batches, so the devices take them in turn."""
    share = lanes * math.ceil(BATCHES / (devices * lanes))
    return np.arange(share * devices, dtype=np.uint32).reshape(share, devices).T.ravel()


class _Packed(Record):
    """``Sums`` as one vector, which compiles to one addition and one transfer in place of dozens."""

    values: Real
    structure: Any = static()
    shapes: tuple[tuple[int, ...], ...] = static()

    @classmethod
    def of(cls, sums: Sums) -> "_Packed":
        leaves, structure = jax.tree.flatten(sums)
        values = jnp.concatenate([jnp.ravel(leaf) for leaf in leaves])
        return cls(values=values, structure=structure, shapes=tuple(map(jnp.shape, leaves)))

    def unpacked(self) -> Sums:
        """The sums of each row of ``values``."""
        parts = np.split(self.values, np.cumsum([math.prod(shape) for shape in self.shapes])[:-1], axis=1)
        leaves = [part.reshape(len(part), *shape) for part, shape in zip(parts, self.shapes, strict=True)]
        return jax.tree.unflatten(self.structure, leaves)


@functools.partial(jax.jit, static_argnames=("layout", "second_order"))
def _scanned(
    level: Level, problem: Problem, numbers: jax.Array, layout: Layout, second_order: tuple[str, ...] | None
) -> Sums:
    inputs = (level.with_tables(*problem[:2]), problem, numbers)
    return sum_batches(functools.partial(_sums, second_order=second_order), inputs, layout)


def _sums(inputs: Any, offsets: jax.Array, wanted: jax.Array, second_order: tuple[str, ...] | None) -> Sums:
    level, (model, contracts, market, seed), numbers = inputs
    # Each level has keys of its own: one for the variance and the asset, and one for the factors.
    seeds = jnp.stack(threefry(seed, numbers[0], jnp.arange(2, dtype=jnp.uint32)), axis=1)
    sources = tuple(PseudoRandom(each, numbers[1] + offsets) for each in seeds)
    return level.sums(model, contracts, market, sources, wanted, second_order)
