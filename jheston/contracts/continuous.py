"""The law of a path that is watched all the time, with each step cut where it jumps."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.bridges import Bridges, wedge_angle
from jheston.contracts.curvature import Law, Noise, law_of
from jheston.contracts.paths import Paths
from jheston.dynamics import Within
from jheston.noise.pseudo_random import more_uniforms
from jheston.numerics.arrays import computed_once, increments
from jheston.numerics.elementary import log, normal_quantile, safe_divide, safe_sqrt
from jheston.record import Real

# A jump comes at one of Gauss's two points of its step. A uniform time would leave some first pieces so
# short that gamma's variance were infinite.
_EARLY = (1 - 1 / math.sqrt(3)) / 2


def rows_per_step(paths: Paths) -> int:
    """A model with jumps has a row before each step's jump, one after it, and one at the step's end."""
    return 1 if paths.within.jumps is None else 3


def on_every_row(paths: Paths, values: jax.Array) -> jax.Array:
    """From values on the nodes, those on the rows of ``continuous_law``. Within a step they are its end's."""
    count = rows_per_step(paths)
    return jnp.repeat(values, count, axis=0)[count - 1 :]


def continuous_law(paths: Paths, origin: Real, side: Real) -> tuple[Law, Noise]:
    """``law_of`` for the paths on every node, with the bridges between them."""
    law, noise = law_of(paths, origin, side)
    variance, within = jax.tree.map(_changes, (paths.integrated_variance, paths.within))
    angle = None if within.skew is None else wedge_angle(side * paths.correlation)
    law = law._replace(bridges=Bridges(variance, within.skew, angle))
    noise = noise._replace(exponential=computed_once(-log(paths.uniform)))
    if within.jumps is not None:
        law, noise = _cut_at_jumps(paths, law, noise, within, side)
    # No step ends on today's row.
    assert law.bridges is not None
    variance, skew, exponential = jax.tree.map(lambda rows: rows[1:], (*law.bridges[:2], noise.exponential))
    return law._replace(bridges=Bridges(variance, skew, angle)), noise._replace(exponential=exponential)


def spare_normals(paths: Paths) -> jax.Array:
    """An independent normal for each bridge of ``continuous_law``. Earlier hashes serve jumps."""
    first, last = (computed_once(normal_quantile(each)) for each in more_uniforms(paths.uniform, 10)[-2:])
    return (first if paths.within.jumps is None else _in_turn(first, first, last))[1:]


def _cut_at_jumps(paths: Paths, law: Law, noise: Noise, within: Within, side: Real) -> tuple[Law, Noise]:
    """The same path with three rows for each step. With no jump, the first piece is the whole step."""
    assert law.bridges is not None and noise.exponential is not None
    coin, spare, *uniforms = more_uniforms(paths.uniform, 6)
    bulge, *fresh = (computed_once(normal_quantile(each)) for each in uniforms)
    jumped, (variance, skew, angle) = within.jumps > 0.5, law.bridges
    time = jnp.where(coin < 0.5, _EARLY, 1 - _EARLY)
    share = time if skew is None else _share_of_variance(time, skew, bulge)
    late = computed_once(jnp.where(jumped, 1 - share, 0))

    own = _changes(paths.variance) - within.jump_variance
    shared_std = safe_sqrt(variance - own) if skew is None else jnp.cos(angle) * safe_sqrt(variance)
    jump = side * within.jump_mean
    after = law.mean - late * (_changes(law.mean) - jump) + shared_std * safe_sqrt(late * (1 - late)) * bulge
    stds = [safe_sqrt(each) for each in ((1 - late) * own, within.jump_variance, late * own)]

    # Independent normals whose weighted sum is the whole step's.
    weights = jax.lax.stop_gradient([safe_divide(std, law.std) for std in stds])
    missing = computed_once(noise.residual - sum(map(jnp.multiply, weights, fresh)))
    residual = _in_turn(*(normal + weight * missing for normal, weight in zip(fresh, weights, strict=True)))
    nothing = jnp.zeros_like(late)
    if skew is not None:
        first = jnp.where(jumped, _skew_of_piece(skew, time, share), skew)
        skew = _in_turn(first, nothing, _skew_of_piece(skew, 1 - time, 1 - share))
    bridges = Bridges(_in_turn((1 - late) * variance, nothing, late * variance), skew, angle)
    exponential = _in_turn(noise.exponential, noise.exponential, -log(spare))
    return (
        Law(_in_turn(after - jump, after, law.mean), _in_turn(*stds), bridges),
        Noise(residual, jnp.zeros_like(residual), exponential),
    )


def _share_of_variance(time: jax.Array, skew: jax.Array, normal: jax.Array) -> jax.Array:
    """The share f of a step's variance that has passed when it has come ``time`` of the way to its hit.

    It solves clearance·(f − time) = normal·√(f(1 − f)). Both pieces then end at hitting times.
    """
    firm, loose = (1 - skew) ** 2, skew * normal
    root = jnp.sqrt(loose**2 + 4 * firm * time * (1 - time))
    return jnp.clip((2 * firm * time + loose * (loose + root)) / (2 * (firm + loose**2)), 1e-6, 1 - 1e-6)


def _skew_of_piece(skew: jax.Array, time: jax.Array, share: jax.Array) -> jax.Array:
    spread = skew * jnp.sqrt(share)
    return spread / (spread + time * (1 - skew))


def _changes(rows: jax.Array) -> jax.Array:
    return computed_once(increments(rows))


def _in_turn(*pieces: jax.Array) -> jax.Array:
    """Today's row, and then each step's three pieces. On the CPU ``jnp.stack`` is several times slower."""
    (first, second, third), turn = (computed_once(piece)[:, None] for piece in pieces), np.arange(3)[:, None]
    rows = jnp.where(turn == 0, first, jnp.where(turn == 1, second, third))
    return computed_once(rows).reshape(-1, rows.shape[-1])[2:]
