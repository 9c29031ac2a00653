"""Giles's (2008) coupling: both grids follow one Brownian path. The other couplings refine it."""

import dataclasses
from typing import ClassVar

import jax

from jheston.engine.engine import Simulation, Walked
from jheston.methods.base import Contracts
from jheston.models.base import Model
from jheston.noise.source import Coarsened, Source
from jheston.record import Real


@dataclasses.dataclass(frozen=True)
class Brownian:
    """Each coarse normal is the scaled sum of the fine ones in its step, so any scheme telescopes."""

    # The steps a year on the coarsest level, and the refinement, unless they are given.
    steps_per_year: ClassVar[int] = 4
    refinement: ClassVar[int] = 4
    # Whether the scheme's tables serve every grid, so that they are built, and compiled, only once.
    shared_tables: ClassVar[bool] = False

    def sources(self, source: Source, factor: int, every_step: bool) -> tuple[Source, Source]:
        """The fine and the coarse noise. Each may hold several versions of every path, block after block."""
        return source, Coarsened(source, factor, every_step)

    def cost(self, fine: float, coarse: float) -> float:
        """The cost of a sample, given that of one path on each grid."""
        return fine + coarse

    def walk(
        self,
        fine: Simulation,
        coarse: Simulation,
        model: Model,
        contracts: Contracts,
        sources: tuple[Source, Source],
        elapsed: Real,
    ) -> tuple[Walked, Walked]:
        return fine.walk(model, contracts, sources[0], elapsed), coarse.walk(
            model, contracts, sources[1], elapsed
        )


def thinned(walked: Walked, fine: Simulation, coarse: Simulation) -> Walked:
    """A fine walk on the coarse simulation's rows."""
    dated = {name: getattr(walked, name) for name in ("times", "moves", "spot_variance")}
    return walked._replace(**jax.tree.map(lambda leaf: leaf[:: fine.rows // coarse.rows], dated))
