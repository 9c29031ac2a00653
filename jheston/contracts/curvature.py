"""Right first and second derivatives for payoffs of a whole path.

Integrating one normal variate out turns a payoff's jumps into kinks, where the barrier that binds changes
from one date to another. Autodiff of a kink is right once. For the second derivative, the track along which
the variate moves the path is held in place, so that no kink is crossed, and its likelihood changes instead:
a likelihood ratio on top of a pathwise derivative.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jheston.contracts.bridges import Bridges
from jheston.contracts.crossing import Track
from jheston.contracts.paths import Paths
from jheston.numerics.arrays import computed_once, increments, running_sum
from jheston.numerics.derivatives import limit_derivatives, score
from jheston.numerics.elementary import safe_divide, safe_sqrt
from jheston.record import Real

# (track, terms, levels) -> the payoff's mean over the track's Z
TrackPayoff = Callable[[Track, Any, Any], jax.Array]
# (track, levels, bridges) -> as ``hold_reaches``. Only the bridges have derivatives.
Holding = Callable[[Track, Any, Bridges], tuple[jax.Array, jax.Array]]


class Law(NamedTuple):
    """A path over (rows, paths): ``mean`` plus the running sum of ``std`` times independent normals."""

    mean: jax.Array
    std: jax.Array
    bridges: Bridges | None = None  # of a continuous path, which is measured from the level that it watches


class Noise(NamedTuple):
    """The normals of a ``Law``, as ``residual`` + ``direction``·Z, and the exponentials of its bridges."""

    residual: jax.Array
    direction: jax.Array  # of length 1 and orthogonal to the residual, or 0 to integrate nothing out
    exponential: jax.Array | None = None


# (law, noise, terms) -> as ``_held``, for a payoff whose kinks stay put while its track moves.
Keeping = Callable[[Law, Noise, Any], tuple[Noise, jax.Array]]


def law_of(paths: Paths, origin: Real = 0.0, side: Real = 1) -> tuple[Law, Noise]:
    """The law of side·(ln S − origin) on increasing dates, and its noise with nothing integrated out."""
    std = safe_sqrt(increments(paths.variance))
    normals = jax.lax.stop_gradient(safe_divide(side * increments(paths.shock), std))
    return Law(side * (paths.log_mean - origin), std), Noise(normals, jnp.zeros_like(normals))


def with_direction(law: Law, noise: Noise) -> Noise:
    """Set aside the Z that moves each date in proportion to its standard deviation.

    That one variate smooths early and late barriers nearly as well as one chosen for each would.
    """
    std = jax.lax.stop_gradient(law.std)
    direction = safe_divide(increments(jnp.sqrt(running_sum(std**2))), std)
    direction = safe_divide(direction, jnp.sqrt((direction**2).sum(0)))
    along = computed_once((direction * noise.residual).sum(0))
    return Noise(noise.residual - direction * along, direction, noise.exponential)


def track_of(law: Law, noise: Noise) -> Track:
    shock, slope = running_sum(law.std * noise.residual), running_sum(law.std * noise.direction)
    return Track(computed_once(law.mean + shock), slope, law.bridges, noise.exponential)


def hold_reaches(track: Track, levels: Any, bridges: Bridges) -> tuple[jax.Array, jax.Array]:
    """``Bridges.holding`` where each step touches the level 0, with the score summed over the steps."""
    assert track.exponential is not None
    moved, scores = bridges.holding(track.exponential, track.rises(track.limits(0.0)))
    return moved, scores.sum(0)


def twice_differentiable(
    payoff: TrackPayoff,
    law: Law,
    noise: Noise,
    *,
    terms: Any = None,
    levels: Any = None,
    mirror: bool = False,
    holding: Holding = hold_reaches,
    keeping: Keeping | None = None,
) -> jax.Array:
    """``payoff`` on the track, with unbiased first and second derivatives although it has kinks.

    ``payoff`` must close over no traced value. The numbers that move its kinks go in ``levels``, and
    second derivatives in them are refused. The others go in ``terms``. ``mirror`` gives derivatives an
    antithetic path, which pays when the first step is short. ``holding`` keeps a continuous path's reaches
    in place.
    """
    return _twice_differentiable(payoff, mirror, holding, keeping, law, noise, terms, levels)


# A reverse pass may inline this, which does no harm: the body's own first derivative is right.
@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2, 3))
def _twice_differentiable(
    payoff: TrackPayoff,
    mirror: bool,
    holding: Holding,
    keeping: Keeping | None,
    law: Law,
    noise: Noise,
    terms: Any,
    levels: Any,
) -> jax.Array:
    # ``computed_once`` also puts a ``vmap`` axis first, as the rule below does. JAX assumes that they agree.
    return computed_once(payoff(track_of(law, noise), terms, levels))


@functools.partial(_twice_differentiable.defjvp, symbolic_zeros=True)
def _twice_differentiable_jvp(
    payoff: TrackPayoff, mirror: bool, holding: Holding, keeping: Keeping | None, primals: Any, tangents: Any
) -> tuple[jax.Array, jax.Array]:
    law, noise, terms, levels = primals
    law, terms = limit_derivatives((law, terms), 1, _THIRD_ORDER)
    structure: Any
    leaves, structure = jax.tree.flatten((law, terms, limit_derivatives(levels, 0, _LEVELS)))
    directions = enumerate(structure.flatten_up_to((tangents[0], *tangents[2:])))
    moved = {place: tangent for place, tangent in directions if not isinstance(tangent, SymbolicZero)}

    def differentiate(residual: jax.Array, moved: dict[int, jax.Array]) -> tuple[jax.Array, jax.Array]:
        drawn = noise._replace(residual=residual)
        held, log_weight = keeping(law, drawn, terms) if keeping else _held(law, drawn, levels, holding)

        def pathwise(changed: dict[int, jax.Array]) -> jax.Array:
            law, *rest = structure.unflatten(changed.get(*pair) for pair in enumerate(leaves))
            return payoff(track_of(law, held), *rest)

        value, slope = jax.jvp(pathwise, ({place: leaves[place] for place in moved},), (moved,))
        return value, slope * (1 + log_weight)

    if mirror:
        # Were the tangents shared, a reverse pass would add the two up by reductions, which are slower.
        both = jax.tree.map(
            lambda *pair: jnp.stack(pair), (noise.residual, moved), (_mirrored(law, noise), moved)
        )
        values, slopes = jax.vmap(differentiate)(*both)
        value, slope = values[0], slopes.mean(0)
    else:
        value, slope = differentiate(noise.residual, moved)
    return jax.lax.stop_gradient(value) + score(
        _twice_differentiable(payoff, mirror, holding, keeping, *primals)
    ), slope


def _mirrored(law: Law, noise: Noise) -> jax.Array:
    """A residual of the same law with its first normal reversed, and with it the score of spot."""
    moves = jax.lax.stop_gradient(law.std) > 0
    first = (jnp.arange(len(moves))[:, None] == moves.argmax(0)) & moves
    share = (first * noise.direction).sum(0)
    # With one date that moves, the direction is that date's normal and nothing is left to reverse.
    size = jnp.where(share < 0.999, 2 * (first * noise.residual).sum(0) / (1 - share**2), 0)
    return noise.residual - size * (first - share * noise.direction)


_THIRD_ORDER = "third derivatives of this contract would miss a kink; take differences of the second"
_LEVELS = (
    "second derivatives in this contract's barriers, caps or floors would miss a kink; take differences "
    "of the first"
)


def _held(law: Law, noise: Noise, levels: Any, holding: Holding) -> tuple[Noise, jax.Array]:
    """The same noise, with the first derivatives that keep its track in place, and the track's score.

    A point x of normals stays put by moving to (1 − stretch)·x − shift. The track is then split anew
    into a unit direction and a residual at right angles to it, whose density gives the score.
    """
    residual, direction, exponential = noise
    std = jax.lax.stop_gradient(law.std)
    stretch = safe_divide(score(law.std), std)
    # Rows before any noise are known numbers, which move with the market as usual.
    shift = safe_divide(increments(score(law.mean) * (running_sum(std) > 0)), std)
    along, pull = (stretch * direction**2).sum(0), stretch * residual + shift
    log_weight = along + (residual * pull - stretch).sum(0)
    slide = (direction * (stretch * residual + pull)).sum(0)
    if law.bridges is not None and exponential is not None:
        track = track_of(*jax.lax.stop_gradient((law, noise)))
        moved, of_reaches = holding(track, jax.lax.stop_gradient(levels), law.bridges)
        exponential, log_weight = exponential + moved, log_weight + of_reaches
    held = Noise(
        residual + score(direction * slide - pull),
        direction + score(direction * (along - stretch)),
        exponential,
    )
    return held, score(log_weight)
