"""The samples taken so far on each level."""

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jheston.engine.engine import Simulation
from jheston.methods.multilevel.hierarchy import Hierarchy
from jheston.methods.multilevel.kernel import Problem, Run, sum_on_host, sum_traced
from jheston.methods.multilevel.level import Level, Moments, Sums
from jheston.noise.pseudo_random import MAX_PATHS, PseudoRandom
from jheston.record import Real, array_module

CONTROL_PILOT = 2048
# One call's work: short enough to show progress, to be interrupted, and to add up well in float32.
_PATH_STEPS_PER_CALL = 2**25
# A control that removes less of the variance than this adds more in risk, through its tails, than it saves.
_LEAST_EXPLAINED = 0.1


@dataclasses.dataclass
class Taken:
    """One level's samples: their sums and their number, batch by batch."""

    level: Level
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
        mesh: Mesh,
        progress: Callable[[str], None],
        second_order: tuple[str, ...] | None = None,
    ) -> None:
        self.hierarchy, self.problem, self.mesh = hierarchy.with_shared_tables(*problem[:2]), problem, mesh
        self.progress, self.second_order, self.traced = progress, second_order, is_traced(problem)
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
        pilot = CONTROL_PILOT if self.hierarchy.control else 0
        return (count + pilot) * self.hierarchy.cost(number, self.problem.model)

    def add_level(self, count: int) -> None:
        number = len(self.taken)
        level, cost = self.hierarchy.level(number), self.hierarchy.cost(number, self.problem.model)
        self.progress(f"starting level {number}, of {self.hierarchy.steps(number)} steps")
        if level.control:
            level = self._with_slopes(level, number)
            self.spent += CONTROL_PILOT * cost
        self.taken.append(Taken(level, cost))
        self.take(number, count)

    def take(self, number: int, count: int) -> None:
        """``count`` more samples on a level."""
        taken = self.taken[number]
        most, goal = (
            count if self.traced else max(int(_PATH_STEPS_PER_CALL / taken.cost), 4096),
            taken.count + count,
        )
        while taken.count < goal:
            run, start = Run(number, taken.count, min(most, goal - taken.count)), time.perf_counter()
            sums, sizes = self._sum(taken.level, self.problem, run, self.second_order)
            if taken.sums is not None:
                sums = jax.tree.map(np.add, taken.sums, sums)
                self.timed += run.size * taken.cost, time.perf_counter() - start
            taken.sums, taken.sizes = sums, taken.sizes + sizes
            self.spent += run.size * taken.cost
            self.progress(f"level {number}, {taken.count:,} of {goal:,} samples; {self.spent:.2g} path-steps")

    def start_afresh(self) -> None:
        """Forget the samples, but not what they cost."""
        self.taken = []

    def _sum(self, level: Level, problem: Problem, run: Run, second_order: Any) -> tuple[Sums, np.ndarray]:
        return (sum_traced if self.traced else sum_on_host)(level, problem, run, self.mesh, second_order)

    @functools.cached_property
    def _shapes(self) -> list[tuple[int, ...]]:
        return [each.shape for each in _no_prices.eval_shape(self.hierarchy.coarsest, self.problem)]

    def _with_slopes(self, level: Level, number: int) -> Level:
        """The control's slopes come from samples of their own, which leaves the others unbiased."""
        zeros = [np.zeros(shape) for shape in self._shapes]
        problem = jax.lax.stop_gradient(self.problem) if self.traced else self.problem
        pilot, _ = self._sum(
            level._unchecked(slopes=zeros), problem, Run(number, MAX_PATHS, CONTROL_PILOT), None
        )
        return level._unchecked(slopes=[_slope(moments) for moments in pilot.moments])


def precision() -> float:
    """That of the simulation, whose sums reach NumPy in float64 either way."""
    return float(jnp.finfo(jax.dtypes.canonicalize_dtype(float)).eps)


def is_traced(problem: Problem) -> bool:
    """Whether ``grad`` or ``vmap`` holds an input, or ``jit`` is at work."""
    return array_module(*jax.tree.leaves(problem), jax.device_put(0.0)) is jnp


@jax.jit
def _no_prices(simulation: Simulation, problem: Problem) -> list[jax.Array]:
    """Arrays in the shapes of the contracts' prices. Only the shapes are ever worked out."""
    model, contracts, market, seed = problem
    source = PseudoRandom(seed, jnp.arange(8, dtype=jnp.uint32))
    walked = simulation.with_tables(model, contracts).walk(model, contracts, source)
    return [payoff.value[..., 0] for payoff in simulation.pay(walked, contracts, market, source)]


def _slope(moments: Moments) -> Real:
    covariation, squares = moments.covariation.sum(0), moments.control_squares.sum(0)
    xp = array_module(covariation)
    # A control that is constant but for rounding would get a huge slope, and magnify the rounding.
    varies = squares > CONTROL_PILOT * (100 * precision()) ** 2
    useful = varies & (covariation**2 > _LEAST_EXPLAINED * squares * moments.squares.sum(0))
    return xp.asarray(xp.where(useful, covariation / xp.where(useful, squares, 1), 0))
