"""The kernel K(t) = t^(α−1)/Γ(α) of rough volatility: its integrals, and a sum of exponentials."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from jheston.configuration import float64_is_on
from jheston.record import Real

# The ranges of lags, longest over shortest, for which there is a fit.
_RATIOS = 2.0 ** np.arange(2, 27)


def fractional_power(time: Real, order: Real) -> jax.Array:
    """time^order/Γ(order + 1), and 0 for time ≤ 0. With order α it is the integral of K."""
    positive = time > 0
    return jnp.where(positive, jnp.exp(order * jnp.log(jnp.where(positive, time, 1)) - gammaln(order + 1)), 0)


def exponential_sum(alpha: Real, longest: Real, shortest: Real, terms: int) -> tuple[jax.Array, jax.Array]:
    """Rates x and weights w with K(t) ≈ Σ w·exp(−x·t) for t from ``shortest`` to ``longest``.

    The rates do not depend on α and the weights are a least-squares fit, so the sum is smooth in α. It is
    exact at α = 1.
    """
    fits = [_least_squares(ratio, terms, float64_is_on()) for ratio in _RATIOS]
    choice = jnp.sum(shortest * (1.001 * _RATIOS[:-1]) < longest)
    lags, rates, projection = (jnp.asarray(np.stack(tables))[choice] for tables in zip(*fits, strict=True))
    kernel = jnp.exp((alpha - 1) * jnp.log(longest * lags) - gammaln(alpha))
    return rates / longest, jnp.dot(projection, kernel, precision="highest")


@functools.cache
def _least_squares(ratio: float, terms: int, float64: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lags up to 1, geometric rates with the best top end, and the map from K at the lags to the weights."""
    lags = np.geomspace(1 / ratio, 1, max(64, 3 * terms))
    importance, roughest = lags**0.3, lags**-0.5

    def fit(top: float) -> tuple[float, np.ndarray, np.ndarray]:
        rates = np.append(0, np.geomspace(0.85, top * ratio, terms - 1))
        basis = np.exp(-lags[:, None] * rates)
        projection = np.linalg.pinv(basis * importance[:, None], 1e-9 if float64 else 1e-4) * importance
        return np.abs(basis @ (projection @ roughest) / roughest - 1).max(), rates, projection

    _, rates, projection = min(map(fit, (1, 1.5, 2, 3, 4, 6)), key=lambda candidate: candidate[0])
    return lags, rates, projection
