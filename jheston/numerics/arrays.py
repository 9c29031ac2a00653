"""Array operations in the forms that XLA runs fastest on rows of paths."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jheston.numerics.custom_derivative import custom_derivative


def running_sum(rows: jax.Array) -> jax.Array:
    """The cumulative sum down the first axis. On the CPU, ``jnp.cumsum`` is several times slower."""
    if len(rows) == 1:
        return rows
    return jax.lax.scan(lambda total, row: (total + row,) * 2, jnp.zeros_like(rows[0]), rows)[1]


def increments(rows: jax.Array) -> jax.Array:
    """The inverse of ``running_sum``."""
    return rows - jnp.concatenate([jnp.zeros_like(rows[:1]), rows[:-1]])


@custom_derivative
def computed_once(values: jax.Array) -> jax.Array:
    """The same values, computed once, and likewise their derivatives.

    XLA's CPU compiler repeats a chain of cheap operations, however long, in every kernel that reads its
    result. It never repeats a division, so this divides by a 1 that it cannot see through.
    """
    return values / _hidden_one(values)


@computed_once.defjvp
def _computed_once_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    values = computed_once(*primals)
    return values, tangents[0] / _hidden_one(jax.lax.stop_gradient(values))


def _hidden_one(values: jax.Array) -> jax.Array:
    return jnp.where(values == values, 1, values)


def row_of(tree: Any, *indices: Any) -> Any:
    """Each array's entry at indices along its first axes, which may be traced and must be in range."""

    def row(rows: jax.Array) -> jax.Array:
        rest = rows.shape[len(indices) :]
        start = [jnp.int32(index) for index in (*indices, *[0] * len(rest))]
        return jax.lax.dynamic_slice(
            rows, start, (1,) * len(indices) + rest, allow_negative_indices=False
        ).reshape(rest)

    return jax.tree.map(row, tree)


def with_row(rows: jax.Array, index: Any, row: jax.Array) -> jax.Array:
    """``rows`` with one replaced. Inside a loop that is done in place."""
    row = jnp.broadcast_to(row, rows.shape[1:]).astype(rows.dtype)
    return jax.lax.dynamic_update_index_in_dim(rows, row, index, 0, allow_negative_indices=False)


def padded_to(values: Any, length: int) -> np.ndarray:
    """A list that is on the host, with its last entry repeated up to ``length``."""
    return np.asarray(values)[np.minimum(np.arange(length), len(values) - 1)]
