"""The Heston model."""

from typing import ClassVar, Self

from jheston.models.base import Model, shift_variance
from jheston.record import Real, number


class Heston(Model):
    """dV = κ(θ − V)dt + σ√V dW, with correlation ρ between W and the asset's noise (Heston, 1993).

    Attributes:
        v0: Today's variance.
        kappa: The speed of mean reversion.
        theta: The long-run variance.
        sigma: The volatility of variance. Feller's condition is not required.
        rho: The correlation.
    """

    _family: ClassVar[str] = "heston"

    v0: Real = number(at_least=0)
    kappa: Real = number(at_least=0)
    theta: Real = number(at_least=0)
    sigma: Real = number(at_least=0)
    rho: Real = number(at_least=-1, at_most=1)

    def _shift_vol(self, shift: Real) -> Self:
        return self._unchecked(v0=shift_variance(self.v0, shift))
