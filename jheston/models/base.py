"""What every model tells the methods."""

from collections.abc import Iterator
from typing import Self

import jax

from jheston.dynamics import Factor
from jheston.numerics.elementary import safe_sqrt
from jheston.record import Real, Record, Rule
from jheston.schemes.base import Scheme


class Model(Record):
    """Parameters of the asset's dynamics under the pricing measure."""

    def parameters(self) -> dict[str, Real]:
        """The model's numbers by name, without those that are left out."""
        return {name: value for name, value in self.__dict__.items() if value is not None}

    def with_parameters(self, parameters: dict[str, Real]) -> Self:
        return self._unchecked(**parameters)

    def default_scheme(self) -> Scheme:
        """The scheme that steps the model when a method names none."""
        raise ValueError(f"{type(self).__name__} has no default scheme; define default_scheme, or name one")

    def shift_vol(self, shift: Real) -> Self:
        """The model with today's volatility raised by ``shift``: the direction of vega."""
        raise NotImplementedError

    def factors(self) -> tuple[Factor, ...]:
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


def scheme_for(model: Model, scheme: Scheme | None) -> Scheme:
    """``scheme``, or the model's own, in the form that steps the model."""
    scheme = model.default_scheme() if scheme is None else scheme
    if not isinstance(model, scheme.models):
        default = type(model.default_scheme()).__name__
        raise ValueError(
            f"scheme is {type(scheme).__name__}, which cannot step {type(model).__name__}; "
            + ("use Euler, or leave scheme out" if default.startswith("_") else f"use {default}")
        )
    return scheme._for_model(model)


def smooth_scheme(model: Model, scheme: Scheme | None) -> Scheme:
    """The same, with the default in its form that is smooth in the noise and in the parameters."""
    chosen = scheme_for(model, scheme)
    return chosen._smooth_form() if scheme is None else chosen


def shift_variance(variance: Real, shift: Real) -> jax.Array:
    """(√variance + shift)², written to return ``variance`` itself, and its derivative, at no shift."""
    return variance + shift * (2 * safe_sqrt(variance) + shift)
