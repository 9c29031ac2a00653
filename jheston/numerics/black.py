"""Black's formula with full relative accuracy, however far from the money.

Prices are undiscounted and over the forward, ``log_strike`` is ln(K/F), and ``total_std`` is vol·√T.
``xp`` is ``numpy`` or ``jax.numpy``.
"""

import math
from typing import Any

import jax.numpy as jnp

from jheston.numerics.elementary import mills_ratio
from jheston.record import Real

ROOT_TWO_PI = math.sqrt(2 * math.pi)


def gap_over_vega(distance: Real, total_std: Real, sign: Real, xp: Any) -> Real:
    """A call struck at ln(K/F) = ``distance`` ≥ 0 (``sign`` = 1), or 1 less the call (−1), over φ(d₁).

    It needs ``sign``·d₁ ≤ 1.
    """
    centre, half = distance / total_std, total_std / 2
    narrow = (half < 0.25) & (distance < 2) & (sign > 0)
    near = mills_ratio(xp.where(narrow, centre, xp.maximum(sign * (centre - half), -1)))
    # R(centre − half) − R(centre + half) cancels when narrow, so expand it about the centre.
    slope, square = xp.where(narrow, centre * half, 0), xp.where(narrow, half**2, 0)
    even, odd = near, half * (1 - centre * near)
    series = odd
    for order in range(2, 18, 2):
        even = (square * even - slope * odd) * (1 / order)
        odd = (square * odd - slope * even) * (1 / (order + 1))
        series = series + odd
    return xp.where(narrow, 2 * series, near - sign * mills_ratio(centre + half))


def otm_bound(log_strike: Real, xp: Any = jnp) -> Real:
    """What the out-of-the-money option is worth at infinite volatility: min(1, K/F)."""
    return xp.exp(xp.where(log_strike < 0, log_strike, 0))


def vega(log_strike: Real, total_std: Real, xp: Any = jnp) -> Real:
    """φ(d₁): the derivative of a call or a put in ``total_std``."""
    return xp.exp(-((total_std / 2 - log_strike / total_std) ** 2) / 2) / ROOT_TWO_PI
