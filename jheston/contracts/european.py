"""Calls, puts and digitals: payoffs of the asset on one date."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.contracts.escrow import less, positive_less
from jheston.contracts.lognormal import chance_above, expected_vanilla, sampled_vanilla
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import payment_rules, recorded_logs, with_recorded
from jheston.contracts.smoothing_line import Line, each_entry
from jheston.numerics.crossings import only_root
from jheston.numerics.elementary import normal_cdf
from jheston.numerics.preintegration import beyond
from jheston.record import Real, Rule, array_module, concrete_if_known, derived, number


class European(Contract):
    """A payoff of the asset at ``expiry``. ``strike``, ``expiry`` and ``payment`` broadcast together.

    Attributes:
        payment: When the payoff is paid, if not at ``expiry``.
        past_fixings: Once a single ``expiry`` is past, a list of one value: the asset then.
    """

    _sign: ClassVar[int]  # +1 pays above the strike, -1 below it
    _digital: ClassVar[bool] = False
    time_fields: ClassVar[tuple[str, ...]] = ("expiry", "payment")
    _separate_dates: ClassVar[bool] = True
    _smooths_numerically: ClassVar[bool] = True

    strike: Real = number(above=0, ndim=None)
    expiry: Real = number(ndim=None)
    payment: Real = number(at_least=0, ndim=None, default=None)
    past_fixings: Real = number(above=0, ndim=1, default=None)
    _padded_sign: Real = derived()

    def _check_structure(self) -> None:
        name, (strike, expiry, payment) = type(self).__name__, self._shapes()
        try:
            np.broadcast_shapes(strike, expiry, payment)
        except ValueError:
            paid = "" if self.payment is None else f", with payment {payment}"
            raise ValueError(
                f"{name}: strike has shape {strike} and expiry {expiry}{paid}; they must broadcast"
            ) from None
        if self.past_fixings is not None and np.shape(self.past_fixings) != (*expiry, 1):
            raise ValueError(
                f"{name}: past_fixings is {self.past_fixings}; it must be a list of one value, "
                "the asset at a single expiry"
            )

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.past_fixings is None or self.payment is None:
            allowed = (
                "a finite number, at least 0, unless past_fixings has the asset then and payment is given"
            )
            yield Rule("expiry", self.expiry, self.expiry >= 0, allowed)
        if self.past_fixings is not None:
            yield Rule("expiry", self.expiry, self.expiry <= 0, "at most 0, as past_fixings holds its value")
        yield from payment_rules(self.payment, self.expiry)

    def _shapes(self) -> tuple[tuple[int, ...], ...]:
        return np.shape(self.strike), np.shape(self.expiry), np.shape(self.payment)

    @property
    def _side(self) -> Real:
        """``_sign``, which a padded contract holds as a number."""
        return self._sign if self._padded_sign is None else self._padded_sign

    @property
    def _smooths_escrowed(self) -> bool:
        return True

    @property
    def _payday(self) -> Real:
        return self.expiry if self.payment is None else self.payment

    def _padded(self, length: Callable[[int], int]) -> Self:
        """A put is a call with its sign turned. With no ``payment`` it gets none, and so stays as fast."""
        if type(self) not in (Call, Put, DigitalCall, DigitalPut):
            return self
        call: Any = object.__new__(DigitalCall if self._digital else Call)
        unrecorded = self.payment is not None and self.past_fixings is None
        past = np.zeros(1) if unrecorded else self.past_fixings
        return call._unchecked(**vars(self) | {"past_fixings": past, "_padded_sign": float(self._side)})

    def dates(self) -> Real:
        """``expiry``, or with a ``payment`` the two on a new first axis."""
        if self.payment is None:
            return self.expiry
        xp = array_module(self.expiry, self.payment)
        return xp.stack(xp.broadcast_arrays(self.expiry, self.payment))

    def _at_end(self, dated: Real) -> Real:
        return dated if self.payment is None else dated[1]

    def _time_at_risk(self) -> Real:
        return concrete_if_known(self.expiry)

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        seen, discount = paths if self.payment is None else paths.take(0), self._at_end(paths.discount)
        if self.past_fixings is not None:
            (recorded,), (level,) = recorded_logs(self.past_fixings, 1)
            seen = with_recorded(seen, recorded, level)
        if not smooth or seen.lognormal:
            return discount * self._undiscounted(seen, smooth)
        # An entry that expires today has no noise to integrate out.
        integrated = each_entry(self._integrated, seen, self.strike)
        return discount * jnp.where(seen.times > 0, integrated, self._undiscounted(seen, False))

    def _undiscounted(self, paths: Paths, smooth: bool) -> jax.Array:
        strike = jnp.asarray(self.strike)[..., None]
        if self._digital:
            law = (paths.log_mean, paths.variance) if smooth else (paths._log_driven, jnp.zeros(()))
            return chance_above(*law, jnp.log(positive_less(strike, paths.escrow)), self._side)
        if smooth:
            return expected_vanilla(paths.log_mean, paths.variance, less(strike, paths.escrow), self._side)
        return sampled_vanilla(paths.log_spot, strike, self._side)

    def _integrated(self, paths: Paths, strike: jax.Array) -> jax.Array:
        line = Line.through(paths, jnp.ones((1, 1)))

        def gain(z: jax.Array) -> jax.Array:
            return line.spot(z)[0, 0] - strike

        root = only_root(gain, line.sampled)
        return (
            normal_cdf(-self._side * root) if self._digital else self._side * beyond(gain, root, self._side)
        )

    def derivative_order(self, smooth: bool) -> int:
        return 2 if smooth else 0 if self._digital else 1


class Call(European):
    """Pays max(S − ``strike``, 0) on the asset at ``expiry``, then or at ``payment``. All three broadcast."""

    _sign: ClassVar[int] = 1


class Put(European):
    """Pays max(``strike`` − S, 0) on the asset at ``expiry``, then or at ``payment``. All three broadcast."""

    _sign: ClassVar[int] = -1


class DigitalCall(European):
    """Pays 1 if the asset is above ``strike`` at ``expiry``, then or at ``payment``. All three broadcast."""

    _sign: ClassVar[int] = 1
    _digital: ClassVar[bool] = True


class DigitalPut(European):
    """Pays 1 unless the asset is above ``strike`` at ``expiry``, then or at ``payment``. They broadcast."""

    _sign: ClassVar[int] = -1
    _digital: ClassVar[bool] = True
