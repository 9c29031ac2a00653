"""Right first and second derivatives for payoffs of a whole path.

Integrating one normal variate out turns a payoff's jumps into kinks: the highest of several barriers
changes with the path. Autodiff of a kink is right once. For the second derivative, the track along which
the variate moves the path is held in place, so no kink is crossed, and its likelihood changes instead
(the mixed estimator of Glasserman, 2003, section 7.3.3).
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jheston.contracts.crossing import Track
from jheston.contracts.paths import Paths
from jheston.numerics.arrays import increments, running_sum
from jheston.numerics.derivatives import limit_derivatives, score
from jheston.numerics.elementary import log, safe_divide, safe_sqrt
from jheston.record import Real

# (track, terms, levels) -> the payoff's mean over the track's Z
TrackPayoff = Callable[[Track, Any, Any], jax.Array]


class Law(NamedTuple):
    """A path over (rows, paths): ``mean`` plus the running sum of ``std`` times independent normals."""

    mean: jax.Array
    std: jax.Array
    bridge_variance: jax.Array | None


class Noise(NamedTuple):
    """The normals of a ``Law``, as ``residual`` + ``direction``·Z, and the exponentials of its bridges."""

    residual: jax.Array
    direction: jax.Array  # of length 1 and orthogonal to the residual, or 0 to integrate nothing out
    exponential: jax.Array | None


def law_of(paths: Paths, origin: Real = 0.0, side: int = 1, continuous: bool = False) -> tuple[Law, Noise]:
    """The law of side·(ln S − origin) on increasing dates, and its noise with nothing integrated out."""
    std = safe_sqrt(increments(paths.variance))
    normals = jax.lax.stop_gradient(safe_divide(side * increments(paths.shock), std))
    law = Law(
        side * (paths.log_mean - origin), std, increments(paths.integrated_variance) if continuous else None
    )
    return law, Noise(normals, jnp.zeros_like(normals), -log(paths.uniform) if continuous else None)


def with_direction(law: Law, noise: Noise) -> Noise:
    """Set aside the Z that moves each date in proportion to its standard deviation.

    That one variate smooths early and late barriers nearly as well as one chosen for each would.
    """
    std = jax.lax.stop_gradient(law.std)
    direction = _unit(safe_divide(increments(jnp.sqrt(running_sum(std**2))), std))
    return Noise(
        noise.residual - direction * (direction * noise.residual).sum(0), direction, noise.exponential
    )


def track_of(law: Law, noise: Noise) -> Track:
    shock, slope = running_sum(law.std * noise.residual), running_sum(law.std * noise.direction)
    return Track(law.mean + shock, slope, law.bridge_variance, noise.exponential)


def mirrored(law: Law, noise: Noise) -> Noise:
    """Noise of the same law with the first normal reversed: the antithetic of gamma's likelihood ratio."""
    moves = jax.lax.stop_gradient(law.std) > 0
    first = (jnp.arange(len(moves))[:, None] == moves.argmax(0)) & moves
    axis = _unit(first - noise.direction * (first * noise.direction).sum(0)) * (moves.sum(0) > 1)
    return noise._replace(residual=noise.residual - 2 * axis * (axis * noise.residual).sum(0))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def curved(payoff: TrackPayoff, law: Law, noise: Noise, terms: Any, levels: Any) -> jax.Array:
    """``payoff`` on the track, with unbiased first and second derivatives although it has kinks.

    ``payoff`` must close over no traced value. The numbers that move its kinks go in ``levels``, and
    second derivatives in them are refused. The others go in ``terms``.
    """
    return payoff(track_of(law, noise), terms, levels)


@functools.partial(curved.defjvp, symbolic_zeros=True)
def _curved_jvp(payoff: TrackPayoff, primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    law, noise, terms, levels = primals
    law, terms = limit_derivatives((law, terms), 1, _THIRD_ORDER)
    noise, log_weight = _held(law, noise)
    leaves, structure = jax.tree.flatten((law, noise, terms, limit_derivatives(levels, 0, _LEVELS)))
    moved = {
        place: tangent
        for place, tangent in enumerate(structure.flatten_up_to(tuple(tangents)))
        if not isinstance(tangent, SymbolicZero)
    }

    def pathwise(changed: dict[int, jax.Array]) -> jax.Array:
        law, noise, *rest = structure.unflatten(changed.get(*pair) for pair in enumerate(leaves))
        return payoff(track_of(law, noise), *rest)

    slope = jax.jvp(pathwise, ({place: leaves[place] for place in moved},), (moved,))[1]
    return curved(payoff, *primals), slope * (1 + log_weight)


_THIRD_ORDER = "third derivatives of this contract would miss a kink; take differences of the second"
_LEVELS = (
    "second derivatives in this contract's barriers, caps or floors would miss a kink; take differences "
    "of the first"
)


def _held(law: Law, noise: Noise) -> tuple[Noise, jax.Array]:
    """The same noise, with the derivatives that keep its track in place, and the track's score."""
    residual, direction, exponential = noise
    std = jax.lax.stop_gradient(law.std)
    stretch = safe_divide(score(law.std), std)
    # Rows before any noise are known numbers, which move with the market as usual.
    shift = safe_divide(increments(score(law.mean) * (running_sum(std) > 0)), std)
    along, pull = (stretch * direction**2).sum(0), stretch * residual + shift
    log_weight = along + (residual * pull - stretch).sum(0)
    slide = (direction * (stretch * residual + pull)).sum(0)
    if law.bridge_variance is not None and exponential is not None:
        widening = safe_divide(score(law.bridge_variance), jax.lax.stop_gradient(law.bridge_variance))
        log_weight += (widening * (exponential - 1)).sum(0)
        exponential += score(-widening * exponential)
    held = Noise(
        residual + score(direction * slide - pull),
        direction + score(direction * (along - stretch)),
        exponential,
    )
    return held, score(log_weight)


def _unit(vectors: jax.Array) -> jax.Array:
    return safe_divide(vectors, jnp.sqrt((vectors**2).sum(0)))
