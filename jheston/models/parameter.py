"""How calibration searches for a model's parameters."""

import dataclasses
import math

# On real surfaces kappa often runs to 0 with this product held. A model that lists it has it fitted in
# place of theta.
DRIFT = "kappa*theta"


@dataclasses.dataclass(frozen=True, kw_only=True)
class Parameter:
    """How ``calibrate`` searches for one parameter: an entry of ``Model.calibrated``.

    The optimiser moves a coordinate, of which 1 should be a large move. ``pull`` is measured in it.

    Attributes:
        lower, upper: The default bounds. The model must be valid everywhere between them.
        start: The first guess, unless ``Model.guess`` makes one from the quotes.
        offset: Makes the coordinate ln(value + offset), which suits a parameter that is never negative.
        unit: Without ``offset``, the coordinate is value / unit.
        held: Keep it at its starting value unless ``bounds`` names it, as quotes cannot identify it.
    """

    lower: float
    upper: float
    start: float | None = None
    offset: float | None = None
    unit: float = 1.0
    held: bool = False

    def __post_init__(self) -> None:
        if not -math.inf < self.lower < self.upper < math.inf:
            raise ValueError(
                f"Parameter: lower is {self.lower} and upper {self.upper}; they must be finite, and increase"
            )
        if self.offset is not None and not self.offset > max(-self.lower, 0):
            raise ValueError(f"Parameter: offset is {self.offset}; it must be above both 0 and −lower")
        if not self.unit > 0:
            raise ValueError(f"Parameter: unit is {self.unit}; it must be above 0")
