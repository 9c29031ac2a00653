"""What a model hands the Fourier method: ψ(u) = ln E exp((contour + iu)·ln(S/F)), for real u ≥ 0.

A model has the hook ``_transform(request) -> Transform``, which leaves out its independent
``factors()``. With a formula for the characteristic function, the hook is one call of ``closed_form``.
A model that solves for it also sets ``_fourier_tolerance``, its default, and ``_finest_level``.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jheston.numerics.fractional import Riccati
from jheston.record import Real, Rule, array_module, as_real, enforce, validate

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


def factor_exponent(model: Any, u: jax.Array, time: Real) -> Real:
    """What a model's independent factors add to ln E exp(iu·ln(S/F))."""
    return sum(factor.log_characteristic(u, time) for factor in model.factors())


def characteristic(model: Any, u: Real, time: Real) -> jax.Array:
    """E exp(iu·ln(S/F)) with its factors, for a model that has ``_log_characteristic``."""
    u, time = array_module(*jax.tree.leaves(u)).asarray(u) + 0j, as_real(time)
    rules = (
        Rule("u", u, (abs(u) < math.inf) & (u.imag >= -1) & (u.imag <= 0), "finite, with −1 ≤ Im u ≤ 0"),
        Rule("time", time, (time >= 0) & (time < math.inf), "a finite number, at least 0"),
    )
    return _characteristic(model, u, time, validate(model) & enforce("characteristic_function", iter(rules)))


@jax.jit
def _characteristic(model: Any, u: jax.Array, time: jax.Array, valid: Real) -> jax.Array:
    # At u = −i the Riccati equation has a second root, which may be the one that its solvers pick.
    spurious = (u == -1j) & (model.kappa <= model.rho * model.sigma)
    u, started = jnp.where(spurious, 0, u), time > 0
    time = jnp.where(started, time, 1.0)
    exponent = model._log_characteristic(u, time) + factor_exponent(model, u, time)
    return jnp.exp(jnp.where(started, exponent, 0)) * jnp.where(valid, 1, jnp.nan)


def riccati(model: Any, u: jax.Array) -> Riccati:
    """The right-hand side −u(u + i)/2 − (κ − iρσu)·h + σ²h²/2, shared by Heston and rough Heston."""
    kappa, sigma, rho = model.kappa, model.sigma, model.rho
    iu = jax.lax.complex(-jnp.imag(u), jnp.real(u))
    # Expanded, because the terms in u² cancel at ρ = ±1.
    discriminant = kappa**2 + iu * (sigma * (sigma - 2 * kappa * rho) - sigma**2 * (1 - rho) * (1 + rho) * iu)
    return Riccati(iu * (iu - 1) / 2, kappa - rho * sigma * iu, sigma**2 / 2, discriminant)


def level_for(model: Any, tolerance: float) -> int:
    """The ``Request.level`` that usually meets a tolerance. A closed form has only level 0."""
    return min(max(round(-math.log10(tolerance)) - 4, 0), getattr(model, "_finest_level", 0))
