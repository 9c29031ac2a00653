"""Cash that is paid if the asset touches a level, or if it never does."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Self

import jax
import numpy as np

from jheston.contracts.corridor import Corridor, in_corridor
from jheston.contracts.monitored import Monitored
from jheston.contracts.paths import Paths
from jheston.record import Real, Rule, derived, number, static

# A level this high, or its inverse, is out of any asset's reach and within float32's.
_NEVER = 1e30


class Touch(Monitored):
    """Pays ``notional`` if the asset touches ``lower`` or ``upper`` by ``expiry``, or if it does not.

    Attributes:
        lower, upper: Levels in the asset's units. Give one, or both for a double one-touch or no-touch.
        kind: "one-touch" or "no-touch".
        paid: "at-expiry", or for a one-touch "at-hit".
        monitoring: The increasing times at which the levels are watched, or None for continuously.
        crossed: Whether a level was touched before today. It is needed once a monitoring date is past.
            A crossed one-touch is a bond if it is paid at expiry, and has been paid if at the hit.
        payment: When one that is paid at expiry pays, if later. With it and ``crossed``, ``expiry`` may be
            past.
    """

    lower: Real = number(above=0, default=None)
    upper: Real = number(above=0, default=None)
    kind: str = static(default="one-touch", choices=("one-touch", "no-touch"))
    paid: str = static(default="at-expiry", choices=("at-expiry", "at-hit"))
    notional: Real = number(above=0, default=1.0)
    _side: Real = derived()
    _shares: Real = derived()

    def _check_structure(self) -> None:
        super()._check_structure()
        if self.lower is None and self.upper is None:
            raise ValueError("Touch: lower and upper are both None; give one of them, or both")
        if self.kind == "no-touch" and self.paid == "at-hit":
            raise ValueError("Touch: paid is 'at-hit'; a no-touch has no hit, and must be paid 'at-expiry'")

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.lower is not None and self.upper is not None:
            yield Rule("upper", self.upper, self.upper > self.lower, "above lower")
        if self.paid == "at-hit" and self.payment is not None:
            allowed = "left out of a live one-touch that is paid at the hit"
            yield Rule("payment", self.payment, self.expiry < 0, allowed)

    @property
    def _outcomes(self) -> "_Outcomes":
        if self._shares is not None:
            return _Outcomes(*self._shares)
        at_hit, no_touch = float(self.paid == "at-hit"), float(self.kind == "no-touch")
        return _Outcomes(at_hit, 1 - at_hit - no_touch, no_touch)

    @property
    def _share_owed(self) -> Real:
        return self._outcomes.touched if self.crossed else self._outcomes.untouched

    @property
    def _levels(self) -> tuple[list[Real], Real]:
        """The ``levels`` and the ``side`` of ``in_corridor``."""
        if self.upper is None:
            return [self.lower], -1
        if self.lower is None:
            return [self.upper], 1 if self._side is None else self._side
        return [self.upper, self.lower], 1

    def _padded(self, length: Callable[[int], int]) -> Self:
        shares = _Outcomes(0.0, self._share_owed, 0.0) if self._known_decided else self._outcomes
        padded = super()._padded(length)._unchecked(kind=None, paid=None, _shares=np.array(shares))
        levels, side = self._levels
        if padded.continuous and len(levels) == 1:
            # Watching a second level all the time would double the work.
            return padded._unchecked(lower=None, upper=levels[0], _side=float(side))
        return padded._unchecked(lower=self.lower or 1 / _NEVER, upper=self.upper or _NEVER)

    def _decided_payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        return self.notional * self._share_owed * paths.discount[-1]

    def _live_payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        levels, side = self._levels
        return self.notional * in_corridor(
            _cash,
            paths,
            smooth,
            levels=levels,
            side=side,
            monitoring=self.monitoring,
            pays_at_hit=self.paid != "at-expiry",
            terms=(self._outcomes, paths.discount[-1]),
        )


class _Outcomes(NamedTuple):
    """The share of the notional that is paid at the hit, at the end after a hit, and at the end with none."""

    at_hit: Real
    touched: Real
    untouched: Real


def _cash(corridor: Corridor, terms: tuple[_Outcomes, jax.Array]) -> jax.Array:
    (shares, discount), (alive, at_hit) = terms, corridor.untouched()
    return shares.at_hit * at_hit + discount * (shares.touched * (1 - alive) + shares.untouched * alive)
