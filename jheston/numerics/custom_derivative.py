"""Derivative rules that hold at every order.

A reverse pass through ``lax.scan`` inlines each ``jax.custom_jvp`` function and forgets its rule. So
``jax.hessian`` then differentiates the function's body, which for a sampler or for bit arithmetic is
silently wrong. A primitive is never inlined, so the rules here are attached to one.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir


class custom_derivative:
    """``jax.custom_jvp`` for a function of arrays that closes over no traced value."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function, self.sparse = function, False

    def defjvp(self, rule: Callable[[Any, Any], tuple[Any, Any]]) -> Callable[[Any, Any], tuple[Any, Any]]:
        self.rule = rule
        return rule

    def def_sparse_jvp(self, rule: Callable[[Any, Any], tuple[Any, Any]]) -> Callable[[Any, Any], Any]:
        """The same, for a rule that takes None for a tangent that is known to be zero."""
        self.sparse = True
        return self.defjvp(rule)

    def __call__(self, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(jax.tree.map(jnp.asarray, arguments))
        call = _Call(self, structure)
        outputs = jax.tree.structure(_shapes(call, map(jax.typeof, leaves)))
        return jax.tree.unflatten(outputs, _primitive.bind(*leaves, call=call))


class _Call(NamedTuple):
    owner: custom_derivative
    structure: Any
    batches: tuple[tuple[int | None, ...], ...] = ()  # the ``in_axes`` of each ``vmap`` around it


def _evaluate(call: _Call, leaves: tuple[Any, ...]) -> Any:
    def function(leaves: tuple[Any, ...]) -> Any:
        return call.owner.function(*call.structure.unflatten(leaves))

    for axes in call.batches:
        function = jax.vmap(function, (axes,))
    return function(leaves)


_compiled = jax.jit(_evaluate, static_argnums=0, inline=True)


def _shapes(call: _Call, types: Any) -> Any:
    inputs = tuple(jax.ShapeDtypeStruct(each.shape, each.dtype, weak_type=each.weak_type) for each in types)
    return _compiled.eval_shape(call, inputs)


def _run(*leaves: Any, call: _Call) -> list[Any]:
    return jax.tree.leaves(_compiled(call, leaves))


def _types(*types: Any, call: _Call) -> list[Any]:
    shapes = jax.tree.leaves(_shapes(call, types))
    return [jax.core.ShapedArray(each.shape, each.dtype, weak_type=each.weak_type) for each in shapes]


def _differentiate(primals: Any, tangents: Any, *, call: _Call) -> tuple[list[Any], list[Any]]:
    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> Any:
        return call.owner.rule(call.structure.unflatten(primals), call.structure.unflatten(tangents))

    for axes in call.batches:
        rule = jax.vmap(rule, (axes, axes))
    zero = (lambda _: None) if call.owner.sparse else ad.instantiate_zeros
    values, slopes = rule(tuple(primals), tuple(zero(t) if isinstance(t, ad.Zero) else t for t in tangents))
    return jax.tree.leaves(values), jax.tree.leaves(slopes)


def _batch(leaves: Any, axes: Any, *, call: _Call) -> tuple[list[Any], list[int]]:
    outputs = _primitive.bind(*leaves, call=call._replace(batches=(*call.batches, tuple(axes))))
    return outputs, [0] * len(outputs)


_primitive = Primitive("jheston_custom_derivative")
_primitive.multiple_results = True
_primitive.def_impl(_run)
_primitive.def_abstract_eval(_types)
mlir.register_lowering(_primitive, mlir.lower_fun(_run, multiple_results=True))
ad.primitive_jvps[_primitive] = _differentiate
batching.primitive_batchers[_primitive] = _batch
