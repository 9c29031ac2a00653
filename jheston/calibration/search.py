"""The stages of a calibration: several starts, then refits until the result stands up to its checks."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import optax
import pandas as pd

from jheston.calibration.curve_penalties import is_admissible
from jheston.calibration.fourier_pricer import FINEST_TOLERANCE, FourierPricer
from jheston.calibration.minimise import minimise
from jheston.calibration.minimum import Minimum
from jheston.calibration.objective import Checker, Objective, Pricer, differentiate
from jheston.calibration.settings import FitSettings
from jheston.calibration.start import starting_points
from jheston.models.base import Model

# A stiff penalty slows the search, so it is raised only for the curves that need it.
_ADMISSIBILITY_STEPS = (0.03, 0.1, 0.3)
# Each finer grid has this share of the last one's tolerance, and may move a vol by this much.
_REFINEMENT, _AGREEMENT = 0.01, 1e-4


@dataclasses.dataclass
class Search:
    """Each stage updates ``minimum``, and ``settings`` describes the loss that it minimises."""

    pricer: Pricer
    start: Model
    quotes: pd.DataFrame
    settings: FitSettings
    optimizer: optax.GradientTransformation | None
    iterations: int
    objective: Objective = dataclasses.field(init=False)
    minimum: Minimum = dataclasses.field(init=False)

    @property
    def model(self) -> Model:
        return self.objective.coordinates.checked_model(self.minimum.point, self.settings)

    @property
    def _exhausted(self) -> bool:
        return len(self.minimum.losses) > self.iterations

    def run(self, starts: int) -> None:
        self.objective = Objective.of(self.pricer, self.start, self.quotes, self.settings)
        points = starting_points(self.objective.coordinates, self.start, self.quotes, starts)
        # The two programs compile side by side.
        self.pricer.compile(differentiate, self.objective, points[0])
        self._checker()
        minima = (minimise(self.objective, point, self.optimizer, self.iterations) for point in points)
        self.minimum = min(minima, key=lambda found: found.losses[-1])

    def make_admissible(self) -> None:
        for weight in _ADMISSIBILITY_STEPS:
            if not is_admissible(self.model):
                self._refit(admissibility=weight)

    def recheck(self) -> tuple[np.ndarray, np.ndarray]:
        """The model's vols on a finer grid, and their errors.

        An optimiser will exploit a pricer's error, so a fit that the finer grid disputes is redone there.
        So is one that stalled, as that error may be what stopped it.
        """
        while True:
            finer = self._finer()
            vols, errors = self._checker()(self.model)
            agreed = np.abs(vols - self.minimum.evaluation.vols).max() < _AGREEMENT
            stalled = not (self.minimum.converged or self._exhausted or self.optimizer)
            if (
                (agreed and not stalled)
                or self.settings.method
                or finer.tolerance < FINEST_TOLERANCE / 2
                or not jax.enable_x64.value
            ):
                return vols, errors
            self.pricer = finer
            self._refit(tolerance=finer.tolerance)

    def shortfall(self) -> Iterator[str]:
        """Why the search ended before a minimum, if it did, and what would take it further."""
        if self.minimum.converged:
            return
        taken = len(self.minimum.losses) - 1
        if self._exhausted:
            remedy = "raise max_iterations"
        elif self.optimizer is not None:
            remedy = "it made no more progress, so use the default optimiser or smaller steps"
        elif self.settings.method:
            remedy = (
                "no step lowered the simulated loss, so use more paths"
                + ", or Fourier prices" * self.start._has_transform
            )
        else:
            remedy = "no step lowered the loss, so leave out the farthest strikes, or start elsewhere"
        yield f"the optimiser stopped short of a minimum after {taken} iterations; {remedy}"

    def _checker(self) -> Checker:
        """Finer Fourier prices judge a fit, wherever the model has them."""
        return (self._finer() if self.start._has_transform else self.pricer).checker(self.start)

    def _finer(self) -> FourierPricer:
        return FourierPricer.of(self.quotes, self.settings.tolerance * _REFINEMENT, self.start)

    def _refit(self, **changes: Any) -> None:
        self.settings = dataclasses.replace(self.settings, **changes)
        self.objective = Objective.of(self.pricer, self.start, self.quotes, self.settings)
        earlier = self.minimum.losses
        later = minimise(
            self.objective, self.minimum.point, self.optimizer, self.iterations + 1 - len(earlier)
        )
        self.minimum = later._replace(losses=earlier[:-1] + later.losses)
