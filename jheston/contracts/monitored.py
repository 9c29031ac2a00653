"""The terms that contracts with barriers share, and what they pay once nothing is left to watch."""

from collections.abc import Callable, Iterator
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.contracts.escrow import less
from jheston.contracts.lognormal import expected_vanilla
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import (
    KINDS,
    check_list,
    joined,
    monitoring_rules,
    payment_rules,
    sign_of,
    with_past,
    with_sign,
)
from jheston.numerics.arrays import padded_to
from jheston.record import Real, Rule, concrete, derived, number, static


class Monitored(Contract):
    """A contract that depends on whether the asset touches a level by ``expiry``."""

    time_fields: ClassVar[tuple[str, ...]] = ("expiry", "monitoring", "payment")

    expiry: Real = number()
    monitoring: Real = number(ndim=1, default=None)
    crossed: bool | None = static(default=None, choices=(None, True, False))
    payment: Real = number(at_least=0, default=None)

    @property
    def continuous(self) -> bool:
        return self.monitoring is None and not self._decided

    @property
    def _decided(self) -> bool:
        """Whether nothing is left to watch, by terms that ``jit`` cannot hide."""
        return bool(self.crossed)

    @property
    def _known_decided(self) -> bool:
        """The same, or expired. It is for planning, as a traced ``expiry`` changes it."""
        expiry = concrete(self.expiry)
        return self._decided or (expiry is not None and bool((expiry < 0).all()))

    @property
    def _watches_extremes(self) -> bool:
        return self.continuous and not self._known_decided

    @property
    def _smooths_escrowed(self) -> bool:
        return True

    def _check_structure(self) -> None:
        if self.monitoring is not None:
            check_list(self, "monitoring", 1)

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if missing := " and ".join(self._missing_once_expired()):
            allowed = f"at least 0; one that has expired and is unpaid needs {missing}"
            yield Rule("expiry", self.expiry, self.expiry >= 0, allowed)
        yield from payment_rules(self.payment, self.expiry)
        if self.monitoring is not None:
            yield from monitoring_rules("monitoring", self.monitoring, self.expiry, self.crossed)

    def _missing_once_expired(self) -> list[str]:
        return [name for name in ("payment", "crossed") if getattr(self, name) is None]

    def _padded(self, length: Callable[[int], int]) -> Self:
        """``crossed`` is True for any contract that is decided, and subclasses put its outcome in numbers."""
        watched = None if self._known_decided else self.monitoring
        return self._unchecked(
            monitoring=None if watched is None else padded_to(watched, length(len(watched))),
            payment=self.expiry if self.payment is None else self.payment,
            crossed=self._known_decided or None,
        )

    def dates(self) -> Real:
        return joined(None if self._decided else self.monitoring, self.expiry, self.payment)

    def derivative_order(self, smooth: bool) -> int:
        return 2 if smooth else 1 if self._known_decided else 0

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        if self._decided:
            return self._decided_payoff(paths, smooth)
        live = self._live_payoff(paths, smooth)
        if self._missing_once_expired():
            return live
        return jnp.where(self.expiry < 0, self._decided_payoff(paths, smooth), live)

    def _live_payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        raise NotImplementedError

    def _decided_payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        """The payoff, given that ``crossed`` has the last word."""
        raise NotImplementedError


class KnockOption(Monitored):
    """A call or a put that a touch knocks in or out."""

    strike: Real = number(above=0, ndim=None)
    knock: str = static()
    kind: str = static(default="call", choices=KINDS)
    rebate: Real = number(at_least=0, default=None)
    past_fixings: Real = number(above=0, ndim=1, default=None)
    _sign: Real = derived()
    _out: Real = derived()
    _owed: Real = derived()

    @property
    def _decided(self) -> bool:
        return bool(self.crossed) or self.past_fixings is not None

    @property
    def _knocks_out(self) -> Real:
        """1 for a knock-out, else 0."""
        return int("out" in self.knock) if self._out is None else self._out

    @property
    def _exercisable(self) -> Real:
        """1 if the option is alive by ``crossed``, else 0."""
        return 1 - self._knocks_out if self.crossed else self._knocks_out

    @property
    def _rebate_owed(self) -> Real:
        """The rebate still to pay if ``crossed`` has the last word. A knock-out has had its own."""
        if self._owed is not None:
            return self._owed
        return 0.0 if self.crossed or self.rebate is None else (1 - self._knocks_out) * self.rebate

    def _is_clear(self, level: Real) -> Real:
        """Whether the asset at ``level`` touches no barrier."""
        raise NotImplementedError

    def _check_structure(self) -> None:
        super()._check_structure()
        if self.past_fixings is None:
            return
        subject = f"{type(self).__name__}: past_fixings is {self.past_fixings}"
        if np.shape(self.past_fixings)[-1:] != (1,):
            raise ValueError(f"{subject}; it must be a list of one number, the asset's level at expiry")
        if self.crossed is None:
            raise ValueError(f"{subject}; it needs crossed, to say whether a barrier was touched")

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.past_fixings is None:
            return
        allowed = "at most 0, as past_fixings holds the asset's level at expiry"
        yield Rule("expiry", self.expiry, self.expiry <= 0, allowed)
        if not self.crossed:
            level = self.past_fixings[..., 0]
            unwatched = self.monitoring is not None and self.monitoring[..., -1] < self.expiry
            allowed = "clear of a barrier that is watched at expiry, as crossed is False"
            yield Rule("past_fixings", level, unwatched | self._is_clear(level), allowed)

    def _missing_once_expired(self) -> list[str]:
        unrecorded = self.crossed is not None and self.past_fixings is None and self._exercisable
        return super()._missing_once_expired() + ["past_fixings=[its level at expiry]"] * bool(unrecorded)

    def _padded(self, length: Callable[[int], int]) -> Self:
        padded = with_sign(super()._padded(length))._unchecked(knock=None, _out=float(self._knocks_out))
        if not self._known_decided:
            return padded
        # A crossed knock-in is the option and a crossed knock-out is nothing, so the two cover every outcome.
        return padded._unchecked(
            past_fixings=np.zeros(1) if self.past_fixings is None else self.past_fixings,
            rebate=None,
            _out=1.0 - self._exercisable,
            _owed=float(self._rebate_owed),
        )

    def _decided_payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        end, strike = with_past(paths.take(slice(1)), self.past_fixings), jnp.asarray(self.strike)[..., None]
        law = (end.log_mean[0], end.variance[0]) if smooth else (end._log_driven[0], jnp.zeros(()))
        option = self._exercisable * expected_vanilla(*law, less(strike, end._escrow_on(0)), sign_of(self))
        return paths.discount[-1] * (option + self._rebate_owed)
