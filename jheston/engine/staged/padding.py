"""A problem in one of a few fixed sizes, so that the next trade finds its stages compiled."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import numpy as np

from jheston.contracts.base import Contract
from jheston.engine.coordinates import Coordinates, bridges_of
from jheston.engine.dividends import LinearEscrow
from jheston.engine.grid import Grid
from jheston.engine.noise import Noise, Scrambled
from jheston.engine.plan import Problem, Simulation, all_dates
from jheston.engine.staged.noise_tables import CHUNK, Counts
from jheston.engine.staged.slots import PayInputs
from jheston.engine.staged.walking import TIME, Legs, WalkInputs, directions_of
from jheston.models.base import Model
from jheston.numerics.arrays import padded_to

# Padded rows cost time on every path, and each further size costs a compilation. These fit the usual
# schedules, and the default steps of continuous contracts. Later sizes double.
_DATES = (16, 40, 104, 272)
_WATCHED_STEPS = (4, 16, 96, 168, 320)
# Steps that are not taken cost nothing but memory. Later sizes are eight times as large.
_STEPS = 1280
# A forward variance curve gets a multiple of this many knots, each of which is a direction of the Greeks.
_KNOTS = 8
# To skip this many padded rows of paths, a size of its own is worth compiling.
_WORTH_COMPILING = 2**28


def can_pad(simulation: Simulation) -> bool:
    """Whether the scheme's steps stay the same when the last node is repeated."""
    scheme = simulation.scheme
    return not scheme._fixed_sizes and all(
        map(_is_known, (type(scheme).coefficients, type(scheme).tables, type(scheme).start))
    )


def padded_contract(contract: Contract, length: Callable[[int], int]) -> Contract:
    contract = contract._unchecked(_drops=None)  # the grid has them
    return contract._padded(length) if contract._has_built_in_payoff else contract


@dataclasses.dataclass(frozen=True)
class Padded:
    """A simulation and its problem, with the model and the contracts as the stages see them.

    Attributes:
        rows: Those after today's.
        steps: The most that a leg could have.
    """

    simulation: Simulation
    problem: Problem
    model: Model
    contracts: tuple[Contract, ...]
    rows: int
    steps: int

    @classmethod
    def of(cls, simulation: Simulation, problem: Problem, paths: int, least_rows: int = 0) -> Self:
        lengths, rows, steps = [least_rows], simulation.rows(simulation.grid), _STEPS

        def length(count: int) -> int:
            lengths.append(_size(count, _DATES, paths))
            return lengths[-1]

        if simulation.crowd:
            contracts, steps = (
                tuple(each.contract for each in simulation.crowd.members),
                simulation.crowd.room,
            )
        else:
            contracts = tuple(padded_contract(each, length) for each in problem.contracts)
            if simulation.every_step:
                rows = max(_size(rows, _WATCHED_STEPS, paths), least_rows)
            else:
                rows = max([rows if rows <= 2 else _size(rows, _DATES, paths), *lengths])
        while steps < max(simulation.grid.steps, rows):
            steps *= 2 if simulation.crowd or simulation.scheme._reads_table else 8
        return cls(simulation, problem, _with_padded_curve(problem.model), contracts, rows, steps)

    def unpadded(self, slopes: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Derivatives by parameter. Knots that were added to a curve move with its last."""
        if (curve := self.problem.model._variance_curve) is None:
            return slopes
        by_knot = np.add.reduceat(slopes["forward_variance"], np.arange(len(curve.times)), axis=-1)
        return slopes | {"forward_variance": by_knot}

    @property
    def directions(self) -> int:
        return directions_of(self.model)

    def time_direction(self, number: int) -> int:
        """The direction that gives a contract's theta."""
        return TIME

    @property
    def legs(self) -> Legs:
        fields = [(leg.weight, leg.factor, leg.swapped, leg.face) for leg in self._legs]
        kinds = (float, np.int32, np.int32, float)
        return Legs(np.int32(len(self.simulation.legs)), *map(np.array, zip(*fields, strict=True), kinds))

    @property
    def steps_before(self) -> np.ndarray:
        """See ``WalkInputs``."""
        walked = 1 if self.simulation.one_walk else len(self.simulation.legs)
        steps = [leg.grid.steps * (number < walked) for number, leg in enumerate(self._legs)]
        return np.cumsum([0, *steps], dtype=np.int32)

    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each leg's nodes, and for each direction of time the pace at which they draw nearer."""
        nodes, pace = self._in_time(lambda grid, nodes: padded_to(nodes, self.steps + 1))
        return nodes, pace[None]

    def walk_inputs(self, noise: Noise, coordinates: Coordinates) -> WalkInputs:
        ends = np.array([padded_to(self._ends(leg.grid), self.steps + 1) for leg in self._legs], np.int32)
        # Steps that have passed have no length, and are not taken.
        passed = [np.count_nonzero(leg.grid.nodes(self._dates) <= 0) - 1 for leg in self._legs]
        ends = np.maximum(ends, np.array(passed, np.int32)[:, None])
        counts = coordinates.steps, coordinates.rows * coordinates.asset, coordinates.rows * coordinates.extra
        if isinstance(noise, Scrambled):
            bridges = bridges_of(self.simulation, self._dates)
            noise = noise.arranged(
                coordinates, (bridges[0].padded(self.steps), bridges[1].padded(self.steps))
            )
            assert noise.sobol is not None
            size = self.steps * (coordinates.draws + 2) + CHUNK
            noise = noise._unchecked(
                sobol=type(noise.sobol)(*(_zeros_after(each, size) for each in noise.sobol))
            )
        sizes = Counts(*np.array(counts, np.int32)), ends, np.int32(self.rows + 1), self.steps_before
        return WalkInputs(self.simulation.for_walk(), noise, self.legs, *sizes, self._spans())

    def pay_inputs(self) -> list[PayInputs]:
        times = self._in_time(lambda grid, nodes: padded_to(nodes[self._ends(grid)], self.rows + 1))
        simulation, market, legs = self.simulation.for_pay(), self.problem.market._near(times[0]), self.legs
        escrow, inputs = self._escrow(), []
        for number, contract in enumerate(self.contracts):
            rows = self._rows_of(contract)
            by_leg = [leg.grid.ends[rows] if simulation.every_step else rows for leg in self._legs]
            quoted = self.simulation.market_of(number, market)
            inputs.append(
                PayInputs(simulation, contract, quoted, legs, *times, np.array(by_leg, np.int32), escrow)
            )
        return inputs

    def together(self, inputs: Sequence[PayInputs]) -> list[list[int]]:
        """The numbers of the contracts that each call of a stage pays."""
        return [[number] for number in range(len(inputs))]

    def _escrow(self) -> LinearEscrow | None:
        if (market := self.problem.market).dividends is None:
            return None
        by_leg = [
            LinearEscrow.on(market, leg.grid, self._dates, padded_to(self._ends(leg.grid), self.rows + 1))
            for leg in self._legs
        ]
        return jax.tree.map(lambda *each: np.stack(each), *by_leg)

    def _spans(self) -> np.ndarray | None:
        """See ``WalkInputs``."""
        return None

    @functools.cached_property
    def _dates(self) -> np.ndarray:
        return all_dates(self.problem.contracts)

    def _rows_of(self, contract: Contract) -> np.ndarray:
        """The row of each of its dates, which may lie past that row's own by rounding."""
        dates = np.asarray(contract.dates())
        return np.where(dates > 0, np.searchsorted(self._knots, dates, side="right"), 0)

    @functools.cached_property
    def _knots(self) -> np.ndarray:
        return self._dates[self.simulation.grid.knots]

    @property
    def _legs(self) -> tuple[Any, ...]:
        """At least two, so that one leg and a pair share their stages."""
        legs = self.simulation.legs
        return legs if len(legs) > 1 else legs * 2

    def _ends(self, grid: Grid) -> np.ndarray:
        return self.simulation.row_nodes(grid)

    def _in_time(self, arrange: Any) -> tuple[np.ndarray, np.ndarray]:
        now, later = (
            np.array([arrange(leg.grid, leg.grid.nodes(self._dates, elapsed)) for leg in self._legs])
            for elapsed in (0.0, 1.0)
        )
        return now, now - later


def _size(count: int, sizes: tuple[int, ...], paths: int) -> int:
    size = next((each for each in sizes if each >= count), sizes[-1])
    while size < count:
        size *= 2
    return size if (size - count) * paths < _WORTH_COMPILING else count + -count % 8


def _with_padded_curve(model: Model) -> Model:
    """Each day's fit has its own number of knots. The curve is flat after the last, so more do no harm."""
    if (curve := model._variance_curve) is None:
        return model
    later = curve.times[-1] + np.arange(1, -len(curve.times) % _KNOTS + 1)
    times = np.append(curve.times, later)
    return model._with_variance_curve(
        curve._unchecked(times=times, values=padded_to(curve.values, len(times)))
    )


def _zeros_after(rows: np.ndarray, size: int) -> np.ndarray:
    return np.pad(rows, [(0, size - len(rows))] + [(0, 0)] * (rows.ndim - 1))


def _is_known(hook: Any) -> bool:
    """Only jheston's own code is known to take padding for what it is."""
    return hook.__module__.startswith("jheston.")
