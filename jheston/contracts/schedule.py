"""Fixing and payment dates, and what a live trade has already recorded."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.contracts.paths import Paths
from jheston.numerics.arrays import padded_to
from jheston.record import Real, Rule, array_module, increasing, number

KINDS: tuple[str, ...] = ("call", "put")


class Scheduled(Contract):
    """A payoff of the asset on ``fixings``, the first of which may be in ``past_fixings`` already."""

    time_fields: ClassVar[tuple[str, ...]] = ("fixings", "payment")
    _least_fixings: ClassVar[int] = 1

    fixings: Real = number(ndim=1)
    past_fixings: Real = number(above=0, ndim=1, default=None)
    payment: Real = number(at_least=0, default=None)

    @property
    def _recorded(self) -> int:
        return 0 if self.past_fixings is None else np.shape(self.past_fixings)[-1]

    def _check_structure(self) -> None:
        check_list(self, "fixings", self._least_fixings)
        if self.past_fixings is not None:
            check_list(self, "past_fixings", 0)
        if self._recorded > np.shape(self.fixings)[-1]:
            raise ValueError(
                f"{type(self).__name__}: past_fixings has {self._recorded} values; it must have no more "
                f"than the {np.shape(self.fixings)[-1]} of fixings, which lists the past times too"
            )

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.fixings is not None:
            yield increasing("fixings", self.fixings)
            recorded = np.arange(np.shape(self.fixings)[-1]) < self._recorded
            allowed = f"at most 0, as past_fixings holds the values of the first {self._recorded} fixings"
            yield Rule("fixings", self.fixings, ~recorded | (self.fixings <= 0), allowed)
            yield self._history_rule(recorded)
        yield self._payment_rule()

    def _history_rule(self, recorded: np.ndarray) -> Rule:
        allowed = "at least 0, or in the past with its value in past_fixings"
        return Rule("fixings", self.fixings, recorded | (self.fixings >= 0), allowed)

    def _payment_rule(self) -> Rule:
        last = self._observed_dates()[..., -1]
        if self.payment is None:
            return Rule("the last fixing", last, last >= 0, "at least 0, unless payment is still to come")
        return Rule("payment", self.payment, self.payment >= last, "no earlier than the last fixing")

    def _observed_dates(self) -> Real:
        return self.fixings

    def dates(self) -> Real:
        return joined(self._observed_dates(), self.payment)

    def _padded(self, length: Callable[[int], int]) -> Self:
        """The last fixing is repeated, and ``past_fixings`` has 0 for each value that is still to come."""
        paid = self._unchecked(payment=self._observed_dates()[-1]) if self.payment is None else self
        if self.fixings is None:
            return paid
        size, past = length(len(self.fixings)), np.zeros(len(self.fixings))
        past[: self._recorded] = 0 if self.past_fixings is None else self.past_fixings
        return paid._unchecked(fixings=padded_to(self.fixings, size), past_fixings=padded_to(past, size))

    def _counted(self) -> jax.Array:
        """For each fixing, whether it is more than padding."""
        return jnp.diff(jnp.asarray(self.fixings), prepend=-jnp.inf) > 0

    def _past(self) -> tuple[jax.Array, jax.Array]:
        """For each fixing, whether it is recorded, and if so the logarithm of its value."""
        return recorded_logs(self.past_fixings, len(self.fixings))

    def _observed(self, paths: Paths) -> Paths:
        """The paths on the fixings, with the recorded values in place."""
        return with_past(paths.take(slice(len(self.fixings))), self.past_fixings)


class Watched(Scheduled):
    """A payoff of the asset on ``fixings``, or of its whole path from today to ``expiry``."""

    time_fields: ClassVar[tuple[str, ...]] = ("fixings", "expiry", "payment")

    fixings: Real = number(ndim=1, default=None)
    expiry: Real = number(at_least=0, default=None)

    @property
    def continuous(self) -> bool:
        return self.fixings is None

    def _check_structure(self) -> None:
        name = type(self).__name__
        if (self.fixings is None) == (self.expiry is None):
            raise ValueError(
                f"{name}: fixings is {self.fixings} and expiry is {self.expiry}; give fixings alone to "
                "observe on dates, or expiry alone to observe continuously"
            )
        if not self.continuous:
            super()._check_structure()
        elif self.past_fixings is not None:
            raise ValueError(f"{name}: past_fixings is {self.past_fixings}; it needs fixings, not expiry")

    def _observed_dates(self) -> Real:
        return array_module(self.expiry).asarray(self.expiry)[..., None] if self.continuous else self.fixings

    def _observed(self, paths: Paths) -> Paths:
        return every_node(paths) if self.continuous else super()._observed(paths)


def sign_of(option: Any) -> Real:
    """+1 for a call and −1 for a put. A padded option has no ``kind``, and holds that as its ``_sign``."""
    return option._sign if option.kind is None else 1 if option.kind == "call" else -1


def with_sign(option: Any) -> Any:
    return option._unchecked(kind=None, _sign=float(sign_of(option)))


def check_list(contract: Contract, name: str, least: int) -> None:
    """Raise unless the field is a list of at least ``least`` numbers."""
    value = getattr(contract, name)
    if np.ndim(value) == 0 or np.shape(value)[-1] < least:
        length = f" of length {least} or more" if least else ""
        raise ValueError(f"{type(contract).__name__}: {name} is {value}; it must be a list{length}")


def monitoring_rules(name: str, times: Real, last: Real, crossed: bool | None) -> Iterator[Rule]:
    """Conditions on the dates on which a barrier is watched."""
    yield increasing(name, times)
    yield Rule(name, times, times <= last, "no later than the contract's last observation")
    if crossed is None:
        yield Rule(name, times, times >= 0, "at least 0, unless crossed says what happened on past dates")


def payment_rules(payment: Real, expiry: Real) -> Iterator[Rule]:
    if payment is not None:
        yield Rule("payment", payment, payment >= expiry, "no earlier than expiry")


def joined(*times: Real) -> Real:
    """One list of the times that are given, in NumPy while they are concrete."""
    xp = array_module(*times)
    return xp.concatenate([xp.atleast_1d(each) for each in times if each is not None])


def with_past(paths: Paths, values: Real) -> Paths:
    """The paths with recorded values on their first dates, which are past and so have no noise."""
    if values is None:
        return paths
    recorded, logs = recorded_logs(values, len(paths.log_mean))
    return with_recorded(paths, recorded[:, None], logs[:, None])


def with_recorded(paths: Paths, recorded: jax.Array, logs: jax.Array) -> Paths:
    """A recorded value is the whole spot, with no dividends to add."""
    escrow = None if paths.escrow is None else jnp.where(recorded, 0, paths.escrow)
    return paths._replace(log_mean=jnp.where(recorded, logs, paths.log_mean), escrow=escrow)


def recorded_logs(values: Real, count: int) -> tuple[jax.Array, jax.Array]:
    values = jnp.zeros(count) if values is None else jnp.pad(jnp.asarray(values), (0, count - len(values)))
    return values > 0, jnp.log(jnp.where(values > 0, values, 1))


def every_node(paths: Paths, date: int = 0) -> Paths:
    """The paths on each node from today to one of the dates. Later rows repeat that date's."""
    assert paths.fine is not None and paths.nodes is not None
    return paths.fine.take(jnp.minimum(jnp.arange(len(paths.fine.times)), paths.nodes[date]))
