"""Calls and puts that a barrier knocks in or out."""

import functools
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jheston.contracts.base import Contract
from jheston.contracts.crossing import Track, lower, running_lowest
from jheston.contracts.curvature import curved, law_of, track_of, with_direction
from jheston.contracts.lognormal import FAR, expected_vanilla
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import KINDS, check_list, every_node, joined, monitoring_rules, payment_rules
from jheston.numerics.arrays import increments
from jheston.record import Real, Rule, number, static


class Barrier(Contract):
    """A call or a put that dies ("out") or comes to life ("in") when the asset touches ``barrier``.

    Attributes:
        strike: A number, or an array of them.
        knock: "up-and-out", "up-and-in", "down-and-out" or "down-and-in".
        kind: "call" or "put".
        monitoring: The increasing times at which the barrier is watched, or None for continuously.
        rebate: Cash in place of the option: at the hit for a knock-out, and at the end for a knock-in.
        crossed: Whether the barrier was touched before today. It is needed once a monitoring date is
            past. A knock-out that is crossed has had its rebate, and is worth nothing.
        payment: When the option pays, if not at ``expiry``.
    """

    _time_fields: ClassVar[tuple[str, ...]] = ("expiry", "monitoring", "payment")

    strike: Real = number(above=0, ndim=None)
    expiry: Real = number(at_least=0)
    barrier: Real = number(above=0)
    knock: str = static(
        default="up-and-out", choices=("up-and-out", "up-and-in", "down-and-out", "down-and-in")
    )
    kind: str = static(default="call", choices=KINDS)
    monitoring: Real = number(ndim=1, default=None)
    rebate: Real = number(at_least=0, default=None)
    crossed: bool | None = static(default=None, choices=(None, True, False))
    payment: Real = number(at_least=0, default=None)

    @property
    def _continuous(self) -> bool:
        return self.monitoring is None and not self.crossed

    def _check_structure(self) -> None:
        if self.monitoring is not None:
            check_list(self, "monitoring", 1)

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield from payment_rules(self.payment, self.expiry)
        if self.monitoring is not None:
            yield from monitoring_rules("monitoring", self.monitoring, self.expiry, self.crossed)

    def _dates(self) -> Real:
        return joined(None if self.crossed else self.monitoring, self.expiry, self.payment)

    def _derivative_order(self, smooth: bool) -> int:
        return 2 if smooth else 1 if self.crossed else 0

    def _payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        kind = _Kind(1 if self.kind == "call" else -1, 1 if "up" in self.knock else -1, "out" in self.knock)
        strike, discount = jnp.asarray(self.strike)[..., None], paths.discount[-1]
        if self.crossed:
            at_expiry = (
                (paths.log_mean[0], paths.variance[0]) if smooth else (paths.log_spot[0], jnp.zeros(()))
            )
            return (not kind.out) * discount * expected_vanilla(*at_expiry, strike, kind.sign)
        if self._continuous:
            seen = every_node(paths)
            at_hit = seen.discount - increments(seen.discount - seen.discount[0]) / 2
        else:
            seen = paths.take(slice(len(self.monitoring) + 1))
            at_hit = seen.discount[:-1]
        # Measured from the barrier, and turned so that it is above.
        law, noise = law_of(seen, jnp.log(self.barrier), kind.side, self._continuous)
        if not self._continuous:
            past = jnp.append(jnp.asarray(self.monitoring) < 0, False)[:, None]
            law = law._replace(mean=jnp.where(past, -1, law.mean))
        terms = _Terms(strike, self.barrier, self.rebate, discount, at_hit)
        if not smooth:
            return _sampled(kind, track_of(law, noise), terms)
        payoff = functools.partial(_smoothed, kind)
        return curved(payoff, law, with_direction(law, noise), terms=terms, mirror=True)


class _Kind(NamedTuple):
    sign: int  # +1 for a call
    side: int  # +1 for a barrier above
    out: bool


class _Terms(NamedTuple):
    strike: jax.Array
    barrier: Real
    rebate: Real
    discount: jax.Array
    discount_at_hit: jax.Array  # for each row that is watched


def _sampled(kind: _Kind, track: Track, terms: _Terms) -> jax.Array:
    clear = track.peaks()[: len(terms.discount_at_hit)] < 0
    alive = running_lowest(clear.astype(track.base.dtype))
    vanilla = jnp.maximum(kind.sign * (terms.barrier * jnp.exp(kind.side * track.base[-1]) - terms.strike), 0)
    value = terms.discount * vanilla * (alive[-1] if kind.out else 1 - alive[-1])
    return value if terms.rebate is None else value + _rebate(kind, alive, terms)


def _smoothed(kind: _Kind, track: Track, terms: _Terms, _: None) -> jax.Array:
    limits = track.limits(0.0)[: len(terms.discount_at_hit)]
    limit = limits.min(0)
    at_strike = track.take(-1).limits(kind.side * jnp.log(terms.strike / terms.barrier))

    def vanilla(moment: functools.partial[jax.Array], limit: jax.Array) -> jax.Array:
        """The option's mean over Z < limit, given the moments of the asset there."""
        ends = jnp.stack(jnp.broadcast_arrays(lower(limit, at_strike), limit))
        gains = kind.sign * (terms.barrier * moment(ends, kind.side) - terms.strike * moment(ends, 0))
        return gains[1] - gains[0] if kind.sign == kind.side else gains[0]

    value = vanilla(functools.partial(track.survival, 0.0), limit)
    if not kind.out:
        value = vanilla(functools.partial(track.below), jnp.full_like(limit, FAR)) - value
    if terms.rebate is None:
        return terms.discount * value
    if not kind.out:
        alive = track.survival(0.0, limit[None])
    elif track.bridge_variance is None:
        alive = track.below(running_lowest(limits))
    else:
        alive = jnp.concatenate([track.below(limits[:1]), track.survival(0.0, running_lowest(limits)[1:])])
    return terms.discount * value + _rebate(kind, alive, terms)


def _rebate(kind: _Kind, alive: jax.Array, terms: _Terms) -> jax.Array:
    """Its value, given the chance that the barrier is untouched up to each row."""
    if kind.out:
        return terms.rebate * (terms.discount_at_hit * increments(1 - alive)).sum(0)
    return terms.rebate * terms.discount * alive[-1]
