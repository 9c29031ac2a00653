"""The JAX primitives whose smoothness is known, and where their results lie. Any other is ``UNKNOWN``."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jheston.numerics.intervals import Interval, hull

# The last three count the right derivatives. An unknown operation may have a wrong one even between jumps.
UNKNOWN, JUMP, KINK, SMOOTH = -1, 0, 1, 2
# What a value changes with.
NOTHING, PARAMETERS, PATH = 0, 1, 2

POSITIVE = Interval(0)


class Fact(NamedTuple):
    """What is known of every entry of an array.

    Attributes:
        one_sign: Whether no change in the path takes it to zero, even where its sign is not known.
        weights: Whether no entry is negative and some entry is always positive, so that their sum is.
    """

    order: int = SMOOTH
    source: int = NOTHING
    range: Interval = Interval()
    one_sign: bool = False
    weights: bool = False

    @property
    def off_zero(self) -> bool:
        return self.one_sign or self.source < PATH or self.range.avoids(0)


def _names(words: str) -> frozenset[str]:
    return frozenset(words.split())


# These hand on entries of their first argument, or of all their arguments.
_PICKING = _names(
    "broadcast_in_dim reshape squeeze transpose rev slice dynamic_slice split unstack tile copy copy_p "
    "convert_element_type device_put sharding_constraint reshard name"
)
_JOINING = _names("concatenate stack pad")
_EXTREMES = _names("sort top_k reduce_max reduce_min cummax cummin reduce_window_max reduce_window_min")
_ORDERS = {
    **dict.fromkeys(
        _PICKING
        | _JOINING
        | _names(
            "add add_any sub neg mul square reduce_sum reduce_prod cumsum cumprod cumlogsumexp dot_general "
            "conv_general_dilated reduce_window_sum select_n gather dynamic_update_slice scatter scatter-add "
            "scatter-sub scatter-mul exp exp2 expm1 logistic tanh sinh cosh asinh sin cos atan erf erfc "
            "one_minus_square polynomial"
        ),
        SMOOTH,
    ),
    **dict.fromkeys(_EXTREMES | _names("max min abs clamp scatter-min scatter-max"), KINK),
    **dict.fromkeys(
        _names("lt le gt ge eq ne lt_to le_to eq_to sign floor ceil round rem is_finite argmax argmin"), JUMP
    ),
}
# What these have where their first argument can leave the open interval on which they are smooth.
_DOMAINS = {
    "log1p": (JUMP, -1, math.inf),
    "lgamma": (JUMP, 0, math.inf),
    "digamma": (JUMP, 0, math.inf),
    "tan": (JUMP, -math.pi / 2, math.pi / 2),
    "atanh": (JUMP, -1, 1),
    "erf_inv": (JUMP, -1, 1),
    "asin": (KINK, -1, 1),
    "acos": (KINK, -1, 1),
    "acosh": (KINK, 1, math.inf),
}
_ROOTS = {"sqrt": 1 / 2, "rsqrt": -1 / 2, "cbrt": 1 / 3}
_MONOTONE: dict[str, Callable[[Any], Any]] = {
    "exp": np.exp,
    "exp2": np.exp2,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "tanh": np.tanh,
    "sinh": np.sinh,
    "asinh": np.arcsinh,
    "atan": np.arctan,
    "cbrt": np.cbrt,
    "erf": math.erf,
    "erfc": math.erfc,
}
_KEEPING_SIGN = _PICKING | _names("mul div neg abs square integer_pow sqrt rsqrt cbrt reduce_prod cumprod")
_KEEPING_WEIGHTS = _names("mul reduce_sum dot_general broadcast_in_dim reshape transpose rev copy")


def order_of(equation: Any, inputs: Sequence[Fact]) -> int:
    """How smooth one operation is, over the values that its arguments can take."""
    name, first = equation.primitive.name, inputs[0]
    if name in _DOMAINS:
        order, low, high = _DOMAINS[name]
        return SMOOTH if first.range.above(low) and first.range.below(high) else order
    if name in ("log", "div"):
        return SMOOTH if inputs[-1].off_zero else JUMP
    if name == "atan2":
        return SMOOTH if first.range.avoids(0) or inputs[1].range.above(0) else JUMP
    if name == "pow" and inputs[1].source == PATH and first.range.low == 0 and first.range.reaches_low:
        return JUMP
    if name in ("pow", "integer_pow", *_ROOTS):
        exponent = _exponent(equation, inputs)
        whole = exponent.low == exponent.high >= 0 and exponent.low % 1 == 0
        return SMOOTH if whole or first.off_zero else KINK if exponent.above(0) else JUMP
    if name == "abs" and first.off_zero:
        return SMOOTH
    if name == "sort" and len(inputs) > 1:
        return JUMP
    return _ORDERS.get(name, UNKNOWN)


def keeps_sign(equation: Any, inputs: Sequence[Fact]) -> bool:
    """Whether the result is off zero because the arguments are."""
    name = equation.primitive.name
    if name == "pow":
        return inputs[0].off_zero
    return name in _KEEPING_SIGN and all(each.off_zero for each in inputs)


def gives_weights(equation: Any, inputs: Sequence[Fact]) -> bool:
    """Whether the result is ``Fact.weights``: some weights, rearranged, summed or times positive numbers."""
    others = [each for each in inputs if not each.range.above(0)]
    return equation.primitive.name in _KEEPING_WEIGHTS and len(others) == 1 and others[0].weights


def range_of(equation: Any, inputs: Sequence[Fact]) -> Interval:
    """An interval that holds every entry of the operation's real results."""
    name, ranges = equation.primitive.name, [each.range for each in inputs]
    if name == "iota":
        return Interval.of([0, equation.params["shape"][equation.params["dimension"]] - 1])
    if not inputs:
        return Interval()
    first, last = ranges[0], ranges[-1]
    if name in _MONOTONE:
        return first.mapped(_MONOTONE[name])
    if name in _PICKING or name in _EXTREMES:
        return first
    if name in _JOINING:
        return hull(ranges)
    match name:
        case "gather":
            fill = equation.params["fill_value"]
            return first if fill is None or fill != fill else hull([first, Interval.of(fill)])
        case "select_n":
            return hull(ranges[1:])
        case "dynamic_update_slice":
            return hull(ranges[:2])
        case "scatter":
            return hull([first, last])
        case "neg":
            return first.negated()
        case "abs":
            return first.magnitude()
        case "add" | "add_any":
            return first.plus(last)
        case "sub":
            return first.plus(last.negated())
        case "mul":
            return first.power(2) if equation.invars[0] is equation.invars[1] else first.times(last)
        case "div":
            return first.times(last.power(-1))
        case "square":
            return first.power(2)
        case "pow" | "integer_pow" | "sqrt" | "rsqrt":
            exponent = _exponent(equation, inputs)
            if exponent.low == exponent.high:
                return first.power(exponent.low)
            return POSITIVE if first.above(0) else Interval()
        case "max":
            return first.greater(last)
        case "min":
            return first.negated().greater(last.negated()).negated()
        case "clamp":
            return first.greater(ranges[1]).negated().greater(last.negated()).negated()
        case "sin" | "cos":
            return Interval.of([-1, 1])
        case "cosh":
            return first.magnitude().mapped(np.cosh)
        case "reduce_sum":
            terms = equation.invars[0].aval.size // max(equation.outvars[0].aval.size, 1)
            return first.times(Interval.of(terms))
        case "cumsum":
            return first.times(Interval.of([1, equation.invars[0].aval.size]))
        case "dot_general":
            return first.times(last).times(Interval.of([1, equation.invars[0].aval.size]))
        case "reduce_prod" | "cumprod":
            return POSITIVE if first.above(0) else Interval()
    return Interval()


def _exponent(equation: Any, inputs: Sequence[Fact]) -> Interval:
    name = equation.primitive.name
    return inputs[1].range if name == "pow" else Interval.of(_ROOTS.get(name) or equation.params["y"])
