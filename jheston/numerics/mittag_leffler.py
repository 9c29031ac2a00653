"""The Mittag-Leffler function on the negative axis."""

import jax
import jax.numpy as jnp
import numpy as np

from jheston.record import Real

# The upper half of a parabola round the branch cut (Weideman and Trefethen, 2007), for the trapezoid rule.
_COUNT = 14
_TURN = 1 + 3j * np.arange(_COUNT + 1) / _COUNT
_NODES = np.pi * _COUNT / 12 * _TURN**2
_WEIGHTS = np.exp(_NODES) * _TURN * np.where(_TURN == 1, 1 / 4, 1 / 2)


def mittag_leffler(alpha: Real, beta: Real, x: Real) -> jax.Array:
    """E_{α,β}(−x) = Σ (−x)^n/Γ(αn + β), for x ≥ 0, 0 < α ≤ 1 and 0 < β ≤ 2, to about 1e-10.

    It inverts the Laplace transform s^(α−β)/(s^α + x), because the series cancels for large x.
    """
    logs, weights = jnp.asarray(np.log(_NODES)), jnp.asarray(_WEIGHTS)
    terms = weights * jnp.exp((alpha - beta) * logs) / (jnp.exp(alpha * logs) + jnp.asarray(x)[..., None])
    return terms.real.sum(-1)
