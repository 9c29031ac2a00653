"""Calls and puts that their holder may exercise early."""

from collections.abc import Iterator
from typing import ClassVar

import jax

from jheston.contracts.base import Contract
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import KINDS, check_list
from jheston.record import Real, Rule, increasing, number, static


class Exercisable(Contract):
    """It has no payoff until ``jheston.exercise`` has fitted a rule for when to exercise."""

    strike: Real = number(above=0)
    kind: str = static(default="call", choices=KINDS)

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        raise ValueError(f"{type(self).__name__} needs an exercise rule; use MonteCarlo or QuasiMonteCarlo")

    def derivative_order(self, smooth: bool) -> int:
        return 2


class American(Exercisable):
    """A call or a put that may be exercised at any time from today to ``expiry``.

    It needs ``MonteCarlo`` or ``QuasiMonteCarlo``, and its price is an ``ExerciseEstimate``.

    Attributes:
        kind: "call" or "put".
    """

    time_fields: ClassVar[tuple[str, ...]] = ("expiry",)

    expiry: Real = number(at_least=0)

    def dates(self) -> Real:
        return self.expiry


class Bermudan(Exercisable):
    """A call or a put that may be exercised on any of ``exercises``, the last of which is its expiry.

    It needs ``MonteCarlo`` or ``QuasiMonteCarlo``, and its price is an ``ExerciseEstimate``.

    Attributes:
        exercises: Increasing times in years. One at 0 allows exercise today, and past ones have lapsed.
        kind: "call" or "put".
    """

    time_fields: ClassVar[tuple[str, ...]] = ("exercises",)

    exercises: Real = number(ndim=1)

    def _check_structure(self) -> None:
        check_list(self, "exercises", 1)

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield increasing("exercises", self.exercises)
        last = self.exercises[..., -1]
        yield Rule("the last exercise", last, last >= 0, "at least 0, or the option has expired")

    def dates(self) -> Real:
        return self.exercises
