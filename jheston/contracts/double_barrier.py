"""Calls and puts that either of two barriers knocks in or out."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.corridor import Corridor, in_corridor
from jheston.contracts.crossing import Track, lower
from jheston.contracts.escrow import less, positive_less
from jheston.contracts.lognormal import FAR
from jheston.contracts.monitored import KnockOption
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import sign_of
from jheston.record import Real, Rule, number, static


class DoubleBarrier(KnockOption):
    """A call or a put that dies or comes to life when the asset touches ``lower`` or ``upper``.

    Attributes:
        strike: A number, or an array of them.
        knock: "out" or "in".
        kind: "call" or "put".
        monitoring: The increasing times at which the barriers are watched, or None for continuously.
        rebate: Cash in place of the option: at the hit for a knock-out, and at the end for a knock-in.
        crossed: Whether either barrier was touched before today. It is needed once a monitoring date is
            past. A knock-out that is crossed has had its rebate, and is worth nothing.
        past_fixings: A list of the asset's level at an ``expiry`` that has come.
        payment: When the option pays, if not at ``expiry``. With it and ``crossed``, ``expiry`` may be past.
    """

    lower: Real = number(above=0)
    upper: Real = number(above=0)
    knock: str = static(default="out", choices=("out", "in"))

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield Rule("upper", self.upper, self.upper > self.lower, "above lower")

    def _is_clear(self, level: Real) -> Real:
        return (self.lower < level) & (level < self.upper)

    def _padded(self, length: Callable[[int], int]) -> Self:
        padded = super()._padded(length)
        return padded._unchecked(rebate=0.0) if padded.rebate is None else padded

    def _live_payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        strike, rebate = jnp.asarray(self.strike)[..., None], self.rebate
        escrow = paths._escrow_on(0 if self.monitoring is None else len(self.monitoring))
        return in_corridor(
            _knocked,
            paths,
            smooth,
            levels=[self.upper, self.lower],
            monitoring=self.monitoring,
            pays_at_hit=rebate is not None and self.knock != "in",
            terms=_Terms(sign_of(self), self._knocks_out, strike, rebate, paths.discount[-1], escrow),
        )


class _Terms(NamedTuple):
    sign: Real  # +1 for a call
    out: Real  # 1 for a knock-out, else 0
    strike: jax.Array
    rebate: Real
    discount: jax.Array
    escrow: Real  # at expiry


def _knocked(corridor: Corridor, terms: _Terms) -> jax.Array:
    track, sign, call = corridor.track, terms.sign, terms.sign > 0
    # Upside down, so that an asset with no noise that is on the strike counts as below it.
    at_strike = -Track(-track.base[-1], track.slope[-1]).limits(
        -jnp.log(positive_less(terms.strike, terms.escrow))
    )
    powers = np.reshape([1.0, 0.0], (2, *[1] * at_strike.ndim))

    def option(moments: jax.Array) -> jax.Array:
        return sign * (moments[0] - less(terms.strike, terms.escrow) * moments[1])

    paying = jnp.where(call, at_strike, -FAR), jnp.where(call, FAR, at_strike)
    low, high = -lower(-corridor.low[-1], -paying[0]), lower(corridor.high[-1], paying[1])
    value = option(corridor.moment(low, high, powers))
    vanilla = option(track.below(paying[1], powers) - track.below(paying[0], powers))
    value = terms.discount * jnp.where(terms.out > 0, value, vanilla - value)
    if terms.rebate is None:
        return value
    alive, at_hit = corridor.untouched()
    return value + terms.rebate * jnp.where(terms.out > 0, at_hit, terms.discount * alive)
