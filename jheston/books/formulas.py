"""Payoffs as short formulas. The syntax tree is walked against a whitelist, and no code is ever run."""

import ast
import dataclasses
import functools
import keyword
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from jheston import limits
from jheston.naming import unknown
from jheston.record import Real

PATH = "S"
_TYPESET = str.maketrans({"−": "-", "–": "-", "×": "*", "≤": "<=", "≥": ">="})
_ARITHMETIC = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power"}
_COMPARISONS = {ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater", ast.GtE: "greater_equal"}
_COMPARISONS |= {ast.Eq: "equal", ast.NotEq: "not_equal"}
_OF_ONE = ("abs", "exp", "log", "sqrt", "sum", "mean", "prod", "cumsum", "diff", "len", "any", "all")
# The least and the most arguments.
_FUNCTIONS = dict.fromkeys(_OF_ONE, (1, 1)) | {
    "max": (1, 99),
    "min": (1, 99),
    "where": (3, 3),
    "clip": (3, 3),
}

# From an array module and the values of the names, to a value.
_Step = Callable[[Any, Mapping[str, Real]], Real]


@dataclasses.dataclass(frozen=True)
class Formula:
    """A function of the path ``S`` and of named parameters. Equal texts are equal, and so share code."""

    text: str

    def __post_init__(self) -> None:
        _translated(self.text)

    def __call__(self, path: Real, params: Mapping[str, Real] | None = None) -> Real:
        return _translated(self.text)(jnp, {**(params or {}), PATH: path})

    @property
    def is_condition(self) -> bool:
        """Whether it, or an entry of it, only says yes or no."""
        top = _parsed(self.text)
        entries = top.elts if isinstance(top, ast.List | ast.Tuple) else [top]
        return any(isinstance(entry, ast.Compare | ast.BoolOp) for entry in entries)

    def shape(self, times: int, params: Mapping[str, Real] | None) -> tuple[int, ...]:
        """The shape of its value, by a trial in NumPy that finds unknown names and bad indices too."""
        with np.errstate(all="ignore"):
            return np.shape(_translated(self.text)(np, {**(params or {}), PATH: np.linspace(1, 2, times)}))


def read_params(table: Any) -> dict[str, Real] | None:
    if not isinstance(table, dict):
        raise ValueError(f"params is {table!r:.40}; it must name numbers, as in {{K = 5000}}")
    params = {}
    for name, value in table.items():
        if not name.isidentifier() or keyword.iskeyword(name) or name == PATH:
            raise ValueError(f"params has the name {name!r:.40}; it must be a word other than {PATH}")
        entries = value if isinstance(value, list) else [value]
        if not entries or not all(type(entry) in (int, float) and abs(entry) < 1e300 for entry in entries):
            raise ValueError(f"params has {name} = {value!r:.40}; it must be a number or a list of numbers")
        params[name] = np.array(value, float) if isinstance(value, list) else float(value)
    return params or None


def _parsed(text: str) -> ast.expr:
    limits.KEY_LENGTH.check("it has", len(text))
    if "#" in text:
        raise ValueError("# is not allowed in a formula")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(text.translate(_TYPESET).split()), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise ValueError("it is not a formula such as max(mean(S) - K, 0)") from None


@functools.lru_cache(maxsize=4096)
def _translated(text: str) -> _Step:
    return _step(_parsed(text))


def _step(node: ast.expr) -> _Step:
    match node:
        case ast.Constant(value=int() | float() as number) if abs(number) < 1e300:
            return lambda xp, names: float(number)
        case ast.Name(id=name):
            return lambda xp, names: _named(name, names)
        case ast.UnaryOp(op=ast.UAdd()):
            return _step(node.operand)
        case ast.UnaryOp(op=ast.USub()):
            return _applied(lambda xp, value: -value, node.operand)
        case ast.UnaryOp(op=ast.Not()):
            return _applied(lambda xp, value: _truth(xp, value == 0), node.operand)
        case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int() as power)) if 0 <= power <= 64:
            # A whole power is smooth at 0 and below, where a real one is not.
            return _applied(lambda xp, base: xp.asarray(base, float) ** int(power), node.left)
        case ast.BinOp(op=operator) if type(operator) in _ARITHMETIC:
            operation = _ARITHMETIC[type(operator)]
            return _applied(lambda xp, *sides: getattr(xp, operation)(*sides), node.left, node.right)
        case ast.Compare(ops=operators) if all(type(each) in _COMPARISONS for each in operators):
            tests = [_COMPARISONS[type(each)] for each in operators]
            return _applied(functools.partial(_compared, tests), node.left, *node.comparators)
        case ast.BoolOp(op=joint):
            return _applied(functools.partial(_joined, isinstance(joint, ast.And)), *node.values)
        case ast.IfExp():
            return _applied(functools.partial(_called, "where"), node.test, node.body, node.orelse)
        case ast.List(elts=[_, *_] as entries) | ast.Tuple(elts=[_, *_] as entries):
            return _applied(lambda xp, *values: xp.concatenate([xp.ravel(each) for each in values]), *entries)
        case ast.Subscript():
            return _applied(functools.partial(_picked, ast.unparse(node), _index(node.slice)), node.value)
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            if name.lower() not in _FUNCTIONS:
                raise unknown("function", name, _FUNCTIONS)
            least, most = _FUNCTIONS[name.lower()]
            if not least <= len(node.args) <= most:
                raise ValueError(
                    f"{name} takes {least}{' or more' * (most > least)}, not {len(node.args)} arguments"
                )
            return _applied(functools.partial(_called, name.lower()), *node.args)
    is_caret = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
    raise ValueError(f"{ast.unparse(node):.60} is not allowed in a formula{'; a power is **' * is_caret}")


def _applied(function: Callable[..., Real], *nodes: ast.expr) -> _Step:
    steps = [_step(node) for node in nodes]
    return lambda xp, names: function(xp, *(step(xp, names) for step in steps))


def _named(name: str, names: Mapping[str, Real]) -> Real:
    if name not in names:
        raise ValueError(f"{name} is neither the path {PATH} nor one of params")
    return names[name]


def _truth(xp: Any, condition: Real) -> Real:
    """1 or 0, as the sum of two booleans would be a boolean."""
    return xp.asarray(condition).astype(float)


def _compared(tests: list[str], xp: Any, *values: Real) -> Real:
    results = (getattr(xp, test)(*values[place : place + 2]) for place, test in enumerate(tests))
    return _truth(xp, functools.reduce(xp.logical_and, results))


def _joined(needs_all: bool, xp: Any, *values: Real) -> Real:
    join = xp.logical_and if needs_all else xp.logical_or
    return _truth(xp, functools.reduce(join, (value != 0 for value in values)))


def _called(name: str, xp: Any, first: Real, *others: Real) -> Real:
    if name in ("max", "min") and others:
        return functools.reduce(getattr(xp, f"{name}imum"), others, first)
    if name == "where":
        return xp.where(first != 0, *others)
    if name in ("any", "all"):
        return _truth(xp, getattr(xp, name)(first != 0))
    if name == "diff" and np.size(first) < 2:
        raise ValueError("diff needs a list of two or more values")
    return float(np.size(first)) if name == "len" else getattr(xp, name)(first, *others)


def _index(node: ast.expr) -> int | slice:
    if isinstance(node, ast.Slice):
        return slice(*(part and _whole(part) for part in (node.lower, node.upper, node.step)))
    return _whole(node)


def _whole(node: ast.expr) -> int:
    match node:
        case ast.Constant(value=int() as number):
            return int(number)
        case ast.UnaryOp(op=ast.USub()):
            return -_whole(node.operand)
    raise ValueError(f"the index {ast.unparse(node):.40} must be a whole number, written out")


def _picked(written: str, index: int | slice, xp: Any, values: Real) -> Real:
    # JAX would quietly take the nearest entry for one that is not there.
    count = len(values) if np.ndim(values) else 0
    if isinstance(index, slice):
        within = all(abs(end or 0) <= count for end in (index.start, index.stop)) and bool(
            range(count)[index]
        )
    else:
        within = -count <= index < count
    if not within:
        raise ValueError(
            f"{written:.60} is empty or out of range: there are {count} values, and the first is [0]"
        )
    return values[index]
