"""The choices that define a calibration's objective."""

import dataclasses
import math
import numbers
from typing import Any

from jheston.models.base import Model

WEIGHTS = ("equal", "spread", "vega")


@dataclasses.dataclass(frozen=True, kw_only=True)
class FitSettings:
    """What a fit minimised, with every default filled in. The names are ``calibrate``'s.

    Attributes:
        fixed: The names of the parameters that were held.
        bounds: The range of each of the others. ``kappa*theta`` stands where the product was fitted.
        admissibility: The weight of the penalty on a curve that falls too fast.
        anchor: The model that ``pull`` pulls towards.
        tolerance: That of the Fourier prices in the search, as a share of the forward.
        method: A description of the simulation method, or None for Fourier prices.
    """

    fixed: tuple[str, ...] = ()
    bounds: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    weights: str | tuple[float, ...] = "equal"
    robust: float | None = None
    smoothing: float = 0.0
    admissibility: float = 0.01
    pull: float = 0.0
    anchor: Model | None = None
    tolerance: float = 1e-5
    method: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.weights, str) and self.weights not in WEIGHTS:
            raise ValueError(
                f"weights is {self.weights!r}; it must be one of {', '.join(map(repr, WEIGHTS))}, "
                "or a number for each quote"
            )
        if self.robust is not None and not (is_number(self.robust) and self.robust > 0):
            raise ValueError(f"robust is {self.robust!r}; it must be None or a vol above 0, such as 0.005")
        for name in ("smoothing", "admissibility", "pull"):
            value = getattr(self, name)
            if not (is_number(value) and value >= 0):
                raise ValueError(f"{name} is {value!r}; it must be a finite number, at least 0")
        if not 0 < self.tolerance < 1:
            raise ValueError(f"tolerance is {self.tolerance!r}; it must be above 0 and below 1")
        if self.pull and self.anchor is None:
            raise ValueError(
                f"pull is {self.pull!r}, with nothing to pull towards; start from a model or an earlier fit"
            )


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
