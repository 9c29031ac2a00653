"""Derivatives of any order, in either mode, through loops whose length depends on the data.

JAX cannot reverse a ``while_loop``. A function of a few parameters, applied to many independent points,
has a small Jacobian, so forward mode builds it whole and reverse mode only transposes a product.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

# (parameters, a scalar shift for each array of points, points, settings) -> (values, notes)
Kernel = Callable[[Any, tuple[Any, ...], tuple[jax.Array, ...], Any], tuple[Any, Any]]


def pointwise(
    kernel: Kernel, parameters: Any, points: tuple[jax.Array, ...], settings: Any
) -> tuple[Any, Any]:
    """``kernel`` at no shift, differentiable in ``parameters`` and ``points``.

    Entry i of each value, along its last axis, may depend on entry i alone of each array of points.
    The kernel must act as if every point had its shift added, which is how the points' derivatives are
    found. Its notes, such as errors, have derivative 0.
    """

    @jax.custom_jvp
    def evaluate(parameters: Any, points: tuple[jax.Array, ...], settings: Any) -> tuple[Any, Any]:
        return kernel(parameters, (0.0,) * len(points), points, settings)

    def rule(primals: Any, tangents: Any) -> tuple[Any, Any]:
        changes = jax.tree.leaves(tangents[:2])
        moving = [index for index, change in enumerate(changes) if not isinstance(change, SymbolicZero)]
        (values, slopes), notes = pointwise(_with_slopes(kernel, moving), *primals)
        count = len(jax.tree.leaves(primals[0]))

        def total_change(*slopes: jax.Array) -> Any:
            return sum(
                slope * changes[index]
                if index >= count
                else jnp.tensordot(changes[index], slope, jnp.ndim(changes[index]), precision="highest")
                for index, slope in zip(moving, slopes, strict=True)
            )

        still = jax.tree.map(lambda note: SymbolicZero(jax.typeof(note).to_tangent_aval()), notes)
        return (values, notes), (jax.tree.map(total_change, *slopes), still)

    evaluate.defjvp(rule, symbolic_zeros=True)
    return evaluate(parameters, points, jax.lax.stop_gradient(settings))


def _with_slopes(kernel: Kernel, moving: list[int]) -> Kernel:
    """A kernel whose values come with their Jacobians in the ``moving`` leaves of (parameters, shifts)."""

    def extended(parameters: Any, shifts: tuple[Any, ...], points: Any, settings: Any) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten((parameters, shifts))

        def moved(chosen: list[jax.Array]) -> tuple[Any, Any]:
            replaced = dict(enumerate(leaves)) | dict(zip(moving, chosen, strict=True))
            parameters, shifts = jax.tree.unflatten(structure, replaced.values())
            values, notes = kernel(parameters, shifts, points, settings)
            return values, (values, notes)

        slopes, (values, notes) = jax.jacfwd(moved, has_aux=True)(
            [jnp.asarray(leaves[index], float) for index in moving]
        )

        def leading(position: int) -> Any:
            def turn(value: jax.Array, slope: list[jax.Array]) -> jax.Array:
                return jnp.moveaxis(slope[position], range(value.ndim), range(-value.ndim, 0))

            return jax.tree.map(turn, values, slopes)

        return (values, [leading(position) for position in range(len(moving))]), notes

    return extended
