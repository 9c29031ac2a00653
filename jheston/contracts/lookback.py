"""Options on the highest or lowest value of the asset."""

import math
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.continuous import continuous_law, on_every_row
from jheston.contracts.crossing import Track, lower
from jheston.contracts.curvature import law_of, track_of, twice_differentiable, with_direction
from jheston.contracts.held_spot import order_with_spot_held, with_spot_held
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import KINDS, Watched, sign_of, with_sign
from jheston.numerics.derivatives import limit_derivatives, score
from jheston.record import Real, Rule, derived, number, static

# A log-return below any that a path reaches.
_NO_RECORD = -40.0


class Lookback(Watched):
    """A call or a put on the asset's extreme, over ``fixings`` or continuously from today to ``expiry``.

    With a strike K, a call pays max(highest − K, 0) and a put max(K − lowest, 0). With none, a call
    pays S − lowest and a put highest − S, where S is the last value observed.

    Attributes:
        strike: A number, an array of them, or None for a floating strike.
        fixings: Increasing times in years, past ones included. A fixing at 0 is today's spot.
        expiry: In place of ``fixings``, the end of continuous observation.
        kind: "call" or "put".
        past_fixings: The recorded values of the first fixings.
        past_extreme: The highest or lowest value so far, whichever the payoff uses. It stands for any
            past fixings that ``past_fixings`` leaves out.
        payment: When the payoff is paid, if not on the last observation.
    """

    strike: Real = number(above=0, ndim=None, default=None)
    kind: str = static(default="call", choices=KINDS)
    past_extreme: Real = number(above=0, default=None)
    _sign: Real = derived()

    def _history_rule(self, recorded: np.ndarray) -> Rule:
        covered = np.full(len(recorded), self.past_extreme is not None)
        covered[-1] &= self.strike is not None
        allowed = "at least 0, or in the past with its value in past_fixings"
        if self.past_extreme is None:
            allowed += " or the extreme so far in past_extreme"
        return Rule("fixings", self.fixings, recorded | covered | (self.fixings >= 0), allowed)

    def _padded(self, length: Callable[[int], int]) -> Self:
        beaten = math.exp(self._side * _NO_RECORD) if self.past_extreme is None else self.past_extreme
        return with_sign(super()._padded(length))._unchecked(past_extreme=beaten)

    @property
    def _side(self) -> Real:
        """+1 if the extreme is the highest value."""
        return -sign_of(self) if self.strike is None else sign_of(self)

    @property
    def _smooths_escrowed(self) -> bool:
        return not self.continuous

    @property
    def _escrowed_order(self) -> int:
        on_returns = self.strike is None and self.past_extreme is None
        return 1 if self.continuous else order_with_spot_held(self, on_returns)

    def derivative_order(self, smooth: bool) -> int:
        return 2 if smooth else 1

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        if smooth and paths.escrow is not None:
            return with_spot_held(self, paths)
        seen, today, side = self._observed(paths), paths.log_spot_today, self._side
        # Measured from today's spot, and turned so that the extreme is the highest point.
        law, noise = (continuous_law if self.continuous else law_of)(seen, today, side)
        record = self._record(side, today)[..., None]
        if not self.continuous:
            law = law._replace(mean=jnp.where(jnp.asarray(self.fixings)[:, None] > 0, law.mean, _NO_RECORD))
        if smooth:
            held = jax.lax.stop_gradient(record)
            extreme = twice_differentiable(_extreme, law, noise, terms=(side, held))
            extreme += _change_with_record(side, track_of(law, with_direction(law, noise)), record)
        elif seen.escrow is None:
            extreme = _extreme(track_of(law, noise), (side, record), None)
        else:
            escrow = on_every_row(seen, seen.escrow)[1:] / jnp.exp(today)
            extreme = _extreme_with_escrow(track_of(law, noise), side, record, escrow)
        if self.strike is not None:
            against = jnp.asarray(self.strike)[..., None]
        else:
            against = jnp.exp(seen.log_spot[-1])
        return paths.discount[-1] * side * (jnp.exp(today) * extreme - against)

    def _record(self, side: Real, today: Real) -> jax.Array:
        """The level to beat: the best of the strike and of all that is known. A tie goes to the fixed one."""
        record = jnp.full((), _NO_RECORD)
        for level in (self.strike, self.past_extreme):
            if level is not None:
                record = -lower(-record, -side * (jnp.log(level) - today))
        sees_today: Real = True
        if not self.continuous:
            recorded, logs = self._past()
            record = -lower(-record, -jnp.where(recorded, side * (logs - today), _NO_RECORD).max())
            sees_today = jnp.any(~recorded & (self.fixings == 0))
        return jnp.where(sees_today & (record < 0), 0, record)


def _extreme(track: Track, terms: tuple[Real, jax.Array], _: None) -> jax.Array:
    side, record = terms
    return jnp.exp(-side * lower(-record, -track.highest()))


def _extreme_with_escrow(track: Track, side: Real, record: jax.Array, escrow: jax.Array) -> jax.Array:
    """``_extreme`` for a continuous track, with the dividends' value in each step added to its peak."""
    held = jax.lax.stop_gradient((track, escrow))
    step = (side * (jnp.exp(side * held[0].peaks()) + held[1])).argmax(0)
    best = jnp.exp(side * track.peaks(step[None])[0]) + escrow[step, 0]
    return jnp.exp(-side * lower(-record, -side * jnp.log(best)))


def _change_with_record(side: Real, track: Track, record: jax.Array) -> jax.Array:
    """Zero, with the first two derivatives that the record gives to the mean of ``_extreme``.

    That mean's slope in the record is a no-touch price, which the track smooths. Its integral from the
    present record, by the midpoint rule, is exact to second order.
    """
    refusal = "third derivatives of Lookback would miss a kink; take differences of the second"
    change = score(limit_derivatives(record, 2, refusal))
    middle = record - change / 2
    limit = jnp.vectorize(track.lowest, signature="(1)->(p)")(middle)
    return score(side * change * jnp.exp(side * middle) * track.survival(middle, may_touch=True)(limit))
