"""Immutable, keyword-only pytrees whose fields declare the values that they allow."""

import dataclasses
import math
import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple, Self, TypeAlias, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

from jheston import limits

# A float, a NumPy array, a JAX array or a tracer. Their union defeats type checkers' arithmetic.
Real: TypeAlias = Any


class Rule(NamedTuple):
    """A condition on one field: ``holds`` is true, entry by entry, where ``value`` is allowed.

    A condition for derivatives may name, in ``concerns``, the only parameters whose derivatives need it.
    """

    field: str
    value: Real
    holds: Real
    allowed: str
    concerns: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True)
class _Range:
    above: float | None
    at_least: float | None
    at_most: float | None
    ndim: int | None

    def rule(self, name: str, value: Real) -> Rule:
        holds, ends = abs(value) < math.inf, []
        if self.above is not None:
            holds, ends = holds & (value > self.above), [f"above {self.above:g}"]
        if self.at_least is not None:
            holds, ends = holds & (value >= self.at_least), [f"at least {self.at_least:g}"]
        if self.at_most is not None:
            holds, ends = holds & (value <= self.at_most), [*ends, f"at most {self.at_most:g}"]
        return Rule(name, value, holds, ", ".join(["a finite number", *ends]))


def number(
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
    ndim: int | None = 0,
    default: Any = dataclasses.MISSING,
) -> Any:
    """Declare a numeric field, which autodiff reaches and whose new values compile nothing.

    The constructor refuses values outside the range. ``ndim=None`` allows any shape, and ``default=None``
    makes the field optional.
    """
    return dataclasses.field(default=default, metadata={"range": _Range(above, at_least, at_most, ndim)})


def static(*, default: Any = dataclasses.MISSING, choices: tuple[Any, ...] | None = None) -> Any:
    """Declare a hashable field, such as a name or a switch. A new value compiles anew."""
    return dataclasses.field(default=default, metadata={"static": True, "choices": choices})


def count(*, at_least: int = 1, default: Any = dataclasses.MISSING) -> Any:
    """A static whole number; ``default=None`` makes it optional."""
    return dataclasses.field(default=default, metadata={"static": True, "least": at_least})


def derived() -> Any:
    """A private numeric field that the constructor does not take. It is None until a method fills it."""
    return dataclasses.field(default=None, init=False, repr=False)


def concrete(value: Real) -> np.ndarray | None:
    """The value as a NumPy array, or None where ``jit`` or ``vmap`` hides it. ``grad`` does not."""
    while isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None else np.asarray(value)


def concrete_if_known(value: Real) -> Real:
    """The value in NumPy where it is known, and else as it is."""
    known = concrete(value)
    return value if known is None else known


def positive_setting(owner: str, name: str, value: Any) -> float:
    """A static number above 0, such as a tolerance."""
    known = concrete(value) if isinstance(value, numbers.Real | np.ndarray | jax.Array) else None
    if known is None or known.ndim or known.dtype.kind not in "iuf" or not 0 < known < math.inf:
        raise ValueError(f"{owner}: {name} is {value!r}; it must be a concrete, finite number above 0")
    return float(known)


def on_host(tree: Any) -> Any:
    """The tree with its concrete JAX arrays in NumPy, so that none ties a computation to its device."""
    return jax.tree.map(lambda leaf: leaf if isinstance(leaf, jax.core.Tracer) else np.asarray(leaf), tree)


def array_module(*values: Real) -> Any:
    """NumPy for concrete values, which stay concrete inside ``jit`` that way, else ``jax.numpy``."""
    return jnp if any(isinstance(value, jax.core.Tracer) for value in values) else np


@dataclass_transform(kw_only_default=True, frozen_default=True, field_specifiers=(number, static, count))
class Record:
    """Base of every model, contract, market, method and result.

    The constructor rejects bad concrete values. JAX rebuilds a record without the constructor, so a
    record can also hold derivatives or ``vmap`` axes.
    """

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True, eq=False)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        leaves = tuple(f.name for f in fields if not f.metadata.get("static"))
        statics = tuple(f.name for f in fields if f.metadata.get("static"))
        keys = tuple(jax.tree_util.GetAttrKey(name) for name in leaves)

        def flatten(record: Record) -> tuple[list[Any], tuple[Any, ...]]:
            values = record.__dict__
            return [values[name] for name in leaves], tuple(values[name] for name in statics)

        def flatten_with_keys(record: Record) -> tuple[list[Any], tuple[Any, ...]]:
            children, structure = flatten(record)
            return list(zip(keys, children, strict=True)), structure

        def unflatten(structure: tuple[Any, ...], children: Any) -> Record:
            record = object.__new__(cls)
            record.__dict__.update(zip(leaves + statics, (*children, *structure), strict=True))
            return record

        jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)

    def __post_init__(self) -> None:
        for field in _fields(self):
            self.__dict__[field.name] = _coerced(type(self).__name__, field, getattr(self, field.name))
        self._check_structure()
        enforce(type(self).__name__, self._rules())

    def _check_structure(self) -> None:
        """Raise ``ValueError`` for fields that do not go together, whatever their values."""

    def _rules(self) -> Iterator[Rule]:
        """Conditions on values. Subclasses add those that a field's range cannot state."""
        for name, allowed, value in _numbers(self):
            yield allowed.rule(name, value)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def _unchecked(self, **changes: Any) -> Self:
        record = object.__new__(type(self))
        record.__dict__.update(self.__dict__, **changes)
        return record

    def __eq__(self, other: object) -> bool:
        mine: Any = jax.tree.flatten(self)
        theirs: Any = jax.tree.flatten(other)
        return mine[1] == theirs[1] and all(map(np.array_equal, mine[0], theirs[0]))

    def __hash__(self) -> int:
        leaves, structure = jax.tree.flatten(self)
        return hash((structure, *(tuple(np.ravel(leaf).tolist()) for leaf in leaves)))


def is_built_in(kind: type) -> bool:
    """Whether a class is jheston's own, and so may inherit declarations that a user's must repeat."""
    return kind.__module__.startswith("jheston.")


def enforce(owner: str, rules: Iterator[Rule]) -> Real:
    """Raise for a concrete value that breaks a rule. Return whether the traced ones hold."""
    valid: Real = True
    for rule in rules:
        holds, value = concrete(rule.holds), concrete(rule.value)
        if holds is None:
            valid = valid & jnp.all(rule.holds)
        elif not holds.all():
            if value is not None and value.ndim and value.shape == holds.shape:
                where = tuple(np.argwhere(~holds)[0].tolist())
                found = f"{value[where]} at index {where[0] if len(where) == 1 else where}"
            else:
                found = np.array2string(value, threshold=8, separator=", ") if value is not None else "traced"
            raise ValueError(f"{owner}: {rule.field} is {found}; it must be {rule.allowed}")
    return valid


def validate(tree: Any) -> Real:
    """Check every record in a tree before use, as ``enforce`` does, and its fields' shapes too."""
    valid: Real = True
    for record in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Record)):
        if not isinstance(record, Record):
            continue
        owner = type(record).__name__
        for name, allowed, value in _numbers(record):
            if allowed.ndim is not None and np.ndim(value) != allowed.ndim:
                wanted = "a single number" if allowed.ndim == 0 else f"a {allowed.ndim}-dimensional array"
                raise ValueError(
                    f"{owner}: {name} has shape {np.shape(value)}; it must be {wanted} "
                    "(use jax.vmap for a batch)"
                )
        valid = valid & enforce(owner, record._rules()) & validate(list(record.__dict__.values()))
    return valid


def increasing(name: str, times: Real) -> Rule:
    """The rule that a list of times rises strictly."""
    xp = array_module(times)
    times = xp.atleast_1d(xp.asarray(times))
    return Rule(name, times, xp.diff(times, prepend=-math.inf) > 0, "strictly increasing")


def _fields(record: Record) -> tuple[dataclasses.Field[Any], ...]:
    return dataclasses.fields(record)  # type: ignore[arg-type]


def _numbers(record: Record) -> Iterator[tuple[str, _Range, Real]]:
    for field in _fields(record):
        value = getattr(record, field.name)
        if "range" in field.metadata and value is not None and not isinstance(value, Record):
            yield field.name, field.metadata["range"], concrete_if_known(value)


def _coerced(owner: str, field: dataclasses.Field[Any], value: Any) -> Any:
    def refuse(allowed: str) -> ValueError:
        return ValueError(f"{owner}: {field.name} is {value!r:.200}; it must be {allowed}")

    if value is None and field.default is None:
        return None
    choices, least = field.metadata.get("choices"), field.metadata.get("least")
    if choices is not None and not any(value is choice or value == choice for choice in choices):
        raise refuse("one of " + ", ".join(map(repr, choices)))
    if least is not None:
        if type(value) is int and value >= least:  # of any size, which NumPy's integers are not
            return value
        known = concrete(value) if not isinstance(value, bool | str | None) else None
        if (
            known is None
            or known.ndim
            or known.dtype.kind not in "iuf"
            or not (least <= known < math.inf)
            or known % 1
        ):
            raise refuse(f"a whole number, at least {least}")
        return int(known)
    if "range" not in field.metadata or isinstance(value, Record):
        return value
    try:
        value = as_real(value)
    except (TypeError, ValueError):
        raise refuse("a number or an array of numbers") from None
    limits.NESTING.check(f"{owner}: {field.name} has", np.ndim(value))
    return value


def as_real(value: Any) -> Real:
    """A float or a read-only float array, so that ``grad`` accepts it and nobody can change it."""
    if isinstance(value, list | tuple) and array_module(*jax.tree.leaves(value)) is jnp:
        value = jnp.asarray(value)
    array = value if isinstance(value, jax.Array) else np.asarray(value)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"not real numbers: {value!r}")
    if isinstance(array, jax.core.Tracer):
        return array if array.dtype.kind == "f" else array.astype(float)
    array = np.array(array, dtype=float)
    array.flags.writeable = False
    return array if array.ndim else float(array)
