"""The scheme that each family of models gets when none is named."""

from typing import Any

from jheston.models.base import Model
from jheston.schemes.base import Scheme
from jheston.schemes.inverse_gaussian import InverseGaussian

_DEFAULTS: dict[str, Scheme] = {
    "heston": InverseGaussian(),
    "rough": InverseGaussian(factors=12),
}


def check_scheme(owner: str, scheme: Any) -> None:
    if scheme is not None and not isinstance(scheme, Scheme):
        raise ValueError(
            f"{owner}: scheme is {scheme!r}; it must be None or an instance such as jh.schemes.QE()"
        )


def scheme_for(model: Model, scheme: Scheme | None) -> Scheme:
    """``scheme``, or the default, in the form that steps ``model``."""
    default = _DEFAULTS[model._family]
    if scheme is not None and model._family not in scheme._families:
        raise ValueError(
            f"scheme is {type(scheme).__name__}, which cannot step {type(model).__name__}; "
            f"use {type(default).__name__}"
        )
    return (default if scheme is None else scheme)._for_model(model)
