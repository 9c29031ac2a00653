"""Array operations in the forms that XLA runs fastest on rows of paths."""

import jax
import jax.numpy as jnp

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
def stored(values: jax.Array) -> jax.Array:
    """The same values, computed once, and likewise their derivatives.

    XLA's CPU compiler repeats a chain of cheap operations, however long, in every kernel that reads its
    result. It never repeats a division, so this divides by a 1 that it cannot see through.
    """
    return values / _hidden_one(values)


@stored.defjvp
def _stored_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    values = stored(*primals)
    return values, tangents[0] / _hidden_one(jax.lax.stop_gradient(values))


def _hidden_one(values: jax.Array) -> jax.Array:
    return jnp.where(values == values, 1, values)
