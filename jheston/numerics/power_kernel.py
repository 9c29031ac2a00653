"""The kernel K(t) = t^(α−1)/Γ(α) of rough volatility: its integrals, and a sum of exponentials."""

import jax
import jax.numpy as jnp
from jax.scipy.special import gammaln

from jheston.record import Real


def fractional_power(time: Real, order: Real) -> jax.Array:
    """time^order/Γ(order + 1), and 0 for time ≤ 0. With order α it is the integral of K."""
    positive = time > 0
    return jnp.where(positive, jnp.exp(order * jnp.log(jnp.where(positive, time, 1)) - gammaln(order + 1)), 0)


def exponential_sum(alpha: Real, shortest: Real, longest: Real, terms: int) -> tuple[jax.Array, jax.Array]:
    """Rates x and positive weights w with K(t) ≈ Σ w·exp(−x·t) between the two lags.

    It is the trapezoid rule in ln x for K(t) = sin(πα)/π·∫exp(−x·t)·x^(−α)dx, whose error falls like
    exp(−π²/spacing). The rule's endless low end is merged into two terms that keep four of its moments.
    The result is smooth in α, and exact at α = 1.
    """
    low, high = jax.lax.stop_gradient((1.2 / longest, terms / 2 / shortest))
    spacing = jnp.log(high / low) / (terms - 3)
    rates = low * jnp.exp(spacing * jnp.arange(terms - 2))
    beta = 1 - alpha
    weights = spacing * beta * jnp.sinc(beta) * rates**beta

    # Moments of the low end in units of ``low``. The first is spacing·β/expm1(spacing·β), finite at β = 0.
    small = spacing * beta < 1e-3
    safe = jnp.where(small, 1, spacing * beta)
    mass = jnp.where(small, 1 - spacing * beta / 2 + (spacing * beta) ** 2 / 12, safe / jnp.expm1(safe))
    # The others are β times these, so the two-point Gauss rule is written with β cancelled.
    m1, m2, m3 = (spacing / jnp.expm1(spacing * (beta + power)) / mass for power in (1, 2, 3))
    total = (m3 - beta * m1 * m2) / (m2 - beta * m1**2)
    product = beta * (m1 * total - m2)
    upper = total / 2 + jnp.sqrt(total**2 / 4 - product)
    lower = product / upper
    share = (beta * m1 - lower) / (upper - lower)
    merged = jnp.sinc(beta) * low**beta * mass * jnp.stack([1 - share, share])
    return jnp.concatenate([low * jnp.stack([lower, upper]), rates]), jnp.concatenate([merged, weights])
