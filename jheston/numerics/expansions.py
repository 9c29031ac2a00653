"""A value with its derivatives, as a tuple of trees that a loop can carry.

The terms are (value,), (value, slope) or (value, slope, curvature) along one direction. With ``several``
the slopes in many directions, which are each one's first axis, come after the value and before the rest.
None is a derivative that is zero.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

Terms = tuple[Any, ...]


def expand(function: Callable[..., Any], *arguments: Terms, several: bool = False) -> Terms:
    """The terms of ``function``'s result, from those of its arguments."""
    values, *higher = zip(*arguments, strict=True)
    if not higher:
        return (function(*values),)
    if several and len(higher) > 1:
        rest = expand(function, *((terms[0], *terms[2:]) for terms in arguments))[1:]
        return (*expand(function, *(terms[:2] for terms in arguments), several=True), *rest)
    (point, rebuild), (slope, *curvature) = moving_part(values, higher[0]), map(jax.tree.leaves, higher)

    def moved(point: list[jax.Array]) -> Any:
        return function(*rebuild(point))

    def along(point: list[jax.Array], slope: list[jax.Array]) -> Terms:
        return jax.jvp(moved, (point,), (slope,))

    if several:
        return jax.vmap(along, (None, 0), (None, 0))(point, slope)
    if not curvature:
        return along(point, slope)
    first, (_, second) = jax.jvp(along, (point, slope), (slope, curvature[0]))
    return (*first, second)


def moving_part(value: Any, slope: Any) -> tuple[list[jax.Array], Callable[[list[jax.Array]], Any]]:
    """The arrays that have a slope, and a function that puts others in their places."""
    structure: Any
    leaves, structure = jax.tree.flatten(value)
    places = [place for place, each in enumerate(structure.flatten_up_to(slope)) if each is not None]

    def rebuild(moving: list[jax.Array]) -> Any:
        return structure.unflatten(
            (dict(enumerate(leaves)) | dict(zip(places, moving, strict=True))).values()
        )

    return [leaves[place] for place in places], rebuild


def expand_at_zero(function: Callable[[jax.Array], Any], degree: int, directions: int | None = None) -> Terms:
    """The terms of a function of a number, or the slopes of a function of so many ``directions``."""
    moves: list[bool] = []

    @jax.custom_jvp
    def watched(leaves: list[jax.Array]) -> list[jax.Array]:
        return leaves

    def note(primals: Any, tangents: Any) -> Any:
        moves[:] = [not isinstance(tangent, SymbolicZero) for tangent in tangents[0]]
        return primals[0], tangents[0]

    def noted(x: jax.Array) -> Any:
        leaves, structure = jax.tree.flatten(function(x))
        return jax.tree.unflatten(structure, watched(list(map(jnp.asarray, leaves))))

    watched.defjvp(note, symbolic_zeros=True)
    zero = jnp.zeros(directions or ())
    origin = (zero, jnp.eye(directions)) if directions else (zero, zero + 1, zero)[: degree + 1]
    value, *higher = expand(noted, origin, several=bool(directions))
    structure: Any = jax.tree.structure(value)
    sparse = [
        [leaf if moves and moves[place] else None for place, leaf in enumerate(jax.tree.leaves(term))]
        for term in higher
    ]
    return (value, *map(structure.unflatten, sparse))


def taylor(terms: Terms, x: jax.Array) -> Any:
    """The polynomial along one direction."""

    def at(value: jax.Array, slope: Any = None, curvature: Any = None) -> jax.Array:
        return (
            value
            if slope is None
            else value + x * (slope if curvature is None else slope + x * curvature / 2)
        )

    return jax.tree.map(at, *terms)


def each_term(function: Callable[[Any], Any], terms: Terms) -> Terms:
    return tuple(map(function, terms))
