"""How paths are split into batches and blocks, and shared among devices."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jheston.record import Real

_CPU_BLOCK = 2**8
_ACCELERATOR_BLOCK = 2**17
_LEAST_BATCHES, _MOST_BATCHES = 32, 128


class Block(NamedTuple):
    """The paths that a device holds at once: ``count`` of a batch, from the one with the number ``first``."""

    batch: Real
    first: Real
    count: Real

    def wanted(self, width: int) -> jax.Array:
        """False for the paths that only fill the block up."""
        return jnp.arange(width, dtype=jnp.uint32) < self.count


class Batches(NamedTuple):
    """Independent runs of consecutive paths, whose spread gives the errors of derivatives."""

    firsts: Real
    sizes: Real

    @classmethod
    def of(cls, paths: int, first: int = 0, span: int | None = None, count: int | None = None) -> "Batches":
        """They depend on the paths alone, unless each is to have ``span`` and there are to be ``count``."""
        if span is None:
            # Whole antithetic pairs.
            span = 2 * math.ceil(paths / (2 * min(max(paths // 1024, _LEAST_BATCHES), _MOST_BATCHES)))
        starts = np.minimum(span * np.arange(count or math.ceil(paths / span)), paths)
        return cls((first + starts).astype(np.uint32), np.minimum(paths - starts, span).astype(np.uint32))

    def block(self, batch: Real, index: Real, width: int) -> Block:
        """Block ``index`` of a batch. Past the end of either, it has no paths."""
        xp = np if isinstance(batch, np.ndarray) else jnp
        place, start = xp.minimum(batch, len(self.sizes) - 1), index * width
        size = xp.asarray(self.sizes)[place] * (batch == place)
        return Block(
            place, xp.asarray(self.firsts)[place] + start, xp.minimum(size - xp.minimum(start, size), width)
        )


class Devices(NamedTuple):
    """Each device of the mesh holds ``width`` paths of ``lanes`` batches at once."""

    mesh: Mesh
    width: int
    lanes: int = 1

    @classmethod
    def plan(cls, mesh: Mesh | None, block_size: int | None, widest: int) -> "Devices":
        """``widest`` narrows the CPU's default block, for paths that take much memory."""
        mesh = default_mesh() if mesh is None else mesh
        if mesh.devices.flat[0].platform == "cpu":
            return cls(
                mesh,
                2 * (min(block_size, 1024) // 2) if block_size else min(_CPU_BLOCK, _power_below(widest)),
            )
        size = block_size or _ACCELERATOR_BLOCK
        return cls(mesh, 2 * (min(size, 1024) // 2), max(size // 1024, 1))

    @property
    def on_cpu(self) -> bool:
        return self.mesh.devices.flat[0].platform == "cpu"


def check_mesh(owner: str, mesh: Any) -> None:
    if mesh is not None and not isinstance(mesh, Mesh):
        raise ValueError(f"{owner}: mesh is {mesh!r}; it must be None or a jax.sharding.Mesh")


def default_mesh() -> Mesh:
    """Every device of every process."""
    return Mesh(np.array(jax.devices()), ("paths",))


def sum_batches(
    work: Callable[[Any, Block], Any], inputs: Any, batches: Batches, blocks: Real, devices: Devices
) -> Any:
    """Sum ``work(inputs, block)`` over each batch's ``blocks``. The batches are a new first axis."""
    count = len(batches.sizes)
    # With more devices than batches, several share each one.
    parts = math.ceil(devices.mesh.size / count)

    def part_sum(inputs: Any, item: jax.Array) -> Any:
        inputs, batches, terms = inputs

        @jax.checkpoint
        def block_sum(index: jax.Array) -> Any:
            return work(inputs, batches.block(item // parts, index * parts + item % parts, devices.width))

        return compensated_sum(block_sum, share if isinstance(share, int) else terms)

    share, lanes = (blocks + parts - 1) // parts, max(min(devices.lanes, count // devices.mesh.size), 1)
    stack = map_over_devices(part_sum, (inputs, batches, share), count * parts, devices.mesh, lanes)
    return jax.tree.map(lambda leaf: leaf.reshape(count, parts, *leaf.shape[1:]).sum(1), stack)


def _power_below(number: int) -> int:
    return 1 << (number.bit_length() - 1)


def map_over_devices(
    work: Callable[[Any, jax.Array], Any], inputs: Any, items: int, mesh: Mesh, lanes: int = 1
) -> Any:
    """Stack ``work(inputs, item)`` for item = 0, 1, ..., shared over the mesh. Only that stack travels."""
    # Inside ``jax.set_mesh`` a program can only run on that mesh, and inside ``shard_map`` on one device.
    context = jax.sharding.get_abstract_mesh()
    shared: Any = mesh if context.empty else context
    devices = 1 if context.manual_axes else shared.size
    share = lanes * math.ceil(items / (devices * lanes))

    def on_device(inputs: Any, first: jax.Array) -> Any:
        mine = first + jnp.arange(share, dtype=jnp.uint32)
        return jax.lax.map(lambda item: work(inputs, item), mine, batch_size=lanes if lanes > 1 else None)

    def gathered(inputs: Any) -> Any:
        first = (jax.lax.axis_index(shared.axis_names) * share).astype(jnp.uint32)
        return jax.lax.all_gather(on_device(inputs, first), shared.axis_names, tiled=True)

    if devices == 1:
        stack = on_device(inputs, jnp.uint32(0))
    else:
        everywhere = PartitionSpec()
        stack = jax.shard_map(
            gathered, mesh=shared, in_specs=everywhere, out_specs=everywhere, check_vma=False
        )(inputs)
    return jax.tree.map(lambda leaf: leaf[:items], stack)


def compensated_sum(term: Callable[[jax.Array], Any], terms: Real) -> Any:
    """Σ term(i) by Kahan's method, which keeps float32 sums accurate over a billion paths."""
    if isinstance(terms, int) and terms == 1:
        return term(jnp.uint32(0))
    term = jax.jit(term)

    def add(index: jax.Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        total, lost = carry
        addend = jax.tree.map(jnp.add, term(jnp.uint32(index)), lost)
        after = jax.tree.map(jnp.add, total, addend)
        lost = jax.lax.stop_gradient(jax.tree.map(lambda a, new, old: a - (new - old), addend, after, total))
        return after, lost

    zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(term, jnp.uint32(0)))
    return jax.lax.fori_loop(0, terms, add, (zeros, zeros))[0]
