"""The mean over a normal variate of a function that is smooth between known points.

Equation (2.14) of Bayer, Ben Hammouda and Tempone (2020): Gauss-Laguerre rules run outwards from the
first and the last point, and Gauss-Legendre rules cover the pieces between.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jheston.numerics.crossings import Function, horizon
from jheston.numerics.elementary import normal_pdf

_NODES = 40
_LAGUERRE = np.polynomial.laguerre.laggauss(_NODES)
_LEGENDRE = np.polynomial.legendre.leggauss(_NODES)
# Each node of both rules, with its weight in a plain integral over (0, ∞) and over (0, 1).
_RULES = np.stack(
    [_LAGUERRE[0], _LAGUERRE[1] * np.exp(_LAGUERRE[0]), (_LEGENDRE[0] + 1) / 2, _LEGENDRE[1] / 2], 1
)
# The density falls by a factor of 1e-14 over the bulk, and a Laguerre rule puts its end at this abscissa.
_BULK = 8.0
_ABSCISSA = 100.0


def beyond(function: Function, root: jax.Array, side: int) -> jax.Array:
    """E function(Z) over Z > ``root``, or over Z < ``root`` for ``side`` −1."""
    far = jnp.full_like(root, horizon(root))
    return _piece(function, *((root, far) if side > 0 else (-far, root)))


def piecewise(function: Function, roots: jax.Array) -> jax.Array:
    """E function(Z), for roots along the first axis in any order, with ``horizon`` for none."""
    far = jnp.full_like(roots[0], horizon(roots))

    def add(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], None]:
        start, total = carry
        stop = jnp.where(roots > start, roots, far).min(0)
        part = jax.lax.cond(
            (start < far).any(), lambda: _piece(function, start, stop), lambda: jnp.zeros_like(total)
        )
        return (stop, total + part), None

    nothing = jnp.zeros(jax.eval_shape(function, far).shape, far.dtype)
    return jax.lax.scan(add, (-far, nothing), length=len(roots) + 1)[0][1]


def _piece(function: Function, start: jax.Array, stop: jax.Array) -> jax.Array:
    """∫function·φ from ``start`` to ``stop``, to a small relative error however far out they lie."""
    far = horizon(start)
    # The density's mass over the piece lies within this distance of zero.
    reach = jax.lax.stop_gradient(jnp.sqrt(jnp.clip(0, start, stop) ** 2 + _BULK**2))
    low, high = jnp.maximum(start, -reach), jnp.minimum(stop, reach)
    upwards, bounded = stop >= far, (start > -far) & (stop < far)
    origin = jnp.where(upwards | bounded, low, high)
    tail = jax.lax.stop_gradient(jnp.where(upwards, reach - low, -reach - high)) / _ABSCISSA
    scale = jnp.where(bounded, high - low, tail)

    @jax.checkpoint
    def add(total: jax.Array, rule: jax.Array) -> tuple[jax.Array, None]:
        z = origin + scale * jnp.where(bounded, rule[2], rule[0])
        weight = abs(scale) * jnp.where(bounded, rule[3], rule[1]) * normal_pdf(z) * (abs(z) < far)
        return total + weight * function(jnp.where(abs(z) < far, z, 0)), None

    nothing = jnp.zeros(jax.eval_shape(function, start).shape, start.dtype)
    return jax.lax.scan(add, nothing, jnp.asarray(_RULES, start.dtype))[0]
