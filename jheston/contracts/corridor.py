"""A path between an upper and a lower level, as an interval of the variate Z of its ``Track``."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.bridges import Bridges
from jheston.contracts.continuous import continuous_law, on_every_row, spare_normals
from jheston.contracts.crossing import Track, running_lowest
from jheston.contracts.curvature import hold_reaches, law_of, track_of, twice_differentiable, with_direction
from jheston.contracts.escrow import positive_less
from jheston.contracts.lognormal import FAR, standard_deviation
from jheston.contracts.paths import Paths
from jheston.contracts.reaches import clear_of_both, finite_quantile, log_copula, opposite_exponential
from jheston.contracts.rebate import Payday, first_step_lasted
from jheston.contracts.schedule import every_node
from jheston.numerics.arrays import computed_once
from jheston.numerics.elementary import normal_cdf
from jheston.numerics.wedge import Survival
from jheston.record import Real

# The logarithm of a level that no path reaches.
_OUT_OF_REACH = 1e3
# Padded contracts all have a payday, so it must cost little. Its noise is only that of the interest.
_LOOKS = 1


class Corridor(NamedTuple):
    """The path touches no level while ``low`` < Z < ``high``, unless it does inside its first step.

    Attributes:
        sides: On a first axis, the path as the upper level sees it and, if there is one, as the lower does.
        low, high: Over (looks, paths): up to each of the ``payday``'s rows, and last up to expiry.
        first: For a continuous path, each side's chance of surviving the first step.
    """

    track: Track
    sides: Track
    low: jax.Array
    high: jax.Array
    first: Survival | None
    payday: Payday | None

    @classmethod
    def along(cls, track: Track, levels: jax.Array, payday: Payday | None) -> "Corridor":
        def limits(side: Track) -> jax.Array:
            if payday is None:
                return side.lowest(0.0)[None]
            if payday.rows is None:
                return running_lowest(side.limits(0.0))
            return side.lowest(0.0, last=payday.rows)

        def first(side: Track) -> Survival | None:
            return None if side.bridges is None else side.bridges.first_survival(-side.base[0])

        sides = _sides(track, levels)
        high, *others = jax.vmap(limits)(sides)
        low = -others[0] if others else jnp.full_like(high, -FAR)
        return cls(track, sides, low, high, jax.vmap(first)(sides), payday)

    def moment(self, low: jax.Array, high: jax.Array, power: Real = 0.0) -> jax.Array:
        """E[exp(power·X); low < Z < high, no touch], with X the last point and the ends within one's own."""
        track, tilt = self.track, power * self.track.slope[-1]
        under = normal_cdf(low - tilt)
        chance = computed_once(normal_cdf(jnp.where(high < low, low, high) - tilt) - under)
        if track.exponential is not None:
            # One Z from the interval stands for all, in the first step alone. That step's variate is spare.
            z = tilt + finite_quantile(under + jnp.exp(-track.exponential[0, 0]) * chance)
            chance = chance * self._survives_first_step(z)
        return jnp.exp(power * track.base[-1] + tilt**2 / 2) * chance

    def untouched(self) -> tuple[jax.Array, Real]:
        """The chance of no touch by expiry and, with a ``payday``, the value of 1 paid at the first touch."""
        alive = self.moment(self.low, self.high)
        if self.payday is None:
            return alive[-1], 0.0
        lasted = jax.vmap(first_step_lasted)(self.sides)
        return alive[-1], self.payday.value(alive, None if lasted is None else math.prod(lasted))

    def _survives_first_step(self, z: jax.Array) -> jax.Array:
        """It is a chance and not a sample, so that the value is smooth with today's point near a level."""

        def survives(side: Track, first: Survival, z: jax.Array) -> jax.Array:
            end = -(side.base[1] + side.slope[1] * z)
            clear = (side.base[0] < 0) & (end > first.least_end)
            decay = jnp.exp(-first.rates * jnp.where(clear, end, 0)[..., None, :])
            return jnp.where(clear, (first.weights * decay).sum(-2), 0)

        assert self.first is not None
        track, signs = self.track, _signs(len(self.sides.base), z.ndim)
        chances = jax.vmap(survives)(self.sides, self.first, signs * z)
        if len(signs) == 1:
            return chances[0]
        assert track.bridges is not None
        rise = track.base[1] + track.slope[1] * z - track.base[0]
        return clear_of_both(chances, rise / standard_deviation(track.bridges.variance[0]))


# (corridor, terms) -> the payoff's mean over the corridor's Z
CorridorPayoff = Callable[[Corridor, Any], jax.Array]


def in_corridor(
    payoff: CorridorPayoff,
    paths: Paths,
    smooth: bool,
    *,
    levels: list[Real],
    monitoring: Real,
    pays_at_hit: bool,
    terms: Any,
    side: Real = 1,
) -> jax.Array:
    """``payoff`` on the paths of a ``Monitored`` contract, with right first and second derivatives.

    ``levels`` are the upper and the lower one. Or there is one, which is below if ``side`` is −1: the track
    is then upside down. ``payoff`` must close over no traced value.
    """

    def logs_of_levels(escrow: Real) -> jax.Array:
        return side * jnp.log(positive_less(jnp.stack(levels)[:, None, None], escrow))

    if monitoring is None:
        seen = every_node(paths)
        logs = logs_of_levels(None if seen.escrow is None else on_every_row(seen, seen.escrow))
        law, noise = continuous_law(seen, 0.0, side)
        assert noise.exponential is not None
        variates = [noise.exponential]
        if len(levels) == 2:
            variates.append(opposite_exponential(noise.exponential, spare_normals(seen)))
        noise, payday = noise._replace(exponential=jnp.stack(variates)), Payday.at_any_time(seen, _LOOKS)
    else:
        seen = paths.take(slice(len(monitoring) + 1))
        (law, noise), payday = law_of(seen, 0.0, side), Payday.of(seen.discount[:-1])
        logs = logs_of_levels(seen._escrow_on(slice(-1)))
        logs = jnp.where(jnp.asarray(monitoring)[:, None] < 0, _signs(len(levels), 2) * _OUT_OF_REACH, logs)
    on_track, terms = functools.partial(_on_track, payoff), (terms, payday if pays_at_hit else None)
    if not smooth:
        return on_track(track_of(law, noise), terms, logs)
    noise = with_direction(law, noise)
    return twice_differentiable(on_track, law, noise, terms=terms, levels=logs, mirror=True, holding=_holding)


def _on_track(payoff: CorridorPayoff, track: Track, terms: Any, levels: jax.Array) -> jax.Array:
    return payoff(Corridor.along(track, levels, terms[1]), terms[0])


def _signs(sides: int, axes: int) -> np.ndarray:
    return np.array([1.0, -1.0])[:sides].reshape(-1, *[1] * axes)


def _sides(track: Track, levels: jax.Array) -> Track:
    """The track measured from each level, and turned so that the level is above. Z turns with it."""
    count, bridges = len(levels), track.bridges
    if bridges is None:
        track = track.take(slice(-1))  # the last row is expiry's, which is not watched
    else:
        variance, skew = jax.tree.map(lambda rows: jnp.broadcast_to(rows, (count, *rows.shape)), bridges[:2])
        angles = None if skew is None else jnp.stack([bridges.angle, math.pi - bridges.angle][:count])
        bridges = Bridges(variance, skew, angles)
    slope = jnp.broadcast_to(track.slope, (count, *track.slope.shape))
    return Track(_signs(count, 2) * (track.base - levels), slope, bridges, track.exponential)


def _holding(track: Track, levels: jax.Array, bridges: Bridges) -> tuple[jax.Array, jax.Array]:
    """``hold_reaches`` for each side. The variates of two sides are tied, which adds to the score."""
    assert track.exponential is not None
    sides, moving = (_sides(each, levels) for each in (track, track._replace(bridges=bridges)))
    assert moving.bridges is not None
    moved, scores = jax.vmap(hold_reaches)(sides, None, moving.bridges)
    tie = log_copula(track.exponential + moved).sum(0) if len(moved) == 2 else 0
    return moved, scores.sum(0) + tie
