"""What a function's trace shows: which arguments it reads, and whether it can jump or bend."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.interpreters import partial_eval

from jheston.numerics.intervals import Interval, hull
from jheston.numerics.operations import (
    JUMP,
    NOTHING,
    PARAMETERS,
    PATH,
    POSITIVE,
    SMOOTH,
    UNKNOWN,
    Fact,
    gives_weights,
    keeps_sign,
    order_of,
    range_of,
)
from jheston.record import concrete

_JAX_FOLDER = os.path.dirname(jax.__file__) + os.sep
_CALLS = {"jit", "pjit", "closed_call", "core_call", "remat2", "checkpoint"}
# JAX's smooth functions that branch inside to avoid overflow, and where their values lie.
_SMOOTH_FUNCTIONS = {
    "softplus": POSITIVE,
    "softmax": Interval(0, 1, reaches_high=True),
    "ndtr": Interval(0, 1),
    **dict.fromkeys(("logaddexp", "logaddexp2", "logsumexp", "log_softmax", "log_ndtr"), Interval()),
}


def arguments_read(function: Callable[..., Any], *arrays: Any) -> list[bool]:
    """For each array, whether the result may depend on it."""
    trace = jax.make_jaxpr(function)(*arrays).jaxpr
    return (
        list(partial_eval.dce_jaxpr(trace, [True] * len(trace.outvars))[1][-len(arrays) :]) if arrays else []
    )


def smoothness_of(name: str, function: Callable[..., jax.Array], path: Any, *params: Any) -> tuple[int, int]:
    """``SMOOTH``, ``KINK``, ``JUMP`` or ``UNKNOWN``, over all positive paths; and the result's size.

    It refuses a function that closes over traced values, whose derivatives nothing could guard.
    """
    trace = jax.make_jaxpr(function)(path, *params)
    if any(isinstance(constant, jax.core.Tracer) for constant in trace.consts):
        raise ValueError(f"{name} closes over a value that JAX is tracing; pass it in params instead")
    inputs = [Fact(SMOOTH, PATH, POSITIVE), *(_given(leaf, PARAMETERS) for leaf in jax.tree.leaves(params))]
    return _follow(trace, inputs)[0].order, trace.out_avals[0].size


def _given(value: Any, source: int = NOTHING) -> Fact:
    known = concrete(value) if jnp.issubdtype(jax.typeof(value).dtype, jnp.number) else None
    if known is None:
        return Fact(SMOOTH, source)
    weights = known.dtype.kind == "f" and bool((known >= 0).all() and known.any())
    return Fact(SMOOTH, source, Interval.of(known), weights=weights)


def _follow(trace: Any, inputs: Sequence[Fact]) -> list[Fact]:
    """What is known of a trace's results, from what is known of its arguments."""
    body, constants = getattr(trace, "jaxpr", trace), getattr(trace, "consts", ())
    known = dict(zip([*body.constvars, *body.invars], [*map(_given, constants), *inputs], strict=True))

    def read(variable: Any) -> Fact:
        return _given(variable.val) if isinstance(variable, core.Literal) else known[variable]

    # JAX reuses the traces of its own functions, so their tracebacks may be another caller's.
    fresh = _name_in_jax(body) is None
    for equation in body.eqns:
        arguments = list(map(read, equation.invars))
        results = _results(equation, arguments)
        if fresh and _inside_smooth_function(equation):
            results = [each._replace(order=_merged(arguments).order) for each in results]
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(read, body.outvars))


def _results(equation: Any, inputs: list[Fact]) -> list[Fact]:
    name, merged = equation.primitive.name, _merged(inputs)._replace(range=Interval(), one_sign=False)
    inner = list(core.jaxprs_in_params(equation.params))
    own_name = _name_in_jax(inner[0]) if len(inner) == 1 else None
    if own_name in _SMOOTH_FUNCTIONS and len(equation.outvars) == 1:
        return [merged._replace(range=_SMOOTH_FUNCTIONS[own_name])]
    # JAX's own rules are those of their functions. Another's may be anything.
    if name in _CALLS or (name == "custom_jvp_call" and own_name):
        return _follow(equation.params.get("jaxpr") or equation.params["call_jaxpr"], inputs)
    if name == "cond":
        branches = (_follow(branch, inputs[1:]) for branch in equation.params["branches"])
        choice = inputs[0]._replace(one_sign=False)
        return [
            _merged([choice, *each])._replace(range=_merged(each).range)
            for each in zip(*branches, strict=True)
        ]
    if name == "scan":
        return _scanned(equation, inputs)

    moving = [each.source for each, it in zip(inputs, equation.invars, strict=True) if _is(it, jnp.inexact)]
    source = max(moving, default=NOTHING)
    if inner and name.split("-")[0] != "scatter":
        # A loop's body may turn a count into a real number, and do anything with it.
        source = merged.source
    own = order_of(equation, inputs) if source > NOTHING else SMOOTH

    def result(variable: Any) -> Fact:
        real = _is(variable, jnp.floating)
        order = UNKNOWN if _is(variable, jnp.complexfloating) else own if real else min(own, JUMP)
        # A jump in the parameters alone is at one value of them, and not on some share of the paths.
        harmless = source == NOTHING or (source == PARAMETERS and order != UNKNOWN)
        fact = merged if harmless else merged._replace(order=min(merged.order, order))
        if not real:
            return fact
        weights = gives_weights(equation, inputs)
        span = POSITIVE if weights and variable.aval.size == 1 else range_of(equation, inputs)
        return fact._replace(range=span, one_sign=keeps_sign(equation, inputs), weights=weights)

    return list(map(result, equation.outvars))


def _scanned(equation: Any, inputs: list[Fact]) -> list[Fact]:
    """The body is followed until what is known of the carry stops changing."""
    start, count = _carry_of(equation.params)
    while True:
        results = _follow(equation.params["jaxpr"], inputs)
        carry = inputs[start : start + count]
        widened = list(map(_widened, carry, results))
        if widened == carry:
            return carry + results[count:]
        inputs = inputs[:start] + widened + inputs[start + count :]


def _carry_of(params: dict[str, Any]) -> tuple[int, int]:
    """Where a scan's carry starts among its arguments, and its length."""
    if "num_carry" in params:
        return params["num_consts"], params["num_carry"]
    constants, carry, _ = params["ft_in"].unpack()
    return len(constants), len(carry)


def _widened(before: Fact, after: Fact) -> Fact:
    """Both facts in one, with only the sign kept of a range that grows."""
    both = _merged([before, after])
    if both.range == before.range:
        return both
    signed = both.range.low >= 0
    return both._replace(range=Interval(0, reaches_low=not both.range.above(0)) if signed else Interval())


def _merged(facts: Sequence[Fact]) -> Fact:
    return Fact(
        min((each.order for each in facts), default=SMOOTH),
        max((each.source for each in facts), default=NOTHING),
        hull(each.range for each in facts),
        all(each.one_sign for each in facts),
    )


def _is(variable: Any, kind: Any) -> bool:
    return hasattr(variable.aval, "dtype") and jnp.issubdtype(variable.aval.dtype, kind)


def _name_in_jax(trace: Any) -> str | None:
    """The name of the function that was traced, if it is one of JAX's own."""
    name, _, place = (trace.debug_info.func_src_info or "").partition(" at ")
    return name.strip("_").removesuffix("_impl") if place.startswith(_JAX_FOLDER) else None


def _inside_smooth_function(equation: Any) -> bool:
    """Some versions of JAX write these functions straight into their caller's trace."""
    traceback = equation.source_info.traceback
    return traceback is not None and any(
        frame.function_name.strip("_") in _SMOOTH_FUNCTIONS and frame.file_name.startswith(_JAX_FOLDER)
        for frame in traceback.frames
    )
