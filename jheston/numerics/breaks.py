"""A search along a few lines for jumps and kinks that lie at none of the known roots.

Each window is halved again and again, towards its largest second difference. That difference stays the
same at a jump, falls with the width at a kink, and falls with its square where the function is smooth.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jheston.numerics.crossings import Function, detached

_WINDOWS, _REACH = 16, 6.0
# The number of last halvings over which the fall is measured.
_MEASURED = 4


def unmarked_breaks(payoff: Function, spot: Function, roots: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Whether ``payoff(spot(z))`` jumps away from ``roots`` on any line, and whether it jumps or bends.

    ``roots`` has shape (roots, lines). ``spot`` takes a z for each line, and puts the lines last.
    """
    roots, lines = jax.lax.stop_gradient(roots), roots.shape[-1]
    halvings, eps = (18 if roots.dtype == jnp.float64 else 8), float(jnp.finfo(roots.dtype).eps)

    def total(z: jax.Array, nudge: jax.Array) -> jax.Array:
        path = spot(z)
        path = path * (1 + nudge * _uneven(path[..., 0]) * (1 + abs(jnp.log(path + eps))))
        values = payoff(path).reshape(-1, lines)
        return (values * _uneven(values[:, 0])).sum(0)

    # Two points of each window at a time, with a nudge of the spots that shows what rounding can do.
    points = jnp.zeros((2, 2 * _WINDOWS, lines), roots.dtype)
    evaluate = detached(lambda both: jax.vmap(total)(both[0], both[1, :, 0]), points)

    def pair(first: jax.Array, second: jax.Array, nudge: jax.Array) -> jax.Array:
        z = jnp.concatenate([first, second])
        nudges = jnp.concatenate([jnp.zeros_like(first), jnp.full_like(second, nudge)])
        return evaluate(jnp.stack([z, nudges])).reshape(2, _WINDOWS, lines)

    # Lines that are alike still get windows of their own.
    width = 2 * _REACH / _WINDOWS
    starts = (np.arange(_WINDOWS)[:, None] + (np.arange(lines) * 0.618034 + 0.1) % 1) * width - _REACH
    left = jnp.asarray(starts, roots.dtype)
    places = jnp.stack([jnp.stack([left, left + width]), jnp.stack([left + width / 2] * 2)])
    (low, high), (middle, _) = jax.lax.map(lambda z: pair(z[0], z[1], jnp.zeros(())), places)
    spread = jnp.nanmax(middle, 0) - jnp.nanmin(middle, 0)

    def halve(
        window: tuple[jax.Array, jax.Array], width: jax.Array
    ) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
        left, (low, middle, high) = window
        early, late = pair(left + width / 4, left + 3 * width / 4, jnp.zeros(()))
        halves = jnp.array([[low, early, middle], [early, middle, late], [middle, late, high]])
        bends = abs(halves[:, 0] - 2 * halves[:, 1] + halves[:, 2])
        best = bends.argmax(0)
        values = jnp.where(best == 0, halves[0], jnp.where(best == 1, halves[1], halves[2]))
        return (left + best.astype(left.dtype) * width / 4, values), bends.max(0)

    widths = jnp.asarray(width / 2.0 ** np.arange(halvings), roots.dtype)
    (left, _), bends = jax.lax.scan(halve, (left, jnp.stack([low, middle, high])), widths)
    last, earlier, width = bends[-1], bends[-1 - _MEASURED], width / 2**halvings
    plain, nudged = pair(left, left, jnp.asarray(16 * eps))
    real = last > abs(nudged - plain) + 16 * eps * abs(plain) + 1e-4 * width * spread
    unmarked = real & (abs(roots[:, None] - (left + width / 2)) > 2 * width).all(0)
    jumps = unmarked & (last > earlier / 4)
    return jumps.any(), (unmarked & (last > earlier / (4 * 2**_MEASURED))).any()


def _uneven(like: jax.Array) -> np.ndarray:
    """Weights near ±1, in the shape of ``like`` and one more axis, that no simple combination cancels."""
    order = np.arange(like.size)
    return ((-1.0) ** order * (1 + np.sqrt(order + 2) % 1)).reshape(*like.shape, 1).astype(like.dtype)
