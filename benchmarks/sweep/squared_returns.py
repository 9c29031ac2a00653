"""The expected squared log-returns between dates, exactly, under Heston and rough Heston with jumps.

The variance is ξ(t) + σ∫k(t − s)√V dW, where k has the Laplace transform 1/(p^α + κ). With F = ∫k, a
period [a, b] has an integrated variance I and a martingale part M of its return for which

    Var I = σ²∫(F(b − s) − F(a − s))²ξ(s)ds over [0, b],   Cov(I, M) = ρσ∫F(b − s)ξ(s)ds over [a, b].

The return is its mean, less (I − E I)/2, plus M and the jumps.
"""

import numpy as np

from jheston.models.base import Model

# Gauss's rule on [0, 1], with its nodes drawn to both ends, where F and ξ are not smooth.
_X, _W = np.polynomial.legendre.leggauss(20)
_U = (_X + 1) / 2
_NODES, _WEIGHTS = _U**3 * (10 - 15 * _U + 6 * _U**2), 15 * _W * (_U * (1 - _U)) ** 2

# The upper half of Talbot's contour, with the constants of Trefethen, Weideman and Schmelzer (2006).
_POINTS = 24
_ANGLES = np.pi * (2 * np.arange(_POINTS // 2) + 1) / _POINTS
_CONTOUR = _POINTS * (0.5017 * _ANGLES / np.tan(0.6407 * _ANGLES) - 0.6122 + 0.2645j * _ANGLES)
_SLOPES = (
    0.5017 / np.tan(0.6407 * _ANGLES) - 0.5017 * 0.6407 * _ANGLES / np.sin(0.6407 * _ANGLES) ** 2 + 0.2645j
)


def expected_squares(model: Model, times: np.ndarray, carries: np.ndarray) -> np.ndarray:
    """E(carry + the change in ln(S/forward))² for each period between ``times``, which start at 0."""
    named = model.parameters()
    curve = getattr(model, "forward_variance", None)
    cuts = times if curve is None else np.union1d(times, curve.times[curve.times < times[-1]])
    nodes = (cuts[:-1, None] + np.diff(cuts)[:, None] * _NODES).ravel()
    weights = (np.diff(cuts)[:, None] * _WEIGHTS).ravel()

    def kernel_integral(time: np.ndarray) -> np.ndarray:
        alpha = named.get("hurst", 0.5) + 0.5
        power = np.maximum(time, 0)[..., None] ** alpha
        terms = np.exp(_CONTOUR) * _SLOPES / _CONTOUR * power / (_CONTOUR**alpha + model.kappa * power)
        return 2 * terms.imag.sum(-1)

    if curve is None:
        variances = model.v0 + model.kappa * (model.theta - model.v0) * kernel_integral(nodes)
    else:
        variances = np.interp(nodes, curve.times, curve.values)
    masses = weights * variances
    inside = (times[:-1, None] < nodes) & (nodes < times[1:, None])
    exposures = model.sigma * np.diff(kernel_integral(times[:, None] - nodes), axis=0)
    integrated = inside @ masses
    spread = integrated + exposures**2 @ masses / 4 - model.rho * (inside * exposures) @ masses

    intensity, mean, std = (named.get(f"jump_{name}", 0.0) for name in ("intensity", "log_mean", "log_std"))
    jumps = intensity * np.diff(times)
    means = carries - integrated / 2 + jumps * (mean - np.expm1(mean + std**2 / 2))
    return means**2 + spread + jumps * (mean**2 + std**2)
