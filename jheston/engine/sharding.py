"""Sums over paths: in blocks that fit the cache, on every device, in memory that does not grow with them."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

_CPU_BLOCK = 2**10
_ACCELERATOR_BLOCK = 2**17
_MOST_BATCHES = 128


class Layout(NamedTuple):
    """How paths are split. A batch is ``groups`` runs of ``group`` consecutive paths.

    The spread of the batches gives the errors of derivatives. They depend on the paths alone, unless
    there are more devices than batches. A device works on ``lanes`` batches at once.
    """

    paths: int
    batches: int
    groups: int
    group: int
    lanes: int
    mesh: Mesh

    @property
    def sizes(self) -> np.ndarray:
        """The number of paths in each batch."""
        span = self.groups * self.group
        return np.minimum(self.paths - span * np.arange(self.batches), span)


def plan_layout(
    paths: int, block_size: int | None = None, mesh: Mesh | None = None, widest: int = _CPU_BLOCK
) -> Layout:
    """``widest`` narrows the CPU's default block, for paths that take much memory."""
    mesh = default_mesh() if mesh is None else mesh
    if block_size is None:
        block_size = min(_CPU_BLOCK, widest) if mesh.devices.flat[0].platform == "cpu" else _ACCELERATOR_BLOCK
    batches = max(min(max(paths // _CPU_BLOCK, 32), _MOST_BATCHES), mesh.size)
    groups = math.ceil(paths / (batches * min(block_size, _CPU_BLOCK)))
    # Whole vector registers, and whole antithetic pairs.
    multiple = 8 if paths >= 8 * batches else 2
    group = multiple * math.ceil(paths / (batches * groups * multiple))
    batches = math.ceil(paths / (groups * group))
    lanes = max(1, min(block_size // _CPU_BLOCK, batches // mesh.size))
    return Layout(paths, batches, groups, group, lanes, mesh)


def check_mesh(owner: str, mesh: Any) -> None:
    if mesh is not None and not isinstance(mesh, Mesh):
        raise ValueError(f"{owner}: mesh is {mesh!r}; it must be None or a jax.sharding.Mesh")


def default_mesh() -> Mesh:
    """Every device of every process."""
    return Mesh(np.array(jax.devices()), ("paths",))


def sum_batches(work: Callable[[Any, jax.Array, jax.Array], Any], inputs: Any, layout: Layout) -> Any:
    """Sum ``work(inputs, numbers, wanted)`` over each batch's groups. The batches are a new first axis.

    ``numbers`` are the paths of a group, and ``wanted`` is false for those that only fill it up.
    """

    def batch_sum(inputs: Any, batch: jax.Array) -> Any:
        @jax.checkpoint
        def group_sum(index: jax.Array) -> Any:
            numbers = (batch * layout.groups + index) * layout.group + jnp.arange(
                layout.group, dtype=jnp.uint32
            )
            return work(inputs, numbers, (numbers < np.uint32(layout.paths)) & (batch < layout.batches))

        return compensated_sum(group_sum, layout.groups)

    return map_over_devices(batch_sum, inputs, layout.batches, layout.mesh, layout.lanes)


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


def compensated_sum(term: Callable[[jax.Array], Any], terms: int) -> Any:
    """Σ term(i) by Kahan's method, which keeps float32 sums accurate over a billion paths."""
    if terms == 1:
        return term(jnp.uint32(0))
    term = jax.jit(term)

    def add(carry: tuple[Any, Any], index: jax.Array) -> tuple[tuple[Any, Any], None]:
        total, lost = carry
        addend = jax.tree.map(jnp.add, term(index), lost)
        after = jax.tree.map(jnp.add, total, addend)
        lost = jax.lax.stop_gradient(jax.tree.map(lambda a, new, old: a - (new - old), addend, after, total))
        return (after, lost), None

    zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), jax.eval_shape(term, jnp.uint32(0)))
    return jax.lax.scan(add, (zeros, zeros), jnp.arange(terms, dtype=jnp.uint32))[0][0]
