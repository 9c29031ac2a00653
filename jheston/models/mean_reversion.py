"""What Heston and its variants share: a variance that reverts linearly, and the search for its parameters."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jheston.models.parameter import DRIFT, Parameter
from jheston.numerics.elementary import decayed_time
from jheston.record import Real

# Saved fits depend on the offsets and units, in which ``pull`` is measured.
HESTON_PARAMETERS = {
    "v0": Parameter(lower=1e-5, upper=25.0, offset=1e-3),
    "kappa": Parameter(lower=0.0, upper=100.0, offset=1.0),
    "theta": Parameter(lower=0.0, upper=25.0, offset=1e-2),
    DRIFT: Parameter(lower=0.0, upper=100.0, offset=1e-2),
    "sigma": Parameter(lower=1e-3, upper=20.0, offset=0.05),
    "rho": Parameter(lower=-0.999, upper=0.999, unit=0.5),
}
JUMP_PARAMETERS = {
    "jump_intensity": Parameter(lower=0.0, upper=25.0, start=0.2, offset=0.05),
    "jump_log_mean": Parameter(lower=-2.0, upper=1.0, start=-0.1, unit=0.2),
    "jump_log_std": Parameter(lower=0.01, upper=2.0, start=0.15, offset=0.05),
}
_KAPPA, _RHO = 1.5, 0.7


def heston_guess(
    times: np.ndarray, vols: np.ndarray, skews: np.ndarray, hurst: float = 0.5
) -> dict[str, float]:
    """Variances from the ends of the term structure, and ρσ from the skews to first order in σ."""
    alpha = hurst + 0.5
    response = times ** (alpha - 1) / (2 * math.gamma(alpha + 2) * (1 + _KAPPA * times**alpha / (alpha + 2)))
    rho_sigma = float(np.median(skews * vols / response))
    sigma = min(max(abs(rho_sigma) / _RHO, vols[0]), 10 * vols[0])
    return {
        "v0": vols[0] ** 2,
        "kappa": _KAPPA,
        "theta": 1.25 * vols[-1] ** 2,
        "sigma": sigma,
        "rho": np.clip(rho_sigma / sigma, -_RHO, _RHO),
    }


def reverting_mean(v0: Real, kappa: Real, theta: Real, time: Real) -> jax.Array:
    """E V(t) under the drift κ(θ − V)."""
    return theta + (v0 - theta) * jnp.exp(-kappa * jnp.asarray(time))


def reverting_total(v0: Real, kappa: Real, theta: Real, time: Real) -> jax.Array:
    """Its integral from 0."""
    time = jnp.asarray(time)
    return theta * time + (v0 - theta) * decayed_time(kappa, time)
