"""What a model hands the Fourier method: ψ(u) = ln E exp((contour + iu)·ln(S/F)), for real u ≥ 0.

It leaves out the model's independent ``factors()``, and by default comes from ``Model.log_characteristic``.
A model that solves for it replaces ``_transform``, and sets ``_fourier_tolerance`` and ``_finest_level``.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jheston.dynamics import RevertingVariance
from jheston.numerics.fractional import Riccati
from jheston.record import Real

# Frequencies, in a row for each time -> ψ, and a bound on its error
Exponent = Callable[[jax.Array], tuple[jax.Array, Real]]


class Request(NamedTuple):
    """What a transform must cover. A closed form needs only the contour."""

    contour: jax.Array  # between 0 and 1
    shortest: jax.Array  # the range of times, which are positive
    longest: jax.Array
    reach: Callable[[jax.Array, jax.Array], jax.Array]  # (u, |e^ψ|) -> whether the integral still needs u
    level: int  # each level more is about ten times as accurate
    coarseness: Real  # stretches the solver's grids, to show a result's dependence on them


class Transform(NamedTuple):
    """``at`` takes a list of times. ``limit`` is the highest frequency that may be asked for."""

    at: Callable[[jax.Array], Exponent]
    limit: Real = math.inf


def closed_form(
    request: Request, log_characteristic: Callable[[jax.Array, jax.Array], jax.Array]
) -> Transform:
    """The transform of a model whose ln E exp(iu·ln(S/F)) is ``log_characteristic(u, time)``."""
    return Transform(
        lambda times: lambda u: (log_characteristic(u - 1j * request.contour, times[:, None]), 0.0)
    )


def riccati(model: RevertingVariance, u: jax.Array) -> Riccati:
    """The right-hand side −u(u + i)/2 − (κ − iρσu)·h + σ²h²/2, shared by Heston and rough Heston."""
    kappa, sigma, rho = model.kappa, model.sigma, model.rho
    iu = jax.lax.complex(-jnp.imag(u), jnp.real(u))
    # Expanded, because the terms in u² cancel at ρ = ±1.
    discriminant = kappa**2 + iu * (sigma * (sigma - 2 * kappa * rho) - sigma**2 * (1 - rho) * (1 + rho) * iu)
    return Riccati(iu * (iu - 1) / 2, kappa - rho * sigma * iu, sigma**2 / 2, discriminant)
