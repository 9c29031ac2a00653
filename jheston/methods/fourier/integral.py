"""Lewis's integral for rows of strikes that share an expiry, on panels that adapt to the integrand.

With k = ln(K/F), ψ from the model's transform and ψ₀ from Black's model, each quantity is Black's plus

    e^(±k/2)/π · Re ∫ e^(−iuk)·(e^ψ − e^ψ₀)·weight(u) du,   over u ≥ 0.

Filon's rule takes care of e^(−iuk) and of ψ's own drift in phase, so panels grow geometrically and a
slowly decaying integrand costs only a few more of them.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jheston.models.transform import Exponent, factor_exponent
from jheston.numerics import complex_math, filon
from jheston.numerics.elementary import normal_cdf, normal_pdf
from jheston.record import Real

_MOST_PANELS = 300
_WIDEST = 2.0  # ln of the largest ratio between a panel's ends


class Quantity(NamedTuple):
    """Something that the integral gives, as a function of k."""

    black: Callable[
        [jax.Array, jax.Array, jax.Array], jax.Array
    ]  # (k, total std, -1 below the forward else 1)
    weight: Callable[[jax.Array], jax.Array]
    decay: int  # the weight falls like u^−decay
    tilt: float  # the integral is multiplied by e^(tilt·k)


def _black_option(k: jax.Array, std: jax.Array, side: jax.Array) -> jax.Array:
    d1 = std / 2 - k / std
    return side * (normal_cdf(side * d1) - jnp.exp(k) * normal_cdf(side * (d1 - std)))


# The out-of-the-money option over the forward, the chance that it pays, and the density of ln(S/F).
OPTION = Quantity(_black_option, lambda u: -1 / (u * u + 0.25), 2, 0.5)
DIGITAL = Quantity(
    lambda k, std, side: side * normal_cdf(-side * (k / std + std / 2)),
    lambda u: (0.5 - 1j * u) / (u * u + 0.25),
    1,
    -0.5,
)
DENSITY = Quantity(lambda k, std, _: normal_pdf(k / std + std / 2) / std, jnp.ones_like, 0, -0.5)


class _March(NamedTuple):
    """Each row's progress along the frequencies."""

    panels: jax.Array
    running: jax.Array
    start: jax.Array
    end: jax.Array
    total: jax.Array
    spent: jax.Array  # the error of the quadrature so far
    inherited: jax.Array  # the error from ψ and from rounding
    height: jax.Array  # of the integrand at ``start``
    tail: jax.Array  # its integral from there on
    drift: jax.Array  # of ψ's phase there


def integrate(
    quantity: Quantity,
    model: Any,
    exponent: Exponent,
    limit: Real,
    times: jax.Array,
    log_strikes: jax.Array,
    shift: Real,
    tolerance: jax.Array,
) -> tuple[jax.Array, jax.Array]:
    """Values at ``log_strikes`` + ``shift`` and their errors. Only ``log_strikes`` has no derivative.

    ``times`` and ``tolerance``, which is that of the bare integral, are columns.
    """
    eps = float(jnp.finfo(log_strikes.dtype).eps)
    limit = jnp.minimum(limit, 1 / eps)
    origin = jnp.zeros_like(times)
    at_origin = lax.stop_gradient(exponent(origin)[0] + factor_exponent(model, origin - 0.5j, times)).real
    # Black's variance is off on purpose: an integrand of 0 would tell nothing about its derivatives.
    variance = jnp.maximum(-8.4 * at_origin, (100 * eps) ** 2)
    std = jnp.sqrt(variance)

    def advance(state: _March) -> _March:
        half, centre = (state.end - state.start) / 2, (state.end + state.start) / 2
        u = centre + half * filon.NODES
        diffusion, doubt = exponent(u)
        psi, control = diffusion + factor_exponent(model, u - 0.5j, times), -variance / 2 * (u * u + 0.25)
        held, envelope = lax.stop_gradient((psi, diffusion.real))
        drift = (held.imag[:, -1:] - held.imag[:, :1]) / (u[:, -1:] - u[:, :1])
        drift = jnp.where(control[:, :1] < held.real[:, :1] - 4, drift, 0)
        turn, weight = -1j * (drift * (u - centre) + shift * u), quantity.weight(u)
        terms = filon.series((complex_math.exp(psi + turn) - complex_math.exp(control + turn)) * weight)

        size = jnp.sqrt(complex_math.squared_modulus(weight))
        modulus, black = jnp.exp(held.real) * size, jnp.exp(control) * size
        noise = eps * (modulus * (4 + 2 * (jnp.abs(held.real) + jnp.abs(held.imag))) + 4 * black)
        noise, inherited = (
            half * (each * filon.WEIGHTS).sum(1, keepdims=True) for each in (noise, modulus * doubt)
        )
        error = (
            half
            / 2
            * jnp.sqrt(complex_math.squared_modulus(lax.stop_gradient(terms[:, -2:])).sum(1, keepdims=True))
        )
        allowed = jnp.maximum(0.3 * (0.6 * tolerance - state.spent), tolerance / _MOST_PANELS) + 4 * noise
        accepted = state.running & ~(error > allowed)
        terms = jnp.where(accepted, 2 * half * terms, 0)
        total = state.total + filon.integrate(terms, half * (log_strikes - drift), centre * log_strikes)

        # Factors such as jumps have modulus at most 1, and may revive, so the tail goes without them.
        bound = jnp.exp(envelope) * size + black
        height, before = bound[:, -1:], bound[:, -3:-2]
        power = jnp.log(before / height) / jnp.log(u[:, -1:] / u[:, -3:-2])
        tail = jnp.where(height > 0, 2 * height * state.end / jnp.maximum(power - 1, 1e-3), 0)
        finished = accepted & (~(tail > 0.1 * tolerance) | (state.end >= limit))

        change = jnp.clip(0.9 * jnp.exp(jnp.log(allowed / (error + 1e-30 * allowed)) / 13), 0.2, 1.5)
        stride = jnp.where(state.start > 0, jnp.log(state.end / state.start), 1) * change
        start = jnp.where(accepted, state.end, state.start)
        end = jnp.where(start > 0, start * jnp.exp(jnp.minimum(stride, _WIDEST)), state.end * change**2)
        running = state.running & ~finished
        found = state.spent + error, state.inherited + inherited + noise, height, tail, drift
        return _March(
            state.panels + 1,
            running,
            *(
                jnp.where(running, new, old)
                for new, old in ((start, state.start), (jnp.minimum(end, limit), state.end))
            ),
            total,
            *(jnp.where(accepted, new, old) for new, old in zip(found, state[5:], strict=True)),
        )

    # With next to no variance, the integrand's derivatives have a scale of their own.
    first = lax.stop_gradient(jnp.minimum(jnp.where(variance > 1e-6 * times, 2 / std, 1), limit))
    unknown = jnp.full_like(origin, jnp.inf)
    state = _March(
        jnp.array(0),
        origin == 0,
        origin,
        first,
        jnp.zeros_like(log_strikes),
        origin,
        origin,
        unknown,
        unknown,
        origin,
    )
    state = lax.while_loop(lambda state: state.running.any() & (state.panels < _MOST_PANELS), advance, state)

    k = log_strikes + shift
    scale = jnp.exp(quantity.tilt * k) / math.pi
    value = quantity.black(k, std, jnp.where(log_strikes < 0, -1.0, 1.0)) + scale * state.total
    # What is left of a tail that oscillates is about its first half wave.
    waves = jnp.where(state.running, jnp.inf, 4 * state.height / jnp.abs(log_strikes - state.drift))
    return value, lax.stop_gradient(scale * (state.spent + state.inherited + jnp.fmin(state.tail, waves)))
