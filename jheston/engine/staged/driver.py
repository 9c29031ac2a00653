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
# Scratch from earlier runs, by the program that made it. Fresh memory costs more than a small run.
_spare: collections.OrderedDict[Program, Any] = collections.OrderedDict()
_MOST_SPARE = 4
# What a walk carries: its derivatives along vega's direction, or those in all.
_ALONG, _ALL = "along", "all"


class Stages:
    """The programs for one padded problem. Making this starts all their compilations, side by side."""

    @without_mesh
    def __init__(
        self, padded: Padded, noise: Noise, devices: Devices, second_order: tuple[str, ...] | None
    ) -> None:
        self.padded, self.second_order = padded, second_order
        self.crew, self.width = Crew.of(devices.mesh), devices.width
        self._programs: dict[Any, Program] = {}
        self._model_inputs = self.crew.share((padded.simulation.for_walk(), padded.model, *padded.nodes()))
        shared = self._shared(self._start)
        self._inspect(noise, shared)
        self._choose_sizes()
        prepared = self._for_each_use(self._start, shared)
        # A round with stand-ins for the arrays starts each of the other compilations.
        scratch = {use: self._start(*self._blank(use, prepared)) for use in self._uses}
        inputs = self._with_slopes(list(map(np.zeros, self.shapes)))
        self._results = self._round(self._start, self.crew.any_blocks, prepared, inputs, scratch)

    @without_mesh
    def __call__(self, batches: Batches, slopes: list[Real]) -> Sums:
        prepared = self._for_each_use(self._call, self._shared(self._call))
        inputs = self._with_slopes(slopes)
        blanks = {use: self._programs[walking.blank, use] for use in self._uses}
        scratch = {
            use: _spare.pop(blanks[use], None) or self._call(*self._blank(use, prepared)) for use in blanks
        }
        sums = jax.tree.map(lambda each: np.zeros((len(batches.sizes), *each.shape[2:])), self._results)
        under_way, done, paths = [], 0, int(batches.sizes.sum())
        with waiting("simulating") as show:
            for blocks, owners in self.crew.rounds(batches, self.width, self._blocks_a_round):
                under_way.append((self._round(self._call, blocks, prepared, inputs, scratch), owners))
                if len(under_way) > 2:
                    done += _add(sums, *under_way.pop(0)) * self.width * self.crew.processes
                    show(f"simulating, {min(done / paths, 1):.0%}")
            for each in under_way:
                _add(sums, *each)
        _spare.update({blanks[use]: scratch[use] for use in blanks})
        while len(_spare) > _MOST_SPARE:
            _spare.popitem(last=False)
        return self._assembled(*self.crew.summed(sums))

    def _start(self, stage: Stage, name: Any, arguments: tuple[Any, ...], settings: dict[str, Any]) -> Any:
        self._programs[stage, name] = stage.program(*arguments, mesh=self.crew.mesh, **settings)
        return self.crew.outputs(self._programs[stage, name])

    def _call(self, stage: Stage, name: Any, arguments: tuple[Any, ...], _: dict[str, Any]) -> Any:
        return self._programs[stage, name](*arguments)

    def _shared(self, call: Callable[..., Any]) -> walking.Shared:
        inputs = (self._model_inputs,)
        shared = call(walking.prepare, None, inputs, {"slopes": self.second_order is not None})
        return shared._replace(tables=call(walking.build_tables, None, inputs, {}))

    def _for_each_use(self, call: Callable[..., Any], shared: walking.Shared) -> dict[str, walking.Shared]:
        inputs, degree = (self._model_inputs,), len(self.second_order or ()) - 1
        more = call(walking.prepare_for_vega, None, inputs, {"degree": degree}) if degree > 0 else ()
        forward = walking.Shared((*shared.terms, *more), shared.tables)
        return {
            _ALL: forward._replace(terms=(*shared.terms, shared.slopes)),
            _ALONG: shared._replace(terms=forward.terms) if self._reverse else forward,
        }

    def _inspect(self, noise: Noise, shared: walking.Shared) -> None:
        """Find what noise the scheme and the payoffs read."""
        simulation, self._pay_inputs = self.padded.simulation, self.padded.pay_inputs()
        needs, move = walking.step_needs.program(simulation.for_walk(), self.padded.model).outputs
        self._needs: walking.StepNeeds = needs.value
        self._paths = self.width + PILOT_POINTS * (self._needs.scored and isinstance(noise, Scrambled))
        exposures = jax.tree.map(
            lambda each: jax.ShapeDtypeStruct(each.shape[1:], each.dtype), shared.terms[0].exposures
        )
        reads = [
            paying.pay_needs.program(each, move, exposures, paths=self._paths).outputs.value
            for each in self._pay_inputs
        ]
        self.shapes = [each.shape for each in reads]
        asset, self._extra = any(each.asset for each in reads), any(each.extra for each in reads)
        sizes = simulation.grid.steps, len(self._needs.normal), simulation.rows(simulation.grid)
        coordinates = Coordinates(*sizes, asset, self._extra, self._needs.scored)
        self._walk_inputs = self.crew.share(self.padded.walk_inputs(noise, coordinates))

    def _choose_sizes(self) -> None:
        padded, directions = self.padded, walking.directions_of(self.padded.model)
        shapes = [
            shape for shape, each in zip(self.shapes, padded.contracts, strict=True) if each._differentiated
        ]
        # A reverse pass costs about as much as three forward directions.
        few = not any(shapes) and 3 * len(shapes) <= directions + 3
        self._reverse = self.second_order is not None and few and self._needs.fits_tape
        if self.second_order is None or self._reverse:
            self._uses = [_ALONG]
        else:
            self._uses = [_ALL, _ALONG] if self.second_order else [_ALL]
        forward, least = _ALL in self._uses, len(padded.legs.weight) * (padded.rows + 1)
        self._table_rows = max(_TABLE_ROWS // (4 if forward else 1), 1 << (least - 1).bit_length())
        results = max(map(math.prod, self.shapes)) * (directions + 8 if forward else 8)
        self._most_blocks = min(1 << max(_MOST_RESULTS // results, 1).bit_length() - 1, MOST_BLOCKS)
        block_rows = len(padded.simulation.legs) * (padded.rows + 1)
        self._blocks_a_round = min(self._table_rows // block_rows, self._most_blocks)
        if self._reverse:
            on_tape = len(padded.legs.weight) * padded.steps // int(padded.steps_before[-1])
            self._blocks_a_round = min(self._blocks_a_round, on_tape)

    def _blank(self, use: str, prepared: dict[str, Any]) -> tuple[Any, ...]:
        settings = {
            "needs": self._needs,
            "paths": self._paths,
            "extra": self._extra,
            "rows": self._table_rows,
            "several": use == _ALL,
        }
        return walking.blank, use, (self._walk_inputs, prepared[use]), settings

    def _with_slopes(self, slopes: list[Real]) -> list[paying.PayInputs]:
        return self.crew.share(
            [each._replace(slope=slope) for each, slope in zip(self._pay_inputs, slopes, strict=True)]
        )

    def _round(
        self, call: Callable[..., Any], blocks: Any, prepared: Any, inputs: list[Any], scratch: dict[str, Any]
    ) -> Any:
        """One round's tallies, and each contract's parts. It leaves the latest tables in ``scratch``."""
        sizes, first_use = {"width": self.width, "paths": self._paths}, self._uses[0]
        for use in self._uses:
            arguments = self._walk_inputs, blocks, prepared[use], scratch[use]
            scratch[use], tally = call(walking.walk, use, arguments, sizes | {"several": use == _ALL})

        def pay(stage: Stage, number: int, use: str, terms: int, *more: Any, **settings: Any) -> Any:
            exposures = tuple(
                term.exposures for term in (prepared[_ALL].terms if more else prepared[use].terms[:terms])
            )
            arguments = (
                inputs[number],
                blocks,
                exposures,
                (scratch[use].rows[:terms], scratch[use].own),
                *more,
            )
            return call(
                stage, number, arguments, settings | {"width": self.width, "most_blocks": self._most_blocks}
            )

        contracts = []
        for number, contract in enumerate(self.padded.contracts):
            if self.second_order is None or not contract._differentiated:
                contracts.append((*pay(paying.pay_prices, number, first_use, 1), None))
                continue
            if self._reverse:
                own = scratch[_ALONG]
                (totals, moments), cotangents = pay(paying.pay_back, number, _ALONG, 1, own.cotangents)
                scratch[_ALONG] = own = own._replace(cotangents=cotangents)
                inward = self._walk_inputs, blocks, prepared[_ALONG], own
                through_walk = call(walking.walk_back, None, inward, {"paths": self._paths})
            else:
                (totals, moments), through_walk = pay(paying.pay_slopes, number, _ALL, 2), None
            if self.second_order:
                totals |= pay(paying.pay_curvatures, number, _ALONG, 3, names=self.second_order)[0]
            contracts.append((totals, moments, through_walk))
        return tally, contracts

    def _assembled(self, tally: np.ndarray, contracts: list[Any]) -> Sums:
        simulation = self.padded.simulation
        weights = np.array(simulation.weights, float)
        by_leg = [self._named(totals, through_walk) for totals, _, through_walk in contracts]
        totals = jax.tree.map(lambda sums: np.tensordot(weights, sums[:, : len(weights)], (0, 1)), by_leg)
        finest = None if simulation.one_walk else jax.tree.map(lambda sums: sums[:, 0], by_leg)
        return Sums(totals, finest, [each[1] for each in contracts], Tally(*tally.T))

    def _named(self, totals: dict[str, np.ndarray], through_walk: np.ndarray | None) -> Any:
        if self.second_order is None:
            return totals
        model, zeros = self.padded.model, np.zeros_like(totals["price"])
        totals = dict.fromkeys(("delta", "rho", "theta", *self.second_order), zeros) | totals
        slopes = zeros[..., None] + np.zeros(walking.directions_of(model)) + totals.pop("directions", 0)
        slopes += 0 if through_walk is None else through_walk
        theta = totals["theta"] + slopes[..., walking.TIME]
        return totals | {
            "vega": slopes[..., walking.VOL],
            "theta": theta,
            "model": self.padded.unpadded(walking.by_parameter(model, slopes)),
        }


def _add(sums: Any, results: Any, owners: np.ndarray) -> int:
    """Add each block's results to its batch's, and return how many blocks there were."""
    device, turn = np.nonzero(owners >= 0)
    for whole, part in zip(jax.tree.leaves(sums), jax.device_get(jax.tree.leaves(results)), strict=True):
        np.add.at(whole, owners[device, turn], part[device, turn])
    return len(turn)
