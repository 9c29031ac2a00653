"""The characteristic function of rough Heston.

With h the solution of the fractional Riccati equation (El Euch and Rosenbaum, 2019) and α = H + ½,

    ψ(T) = v0·I^(1−α)h + κθ·∫h,   or, for a forward variance curve,   ψ(T) = ∫ξ(T − t)·dG(t),

where G = I^(1−α)h + κ∫h. Two grids give an extrapolated value and its error.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jheston.dynamics import RoughVariance
from jheston.models.transform import Exponent, Request, Transform, riccati
from jheston.numerics import fractional
from jheston.numerics.complex_math import reciprocal, squared_modulus
from jheston.numerics.elementary import log
from jheston.record import Real

# By level: time steps, the units of ln t before the first expiry, and frequencies solved for.
LEVELS: tuple[tuple[int, float, int], ...] = (
    (64, 7.5, 24),
    (96, 9.0, 32),
    (160, 10.5, 48),
    (256, 12.5, 64),
    (416, 14.5, 96),
    (672, 16.5, 128),
    (1088, 19.0, 160),
)
_STEP_RATIO = 1.4
_SQUEEZE = 6.0


def solved_exponent(
    model: RoughVariance, u: jax.Array, shortest: Real, longest: Real, level: int, coarseness: Real = 1.0
) -> Callable[[jax.Array], tuple[jax.Array, jax.Array]]:
    """A function from times to ψ and to its error, a row for each time and a column for each u."""
    size, lead_in, _ = LEVELS[level]
    alpha, curve = model.hurst + 0.5, model.forward_variance
    step = coarseness * (jnp.log(longest / shortest) + lead_in) / (size - 2)
    grids = fractional.Grids(jnp.log(longest) + step, step * np.array([1, _STEP_RATIO]), size)
    operators = fractional.operators(alpha, grids)
    solution = fractional.solve(riccati(model, u), alpha, operators.derivative, grids)
    direct, drift = (model.v0, model.kappa * model.theta) if curve is None else (1, model.kappa)
    decay = jnp.exp(-alpha * grids.log_times)[..., None]
    # Over t, so that it varies slowly along the grid.
    combined = direct * decay * operators.complement.whole() + drift * operators.mean.whole()
    rate = jnp.matmul(combined, solution, precision="highest")
    ramp: Real = None if curve is None else jnp.matmul(operators.moment.whole(), rate, precision="highest")

    def at(times: jax.Array) -> tuple[jax.Array, jax.Array]:
        values = times[:, None] * jnp.matmul(grids.interpolation(times), rate, precision="highest")
        if curve is not None:
            # The curve is its first value plus a ramp from each knot, and a ramp gives ∫G.
            since = times[:, None] - curve.times
            weights = jnp.where(since > 0, since**2, 0) * curve._bends()
            weights = jnp.sum(weights[..., None] * grids.interpolation(jnp.where(since > 0, since, 1)), 2)
            values = curve.values[0] * values + jnp.matmul(weights, ramp, precision="highest")
        fine, coarse = lax.complex(*jnp.split(values, 2, -1))
        correction = (fine - coarse) / (_STEP_RATIO**fractional.ORDER - 1)
        # The correction may vanish by chance, which the next order and the start-up error do not.
        floor = 0.2 * (alpha * step) ** (fractional.ORDER + 1) + 0.3 * jnp.exp(-1.5 * lead_in)
        return fine + correction, lax.stop_gradient(jnp.abs(correction) + floor * jnp.abs(fine))

    return at


def transform(model: RoughVariance, request: Request) -> Transform:
    """ψ less its growth is smooth in ln u, so a Chebyshev interpolant gives it from a few frequencies."""
    count, contour = LEVELS[request.level][2], request.contour
    limit = _highest_frequency(lax.stop_gradient(model), request) * request.coarseness
    # ψ is analytic for 0 < Re z < 1, which sets the scale of the lowest frequencies.
    scale = jnp.minimum(contour, 1 - contour)

    def squeezed(u: jax.Array) -> jax.Array:
        height = log(u / scale + jnp.sqrt((u / scale) ** 2 + 1))
        return log(1 + height / _SQUEEZE)

    def growth(u: jax.Array) -> jax.Array:
        z = contour + 1j * u
        return z * (z - 1) * lax.rsqrt(u * u + scale * scale)

    angles, span = np.pi * (np.arange(count) + 0.5) / count, squeezed(limit)
    rising = jnp.exp(_SQUEEZE * (jnp.exp(span * (1 + np.cos(angles)) / 2) - 1))
    nodes = scale * (rising - 1 / rising) / 2
    solved = solved_exponent(
        model, nodes - 1j * contour, request.shortest, request.longest, request.level, request.coarseness
    )
    barycentric = (-1) ** np.arange(count) * np.sin(angles)
    last_terms = np.cos(np.outer(angles, np.arange(count - 3, count))) * (2 / count)

    def at(times: jax.Array) -> Exponent:
        values, errors = (each * reciprocal(growth(nodes)) for each in solved(times))
        table = jnp.stack([values.real, values.imag], 1)
        checks = lax.stop_gradient(jnp.stack([jnp.abs(errors), jnp.ones(errors.shape)], 1))
        unresolved = jnp.abs(lax.stop_gradient(table) @ last_terms).sum((1, 2))[:, None]

        def exponent(u: jax.Array) -> tuple[jax.Array, jax.Array]:
            gaps = (2 / span * squeezed(u) - 1)[:, None] - np.cos(angles)[:, None]
            weights = barycentric[:, None] / jnp.where(gaps == 0, 1e-18, gaps)
            value, check = (jnp.matmul(each, weights, precision="highest") for each in (table, checks))
            normal, factor = 1 / check[:, 1], growth(u)
            error = (jnp.abs(check[:, 0] * normal) + unresolved) * jnp.sqrt(squared_modulus(factor))
            return lax.complex(value[:, 0] * normal, value[:, 1] * normal) * factor, error

        return exponent

    return Transform(at, limit)


def _highest_frequency(model: RoughVariance, request: Request) -> jax.Array:
    """Where the shortest expiry's integrand has died away, by a cautious guess at its decay."""
    u: Real = 2.0 ** np.arange(2, -math.log2(jnp.finfo(jnp.result_type(float)).eps) - 4, 0.5)
    alpha, time, curve = model.hurst + 0.5, request.shortest, model.forward_variance
    # D^α h is Γ(1 + α)·h/t^α early on and h/(Γ(1 − α)·t^α), at least (1 − α)·h/t^α, in the end.
    rates = jnp.stack([1.0, 1.001 - alpha])[:, None] * time**-alpha
    h = riccati(model, u - 1j * request.contour).root(rates).real.max(0)
    direct, drift = (model.v0, model.theta) if curve is None else (curve.integral(time) / time,) * 2
    exponent = h * (direct * time ** (1 - alpha) + model.kappa * drift * time / 2)
    return jnp.max(jnp.where(request.reach(u, jnp.exp(0.7 * exponent)), 1.5 * u, 8.0))
