"""The mean over a normal variate of a function that is smooth between known points.

Equation (2.14) of Bayer, Ben Hammouda and Tempone (2020): Gauss-Laguerre rules run outwards from the
first and the last point, and Gauss-Legendre rules cover the pieces between.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.numerics.crossings import RELEVANT, Function, detached, horizon, resolution
from jheston.numerics.elementary import normal_pdf

_NODES = 40
_LAGUERRE = np.polynomial.laguerre.laggauss(_NODES)
_LEGENDRE = np.polynomial.legendre.leggauss(_NODES)
# Each node of both rules, with its weight in a plain integral over (0, ∞) and over (0, 1), and its number.
_RULES = np.stack(
    [
        _LAGUERRE[0],
        _LAGUERRE[1] * np.exp(_LAGUERRE[0]),
        (_LEGENDRE[0] + 1) / 2,
        _LEGENDRE[1] / 2,
        np.arange(_NODES),
    ],
    1,
)
# The density falls by a factor of 1e-14 over the bulk, and a Laguerre rule puts its end at this abscissa.
_BULK = 8.0
_ABSCISSA = 100.0
_CUTS = (-0.83, 0.61)


class Strata(NamedTuple):
    """Where ``chosen``, even nodes, shifted by a ``uniform`` share of their spacing, replace Gauss's.

    That is unbiased whatever the function does between the roots.
    """

    chosen: jax.Array
    uniform: jax.Array


class Audit(NamedTuple):
    """Whether some signs stay the same between the roots, as they do if no root was missed.

    Attributes:
        at_nodes: Whether they do at all of Gauss's nodes.
        at_sample: Whether they do at the sampled variate.
        nearest: The node nearest to that variate, in its piece.
    """

    at_nodes: jax.Array
    at_sample: jax.Array
    nearest: jax.Array


def beyond(function: Function, root: jax.Array, side: int) -> jax.Array:
    """E function(Z) over Z > ``root``, or over Z < ``root`` for ``side`` −1. A NaN root gives NaN."""
    far = jnp.full_like(root, horizon(root))
    piece = _Piece.between(*((root, far) if side > 0 else (-far, root)))
    return _integral(function, piece, None) * jnp.where(jnp.isnan(root), jnp.nan, 1)


def piecewise(function: Function, roots: jax.Array, strata: Strata | None = None) -> jax.Array:
    """E function(Z), for roots along the first axis in any order, with ``horizon`` for none."""
    nothing = jnp.zeros(jax.eval_shape(function, roots[0]).shape, roots.dtype)
    return _over_pieces(
        lambda total, start, stop: total + _integral(function, _Piece.between(start, stop), strata),
        nothing,
        roots,
    )


def unresolved(function: Function, roots: jax.Array) -> jax.Array:
    """Whether, on any path, Gauss's rules give another answer when the pieces are cut in more places."""
    function, roots = detached(function, roots[0]), jax.lax.stop_gradient(roots)
    cuts = jnp.asarray([[horizon(roots)] * len(_CUTS), _CUTS], roots.dtype)

    def with_cuts(cuts: jax.Array) -> jax.Array:
        more = jnp.broadcast_to(cuts[:, None], (len(cuts), roots.shape[-1]))
        return piecewise(lambda z: jnp.stack([value := function(z), abs(value)]), jnp.vstack([roots, more]))

    (whole, size), (cut, _) = jax.lax.map(with_cuts, cuts)
    return (abs(whole - cut) > float(jnp.finfo(size.dtype).eps) ** 0.4 * size).any()


def audit(marks: Function, roots: jax.Array, sampled: jax.Array) -> Audit:
    """Check ``roots`` against the functions whose roots they are, which ``marks`` stacks on a first axis."""
    marks, gap = detached(marks, sampled), resolution(sampled)
    roots, sampled = jax.lax.stop_gradient((roots, sampled))
    drawn = marks(sampled) > 0

    def check(found: Audit, start: jax.Array, stop: jax.Array) -> Audit:
        def within(z: jax.Array) -> jax.Array:
            return (z > start + gap) & (z < stop - gap) & (abs(z) < RELEVANT)

        piece, holds_sample = _Piece.between(start, stop), within(sampled)
        signs = marks((jnp.maximum(start, -RELEVANT) + jnp.minimum(stop, RELEVANT)) / 2) > 0

        def visit(found: Audit, rule: jax.Array) -> tuple[Audit, None]:
            z = piece.node(rule)[0]
            agrees = ((marks(z) > 0) == signs).all(0) | ~within(z)
            nearer = holds_sample & within(z) & (abs(z - sampled) < abs(found.nearest - sampled))
            return Audit(found.at_nodes & agrees, found.at_sample, jnp.where(nearer, z, found.nearest)), None

        found = found._replace(at_sample=found.at_sample & ((drawn == signs).all(0) | ~holds_sample))
        return jax.lax.scan(visit, found, jnp.asarray(_RULES, start.dtype))[0]

    yes = jnp.ones_like(sampled, bool)
    return _over_pieces(check, Audit(yes, yes, jnp.full_like(sampled, horizon(sampled))), roots)


def _over_pieces(update: Callable[[Any, jax.Array, jax.Array], Any], state: Any, roots: jax.Array) -> Any:
    """``update(state, start, stop)`` for each piece from the left, until no path has another."""
    far = jnp.full_like(roots[0], horizon(roots))

    def advance(carry: tuple[jax.Array, Any], _: None) -> tuple[tuple[jax.Array, Any], None]:
        start, state = carry
        stop = jnp.where(roots > start, roots, far).min(0)
        return (
            stop,
            jax.lax.cond((start < far).any(), lambda: update(state, start, stop), lambda: state),
        ), None

    return jax.lax.scan(advance, (-far, state), length=len(roots) + 1)[0][1]


class _Piece(NamedTuple):
    """Nodes for ∫function·φ over a range, to a small relative error however far out it lies."""

    low: jax.Array
    high: jax.Array
    bounded: jax.Array
    origin: jax.Array
    scale: jax.Array

    @classmethod
    def between(cls, start: jax.Array, stop: jax.Array) -> "_Piece":
        far = horizon(start)
        # The density's mass over the piece lies within this distance of zero.
        reach = jax.lax.stop_gradient(jnp.sqrt(jnp.clip(0, start, stop) ** 2 + _BULK**2))
        low, high = jnp.maximum(start, -reach), jnp.minimum(stop, reach)
        upwards, bounded = stop >= far, (start > -far) & (stop < far)
        tail = jax.lax.stop_gradient(jnp.where(upwards, reach - low, -reach - high)) / _ABSCISSA
        origin = jnp.where(upwards | bounded, low, high)
        return cls(low, high, bounded, origin, jnp.where(bounded, high - low, tail))

    def node(self, rule: jax.Array, strata: Strata | None = None) -> tuple[jax.Array, jax.Array]:
        """The node for one row of the rules, and its weight in a plain integral."""
        z = self.origin + self.scale * jnp.where(self.bounded, rule[2], rule[0])
        weight = abs(self.scale) * jnp.where(self.bounded, rule[3], rule[1])
        if strata is None:
            return z, weight
        spacing = (self.high - self.low) / _NODES
        shifted = self.low + spacing * (rule[4] + strata.uniform)
        return jnp.where(strata.chosen, shifted, z), jnp.where(strata.chosen, spacing, weight)


def _integral(function: Function, piece: _Piece, strata: Strata | None) -> jax.Array:
    @jax.checkpoint
    def add(total: jax.Array, rule: jax.Array) -> tuple[jax.Array, None]:
        z, weight = piece.node(rule, strata)
        near = abs(z) < horizon(z)
        return total + weight * normal_pdf(z) * near * function(jnp.where(near, z, 0)), None

    nothing = jnp.zeros(jax.eval_shape(function, piece.low).shape, piece.low.dtype)
    return jax.lax.scan(add, nothing, jnp.asarray(_RULES, piece.low.dtype))[0]
