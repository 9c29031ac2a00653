"""Calls the compiled stages, round after round, and adds their results up in NumPy."""

import collections
import functools
import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jheston.compiling import Program, Stage, without_mesh
from jheston.engine.coordinates import Coordinates
from jheston.engine.layout import Batches, Devices
from jheston.engine.noise import PILOT_POINTS, Noise, Scrambled
from jheston.engine.reduce import Sums, Tally
from jheston.engine.staged import paying, walking
from jheston.engine.staged.crowding import stacked
from jheston.engine.staged.padding import Padded
from jheston.engine.staged.rounds import MOST_BLOCKS, Crew
from jheston.engine.staged.slots import Packed
from jheston.engine.staged.table_slopes import StepCotangents, back_to_tables
from jheston.record import Real
from jheston.waiting import waiting

# The rows that a round's tables hold. More would spill from the cache, and fewer take too many calls.
_TABLE_ROWS = 2048
_MOST_RESULTS = 2**21
_MOST_BLOCKS_OF_A_CROWD = 16
# Scratch from earlier runs, by the program that made it. Fresh memory costs more than a small run.
_spare: collections.OrderedDict[Program, Any] = collections.OrderedDict()
_MOST_SPARE = 4


class _Results(NamedTuple):
    """What the stages give for one contract, or for a stack."""

    totals: Packed
    moments: Packed
    through_walk: Real = None
    curvatures: Packed | None = None
    by_table: dict[str, Real] | None = None


class Stages:
    """The programs for one padded problem. Making this starts all their compilations, side by side.

    A few single prices take their derivatives in the model on the way back through the walk. Otherwise the
    walk carries its slopes forward, for all to share.

    Attributes:
        serves: Whether the stages can do the work. Derivatives in a table need the way back.
    """

    @without_mesh
    def __init__(
        self, padded: Padded, noise: Noise, devices: Devices, second_order: tuple[str, ...] | None
    ) -> None:
        self.padded, self.second_order = padded, second_order
        self.crew, self.width = Crew.of(devices.mesh), devices.width
        self._programs: dict[Any, Program] = {}
        self._crowd = padded.simulation.crowd
        self._model_inputs = self.crew.share((padded.simulation.for_walk(), padded.model, *padded.nodes()))
        shared = self._shared(self._start)
        self._inspect(noise, shared)
        self._choose_sizes()
        self.serves = not (self._forward and padded.model._tables)
        if not self.serves:
            return
        prepared = self._prepared(self._start, shared)
        # A round with stand-ins for the arrays starts each of the other compilations.
        scratch = self._start(*self._blank(prepared))
        inputs = self._with_slopes(list(map(np.zeros, self.shapes)))
        self._results, self._on_steps, _ = self._round(
            self._start, self.crew.any_blocks, prepared, inputs, scratch
        )
        for each in self._on_steps.values():
            shape = len(padded.legs.weight), padded.steps, each.shape[-1]
            self._by_leg = self.crew.stand_in(shape, each.dtype)
            self._back_to_tables(self._start, prepared, self._by_leg)

    @without_mesh
    def __call__(self, batches: Batches, slopes: list[Real]) -> Sums:
        prepared = self._prepared(self._call, self._shared(self._call))
        inputs, blank = self._with_slopes(slopes), self._programs[walking.blank, None]
        scratch = _spare.pop(blank, None) or self._call(*self._blank(prepared))
        sums = jax.tree.map(lambda each: np.zeros((len(batches.sizes), *each.shape[2:])), self._results)
        under_way, done, paths = [], 0, int(batches.sizes.sum())
        tables = {
            number: StepCotangents(len(batches.sizes), self.padded.steps_before, self._by_leg)
            for number in self._on_steps
        }
        with waiting("simulating") as show:
            for blocks, owners in self.crew.rounds(batches, self.width, self._blocks_a_round):
                results, on_steps, scratch = self._round(self._call, blocks, prepared, inputs, scratch)
                for number, each in on_steps.items():
                    tables[number].add(each, owners)
                under_way.append((results, owners))
                if len(under_way) > 2:
                    done += _add(sums, *under_way.pop(0)) * self.width * self.crew.processes
                    show(f"simulating, {min(done / paths, 1):.0%}")
            for each in under_way:
                _add(sums, *each)
        _spare[blank] = scratch
        while len(_spare) > _MOST_SPARE:
            _spare.popitem(last=False)
        back = functools.partial(self._back_to_tables, self._call, prepared)
        for number, own in tables.items():
            sums[1][number] = sums[1][number]._replace(by_table=own.pulled_back(self.crew, back))
        return self._assembled(*self.crew.summed(sums))

    def _start(self, stage: Stage, name: Any, arguments: tuple[Any, ...], settings: dict[str, Any]) -> Any:
        self._programs[stage, name] = stage.program(*arguments, mesh=self.crew.mesh, **settings)
        return self.crew.outputs(self._programs[stage, name])

    def _call(self, stage: Stage, name: Any, arguments: tuple[Any, ...], _: dict[str, Any]) -> Any:
        return self._programs[stage, name](*arguments)

    def _shared(self, call: Callable[..., Any]) -> walking.Shared:
        inputs, slopes = (self._model_inputs,), self.second_order is not None
        shared = call(
            walking.prepare, None, inputs, {"slopes": slopes, "way_back": slopes and not self._crowd}
        )
        return shared._replace(tables=call(walking.build_tables, None, inputs, {}))

    def _prepared(self, call: Callable[..., Any], shared: walking.Shared) -> walking.Shared:
        """What the walk reads: the value, any slopes that go forward, and the terms in vega's direction."""
        inputs, degree = (self._model_inputs,), len(self.second_order or ()) - 1
        along = call(walking.prepare_for_vega, None, inputs, {"degree": degree}) if degree > 0 else ()
        if self._forward:
            return walking.Shared((*shared.terms, shared.slopes, *along), shared.tables)
        return shared._replace(terms=(*shared.terms, *along))

    def _back_to_tables(self, call: Callable[..., Any], prepared: walking.Shared, cotangents: Real) -> Any:
        return call(back_to_tables, None, (self._model_inputs, prepared.slopes, cotangents), {})

    def _inspect(self, noise: Noise, shared: walking.Shared) -> None:
        """Find what noise the scheme and the payoffs read."""
        simulation, self._pay_inputs = self.padded.simulation, self.padded.pay_inputs()
        self._together = self.padded.together(self._pay_inputs)
        needs, move = walking.step_needs.program(simulation.for_walk(), self.padded.model).outputs
        self._needs: walking.StepNeeds = needs.value
        self._paths = self.width + PILOT_POINTS * (self._needs.scored and isinstance(noise, Scrambled))
        exposures = jax.tree.map(
            lambda each: jax.ShapeDtypeStruct(each.shape[1:], each.dtype), shared.terms[0].exposures
        )
        self._reads: list[paying.PayNeeds] = [
            paying.pay_needs.program(
                self._pay_inputs[first], move, exposures, paths=self._paths
            ).outputs.value
            for first, *_ in self._together
        ]
        self.shapes = [()] * len(self._pay_inputs) if self._crowd else [each.shape for each in self._reads]
        if self._crowd and any(each.shape for each in self._reads):
            raise ValueError("a contract has an array of prices; a trade must have a single one")
        asset, self._extra = any(each.asset for each in self._reads), any(each.extra for each in self._reads)
        sizes = simulation.grid.steps, len(self._needs.normal), simulation.rows(simulation.grid)
        coordinates = Coordinates(*sizes, asset, self._extra, self._needs.scored)
        self._walk_inputs = self.crew.share(self.padded.walk_inputs(noise, coordinates))

    def _choose_sizes(self) -> None:
        padded, directions = self.padded, walking.directions_of(self.padded.model)
        shapes = [
            shape for shape, each in zip(self.shapes, padded.contracts, strict=True) if each._differentiated
        ]
        # A reverse pass costs about as much as three forward directions.
        few = 3 * len(shapes) <= directions + 3 or bool(padded.model._tables)
        single = not self._crowd and not any(shapes)
        self._reverse = self.second_order is not None and few and single and self._needs.fits_tape
        self._forward = self.second_order is not None and not self._reverse
        least = len(padded.legs.weight) * (padded.rows + 1)
        if self._crowd:
            self._table_rows, self._most_blocks = self._crowd.room // 2, _MOST_BLOCKS_OF_A_CROWD
            while self._table_rows < least:
                self._table_rows *= 2
        else:
            self._table_rows = max(_TABLE_ROWS // (4 if self._forward else 1), 1 << (least - 1).bit_length())
            results = max(map(math.prod, self.shapes)) * (directions + 8 if self._forward else 8)
            self._most_blocks = min(1 << max(_MOST_RESULTS // results, 1).bit_length() - 1, MOST_BLOCKS)
        block_rows = len(padded.simulation.legs) * (padded.rows + 1)
        self._blocks_a_round = min(self._table_rows // block_rows, self._most_blocks)
        if self._reverse:
            on_tape = len(padded.legs.weight) * padded.steps // int(padded.steps_before[-1])
            self._blocks_a_round = min(self._blocks_a_round, on_tape)

    def _blank(self, prepared: walking.Shared) -> tuple[Any, ...]:
        sizes = {"paths": self._paths, "rows": self._table_rows}
        settings = sizes | {"needs": self._needs, "extra": self._extra, "several": self._forward}
        return walking.blank, None, (self._walk_inputs, prepared), settings

    def _with_slopes(self, slopes: list[Real]) -> list[Any]:
        inputs = [each._replace(slope=slope) for each, slope in zip(self._pay_inputs, slopes, strict=True)]
        if self._crowd:
            return self.crew.share([stacked([inputs[i] for i in numbers]) for numbers in self._together])
        return self.crew.share(inputs)

    def _round(
        self, call: Callable[..., Any], blocks: Any, prepared: Any, inputs: list[Any], scratch: Any
    ) -> tuple[Any, dict[int, Any], walking.Scratch]:
        """One round's tallies and each payer's ``_Results``; any cotangents on the steps; and the scratch."""
        arguments = self._walk_inputs, blocks, prepared, scratch
        sizes = {"width": self.width, "paths": self._paths, "several": self._forward}
        scratch, tally = call(walking.walk, None, arguments, sizes)
        slopes = prepared.terms[1] if self._forward else prepared.slopes
        along = [0, *range(1 + self._forward, len(prepared.terms))]

        def pay(stage: Stage, number: int, terms: list[int], *more: Any, **settings: Any) -> Any:
            shared = (prepared.terms[0], slopes) if more else [prepared.terms[term] for term in terms]
            tables = tuple(scratch.rows[term] for term in terms), scratch.own
            arguments = inputs[number], blocks, tuple(each.exposures for each in shared), tables, *more
            sizes = {"width": self.width, "most_blocks": self._most_blocks}
            return call(
                paying.FOR_STACKS[stage] if self._crowd else stage, number, arguments, settings | sizes
            )

        found: list[_Results] = []
        on_steps: dict[int, Any] = {}
        for number, (first, *_) in enumerate(self._together):
            if self.second_order is None or not self.padded.contracts[first]._differentiated:
                found.append(_Results(*pay(paying.pay_prices, number, [0])))
                continue
            if self._reverse:
                sums, cotangents = pay(paying.pay_back, number, [0], scratch.cotangents)
                scratch = scratch._replace(cotangents=cotangents)
                inward = self._walk_inputs, blocks, prepared, scratch
                through_walk, own = call(walking.walk_back, None, inward, {"paths": self._paths})
                sums, on_steps = (*sums, through_walk), on_steps | ({} if own is None else {number: own})
            elif self._crowd:
                sums = pay(paying.pay_crowd, number, [0, 1], read=self._reads[number].moves)
            else:
                sums = pay(paying.pay_slopes, number, [0, 1])
            found.append(_Results(*sums))
            if self.second_order and self.padded.simulation.spots is None:
                curvatures = pay(paying.pay_curvatures, number, along, names=self.second_order)
                found[-1] = found[-1]._replace(curvatures=curvatures)
        return (tally, found), on_steps, scratch

    def _assembled(self, tally: np.ndarray, found: list[_Results]) -> Sums:
        simulation, results = self.padded.simulation, {}
        for numbers, sums in zip(self._together, found, strict=True):
            for place, number in enumerate(numbers):
                own = operator.itemgetter((slice(None), place) if self._crowd else slice(None))
                results[number] = jax.tree.map(own, sums)
        weights = np.array(simulation.weights, float)
        by_leg = [self._named(number, results[number]) for number in range(len(results))]
        totals = jax.tree.map(lambda sums: np.tensordot(weights, sums[:, : len(weights)], (0, 1)), by_leg)
        finest = None if simulation.one_walk else jax.tree.map(lambda sums: sums[:, 0], by_leg)
        moments = [results[number].moments.unpacked() for number in range(len(results))]
        return Sums(totals, finest, moments, Tally(*tally.T))

    def _named(self, number: int, results: _Results) -> Any:
        totals = results.totals.unpacked()
        if self.second_order is None or self.padded.simulation.spots is not None:
            return {"price": totals["price"]}
        model, zeros = self.padded.model, np.zeros_like(totals["price"])
        totals = dict.fromkeys(("delta", "rho", "theta", *self.second_order), zeros) | totals
        totals |= results.curvatures.unpacked() if results.curvatures else {}
        slopes = zeros[..., None] + np.zeros(self.padded.directions) + totals.pop("directions", 0)
        slopes += 0 if results.through_walk is None else results.through_walk
        unmoved = {name: np.zeros(zeros.shape + np.shape(model.parameters()[name])) for name in model._tables}
        return totals | {
            "vega": slopes[..., walking.VOL],
            "theta": totals["theta"] + slopes[..., self.padded.time_direction(number)],
            "model": self.padded.unpadded(walking.by_parameter(model, slopes))
            | (results.by_table or unmoved),
        }


def _add(sums: Any, results: Any, owners: np.ndarray) -> int:
    """Add each block's results to its batch's, and return how many blocks there were."""
    device, turn = np.nonzero(owners >= 0)
    for whole, part in zip(jax.tree.leaves(sums), jax.device_get(jax.tree.leaves(results)), strict=True):
        np.add.at(whole, owners[device, turn], part[device, turn])
    return len(turn)
