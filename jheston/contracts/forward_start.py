"""Options whose strike is set on a later date."""

from collections.abc import Callable, Iterator
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.contracts.lognormal import expected_vanilla, sampled_vanilla
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import KINDS, joined, payment_rules, sign_of, with_past, with_sign
from jheston.record import Real, Rule, derived, number, static


class ForwardStart(Contract):
    """A call or a put at ``expiry``, struck at ``moneyness`` times the asset at ``start``.

    Attributes:
        moneyness: A number, or an array of them.
        kind: "call" or "put".
        past_fixings: Once ``start`` is past, a list of one value: the asset then. Once ``expiry`` is past
            too, the asset at ``expiry`` follows.
        payment: When the option pays, if not at ``expiry``.
    """

    _pays_returns: ClassVar[bool] = True
    time_fields: ClassVar[tuple[str, ...]] = ("start", "expiry", "payment")

    start: Real = number()
    expiry: Real = number()
    moneyness: Real = number(above=0, ndim=None, default=1.0)
    kind: str = static(default="call", choices=KINDS)
    past_fixings: Real = number(above=0, ndim=1, default=None)
    payment: Real = number(at_least=0, default=None)
    _sign: Real = derived()

    def _check_structure(self) -> None:
        if self.past_fixings is not None and np.shape(self.past_fixings)[-1:] not in ((1,), (2,)):
            raise ValueError(
                f"ForwardStart: past_fixings is {self.past_fixings}; it must be a list of one value, "
                "the asset at start, or of two once expiry is past"
            )

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        expired = np.shape(self.past_fixings)[-1:] == (2,)
        if not expired or self.payment is None:
            allowed = "a finite number, at least 0, unless past_fixings has two values and payment is given"
            yield Rule("expiry", self.expiry, self.expiry >= 0, allowed)
        if expired:
            yield Rule("expiry", self.expiry, self.expiry <= 0, "at most 0, as past_fixings holds its value")
        yield Rule("start", self.start, self.start < self.expiry, "earlier than expiry")
        if self.past_fixings is None:
            allowed = "at least 0, or in the past with the asset's value then in past_fixings"
            yield Rule("start", self.start, self.start >= 0, allowed)
        else:
            yield Rule("start", self.start, self.start <= 0, "at most 0, as past_fixings holds its value")
        yield from payment_rules(self.payment, self.expiry)

    def _padded(self, length: Callable[[int], int]) -> Self:
        return with_sign(self)._unchecked(
            past_fixings=np.zeros(1) if self.past_fixings is None else self.past_fixings,
            payment=self.expiry if self.payment is None else self.payment,
        )

    @property
    def _smooths_escrowed(self) -> bool:
        return True

    def dates(self) -> Real:
        return joined(self.start, self.expiry, self.payment)

    def derivative_order(self, smooth: bool) -> int:
        return 2 if smooth else 1

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        sign, moneyness = sign_of(self), jnp.asarray(self.moneyness)[..., None]
        seen = with_past(paths, self.past_fixings)
        if not smooth:
            on_return = sampled_vanilla(seen.log_spot[1] - seen.log_spot[0], moneyness, sign)
            return paths.discount[-1] * seen.spot[0] * on_return
        mean, variance = seen.log_mean, seen.variance
        if seen.escrow is not None:
            # The option is no longer in proportion to the asset at its start, which must then be drawn.
            strike = moneyness * seen.spot[0] - seen.escrow[1]
            law = mean[1] + seen.shock[0], variance[1] - variance[0]
            return paths.discount[-1] * expected_vanilla(*law, strike, sign)
        on_return = expected_vanilla(mean[1] - mean[0], variance[1] - variance[0], moneyness, sign)
        return paths.discount[-1] * jnp.exp(mean[0] + variance[0] / 2) * on_return
