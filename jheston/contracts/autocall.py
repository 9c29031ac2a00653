"""Autocallable notes."""

import functools
from collections.abc import Callable, Iterator
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.continuous import continuous_law, rows_per_step
from jheston.contracts.crossing import Track, lower, running_lowest
from jheston.contracts.curvature import law_of, track_of, twice_differentiable, with_direction
from jheston.contracts.escrow import less, positive_less
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import Scheduled, check_list, every_node, joined, monitoring_rules
from jheston.numerics.arrays import padded_to, row_of
from jheston.numerics.derivatives import limit_derivatives
from jheston.record import Real, Rule, number, static

_BY_FIXING = ("autocall_barrier", "coupon_barrier", "coupon")
_MOVING_LEVELS = (
    "with cash dividends, second derivatives in this note's knock-in, dates or curves would miss a kink; "
    "take differences of the first"
)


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
        continuous_knock_in: Watch that level all the time instead, from today to the last fixing.
        notional: The amount that is repaid.
        past_fixings: The recorded values of the first fixings. What they have paid is left out.
        missed_coupons: How many coupons, of the first one's size, were missed before ``fixings`` begins.
        crossed: Whether the put was knocked in before today. It is needed once a date of
            ``knock_in_monitoring`` is past.
        payment: For each fixing, when it is paid, if not on the day.
    """

    time_fields: ClassVar[tuple[str, ...]] = ("fixings", "knock_in_monitoring", "payment")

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
    continuous_knock_in: bool = static(default=False, choices=(True, False))

    @property
    def continuous(self) -> bool:
        return self.continuous_knock_in and not self.crossed

    @property
    def _smooths_escrowed(self) -> bool:
        return True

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
        watched = self.knock_in_monitoring is not None
        if self.knock_in_barrier is None and (watched or self.continuous_knock_in or self.crossed):
            raise ValueError(
                "Autocall: knock_in_barrier is None; knock_in_monitoring, continuous_knock_in and crossed "
                "need a level"
            )
        if watched and self.continuous_knock_in:
            raise ValueError("Autocall: continuous_knock_in is True; it needs knock_in_monitoring left out")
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

    def _padded(self, length: Callable[[int], int]) -> Self:
        padded, count = super()._padded(length), len(self.fixings)
        given = {name: getattr(self, name) for name in _BY_FIXING} | {"payment": self._paid_on}
        if self.coupon_barrier is None:
            given["coupon_barrier"] = self.autocall_barrier
        size = len(padded.fixings)
        lists = {name: padded_to(np.broadcast_to(each, count), size) for name, each in given.items()}
        lists["coupon"][count:] = 0
        if (watched := self.knock_in_monitoring) is not None:
            lists["knock_in_monitoring"] = padded_to(watched, length(len(watched)))
        missed = 0.0 if self.missed_coupons is None else self.missed_coupons
        return padded._unchecked(**lists, missed_coupons=missed, crossed=bool(self.crossed))

    def dates(self) -> Real:
        return joined(self.fixings, self.knock_in_monitoring, self.payment)

    def derivative_order(self, smooth: bool) -> int:
        return 2 if smooth else 0

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        count, seen = len(self.fixings), self._observed(paths)
        discount = seen.discount if self.payment is None else paths.discount[-count:]
        discount = discount * (jnp.asarray(self._paid_on) >= 0)[:, None]
        coupons = jnp.broadcast_to(self.coupon, count)[:, None]
        if self.missed_coupons is not None:
            coupons = coupons.at[0].multiply(1 + self.missed_coupons)
        terms = _Terms(discount, coupons, self.strike, seen._escrow_on(-1))
        levels = self._levels(paths, seen)
        if self.continuous:
            return self.notional * self._watched_throughout(paths, smooth, terms, levels)
        if self.knock_in_monitoring is not None:
            dates = joined(self.fixings, self.knock_in_monitoring)
            means = jnp.concatenate([seen.log_mean, paths.log_mean[count : len(dates)]])
            order = jnp.argsort(dates)
            seen = paths.take(order)._replace(log_mean=means[order])
            terms = terms._replace(rows=jnp.argsort(order))
        if not smooth:
            fixings, watched = (seen._log_driven[rows] for rows in terms.split())
            knocked = None if levels.knock_in is None else (watched < levels.knock_in).any(0)
            return self.notional * _sampled(self.memory, fixings, knocked, terms, levels)
        law, noise = law_of(seen)
        payoff = functools.partial(_smoothed, self.memory)
        return self.notional * twice_differentiable(
            payoff, law, with_direction(law, noise), terms=terms, levels=levels
        )

    def _watched_throughout(
        self, paths: Paths, smooth: bool, terms: "_Terms", levels: "_Levels"
    ) -> jax.Array:
        count = len(self.fixings)
        fine, origin = every_node(paths, count - 1), jax.lax.stop_gradient(jnp.log(self.knock_in_barrier))
        assert paths.nodes is not None
        if fine.escrow is None:
            on_nodes = on_fixings = origin
            level = origin - jnp.log(self.knock_in_barrier)
        else:
            on_nodes = jnp.log(positive_less(self.knock_in_barrier, fine.escrow))
            on_nodes = limit_derivatives(on_nodes, 1, _MOVING_LEVELS)
            on_fixings, level = on_nodes[paths.nodes[:count]], jnp.zeros(())
        # Measured from the barrier, and turned so that it is above.
        law, noise = continuous_law(fine, on_nodes, -1)
        recorded, logs = (each[:, None] for each in self._past())
        terms = terms._replace(
            rows=rows_per_step(fine) * paths.nodes[:count], origin=on_fixings, recorded=recorded, logs=logs
        )
        level = jnp.where(self.fixings[-1] < 0, _OUT_OF_REACH, level)
        level = jnp.where((recorded & (logs < origin)).any(), -_OUT_OF_REACH, level)
        levels = levels._replace(knock_in=level)
        if smooth:
            payoff = functools.partial(_smoothed_throughout, self.memory)
            return twice_differentiable(
                payoff, law, with_direction(law, noise), terms=terms, levels=levels, mirror=True
            )
        track = track_of(law, noise)
        knocked = track.highest() >= level
        return _sampled(self.memory, terms.fixings_on(track).base, knocked, terms, levels)

    def _levels(self, paths: Paths, fixings: Paths) -> "_Levels":
        call = coupon = _log_level(self.autocall_barrier, fixings.escrow)
        if self.coupon_barrier is not None:
            coupon = lower(_log_level(self.coupon_barrier, fixings.escrow), call)
        if self.knock_in_barrier is None:
            return _Levels(call, coupon, None)
        if self.knock_in_monitoring is None:
            escrow = fixings._escrow_on(slice(-1, None))
        else:
            escrow = paths._escrow_on(len(self.fixings) + np.arange(len(self.knock_in_monitoring)))
        knock_in = _log_level(self.knock_in_barrier, escrow)
        if self.crossed:
            knock_in = jnp.full_like(knock_in, _OUT_OF_REACH)
        elif self.knock_in_monitoring is not None:
            knock_in = jnp.where(jnp.asarray(self.knock_in_monitoring)[:, None] < 0, -_OUT_OF_REACH, knock_in)
        return _Levels(call, coupon, knock_in)


# The logarithm of a level that no path reaches.
_OUT_OF_REACH = 1e3


def _log_level(level: Real, escrow: Real) -> jax.Array:
    level = less(jnp.atleast_1d(level)[:, None], escrow)
    return jnp.where(level > 0, jnp.log(jnp.where(level > 0, level, 1)), -_OUT_OF_REACH)


class _Levels(NamedTuple):
    call: jax.Array
    coupon: jax.Array
    knock_in: jax.Array | None


class _Terms(NamedTuple):
    discount: jax.Array
    coupons: jax.Array
    strike: Real
    escrow: Real  # on the last fixing
    rows: jax.Array | None = None  # where the fixings, then the knock-in's own dates, lie in time order
    origin: Real = None  # the logarithm from which a continuous track is measured, on the fixings
    recorded: Real = None  # which fixings are past, and so not on such a track
    logs: Real = None  # their logarithms

    def fixings_on(self, turned: Track) -> Track:
        """ln S on the fixings, from a continuous track that is upside down. Z changes sign too."""
        assert self.rows is not None
        seen = turned.take(self.rows)
        return seen._replace(base=jnp.where(self.recorded, self.logs, self.origin - seen.base))

    def put_cash(self, chance: Real) -> Real:
        """The put's cash leg, as a share of the notional, where it is exercised with this chance."""
        return chance if self.escrow is None else chance * (1 - self.escrow / self.strike)

    def split(self) -> tuple[jax.Array | slice, jax.Array | slice]:
        """The rows of the fixings, and those on which the knock-in is watched."""
        if self.rows is None:
            return slice(None), slice(-1, None)
        return self.rows[: len(self.coupons)], self.rows[len(self.coupons) :]


def _sampled(memory: bool, fixings: jax.Array, knocked: Real, terms: _Terms, levels: _Levels) -> jax.Array:
    uncalled, unpaid = ((fixings < level).astype(fixings.dtype) for level in levels[:2])
    alive = running_lowest(uncalled)
    value = _cash(memory, alive, unpaid, terms)
    if knocked is None:
        return value
    return value - terms.discount[-1] * alive[-1] * knocked * jnp.maximum(
        terms.put_cash(1) - jnp.exp(fixings[-1]) / terms.strike, 0
    )


def _smoothed(memory: bool, track: Track, terms: _Terms, levels: _Levels) -> jax.Array:
    fixings, watched = map(track.take, terms.split())
    value, losing = _protected(memory, fixings, terms, levels)
    if levels.knock_in is None:
        return value
    return value - _put(fixings, lower(watched.limits(levels.knock_in).max(0), losing), terms)


def _smoothed_throughout(memory: bool, turned: Track, terms: _Terms, levels: _Levels) -> jax.Array:
    fixings = terms.fixings_on(turned)
    value, losing = _protected(memory, fixings, terms, levels)
    clear, survival = turned.lowest(levels.knock_in), turned.survival(levels.knock_in)
    # The put is lost on the paths that would lose, and never touch the barrier.
    ends = jnp.stack([lower(clear, -losing), clear])
    cash, asset = survival(ends, np.reshape([0, -1], (2, 1, 1)))
    # Once the last fixing is recorded, the track's own end is not what the put pays on.
    origin = terms.origin if terms.escrow is None else terms.origin[-1]
    final = jnp.where(terms.recorded[-1], cash * jnp.exp(terms.logs[-1]), asset * jnp.exp(origin))
    spared = terms.put_cash(cash) - final / terms.strike
    return value - _put(fixings, losing, terms) + terms.discount[-1] * (spared[1] - spared[0])


def _protected(memory: bool, fixings: Track, terms: _Terms, levels: _Levels) -> tuple[jax.Array, jax.Array]:
    """The note with no put, and the Z under which it runs to the end and finishes below the strike."""
    alive = running_lowest(fixings.limits(levels.call))
    value = _cash(memory, fixings.below(alive), fixings.below(fixings.limits(levels.coupon)), terms)
    return value, lower(
        alive[-1], fixings.take(-1).limits(jnp.log(positive_less(terms.strike, terms.escrow)))
    )


def _put(fixings: Track, limit: jax.Array, terms: _Terms) -> jax.Array:
    return terms.discount[-1] * (
        terms.put_cash(fixings.below(limit)) - fixings.below(limit, 1) / terms.strike
    )


def _cash(memory: bool, alive: jax.Array, unpaid: jax.Array, terms: _Terms) -> jax.Array:
    """The coupons and the notional, from the chances of outliving each fixing and of missing its coupon.

    The events are nested, as each is a limit on one variate, so the chance of several is the lowest.
    """
    before = jnp.concatenate([jnp.ones_like(alive[:1]), alive[:-1]])
    value = (terms.discount * (before - alive)).sum(0) + terms.discount[-1] * alive[-1]
    missed, coupons, later = lower(before, unpaid), terms.coupons, jnp.zeros(())
    if memory:
        # Coupons j to i are all owed after i with the least of their chances of a miss. So each chance
        # counts for the coupons since the last one as low, and over the time until the next that is lower.
        since, until = _nearest_lower(jax.lax.stop_gradient(missed))
        so_far = jnp.cumsum(jnp.pad(coupons[:, 0], (1, 0)))
        coupons = so_far[1:, None] - so_far.at[since].get(mode="promise_in_bounds")
        discounts = jnp.broadcast_to(jnp.pad(terms.discount, ((0, 1), (0, 0))), (len(so_far), alive.shape[1]))
        later = jnp.take_along_axis(discounts, until, 0, mode="promise_in_bounds")
    return value + (
        terms.discount * terms.coupons * before - missed * coupons * (terms.discount - later)
    ).sum(0)


def _nearest_lower(rows: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each entry, the row after the last that is as low, or 0; and the next that is lower, or the end."""
    count, numbers = len(rows), np.arange(len(rows), dtype=np.int32)[:, None]

    def compare(early: jax.Array, found: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        late = count - 1 - early
        return (
            jnp.where((early < numbers) & (row_of(rows, early) <= rows), early + 1, found[0]),
            jnp.where((late > numbers) & (row_of(rows, late) < rows), late, found[1]),
        )

    start = jnp.zeros(rows.shape, jnp.int32)
    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(count), compare, (start, start + count))
