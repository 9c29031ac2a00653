"""What every model tells the methods."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp

from jheston.record import Real, Record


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

    def _factors(self) -> tuple[Any, ...]:
        """Independent factors, such as jumps or a short rate, that simulation adds to each step."""
        return ()


def shift_variance(variance: Real, shift: Real) -> jax.Array:
    """(√variance + shift)², written to return ``variance`` itself, and its derivative, at no shift."""
    return variance + shift * (2 * jnp.sqrt(jax.lax.stop_gradient(variance)) + shift)
