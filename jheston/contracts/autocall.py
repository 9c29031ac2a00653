"""Autocallable notes."""

import functools
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.crossing import Track, lower, running_lowest
from jheston.contracts.curvature import curved, law_of, with_direction
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import Scheduled, check_list, joined, monitoring_rules
from jheston.record import Real, Rule, number, static

_BY_FIXING = ("autocall_barrier", "coupon_barrier", "coupon")


class Autocall(Scheduled):
    """A note that pays coupons, ends early when the asset is high, and shares its loss when it is low.

    On each fixing, the note pays ``coupon`` if the asset is at or above ``coupon_barrier``. At or above
    ``autocall_barrier`` it pays the coupon and the notional, and ends. If it is never called it repays
    the notional, times min(S/``strike``, 1) if the asset was below ``knock_in_barrier``.
    Levels are in the asset's units, so they stay put when spot moves.

    Attributes:
        fixings: Increasing times in years, past ones included.
        strike: The strike of the knock-in put: usually the asset's level at issue.
        autocall_barrier: One level, or one for each fixing.
        coupon: The share of the notional that a fixing pays: one, or one for each fixing.
        coupon_barrier: One level, or one for each fixing. None is ``autocall_barrier``, and 0 always pays.
        memory: Whether a coupon that is paid brings all the missed ones with it.
        knock_in_barrier: The level below which the put comes to life. None protects the notional.
        knock_in_monitoring: The times at which that level is watched. None is the last fixing alone.
        notional: The amount that is repaid.
        past_fixings: The recorded values of the first fixings. What they have paid is left out.
        missed_coupons: How many coupons, of the first one's size, were missed before ``fixings`` begins.
        crossed: Whether the put was knocked in before today. It is needed once a date of
            ``knock_in_monitoring`` is past.
        payment: For each fixing, when it is paid, if not on the day.
    """

    _time_fields: ClassVar[tuple[str, ...]] = ("fixings", "knock_in_monitoring", "payment")

    strike: Real = number(above=0)
    autocall_barrier: Real = number(above=0, ndim=None)
    coupon: Real = number(at_least=0, ndim=None)
    coupon_barrier: Real = number(at_least=0, ndim=None, default=None)
    memory: bool = static(default=True, choices=(True, False))
    knock_in_barrier: Real = number(above=0, default=None)
    knock_in_monitoring: Real = number(ndim=1, default=None)
    notional: Real = number(above=0, default=1.0)
    missed_coupons: Real = number(at_least=0, default=None)
    crossed: bool | None = static(default=None, choices=(None, True, False))
    payment: Real = number(ndim=1, default=None)

    def _check_structure(self) -> None:
        super()._check_structure()
        each = np.shape(self.fixings)[-1:]
        for name in (*_BY_FIXING, "payment"):
            value, single = getattr(self, name), name != "payment"
            if value is not None and np.shape(value) != each and not (single and np.ndim(value) == 0):
                raise ValueError(
                    f"Autocall: {name} has shape {np.shape(value)}; it must be {'one number or ' * single}"
                    f"a list with an entry for each of the {each[0]} fixings"
                )
        if self.knock_in_monitoring is not None:
            check_list(self, "knock_in_monitoring", 1)
        if self.knock_in_barrier is None and (self.knock_in_monitoring is not None or self.crossed):
            raise ValueError(
                "Autocall: knock_in_barrier is None; knock_in_monitoring and crossed need a level"
            )
        if self.missed_coupons is not None and not self.memory:
            raise ValueError(f"Autocall: missed_coupons is {self.missed_coupons}; it needs memory=True")

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.payment is not None:
            yield Rule("payment", self.payment, self.payment >= self.fixings, "no earlier than its fixing")
        if self.knock_in_monitoring is not None:
            last = self.fixings[..., -1:]
            yield from monitoring_rules("knock_in_monitoring", self.knock_in_monitoring, last, self.crossed)

    def _payment_rule(self) -> Rule:
        last = self._paid_on[..., -1]
        return Rule("the last payment", last, last >= 0, "at least 0, or the note has ended")

    @property
    def _paid_on(self) -> Real:
        return self.fixings if self.payment is None else self.payment

    def _dates(self) -> Real:
        return joined(self.fixings, self.knock_in_monitoring, self.payment)

    def _derivative_order(self, smooth: bool) -> int:
        return 2 if smooth else 0

    def _payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        count, seen = len(self.fixings), self._observed(paths)
        discount = seen.discount if self.payment is None else paths.discount[-count:]
        discount = discount * (jnp.asarray(self._paid_on) >= 0)[:, None]
        coupons = jnp.broadcast_to(self.coupon, count)[:, None]
        if self.missed_coupons is not None:
            coupons = coupons.at[0].multiply(1 + self.missed_coupons)
        terms, levels = _Terms(discount, coupons, self.strike), self._levels()
        if self.knock_in_monitoring is not None:
            dates = joined(self.fixings, self.knock_in_monitoring)
            means = jnp.concatenate([seen.log_mean, paths.log_mean[count : len(dates)]])
            order = jnp.argsort(dates)
            seen = paths.take(order)._replace(log_mean=means[order])
            terms = terms._replace(rows=jnp.argsort(order))
        if not smooth:
            return self.notional * _sampled(self.memory, seen.log_spot, terms, levels)
        law, noise = law_of(seen)
        payoff = functools.partial(_smoothed, self.memory)
        return self.notional * curved(payoff, law, with_direction(law, noise), terms=terms, levels=levels)

    def _levels(self) -> "_Levels":
        call = _log_level(self.autocall_barrier)
        coupon = call if self.coupon_barrier is None else lower(_log_level(self.coupon_barrier), call)
        if self.knock_in_barrier is None:
            return _Levels(call, coupon, None)
        knock_in = _log_level(self.knock_in_barrier)
        if self.crossed:
            knock_in = jnp.full_like(knock_in, _OUT_OF_REACH)
        elif self.knock_in_monitoring is not None:
            knock_in = jnp.where(jnp.asarray(self.knock_in_monitoring)[:, None] < 0, -_OUT_OF_REACH, knock_in)
        return _Levels(call, coupon, knock_in)


# The logarithm of a level that no path reaches.
_OUT_OF_REACH = 1e3


def _log_level(level: Real) -> jax.Array:
    level = jnp.atleast_1d(level)[:, None]
    return jnp.where(level > 0, jnp.log(jnp.where(level > 0, level, 1)), -_OUT_OF_REACH)


class _Levels(NamedTuple):
    call: jax.Array
    coupon: jax.Array
    knock_in: jax.Array | None


class _Terms(NamedTuple):
    discount: jax.Array
    coupons: jax.Array
    strike: Real
    rows: jax.Array | None = None  # where the fixings, then the knock-in's own dates, lie in time order

    def split(self) -> tuple[jax.Array | slice, jax.Array | slice]:
        """The rows of the fixings, and those on which the knock-in is watched."""
        if self.rows is None:
            return slice(None), slice(-1, None)
        return self.rows[: len(self.coupons)], self.rows[len(self.coupons) :]


def _sampled(memory: bool, log_spot: jax.Array, terms: _Terms, levels: _Levels) -> jax.Array:
    fixings, watched = terms.split()
    uncalled, unpaid = ((log_spot[fixings] < level).astype(log_spot.dtype) for level in levels[:2])
    alive = running_lowest(uncalled)
    value = _cash(memory, alive, unpaid, terms)
    if levels.knock_in is None:
        return value
    loss = jnp.maximum(1 - jnp.exp(log_spot[-1]) / terms.strike, 0)
    return value - terms.discount[-1] * alive[-1] * (log_spot[watched] < levels.knock_in).any(0) * loss


def _smoothed(memory: bool, track: Track, terms: _Terms, levels: _Levels) -> jax.Array:
    fixings, watched = map(track.take, terms.split())
    alive = running_lowest(fixings.limits(levels.call))
    value = _cash(memory, track.below(alive), track.below(fixings.limits(levels.coupon)), terms)
    if levels.knock_in is None:
        return value
    knocked = lower(watched.limits(levels.knock_in).max(0), alive[-1])
    losing = lower(knocked, fixings.take(-1).limits(jnp.log(terms.strike)))
    return value - terms.discount[-1] * (fixings.below(losing) - fixings.below(losing, 1) / terms.strike)


def _cash(memory: bool, alive: jax.Array, unpaid: jax.Array, terms: _Terms) -> jax.Array:
    """The coupons and the notional, from the chances of outliving each fixing and of missing its coupon.

    The events are nested, as each is a limit on one variate, so the chance of several is the lowest.
    """
    before = jnp.concatenate([jnp.ones_like(alive[:1]), alive[:-1]])
    if memory:
        numbers = jnp.arange(len(alive))

        def settle(owed: jax.Array, fixing: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
            number, reached, missed = fixing
            owed = jnp.where(numbers[:, None] == number, reached, owed)
            left = lower(owed, missed)
            return left, terms.coupons[:, 0] @ (owed - left)

        coupons = jax.lax.scan(settle, jnp.zeros_like(alive), (numbers, before, unpaid))[1]
    else:
        coupons = terms.coupons * (before - lower(before, unpaid))
    return (terms.discount * (coupons + before - alive)).sum(0) + terms.discount[-1] * alive[-1]
