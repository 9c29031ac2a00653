"""Calls the compiled stages, round after round, and adds their results up in NumPy."""

import collections
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jheston.compiling import Program, Stage, without_mesh
from jheston.engine.coordinates import Coordinates
from jheston.engine.layout import Batches, Devices
from jheston.engine.noise import PILOT_POINTS, Noise, Scrambled
from jheston.engine.reduce import Sums, Tally
from jheston.engine.staged import paying, walking
from jheston.engine.staged.padding import Padded
from jheston.engine.staged.rounds import MOST_BLOCKS, Crew
from jheston.record import Real
from jheston.waiting import waiting

# The rows that a round's tables hold. More would spill from the cache, and fewer take too many calls.
_TABLE_ROWS = 2048
_MOST_RESULTS = 2**21
# Scratch that earlier runs left, by the program that made it. Fresh memory takes longer to touch than a small run takes.
_spare: collections.OrderedDict[Any, Any] = collections.OrderedDict()
_MOST_SPARE = 4


class Stages:
    """The programs for one padded problem. Making this starts all their compilations, side by side."""

    @without_mesh
    def __init__(
        self, padded: Padded, noise: Noise, devices: Devices, second_order: tuple[str, ...] | None
    ) -> None:
        self.padded, self.crew, self.width = padded, Crew.of(devices.mesh), devices.width
        simulation, model = padded.simulation, padded.problem.model
        self.model_inputs = self.crew.share((simulation.for_walk(), model, *padded.nodes()))
        inspected, move = walking.step_needs.program(simulation.for_walk(), model).outputs
        self.needs: walking.StepNeeds = inspected.value
        self.paths = self.width + PILOT_POINTS * (self.needs.scored and isinstance(noise, Scrambled))
        self.prepare = self._program(walking.prepare, self.model_inputs, slopes=second_order is not None)
        degree = len(second_order or ()) - 1
        self.for_vega = self._program(walking.prepare_for_vega, self.model_inputs, degree=degree) if degree > 0 else None

        self.pay_inputs = padded.pay_inputs()
        exposures = self.prepare.outputs.terms[0].exposures
        exposures = jax.tree.map(lambda each: jax.ShapeDtypeStruct(each.shape[1:], each.dtype), exposures)
        reads = [
            paying.pay_needs.program(each, move, exposures, paths=self.paths).outputs.value
            for each in self.pay_inputs
        ]
        self.shapes = [each.shape for each in reads]
        asset, self.extra = any(each.asset for each in reads), any(each.extra for each in reads)
        sizes = simulation.grid.steps, len(self.needs.normal), simulation.rows(simulation.grid)
        coordinates = Coordinates(*sizes, asset, self.extra, self.needs.scored)
        self.walk_inputs = self.crew.share(padded.walk_inputs(noise, coordinates))

        directions, prices = walking.directions_of(model), sum(map(math.prod, self.shapes))
        # A reverse pass costs about as much as three forward directions.
        self.reverse = second_order is not None and not any(self.shapes) and 3 * prices <= directions + 3
        self.forward, self.second_order = second_order is not None and not self.reverse, second_order
        self.block_rows = len(simulation.legs) * (padded.rows + 1)
        least = len(padded.legs.weight) * (padded.rows + 1)
        self.table_rows = max(_TABLE_ROWS // (4 if self.forward else 1), 1 << (least - 1).bit_length())
        results = max(map(math.prod, self.shapes)) * (directions + 8 if self.forward else 8)
        self.most_blocks = int(
            np.clip(1 << max(_MOST_RESULTS // results, 1).bit_length() - 1, 1, MOST_BLOCKS)
        )
        self._compile()

    @without_mesh
    def __call__(self, batches: Batches, slopes: list[Real]) -> Sums:
        prepared = self._prepared(lambda program: program(self.model_inputs))
        inputs = self.crew.share(
            [each._replace(slope=slope) for each, slope in zip(self.pay_inputs, slopes, strict=True)]
        )
        scratch = {
            name: _scratch(program, self.walk_inputs, prepared[use])
            for name, (program, use) in self.blanks.items()
        }
        sums = jax.tree.map(lambda each: np.zeros((len(batches.sizes), *each.shape[2:])), self.results)
        most, waiting_for, done = min(self.table_rows // self.block_rows, self.most_blocks), [], 0
        with waiting("simulating") as show:
            for blocks, owners in self.crew.rounds(batches, self.width, most):
                # The next round is under way while this one's results are read.
                waiting_for.append((self._round(self._call, blocks, prepared, inputs, scratch), owners))
                if len(waiting_for) > 2:
                    done += _add(sums, *waiting_for.pop(0))
                    show(
                        f"simulating {done * self.width * self.crew.processes:,} of {int(batches.sizes.sum()):,} paths"
                    )
            for each in waiting_for:
                _add(sums, *each)
        for name, (program, _) in self.blanks.items():
            _spare[program] = scratch[name]
        while len(_spare) > _MOST_SPARE:
            _spare.popitem(last=False)
        return self._assembled(*self.crew.summed(sums))

    def _prepared(self, run: Callable[[Program], Any]) -> dict[str, walking.Shared]:
        """With the terms in "all" directions, and with those "along" vega's."""
        shared, more = run(self.prepare), () if self.for_vega is None else run(self.for_vega)
        return {"all": shared, "along": walking.Shared((shared.terms[0], *more), shared.tables)}

    def _compile(self) -> None:
        """Go through a round with stand-ins for the arrays, which starts each compilation."""
        prepared = self._prepared(self.crew.outputs)
        settings = {"needs": self.needs, "paths": self.paths, "extra": self.extra}

        def blank(use: str, back: bool = False) -> tuple[Program, str]:
            arguments, several = (self.walk_inputs, prepared[use]), use == "all" and not back
            return self._program(
                walking.blank, *arguments, rows=self.table_rows, several=several, back=back, **settings
            ), use

        self.blanks = {}
        if not self.forward or self.second_order:
            self.blanks["along"] = blank("along")
        if self.forward:
            self.blanks["all"] = blank("all")
        if self.reverse:
            self.blanks["back"] = blank("all", back=True)
        scratch = {name: self.crew.outputs(program) for name, (program, _) in self.blanks.items()}
        inputs = self.crew.share(
            [
                each._replace(slope=np.zeros(shape))
                for each, shape in zip(self.pay_inputs, self.shapes, strict=True)
            ]
        )
        self.programs: dict[Any, Program] = {}
        self.results = self._round(self._start, self.crew.any_blocks, prepared, inputs, scratch)

    def _round(
        self, call: Any, blocks: Any, prepared: Any, inputs: list[Any], scratch: dict[str, Any]
    ) -> Any:
        """One round's tallies, and each contract's parts. It leaves the latest tables in ``scratch``."""
        sizes = {"width": self.width, "paths": self.paths}
        for use in scratch.keys() & {"along", "all"}:
            scratch[use], tally = call(
                use,
                walking.walk,
                self.walk_inputs,
                blocks,
                prepared[use],
                scratch[use],
                several=use == "all",
                **sizes,
            )

        def pay(number: int, stage: Stage, use: str, terms: int | None, *more: Any, **settings: Any) -> Any:
            exposures = tuple(term.exposures for term in prepared["all" if more else use].terms)
            tables = scratch[use].rows[:terms], scratch[use].own
            arguments = inputs[number], blocks, exposures, tables, *more
            return call(number, stage, *arguments, width=self.width, most_blocks=self.most_blocks, **settings)

        contracts = []
        for number in range(len(inputs)):
            through_walk = None
            if self.reverse:
                first, cotangents = pay(number, paying.pay_back, "along", 1, scratch["back"].rows[0])
                arguments = (
                    self.walk_inputs,
                    blocks,
                    prepared["all"],
                    cotangents,
                    scratch["back"]._replace(rows=()),
                )
                back, through_walk = call(None, walking.walk_back, *arguments, **sizes)
                scratch["back"] = back._replace(rows=(cotangents,))
            else:
                first = pay(
                    number,
                    *((paying.pay_slopes, "all") if self.forward else (paying.pay_prices, "along")),
                    None,
                )
            second = (
                pay(number, paying.pay_curvatures, "along", None, names=self.second_order)[0]
                if self.second_order
                else {}
            )
            contracts.append((first[0] | second, first[1], through_walk))
        return tally, contracts

    def _start(self, name: Any, stage: Stage, *arguments: Any, **settings: Any) -> Any:
        self.programs[stage, name] = self._program(stage, *arguments, **settings)
        return self.crew.outputs(self.programs[stage, name])

    def _call(self, name: Any, stage: Stage, *arguments: Any, **_: Any) -> Any:
        return self.programs[stage, name](*arguments)

    def _program(self, stage: Stage, *arguments: Any, **settings: Any) -> Program:
        return stage.program(*arguments, mesh=self.crew.mesh, **settings)

    def _assembled(self, tally: np.ndarray, contracts: list[Any]) -> Sums:
        simulation = self.padded.simulation
        weights, by_leg = (
            np.array(simulation.weights, float),
            [self._named(each[0], each[2]) for each in contracts],
        )
        totals = jax.tree.map(lambda sums: np.tensordot(weights, sums[:, : len(weights)], (0, 1)), by_leg)
        finest = None if simulation.one_walk else jax.tree.map(lambda sums: sums[:, 0], by_leg)
        return Sums(totals, finest, [each[1] for each in contracts], Tally(*tally.T))

    def _named(self, totals: dict[str, np.ndarray], through_walk: np.ndarray | None) -> Any:
        if self.second_order is None:
            return totals
        slopes = totals.pop("directions") + (0 if through_walk is None else through_walk)
        theta, model = totals.get("theta", 0) + slopes[..., walking.TIME], self.padded.problem.model
        return totals | {
            "vega": slopes[..., walking.VOL],
            "theta": theta,
            "model": walking.by_parameter(model, slopes),
        }


def _scratch(blank: Program, *arguments: Any) -> Any:
    return _spare.pop(blank, None) or blank(*arguments)


def _add(sums: Any, results: Any, owners: np.ndarray) -> int:
    """Add each block's results to its batch's, and return how many blocks there were."""
    device, turn = np.nonzero(owners >= 0)
    for whole, part in zip(jax.tree.leaves(sums), jax.device_get(jax.tree.leaves(results)), strict=True):
        np.add.at(whole, owners[device, turn], part[device, turn])
    return len(turn)
