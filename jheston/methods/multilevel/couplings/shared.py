"""The coupling of exact schemes."""

import dataclasses
from typing import ClassVar

from jheston.engine.engine import Simulation, Walked
from jheston.methods.base import Contracts
from jheston.methods.multilevel.couplings.brownian import Brownian, thinned
from jheston.models.base import Model
from jheston.noise.source import Source
from jheston.record import Real


@dataclasses.dataclass(frozen=True)
class Shared(Brownian):
    """The coarse path is the fine one, seen less often. Only continuous contracts can tell them apart."""

    steps_per_year: ClassVar[int] = 1

    def walk(
        self,
        fine: Simulation,
        coarse: Simulation,
        model: Model,
        contracts: Contracts,
        sources: tuple[Source, Source],
        elapsed: Real,
    ) -> tuple[Walked, Walked]:
        walked = fine.walk(model, contracts, sources[0], elapsed)
        return walked, thinned(walked, fine, coarse)
