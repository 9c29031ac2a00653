"""The compiled sums over one level's samples, in ``BATCHES`` batches that do not depend on the devices."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jheston.market import Market
from jheston.methods.base import Contracts
from jheston.methods.multilevel.level import Level, Sums
from jheston.methods.simulation.sharding import Layout, map_over_devices, plan_layout, sum_batches
from jheston.models.base import Model
from jheston.noise.pseudo_random import PseudoRandom, threefry
from jheston.record import Real

BATCHES = 32


class Problem(NamedTuple):
    model: Model
    contracts: Contracts
    market: Market
    seed: Real


class Run(NamedTuple):
    """Samples ``first`` to ``first + count`` of the level with the given ``number``."""

    number: int
    first: int
    count: int


def sum_on_host(
    level: Level, problem: Problem, run: Run, mesh: Mesh, second_order: tuple[str, ...] | None
) -> tuple[Sums, np.ndarray]:
    """Each batch's sums in NumPy, and its size. The count is data, so a new one compiles nothing."""
    on_cpu, rows = mesh.devices.flat[0].platform == "cpu", level.simulations[0].rows
    if second_order is None:
        group = int(np.clip(2 ** (19 - rows.bit_length()), 64, 1024)) if on_cpu else 4096
        span = group * math.ceil(run.count / (BATCHES * group))
    else:
        # The errors of derivatives come from the spread between batches, so none may be empty.
        group, span = 256 if on_cpu else 1024, math.ceil(run.count / BATCHES)
    numbers = np.array([*run, span], np.uint32)
    sums = _looped(level, problem, numbers, group, mesh, 1 if on_cpu else BATCHES // mesh.size, second_order)
    sizes = np.clip(run.count - span * np.arange(BATCHES), 0, span)
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), sums), sizes


def sum_traced(
    level: Level, problem: Problem, run: Run, mesh: Mesh, second_order: tuple[str, ...] | None
) -> tuple[Sums, np.ndarray]:
    """The same for traced inputs, in loops of a fixed length, which ``grad`` can reverse."""
    layout = plan_layout(run.count, None, mesh)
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
) -> Sums:
    # A short run fills only the first batches, so the devices take them in turn.
    lanes = max(lanes, 1)
    share = lanes * math.ceil(BATCHES / (mesh.size * lanes))
    batches = np.arange(share * mesh.size, dtype=np.uint32).reshape(share, mesh.size).T.ravel()

    def batch_sum(inputs: Any, item: jax.Array) -> Sums:
        count, span = inputs[2][2:]
        start = jnp.minimum(jnp.asarray(batches)[item] * span, count)
        stop = jnp.minimum(start + span, count)

        @jax.jit
        def group_sum(offset: jax.Array) -> Sums:
            offsets = offset + jnp.arange(group, dtype=jnp.uint32)
            return _sums(inputs, offsets, offsets < stop, second_order)

        def add(carry: tuple[jax.Array, Sums]) -> tuple[jax.Array, Sums]:
            return carry[0] + group, jax.tree.map(jnp.add, carry[1], group_sum(carry[0]))

        zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), group_sum.eval_shape(start))
        return jax.lax.while_loop(lambda carry: carry[0] < stop, add, (start, zeros))[1]

    inputs = (level.with_tables(*problem[:2]), problem, numbers)
    stack = map_over_devices(batch_sum, inputs, len(batches), mesh, lanes)
    return stack if mesh.size == 1 else jax.tree.map(lambda leaf: leaf[np.argsort(batches)[:BATCHES]], stack)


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
