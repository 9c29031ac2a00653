"""Calls and puts that a barrier knocks in or out."""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.continuous import continuous_law
from jheston.contracts.crossing import Moment, Track, lower, running_lowest
from jheston.contracts.curvature import law_of, track_of, twice_differentiable, with_direction
from jheston.contracts.escrow import less, positive_less
from jheston.contracts.lognormal import FAR
from jheston.contracts.monitored import KnockOption
from jheston.contracts.paths import Paths
from jheston.contracts.rebate import Payday, first_step_lasted
from jheston.contracts.schedule import every_node, sign_of
from jheston.record import Real, derived, number, static


class Barrier(KnockOption):
    """A call or a put that dies ("out") or comes to life ("in") when the asset touches ``barrier``.

    Attributes:
        strike: A number, or an array of them.
        knock: "up-and-out", "up-and-in", "down-and-out" or "down-and-in".
        kind: "call" or "put".
        monitoring: The increasing times at which the barrier is watched, or None for continuously.
        rebate: Cash in place of the option: at the hit for a knock-out, and at the end for a knock-in.
        crossed: Whether the barrier was touched before today. It is needed once a monitoring date is
            past. A knock-out that is crossed has had its rebate, and is worth nothing.
        past_fixings: A list of the asset's level at an ``expiry`` that has come.
        payment: When the option pays, if not at ``expiry``. With it and ``crossed``, ``expiry`` may be past.
    """

    barrier: Real = number(above=0)
    knock: str = static(
        default="up-and-out", choices=("up-and-out", "up-and-in", "down-and-out", "down-and-in")
    )
    _side: Real = derived()

    def _is_clear(self, level: Real) -> Real:
        return self._kind.side * (self.barrier - level) > 0

    def _padded(self, length: Callable[[int], int]) -> Self:
        knock = "out" if self._pays_at_hit and not self._known_decided else None
        return super()._padded(length)._unchecked(knock=knock, _side=float(self._kind.side))

    @property
    def _kind(self) -> "_Kind":
        side = (1 if "up" in self.knock else -1) if self._side is None else self._side
        return _Kind(sign_of(self), side, self._knocks_out)

    @property
    def _pays_at_hit(self) -> bool:
        return self.rebate is not None and "out" in (self.knock or "")

    def _live_payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        kind, strike, discount = self._kind, jnp.asarray(self.strike)[..., None], paths.discount[-1]
        # Measured from the barrier, and turned so that it is above.
        if self.continuous:
            seen = every_node(paths)
            law, noise = continuous_law(seen, jnp.log(positive_less(self.barrier, seen.escrow)), kind.side)
            payday = Payday.at_any_time(seen)
        else:
            seen = paths.take(slice(len(self.monitoring) + 1))
            law, noise = law_of(seen, jnp.log(positive_less(self.barrier, seen.escrow)), kind.side)
            past = jnp.append(jnp.asarray(self.monitoring) < 0, False)[:, None]
            law, payday = law._replace(mean=jnp.where(past, -1, law.mean)), Payday.of(seen.discount[:-1])
        escrow = seen._escrow_on(-1)
        barrier, paid = positive_less(self.barrier, escrow), payday if self._pays_at_hit else None
        terms = _Terms(kind, strike, barrier, self.rebate, discount, paid, escrow)
        if not smooth:
            return _sampled(track_of(law, noise), terms)
        return twice_differentiable(_smoothed, law, with_direction(law, noise), terms=terms, mirror=True)


class _Kind(NamedTuple):
    sign: Real  # +1 for a call
    side: Real  # +1 for a barrier above
    out: Real  # 1 for a knock-out, else 0


class _Terms(NamedTuple):
    kind: _Kind
    strike: jax.Array
    barrier: Real  # from which the track's last row is measured
    rebate: Real
    discount: jax.Array
    payday: Payday | None  # of a knock-out's rebate
    escrow: Real  # at expiry


def _watched(track: Track) -> Track:
    """A path on dates has a last row for expiry, on which the barrier is not watched."""
    return track.take(slice(-1)) if track.bridges is None else track


def _sampled(track: Track, terms: _Terms) -> jax.Array:
    kind, clear = terms.kind, (_watched(track).peaks() < 0).astype(track.base.dtype)
    alive = clear.min(0)
    strike = less(terms.strike, terms.escrow)
    vanilla = jnp.maximum(kind.sign * (terms.barrier * jnp.exp(kind.side * track.base[-1]) - strike), 0)
    value = terms.discount * vanilla * jnp.where(kind.out > 0, alive, 1 - alive)
    if terms.payday is not None:
        so_far, rows = running_lowest(clear), terms.payday.rows
        alive = so_far if rows is None else jnp.take_along_axis(so_far, rows, 0)
    return _with_rebate(value, track, alive, terms)


def _smoothed(track: Track, terms: _Terms, _: None) -> jax.Array:
    kind, watched, survival = terms.kind, _watched(track), track.survival(0.0)
    if terms.payday is None:
        limit = limits = watched.lowest(0.0)
    else:
        rows = terms.payday.rows
        limits = running_lowest(watched.limits(0.0)) if rows is None else watched.lowest(0.0, last=rows)
        limit = limits[-1]
    at_strike = track.take(-1).limits(
        kind.side * jnp.log(positive_less(terms.strike, terms.escrow) / terms.barrier)
    )

    def vanilla(moment: Moment, limit: jax.Array) -> jax.Array:
        """The option's mean over Z < limit, given the moments of the asset there."""
        struck, reverse = lower(limit, at_strike), kind.sign == kind.side
        ends = jnp.stack([jnp.where(reverse, struck, -FAR), jnp.where(reverse, limit, struck)])
        asset, cash = moment(ends, kind.side * np.reshape([1.0, 0.0], (2, *[1] * ends.ndim)))
        gains = kind.sign * (terms.barrier * asset - less(terms.strike, terms.escrow) * cash)
        return gains[1] - gains[0]

    value = vanilla(survival, limit)
    if terms.payday is None:
        value = jnp.where(kind.out > 0, value, vanilla(track.below, jnp.full_like(limit, FAR)) - value)
    return _with_rebate(terms.discount * value, track, survival(limits), terms)


def _with_rebate(value: jax.Array, track: Track, alive: jax.Array, terms: _Terms) -> jax.Array:
    """``alive`` is the chance that the barrier is untouched: on a knock-out's payday rows, or at the end."""
    if terms.rebate is None:
        return value
    paid = (
        terms.discount * alive
        if terms.payday is None
        else terms.payday.value(alive, first_step_lasted(track))
    )
    return value + terms.rebate * paid
