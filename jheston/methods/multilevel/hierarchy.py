"""The ladder of grids: what each level simulates, and what a sample of it costs."""

import dataclasses
import math

import jax
import numpy as np

from jheston.engine.engine import Simulation
from jheston.methods.base import Contracts
from jheston.methods.multilevel.couplings.brownian import Brownian
from jheston.methods.multilevel.level import Level
from jheston.methods.workload import MEMORY_PER_STEP, memory_of
from jheston.models.base import Model
from jheston.record import on_host

_with_tables = jax.jit(Simulation.with_tables)


@dataclasses.dataclass(frozen=True)
class Hierarchy:
    """Levels 0, 1, ..., each of which cuts every step of the one before into ``refinement``.

    Attributes:
        order: The weak order that the bias has at best.
        richardson: Whether the last correction is scaled up to cancel the leading term of the bias.
    """

    coarsest: Simulation
    coupling: Brownian
    refinement: int
    weigh: bool
    control: str | None
    order: float
    richardson: bool

    @property
    def exact(self) -> bool:
        """Whether level 0 has no bias, so that no other is needed."""
        return math.isinf(self.order)

    @property
    def least_order(self) -> float:
        """The order that the scheme can be relied on for, which for rough ``Euler`` is below ``order``."""
        return min(self.coarsest.scheme.weak_order, self.order)

    def with_shared_tables(self, model: Model, contracts: Contracts) -> "Hierarchy":
        if not self.coupling.shared_tables:
            return self
        return dataclasses.replace(self, coarsest=on_host(_with_tables(self.coarsest, model, contracts)))

    def steps(self, number: int) -> int:
        return self.coarsest.grid.steps * self.refinement**number

    def level(self, number: int) -> Level:
        grids = [self.coarsest.refined(self.refinement**each) for each in (number, number - 1) if each >= 0]
        return Level(simulations=grids, coupling=self.coupling, weigh=self.weigh, control=self.control)

    def cost(self, number: int, model: Model) -> float:
        """The path-steps in one sample. A step that updates a long memory counts as several."""

        def path(steps: int) -> float:
            return steps * max(memory_of(self.coarsest.scheme, model, steps) // MEMORY_PER_STEP, 1)

        fine = path(self.steps(number))
        return self.coupling.cost(fine, path(self.steps(number - 1))) if number else fine

    @property
    def excess(self) -> float:
        """The bias of the finest level, as a multiple of its correction, if the order holds exactly."""
        return 1 / (self.refinement**self.order - 1)

    def weights(self, levels: int) -> np.ndarray:
        """What each level's mean counts for in the estimate."""
        weights = np.ones(levels)
        if self.richardson and levels > 1:
            weights[-1] += self.excess
        return weights
