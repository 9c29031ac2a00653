"""What a function's trace shows: which arguments it reads, and whether it can jump or bend."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core

_JUMPS = {"sign", "floor", "ceil", "round", "rem", "atan2", "stop_gradient", "pure_callback"}
_KINKS = {"max", "min", "abs", "clamp", "sort", "reduce_max", "reduce_min", "cummax", "cummin"}


def arguments_read(function: Callable[..., Any], *arrays: Any) -> list[bool]:
    """For each array, whether the result may depend on it."""
    trace = jax.make_jaxpr(function)(*arrays).jaxpr
    needed = set(map(id, trace.outvars))
    for equation in reversed(trace.eqns):
        if not needed.isdisjoint(map(id, equation.outvars)):
            needed.update(map(id, equation.invars))
    return [id(argument) in needed for argument in trace.invars]


def smoothness_of(name: str, function: Callable[..., jax.Array], *arguments: Any) -> tuple[int, int]:
    """0 if the function may jump, 1 if it may only bend, or 2 if it is smooth; and its result's size.

    It refuses a function that closes over traced values, whose derivatives nothing could guard.
    """
    trace = jax.make_jaxpr(function)(*arguments)
    if any(isinstance(constant, jax.core.Tracer) for constant in trace.consts):
        raise ValueError(f"{name} closes over a value that JAX is tracing; pass it in params instead")
    return _smoothness(trace.jaxpr), trace.out_avals[0].size


def _smoothness(trace: core.Jaxpr) -> int:
    def is_real(variable: Any) -> bool:
        return jnp.issubdtype(variable.aval.dtype, jnp.inexact)

    order = 2
    for equation in trace.eqns:
        name, inner = equation.primitive.name, list(core.jaxprs_in_params(equation.params))
        if inner:
            order = min(order, *map(_smoothness, inner))
        if not any(is_real(each) and not isinstance(each, core.Literal) for each in equation.invars):
            continue
        # Every comparison, index and count turns a real number into something else.
        if name in _JUMPS or not (inner or all(map(is_real, equation.outvars))):
            return 0
        several_sorted = name == "sort" and len(equation.invars) > 1
        if name in _KINKS or name.startswith(("reduce_window_m", "scatter-mi", "scatter-ma")):
            order = min(order, 0 if several_sorted else 1)
    return order
