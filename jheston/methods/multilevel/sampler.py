"""The samples taken so far on each level."""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from jheston.compiling import is_traced
from jheston.engine.layout import Batches, Devices
from jheston.engine.noise import Random, independent
from jheston.engine.plan import Problem
from jheston.engine.running import Runner
from jheston.methods.multilevel.hierarchy import Hierarchy
from jheston.methods.workload import widest_block
from jheston.noise.pseudo_random import MAX_PATHS

CONTROL_PILOT = 2048
_BATCHES = 32
# One call's work: short enough to show progress, and to be timed.
_PATH_STEPS_PER_CALL = 2**26
# A control that removes less of the variance than this adds more in risk, through its tails, than it saves.
_LEAST_EXPLAINED = 0.1


@dataclasses.dataclass
class Taken:
    """One level's samples: their sums and their number, batch by batch."""

    runner: Runner
    cost: float
    sums: Any = None
    sizes: Any = 0

    @property
    def count(self) -> int:
        return int(np.sum(self.sizes))


class Sampler:
    """Takes a level's samples in their order, so that the result depends only on how many there are.

    Attributes:
        spent: The path-steps so far, pilot runs included.
        timed: The path-steps and the seconds of the calls that compiled nothing.
    """

    def __init__(
        self,
        hierarchy: Hierarchy,
        problem: Problem,
        noise: Random,
        mesh: Mesh | None,
        progress: Callable[[str], None],
        second_order: tuple[str, ...] | None = None,
    ) -> None:
        self.hierarchy, self.problem, self.noise, self.mesh = hierarchy, problem, noise, mesh
        self.progress, self.second_order, self.traced = progress, second_order, is_traced((problem, noise))
        self.taken: list[Taken] = []
        self.spent, self.timed = 0.0, np.zeros(2)

    @property
    def counts(self) -> np.ndarray:
        return np.array([each.count for each in self.taken])

    @property
    def costs(self) -> np.ndarray:
        return np.array([each.cost for each in self.taken])

    def cost_of_level(self, number: int, count: int) -> float:
        """What it takes to start a level with ``count`` samples."""
        pilot = CONTROL_PILOT if self.hierarchy.coarsest.control else 0
        return (count + pilot) * self.hierarchy.cost(number, self.problem.model)

    def add_level(self, count: int) -> None:
        number, steps = len(self.taken), self.hierarchy.steps(len(self.taken))
        level, cost = self.hierarchy.level(number), self.hierarchy.cost(number, self.problem.model)
        self.progress(f"starting level {number}, of {steps} steps")
        devices = Devices.plan(self.mesh, None, widest_block(self.problem.contracts, steps))
        runner = Runner(level, self.problem, independent(self.noise, number), devices, self.second_order)
        if level.control:
            runner.fit_control(self._batches(CONTROL_PILOT, MAX_PATHS, devices.width), _LEAST_EXPLAINED)
            self.spent += CONTROL_PILOT * cost
        self.taken.append(Taken(runner, cost))
        self.take(number, count)

    def take(self, number: int, count: int) -> None:
        """``count`` more samples on a level."""
        taken = self.taken[number]
        most, goal = (
            count if self.traced else max(int(_PATH_STEPS_PER_CALL / taken.cost), 8192),
            taken.count + count,
        )
        while taken.count < goal:
            size, start = min(most, goal - taken.count), time.perf_counter()
            batches = self._batches(size, taken.count, taken.runner.devices.width)
            sums = taken.runner(batches)
            if taken.sums is not None:
                sums = jax.tree.map(np.add, taken.sums, sums)
                self.timed += size * taken.cost, time.perf_counter() - start
            taken.sums, taken.sizes = sums, taken.sizes + batches.sizes.astype(np.int64)
            self.spent += size * taken.cost
            self.progress(f"level {number}, {taken.count:,} of {goal:,} samples; {self.spent:.2g} path-steps")

    def start_afresh(self) -> None:
        """Forget the samples, but not what they cost."""
        self.taken = []

    def _batches(self, size: int, first: int, width: int) -> Batches:
        # The errors of derivatives come from the spread between batches. Those of prices need no batches.
        unit = width if self.second_order is None and not self.traced else 2
        return Batches.of(size, first, unit * math.ceil(size / (_BATCHES * unit)), _BATCHES)
