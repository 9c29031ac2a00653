"""Lewis's integral for rows of strikes that share an expiry, on panels that adapt to the integrand.

With k = ln(K/F), z = contour + iu, ψ from the model's transform and ψ₀ from Black's model, each quantity
is Black's plus

    (K/F)^power/π · Re ∫ e^(−zk)·(e^ψ − e^ψ₀)·weight(z) du,   over u ≥ 0.

Filon's rule takes care of e^(−iuk) and of ψ's own drift in phase, so panels grow geometrically and a
slowly decaying integrand costs only a few more of them.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jheston.numerics import complex_math, filon
from jheston.numerics.complex_math import reciprocal, squared_modulus
from jheston.numerics.elementary import normal_cdf, normal_pdf
from jheston.record import Real

_MOST_PANELS = 300
_USUAL_VOL = 0.2  # sets the first panel that is tried
_LONGEST_STRIDE = 2.0  # ln of the largest ratio between a panel's ends


class Quantity(NamedTuple):
    """Something that the integral gives, as a function of k."""

    black: Callable[[jax.Array, jax.Array, jax.Array], jax.Array]  # of k, the total std and the sign of k
    weight: Callable[[jax.Array], jax.Array]
    decay: int  # the weight falls like u^−decay
    power: int


def _black_option(k: jax.Array, std: jax.Array, side: jax.Array) -> jax.Array:
    d1 = std / 2 - k / std
    return side * (normal_cdf(side * d1) - jnp.exp(k) * normal_cdf(side * (d1 - std)))


def _black_digital(k: jax.Array, std: jax.Array, side: jax.Array) -> jax.Array:
    return side * normal_cdf(-side * (k / std + std / 2))


def _black_density(k: jax.Array, std: jax.Array, side: jax.Array) -> jax.Array:
    return normal_pdf(k / std + std / 2) / std


# Functions with names, which the cache of compiled code can use as keys.
def _option_weight(z: jax.Array) -> jax.Array:
    return reciprocal(z * (z - 1))


def _density_weight(z: jax.Array) -> jax.Array:
    return jnp.ones_like(z)


# The out-of-the-money option over the forward; P(S > K), less 1 below the forward; the density of ln S.
OPTION = Quantity(_black_option, _option_weight, 2, 1)
DIGITAL = Quantity(_black_digital, reciprocal, 1, 0)
DENSITY = Quantity(_black_density, _density_weight, 0, 0)


class Rows(NamedTuple):
    """A block of work. ``times`` and ``tolerance``, which is that of the bare integral, are columns."""

    # u -> ψ, its real part without the independent factors, and a bound on its error
    exponent: Callable[[jax.Array], tuple[jax.Array, jax.Array, Real]]
    contour: jax.Array
    limit: Real
    times: jax.Array
    log_strikes: jax.Array
    shift: Real  # added to every log-strike, and the only way to differentiate in them
    tolerance: jax.Array
    coarseness: Real  # stretches the first panel, and so moves all the others


class _Panel(NamedTuple):
    """The integrand between two frequencies. All but ``terms`` are columns."""

    terms: jax.Array
    error: jax.Array  # of the quadrature
    noise: jax.Array  # from rounding
    inherited: jax.Array  # from ψ
    height: jax.Array  # of the integrand at the far end
    tail: jax.Array  # its integral from there on
    drift: jax.Array  # the slope of ψ's phase, which is taken out of ``terms``
    variance: jax.Array  # of Black's model


class _March(NamedTuple):
    """Each row's progress. The columns share one array, which is one kernel to compile."""

    panels: jax.Array
    total: jax.Array
    columns: jax.Array  # running, start, end, error spent, other error, height, tail, drift, variance


def integrate(quantity: Quantity, rows: Rows) -> tuple[jax.Array, jax.Array]:
    """The quantity at every strike, and its error."""
    eps = float(jnp.finfo(rows.log_strikes.dtype).eps)
    limit, zero = jnp.minimum(rows.limit, 1 / eps), jnp.zeros_like(rows.tolerance)

    # JAX differentiates and batches a loop's body several times over, but a jitted part of it only once.
    measure = jax.jit(functools.partial(_panel, quantity, rows))

    def advance(state: _March) -> _March:
        running, start, end, spent, other, *last = jnp.split(state.columns, 9, 1)
        half, centre = (end - start) / 2, (end + start) / 2
        panel = measure(jnp.where(start > 0, last[-1], 0), centre, half)
        budget = jnp.maximum(0.3 * (0.6 * rows.tolerance - spent), rows.tolerance / _MOST_PANELS)
        # Rounding may be worse than supposed, and no panel is then good enough, so the allowance grows.
        allowed = budget + 4 * panel.noise * jnp.exp(0.07 * state.panels)
        # With next to no variance the integrand is next to 0, but its derivatives must be resolved.
        blind = (start == 0) & (end > 1) & (panel.variance < 1e-6 * rows.times)
        excess = jnp.where(blind, jnp.inf, panel.error / allowed)
        # NaN passes each test, so that a bad input ends the loop.
        accepted = (running > 0) & ~(excess > 1)
        finished = accepted & (~(panel.tail > 0.1 * rows.tolerance) | (end >= limit))
        terms = jnp.where(accepted, 2 * half, 0) * panel.terms
        gained = filon.integrate(terms, half * (rows.log_strikes - panel.drift), centre * rows.log_strikes)

        change = jnp.clip(0.9 * jnp.exp(jnp.log(excess) * (-1 / 13)), 0.2, 1.5)
        stride = jnp.minimum(jnp.where(start > 0, jnp.log(end / start), 1) * change, _LONGEST_STRIDE)
        running, next_start = (running > 0) & ~finished, jnp.where(accepted, end, start)
        next_end = jnp.where(next_start > 0, next_start * jnp.exp(stride), end * change**2)
        span = jnp.where(running, next_start, start), jnp.where(running, jnp.fmin(next_end, limit), end)
        found = spent + panel.error, other + panel.inherited + panel.noise, *panel[-4:]
        kept = (jnp.where(accepted, *pair) for pair in zip(found, (spent, other, *last), strict=True))
        return _March(state.panels + 1, state.total + gained, jnp.hstack([running, *span, *kept]))

    def unfinished(state: _March) -> jax.Array:
        return (state.columns[:, 0] > 0).any() & (state.panels < _MOST_PANELS)

    first = jnp.minimum(lax.rsqrt(lax.stop_gradient(rows.times)) * (rows.coarseness * 2 / _USUAL_VOL), limit)
    columns = jnp.hstack([zero + 1, zero, first, *[zero] * 6])
    state = lax.while_loop(unfinished, advance, _March(jnp.array(0), 0 * rows.log_strikes, columns))
    running, _, _, spent, other, height, tail, drift, variance = jnp.split(state.columns, 9, 1)

    k = rows.log_strikes + rows.shift
    scale = jnp.exp((quantity.power - rows.contour) * k) / math.pi
    black = quantity.black(k, jnp.sqrt(variance), jnp.where(rows.log_strikes < 0, -1.0, 1.0))
    # What is left of a tail that oscillates is about its first half wave.
    tail = jnp.where(running > 0, jnp.inf, jnp.fmin(tail, 4 * height / jnp.abs(rows.log_strikes - drift)))
    rounding = 8 * eps * (jnp.abs(black) + jnp.exp(quantity.power * jnp.minimum(k, 0)))
    return black + scale * state.total, lax.stop_gradient(scale * (spent + other + tail) + rounding)


def _panel(quantity: Quantity, rows: Rows, variance: jax.Array, centre: jax.Array, half: jax.Array) -> _Panel:
    """A ``variance`` of 0 is replaced by one that suits the lowest frequency."""
    u = centre + half * jnp.asarray(filon.NODES)
    z = lax.complex(jnp.full_like(u, rows.contour), u)
    psi, envelope, doubt = rows.exponent(u)
    held, envelope = lax.stop_gradient((psi, envelope))
    eps, square = jnp.finfo(u.dtype).eps, z * (z - 1) / 2
    # Black's variance is off on purpose: an integrand of 0 would tell nothing about its derivatives.
    matched = jnp.maximum(1.05 * held.real[:, :1] / square.real[:, :1], (100 * eps) ** 2)
    variance = jnp.where(variance > 0, variance, matched)
    control, weight = variance * square, quantity.weight(z)
    drift = (held.imag[:, -1:] - held.imag[:, :1]) / (u[:, -1:] - u[:, :1])
    drift = jnp.where(control.real[:, :1] < held.real[:, :1] - 4, drift, 0)
    turn = -1j * (drift * (u - centre) + rows.shift * u)
    terms = filon.series((complex_math.exp(psi + turn) - complex_math.exp(control + turn)) * weight)

    size = jnp.sqrt(squared_modulus(weight))
    modulus, black = jnp.exp(held.real) * size, jnp.exp(control.real) * size
    noise = eps * (modulus * (4 + 2 * (abs(held.real) + abs(held.imag))) + 4 * black)
    noise, inherited = half * jnp.sum(
        jnp.stack([noise, modulus * doubt]) * jnp.asarray(filon.WEIGHTS), 2, keepdims=True
    )
    last = squared_modulus(lax.stop_gradient(terms[:, -2:]))
    # Factors such as jumps have modulus at most 1, and may revive, so the tail goes without them.
    bound = jnp.exp(envelope) * size + black
    height = bound[:, -1:]
    falling = jnp.log(bound[:, -3:-2] / height) / jnp.log(u[:, -1:] / u[:, -3:-2])
    tail = jnp.where(height > 0, 2 * height * (centre + half) / jnp.maximum(falling - 1, 1e-3), 0)
    error = half / 2 * jnp.sqrt(last[:, :1] + last[:, 1:])
    return _Panel(terms, error, noise, inherited, height, tail, drift, variance)
