"""The Bates model."""

from collections.abc import Mapping
from typing import ClassVar

from jheston.dynamics import Factor
from jheston.models.heston import Heston
from jheston.models.jumps import Jumps
from jheston.models.mean_reversion import (
    HESTON_PARAMETERS,
    JUMP_PARAMETERS,
)
from jheston.models.parameter import Parameter
from jheston.record import Real, number


class Bates(Heston):
    """Heston with compensated Poisson jumps J in the asset, ln(1 + J) being normal (Bates, 1996).

    Attributes:
        jump_intensity: The expected number of jumps a year.
        jump_log_mean: The mean of ln(1 + J).
        jump_log_std: The standard deviation of ln(1 + J).
    """

    calibrated: ClassVar[Mapping[str, Parameter]] = HESTON_PARAMETERS | JUMP_PARAMETERS

    jump_intensity: Real = number(at_least=0)
    jump_log_mean: Real = number()
    jump_log_std: Real = number(at_least=0)

    def factors(self) -> tuple[Factor, ...]:
        return (Jumps(self.jump_intensity, self.jump_log_mean, self.jump_log_std),)
