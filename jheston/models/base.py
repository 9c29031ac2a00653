"""What every model tells the methods."""

from collections.abc import Iterator
from typing import ClassVar, Self

import jax

from jheston.models.dynamics import Factor
from jheston.numerics.elementary import safe_sqrt
from jheston.record import Real, Record, Rule


class Model(Record):
    """Parameters of the asset's dynamics under the pricing measure."""

    # Which variance dynamics a scheme must step. Models that only add independent factors share one.
    _family: ClassVar[str]

    def parameters(self) -> dict[str, Real]:
        """The model's numbers by name, without those that are left out."""
        return {name: value for name, value in self.__dict__.items() if value is not None}

    def _with_parameters(self, parameters: dict[str, Real]) -> Self:
        return self._unchecked(**parameters)

    def _shift_vol(self, shift: Real) -> Self:
        """The model with today's volatility raised by ``shift``: the direction of vega."""
        raise NotImplementedError

    def _factors(self) -> tuple[Factor, ...]:
        """Independent factors, such as jumps or a short rate, that simulation adds to each step."""
        return ()

    def _loadings(self) -> jax.Array | None:
        """For several assets, each one's exposure to the normal variate that schemes keep back."""
        return None

    def _smoothing_range(self) -> Iterator[Rule]:
        """Where the asset has noise of its own, which smoothing integrates out."""
        if "rho" in self.__dict__:
            rho = self.__dict__["rho"]
            yield Rule("rho", rho, abs(rho) < 1, "strictly between -1 and 1; Fourier has no such limit")


def shift_variance(variance: Real, shift: Real) -> jax.Array:
    """(√variance + shift)², written to return ``variance`` itself, and its derivative, at no shift."""
    return variance + shift * (2 * safe_sqrt(variance) + shift)
