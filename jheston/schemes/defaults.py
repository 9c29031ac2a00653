"""The scheme that each family of models gets when none is named, and the form in which it steps them."""

from collections.abc import Callable
from typing import Any

from jheston.models.base import Model
from jheston.schemes import black_scholes
from jheston.schemes.base import Scheme
from jheston.schemes.elastic import elastic_form
from jheston.schemes.euler import Euler
from jheston.schemes.inverse_gaussian import InverseGaussian

_DEFAULTS: dict[str, Scheme] = {
    "heston": InverseGaussian(),
    "rough": InverseGaussian(factors=10),
    "cev": InverseGaussian(),
    "black-scholes": black_scholes.EXACT,
}

# Forms that extend a scheme to a further family from a file of their own.
_EXTENSIONS: dict[tuple[type, str], Callable[[Any], Scheme]] = {
    (InverseGaussian, "cev"): elastic_form,
    (Euler, "black-scholes"): lambda _: black_scholes.EULER,
}


def check_scheme(owner: str, scheme: Any) -> None:
    if scheme is not None and not isinstance(scheme, Scheme):
        raise ValueError(
            f"{owner}: scheme is {scheme!r}; it must be None or an instance such as jh.schemes.QE()"
        )


def scheme_for(model: Model, scheme: Scheme | None) -> Scheme:
    """``scheme``, or the default, in the form that steps ``model``."""
    scheme = _DEFAULTS[model._family] if scheme is None else scheme
    for (kind, family), form in _EXTENSIONS.items():
        if family == model._family and isinstance(scheme, kind):
            return form(scheme)
    if model._family not in scheme._families:
        default = type(_DEFAULTS[model._family]).__name__
        raise ValueError(
            f"scheme is {type(scheme).__name__}, which cannot step {type(model).__name__}; "
            + ("use Euler, or leave scheme out" if default.startswith("_") else f"use {default}")
        )
    return scheme._for_model(model)


def smooth_scheme(model: Model, scheme: Scheme | None) -> Scheme:
    """The same, with the default in its form that is smooth in the noise and in the parameters."""
    chosen = scheme_for(model, scheme)
    return chosen._smooth_form() if scheme is None else chosen


def extrapolates(chosen: Scheme, named: Scheme | None, richardson: bool | None) -> bool:
    """A named scheme runs as published, and a first-order default is extrapolated, unless told otherwise."""
    return named is None and chosen.weak_order == 1 if richardson is None else richardson
