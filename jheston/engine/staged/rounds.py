"""A round: one call of each stage, in which every device works through a list of blocks.

A stage takes what the devices share, and then their own arrays, whose first axis runs over the devices.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jheston.compiling import LIGHT, Options, Program, Stage
from jheston.engine.layout import Batches, Block
from jheston.numerics.arrays import row_of

MOST_BLOCKS = 128


def on_each_device(doing: str, options: Options = LIGHT, donated: int | None = None) -> Callable[..., Stage]:
    """A decorator that makes a stage of a function for one device. It adds the keyword ``mesh``."""

    def decorate(function: Callable[..., Any]) -> Stage:
        @functools.wraps(function)
        def everywhere(shared: Any, *own: Any, mesh: Mesh, **settings: Any) -> Any:
            def local(shared: Any, own: Any) -> Any:
                results = function(
                    shared, *jax.tree.map(lambda leaf: leaf.reshape(leaf.shape[1:]), own), **settings
                )
                return jax.tree.map(lambda leaf: jnp.reshape(leaf, (1, *jnp.shape(leaf))), results)

            split = PartitionSpec(mesh.axis_names)
            specs: Any = {"in_specs": (PartitionSpec(), split), "out_specs": split}
            return jax.shard_map(local, mesh=mesh, check_vma=False, **specs)(shared, own)

        return Stage(everywhere, doing, options, donated)

    return decorate


def count_of(blocks: jax.Array) -> jax.Array:
    return blocks[0, 0].astype(jnp.int32)


def for_blocks(blocks: jax.Array, body: Callable[[jax.Array, Block, Any], Any], carry: Any) -> Any:
    """``body(place, block, carry)`` for each block in a device's list."""

    def step(place: jax.Array, carry: Any) -> Any:
        return body(place, Block(*row_of(blocks, place + 1)), carry)

    return jax.lax.fori_loop(0, count_of(blocks), step, carry)


class Crew(NamedTuple):
    """This process's devices, and its place among the processes of the whole mesh."""

    mesh: Mesh
    whole: Mesh
    rank: int
    processes: int

    @classmethod
    def of(cls, whole: Mesh) -> "Crew":
        processes = sorted({device.process_index for device in whole.devices.flat})
        local = Mesh(np.array(whole.local_devices), ("paths",))
        return cls(local, whole, processes.index(jax.process_index()), len(processes))

    @property
    def _own(self) -> NamedSharding:
        return NamedSharding(self.mesh, PartitionSpec("paths"))

    def share(self, tree: Any) -> Any:
        return jax.device_put(jax.tree.map(np.asarray, tree), NamedSharding(self.mesh, PartitionSpec()))

    def split(self, array: np.ndarray) -> jax.Array:
        return jax.device_put(array, self._own)

    def stand_in(self, shape: tuple[int, ...], dtype: Any) -> jax.ShapeDtypeStruct:
        """For an array of this shape on each device."""
        return jax.ShapeDtypeStruct((self.mesh.size, *shape), dtype, sharding=self._own)

    def outputs(self, program: Program) -> Any:
        """Stand-ins for a stage's results, for which the next stage can start to compile."""
        return jax.tree.map(lambda each: self.stand_in(each.shape[1:], each.dtype), program.outputs)

    @property
    def any_blocks(self) -> jax.ShapeDtypeStruct:
        return self.stand_in((MOST_BLOCKS + 1, 3), np.uint32)

    def rounds(self, batches: Batches, width: int, most: int) -> Iterator[tuple[jax.Array, np.ndarray]]:
        """Each round's lists of blocks, which start with their lengths; and each block's batch, or −1."""
        used, devices = np.flatnonzero(batches.sizes), self.mesh.size
        every = range(self.rank, len(used) * math.ceil(batches.sizes.max() / width), self.processes)
        rounds = math.ceil(len(every) / (devices * most))
        each = devices * math.ceil(len(every) / (devices * max(rounds, 1)))
        for start in range(0, len(every), each or 1):
            index, place = np.divmod(np.asarray(every[start : start + each]), len(used))
            turn, device = np.divmod(np.arange(len(index)), devices)
            lists = np.zeros((devices, MOST_BLOCKS + 1, 3), np.uint32)
            owners = np.full((devices, MOST_BLOCKS), -1)
            lists[device, turn + 1] = np.stack(batches.block(used[place], index, width), axis=1)
            lists[:, 0, 0], owners[device, turn] = np.bincount(device, minlength=devices), used[place]
            yield self.split(lists), owners

    def summed(self, tree: Any) -> Any:
        """The sum of every process's tree of NumPy arrays. Only that travels."""
        if self.processes == 1:
            return tree
        leaves, structure = jax.tree.flatten(tree)
        mine = np.concatenate([np.ravel(leaf) for leaf in leaves])
        by_device = NamedSharding(self.whole, PartitionSpec(self.whole.axis_names))
        rows = [
            jax.device_put(mine[None] * (index == 0), device)
            for index, device in enumerate(self.whole.local_devices)
        ]
        stack = jax.make_array_from_single_device_arrays((self.whole.size, len(mine)), by_device, rows)
        gathered = jax.jit(_sum_rows, out_shardings=NamedSharding(self.whole, PartitionSpec()))(stack)
        parts = np.split(np.asarray(gathered, float), np.cumsum([leaf.size for leaf in leaves])[:-1])
        shaped = [part.reshape(leaf.shape) for part, leaf in zip(parts, leaves, strict=True)]
        return jax.tree.unflatten(structure, shaped)


def _sum_rows(stack: jax.Array) -> jax.Array:
    return stack.sum(0)
