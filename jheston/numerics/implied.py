"""The inverse of Black's formula, in the units of ``black``.

Halley's method runs on the logarithm of the price, or of its distance from the upper bound, from the
lower bound L₃ of Choi, Huh and Su, "Tighter uniform bounds for Black-Scholes implied volatility".
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jheston.numerics import black
from jheston.numerics.custom_derivative import custom_derivative
from jheston.numerics.elementary import mills_ratio
from jheston.record import Real

_ITERATIONS = 3


def total_std_numpy(otm_price: Real, log_strike: Real) -> np.ndarray:
    """``total_std`` in NumPy, with nothing to compile."""
    from scipy.special import ndtri

    with np.errstate(all="ignore"):
        price, log_strike = np.asarray(otm_price, float), np.asarray(log_strike, float)
        std, improve, finish = _iteration(price, log_strike, np, ndtri)
        for _ in range(_ITERATIONS):
            std = improve(std)
        return finish(std)


@custom_derivative
def total_std(otm_price: Real, log_strike: Real) -> jax.Array:
    """The vol·√T at which Black's out-of-the-money price over the forward is ``otm_price``.

    A price of 0 gives 0, and one outside [0, min(1, K/F)) gives NaN. Those entries have derivative 0,
    so they leave the gradients of the others alone.
    """
    std, improve, finish = _iteration(otm_price, log_strike, jnp, jax.scipy.special.ndtri)
    return finish(jax.lax.fori_loop(0, _ITERATIONS, lambda _, std: improve(std), std))


@total_std.defjvp
def _implicit_derivative(primals: tuple[Real, Real], tangents: tuple[Real, Real]) -> tuple[Real, Real]:
    (price, log_strike), (price_change, strike_change) = primals, tangents
    result = total_std(price, log_strike)
    solved = result > 0
    std, log_strike = jnp.where(solved, result, 1), jnp.where(solved, log_strike, 0)
    side = jnp.where(log_strike < 0, -1.0, 1.0)
    # The strike derivative of the price, over its vega, is −side·R(−side·d₂).
    argument = side * (log_strike / std + std / 2)
    reflected = black.ROOT_TWO_PI * jnp.exp(jnp.minimum(argument, 0) ** 2 / 2)
    mills = mills_ratio(jnp.where(argument < -1, -argument, argument))
    per_strike = jnp.where(solved, side * jnp.where(argument < -1, reflected - mills, mills), 0)
    per_price = jnp.where(solved, 1 / black.vega(log_strike, std), 0)
    return result, per_price * price_change + per_strike * strike_change


def _iteration(
    price: Real, log_strike: Real, xp: Any, normal_quantile: Callable[[Real], Real]
) -> tuple[Real, Callable[[Real], Real], Callable[[Real], Real]]:
    """A first guess, the step that improves it, and what puts in the entries that have no root."""
    call = price / black.otm_bound(log_strike, xp)
    solvable = (call > 0) & (call < 1) & xp.isfinite(log_strike)
    call, distance = xp.where(solvable, call, 0.5), xp.where(solvable, xp.abs(log_strike), 0)
    sign = xp.where(call > 0.5, -1.0, 1.0)
    gap = xp.minimum(call, 1 - call)
    target = gap * black.ROOT_TWO_PI

    shrunk, rest = call * xp.exp(-distance), -xp.expm1(-distance)
    level = gap * ((xp.where(sign > 0, 1, rest) + shrunk) / (2 * shrunk + rest))
    d1 = sign * normal_quantile(level)
    root = xp.sqrt(d1**2 + 2 * distance)
    guess = xp.where(d1 < 0, 2 * distance / (root + xp.abs(d1)), d1 + root)

    def improve(std: Real) -> Real:
        centre, half = distance / std, std / 2
        ratio = black.gap_over_vega(distance, std, sign, xp)
        miss = xp.log(ratio / target) - (centre - half) ** 2 / 2
        newton = -sign * miss * ratio
        bend = (centre**2 - half**2) / std - sign / ratio
        return std + newton / xp.maximum(1 + newton * bend / 2, 0.25)

    def finish(std: Real) -> Real:
        return xp.where(solvable, std, xp.where((price == 0) & xp.isfinite(log_strike), 0, xp.nan))

    return xp.maximum(guess, call * black.ROOT_TWO_PI), improve, finish
