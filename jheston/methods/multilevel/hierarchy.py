"""The ladder of grids: what each level simulates, and what a sample of it costs."""

import dataclasses
import math

import numpy as np

from jheston.engine.plan import Simulation
from jheston.methods.multilevel.couplings import Coupling
from jheston.methods.workload import MEMORY_PER_STEP, memory_of
from jheston.models.base import Model


@dataclasses.dataclass(frozen=True)
class Hierarchy:
    """Levels 0, 1, ..., each of which cuts every step of the one before into ``refinement``.

    Attributes:
        order: The weak order that the bias has at best.
        richardson: Whether the last correction is scaled up to cancel the leading term of the bias.
    """

    coarsest: Simulation
    coupling: Coupling
    refinement: int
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

    def steps(self, number: int) -> int:
        return self.coarsest.grid.steps * self.refinement**number

    def level(self, number: int) -> Simulation:
        """Samples of P_fine − P_coarse, or of P_fine alone on the coarsest level."""
        if not number:
            return self.coarsest
        legs = self.coupling.legs(
            self.coarsest.grid.refined(self.refinement ** (number - 1)), self.refinement
        )
        return self.coarsest._unchecked(legs=legs, one_walk=self.coupling.one_walk)

    def cost(self, number: int, model: Model) -> float:
        """The path-steps in one sample. A step that updates a long memory counts as several."""

        def path(steps: int) -> float:
            return steps * max(memory_of(self.coarsest.scheme, model, steps) // MEMORY_PER_STEP, 1)

        coarse = path(self.steps(number - 1)) if number else 0
        paths = (1 + (number > 0 and self.coupling.twins)) * path(self.steps(number)) + coarse
        return paths * (2 if number and self.coupling.coin is not None else 1)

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
