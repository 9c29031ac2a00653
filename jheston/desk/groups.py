"""Which of a book's contracts are simulated together."""

import collections
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jheston.contracts.base import Contract
from jheston.engine.grid import grid_as_fine_as, has_near_date
from jheston.engine.plan import Crowd, Member, Problem, Simulation, all_dates, later_dates
from jheston.engine.running import runs_in_stages
from jheston.engine.soundness import SoundGreeks, check_pairing, sound_greeks
from jheston.engine.staged.crowding import members_of
from jheston.methods.monte_carlo import MonteCarlo
from jheston.methods.quasi_monte_carlo import QuasiMonteCarlo
from jheston.methods.sampling import Sampling

# The steps that a crowd's stages hold, and the dates that leave room for a probe on twice as many.
_ROOM, _MOST_DATES = 6144, 1400
# The same for a book of a few trades, which would spend its time on the empty part.
_SMALL_ROOM, _FEW_DATES, _FEW = 1280, 250, 4
# Sobol points serve the longest life of a group best, so much shorter ones get a group of their own.
_WIDEST_LIVES = 4.0


class Planned(NamedTuple):
    """How one contract would be simulated alone. Where no Greek is ``sound``, ``refusal`` says why.

    Attributes:
        given: The book's contract. ``contract`` has any exercise rule, which is fitted to one model.
    """

    given: Contract
    contract: Contract
    method: Sampling
    simulation: Simulation
    sound: SoundGreeks | None
    refusal: str = ""

    @classmethod
    def of(cls, problem: Problem, method: Sampling | None, order: int, key: Any) -> "Planned":
        """With no method, Sobol points if they have the coordinates."""
        if method is None:
            method = QuasiMonteCarlo() if QuasiMonteCarlo()._has_room(problem) else MonteCarlo()
        (given,), problem = problem.contracts, method._prepared(problem, key)
        (contract,), simulation = problem.contracts, method._plan(problem)[0]
        try:
            return cls(given, contract, method, simulation, sound_greeks(simulation, *problem[:2], order))
        except ValueError as error:
            return cls(given, contract, method, simulation, None, str(error))

    @property
    def second_order(self) -> tuple[str, ...] | None:
        return self.sound and self.sound.second_order


class Group(NamedTuple):
    """Contracts on one walk, by their places in the book. With no ``crowd`` there is only one."""

    planned: dict[int, Planned]
    crowd: Crowd | None = None

    @property
    def first(self) -> Planned:
        return next(iter(self.planned.values()))

    @property
    def contracts(self) -> tuple[Contract, ...]:
        return tuple(each.contract for each in self.planned.values())

    @property
    def is_small(self) -> bool:
        """Whether it is of a book so small that compiling takes longer than simulating."""
        return self.crowd is not None and self.crowd.room == _SMALL_ROOM

    def only(self, place: int) -> "Group":
        crowd = self.crowd and self.crowd._unchecked(members=self.crowd.members[place : place + 1])
        return Group(dict(list(self.planned.items())[place : place + 1]), crowd)

    def simulation(self, problem: Problem) -> Simulation:
        """On a grid that gives each contract the steps that it would have alone."""
        simulation = self.first.simulation
        if self.crowd is None:
            return simulation
        own = [
            each.simulation.legs[-1].grid.nodes(all_dates([each.contract]))
            for each in self.planned.values()
            if len(later_dates(each.contract))
        ]
        shared = simulation.on(grid_as_fine_as(all_dates(self.contracts), own or [np.zeros(1)]))
        # A large book nearly always has a near date, and should not compile anew on the day that it has none.
        dated = (all_dates(each) for each in (self.contracts, *zip(self.contracts)))
        near = not self.first.method.scheme and (not self.is_small or any(map(has_near_date, dated)))
        scheme = simulation.scheme._for_near_dates() if near else simulation.scheme
        shared = shared.extrapolated() if len(simulation.legs) > 1 else shared
        shared = shared._unchecked(scheme=scheme, crowd=self.crowd)
        check_pairing(shared, *problem)
        return shared


def grouped(planned: dict[int, Planned]) -> list[Group]:
    """A contract that watches every step costs far more than its walk, and so keeps the least steps."""
    dated = {number: each for number, each in planned.items() if _may_join_a_crowd(each)}
    members = dict(zip(dated, members_of([each.contract for each in dated.values()]), strict=True))
    few = len(dated) <= _FEW and sum(len(later_dates(each.contract)) for each in dated.values()) <= _FEW_DATES
    alike = collections.defaultdict(list)
    for number, each in dated.items():
        alike[type(each.method), each.second_order].append(number)

    def group(numbers: list[int]) -> Group:
        own: tuple[Member, ...] = tuple(members[number] for number in numbers)
        crowd = Crowd(members=own, room=_SMALL_ROOM if few else _ROOM, paces=2 if few else 4)
        return Group({n: planned[n] for n in numbers}, crowd)

    crowds = [group(band) for numbers in alike.values() for band in _bands(numbers, planned)]
    return crowds + [Group({number: each}) for number, each in planned.items() if number not in dated]


def _may_join_a_crowd(planned: Planned) -> bool:
    staged = runs_in_stages(planned.simulation, planned.method._devices(256))
    # A crowd carries slopes forward, which a table has too many of, on a finer grid than a leverage's own.
    simulation = planned.simulation
    alone = simulation.every_step or simulation.innovations or simulation.scheme._reads_table
    return staged and not alone and len(later_dates(planned.contract)) <= _MOST_DATES


def _bands(numbers: Sequence[int], planned: dict[int, Planned]) -> Iterator[list[int]]:
    """From the longest life down. The fuller a band's calendar is, the less each further contract adds."""
    dates = {number: later_dates(planned[number].contract) for number in numbers}
    lives = {number: each.max(initial=0) for number, each in dates.items()}
    band: list[int] = []
    union = np.zeros(0)
    for number in sorted(numbers, key=lives.__getitem__, reverse=True):
        union = np.union1d(union, dates[number])
        if band and (len(union) > _MOST_DATES or 0 < lives[number] < lives[band[0]] / _WIDEST_LIVES):
            yield band
            band, union = [], dates[number]
        band.append(number)
    yield band
