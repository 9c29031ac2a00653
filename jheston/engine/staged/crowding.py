"""Many dated contracts on one walk. Each reads only its own rows, and those of one form share a program."""

import collections
import functools
import operator
from collections.abc import Hashable, Sequence
from typing import Any

import jax
import numpy as np

from jheston.contracts.base import Contract
from jheston.engine.last_day import may_end_today
from jheston.engine.plan import Crowd, Member, later_dates
from jheston.engine.staged.padding import Padded, padded_contract
from jheston.engine.staged.slots import PayInputs, Picks, Stack
from jheston.engine.staged.walking import TIME, directions_of
from jheston.numerics.arrays import padded_to

_STACK = 32
# A list of dates takes the length that the longest of its kind needs. Later lengths double.
_LENGTHS = (4, 16, 24, 40, 64, 104, 168, 272)
# Past this length, the shorter lists are worth a compilation if that leaves this share of the rows.
_WORTH_SPLITTING, _SHARE_AFTER_SPLITTING = 40, 2 / 3


def members_of(contracts: Sequence[Contract]) -> list[Member]:
    """The contracts, padded so that all of a kind share a few programs, however many there are."""
    counts: dict[Hashable, list[int]] = collections.defaultdict(list)
    lists = []
    for contract in contracts:
        own: list[int] = []
        form = jax.tree.structure(padded_contract(contract, functools.partial(_noted, own)))
        lists.append([((form, place), count) for place, count in enumerate(own)])
        for kind, count in lists[-1]:
            counts[kind].append(count)
    lengths = {kind: _lengths_for(each) for kind, each in counts.items()}
    padded = []
    for contract, asked in zip(contracts, lists, strict=True):
        chosen = [lengths[kind][count] for kind, count in asked]
        padded.append(padded_contract(contract, functools.partial(_first_of, chosen)))
    rows: dict[Hashable, int] = collections.defaultdict(int)
    for each in padded:
        # Two more leave room for an expiry and a payment after a full list.
        needed = min(_length(len(later_dates(each)) - 2) + 2, np.size(each.dates()))
        rows[_form(each)] = max(rows[_form(each)], needed)
    return [Member(each, rows[_form(each)]) for each in padded]


def stacked(inputs: Sequence[PayInputs]) -> Stack:
    return Stack.of(inputs, _STACK)


class Crowded(Padded):
    """The stages' inputs for a simulation that has a ``crowd``."""

    @property
    def _crowd(self) -> Crowd:
        assert self.simulation.crowd is not None
        return self.simulation.crowd

    @functools.cached_property
    def paces(self) -> tuple[np.ndarray, np.ndarray]:
        """The times by which the nodes reach full pace in each direction of time, and each contract's choice.

        Passing time squeezes the steps before such a time, and the fewer they are, the noisier theta is. So
        a contract takes the latest that does not pass its first date.
        """
        firsts = np.array([np.append(later_dates(each), np.inf)[0] for each in self.contracts])
        count = self._crowd.paces
        starts = padded_to(_starts_of_bands(np.sort(firsts[np.isfinite(firsts)]), count), count)
        return starts, np.maximum(np.searchsorted(starts, firsts, side="right") - 1, 0)

    @property
    def directions(self) -> int:
        return directions_of(self.model) + self._crowd.paces - 1

    def time_direction(self, number: int) -> int:
        choice = self.paces[1][number]
        return directions_of(self.model) + choice - 1 if choice else TIME

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        nodes, (pace,) = super().nodes()
        return nodes, np.minimum(nodes / self.paces[0][:, None, None], 1) * (pace > 0)

    def pay_inputs(self) -> list[PayInputs]:
        simulation, legs, market = self.simulation.for_pay(), self.legs, self.problem.market
        stride, escrow, inputs = np.int32(self.rows + 1), self._escrow(), []
        for number, (contract, size) in enumerate(self._crowd.members):
            rows = self._rows_of(contract)
            own = np.union1d(0, rows)
            times = padded_to(self._row_times[own], size + 1)
            lengths = np.diff(times)
            scales = (lengths > 0) / np.sqrt(np.where(lengths > 0, lengths, 1))
            picks = Picks(padded_to(own, size + 1).astype(np.int32), np.int32(len(own)), stride, scales)
            on_each_leg = times, 1.0 * (times > 0), np.searchsorted(own, rows).astype(np.int32)
            times, pace, rows = (np.stack([each] * len(legs.weight)) for each in on_each_leg)
            ending = simulation._unchecked(may_end_today=may_end_today([contract]))
            quoted = self.simulation.market_of(number, market._near(times))
            owed = jax.tree.map(operator.itemgetter((slice(None), picks.rows)), escrow)
            inputs.append(PayInputs(ending, contract, quoted, legs, times, pace, rows, owed, picks))
        return inputs

    def together(self, inputs: Sequence[PayInputs]) -> list[list[int]]:
        by_form = collections.defaultdict(list)
        for number, each in enumerate(inputs):
            by_form[_form(each)].append(number)
        return [
            numbers[first : first + _STACK]
            for numbers in by_form.values()
            for first in range(0, len(numbers), _STACK)
        ]

    def _spans(self) -> np.ndarray:
        return np.sqrt(np.diff(padded_to(self._row_times, self.steps + 1)))

    @functools.cached_property
    def _row_times(self) -> np.ndarray:
        grid = self.simulation.grid
        return grid.nodes(self._dates)[grid.ends]


def _noted(counts: list[int], count: int) -> int:
    counts.append(count)
    return count


def _first_of(lengths: list[int], _: int) -> int:
    return lengths.pop(0)


def _form(tree: Any) -> Hashable:
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple(map(np.shape, leaves))


def _length(count: int) -> int:
    length = next((each for each in _LENGTHS if each >= count), _LENGTHS[-1])
    while length < count:
        length *= 2
    return length


def _lengths_for(counts: list[int]) -> dict[int, int]:
    """One length for all the lists, or two. The choice depends on their proportions, not on their number."""
    needed = np.array(list(map(_length, counts)))
    longest = needed.max()
    choices = [np.where(needed <= short, short, longest) for short in np.unique(needed)]
    best = min(choices, key=np.sum)
    worth_it = longest > _WORTH_SPLITTING and best.mean() <= _SHARE_AFTER_SPLITTING * longest
    return dict(zip(counts, (best if worth_it else choices[-1]).tolist(), strict=True))


def _starts_of_bands(times: np.ndarray, bands: int) -> np.ndarray:
    """The first of each run of the sorted times, for the runs that make Σ time/first the least."""
    if not len(times):
        return np.ones(1)
    unique, repeats = np.unique(times, return_counts=True)
    sums, places = np.pad(np.cumsum(unique * repeats), (1, 0)), np.arange(len(unique) + 1)
    # Of the run from one place up to another.
    costs = np.where(places[:-1, None] < places, (sums - sums[:-1, None]) / unique[:, None], np.inf)
    least = costs[0]
    choices: list[np.ndarray] = []
    for _ in range(min(bands, len(unique)) - 1):
        options = least[:-1, None] + costs
        least, choices = options.min(0), [options.argmin(0), *choices]
    starts = [len(unique)]
    for choice in choices:
        starts.append(choice[starts[-1]])
    return unique[[0, *starts[:0:-1]]]
