"""The gamma quantile at large shapes, where one polynomial inverts the distribution function."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jheston.numerics.elementary import over_root, polynomial

LARGE_SHAPE = 16
WIDEST_NORMAL = 8.3  # Φ(−8.3) is below the spacing of uniforms

# For each power of 1/shape, the powers of normal/√shape that go with it.
_POWERS = (range(2, 18), range(13), range(10), range(7), range(4), range(1))


@jax.jit(inline=True)
def large_log_quantile(shape: jax.Array, normal: jax.Array) -> jax.Array:
    """ln(x/shape) at the gamma law's Φ(normal) quantile, to 2e-9 of its spread, from ``LARGE_SHAPE`` up.

    It has the form of Temme's (1992) uniform expansion, a series in normal/√shape and 1/shape.
    """
    root = over_root(1, shape)
    eta = jnp.clip(normal, -WIDEST_NORMAL, WIDEST_NORMAL) * root
    leading, *others = (polynomial(row, eta) for row in _coefficients())
    return polynomial([eta + eta * eta * leading, *others], jnp.broadcast_to(root * root, eta.shape))


@functools.cache
def _coefficients() -> list[list[float]]:
    """Fitted by least squares, which needs a third as many terms as the Taylor series."""
    from scipy import special

    cosines = np.cos(np.pi * np.arange(41) / 40)
    grid = np.meshgrid(WIDEST_NORMAL * cosines, (1 + cosines[:34:2]) / (2 * np.sqrt(LARGE_SHAPE)))
    normal, root = (each.ravel() for each in grid)
    shape, tail, eta = root**-2, special.ndtr(-abs(normal)), normal * root
    exact = np.where(normal > 0, special.gammainccinv(shape, tail), special.gammaincinv(shape, tail))
    basis = np.stack([eta**j / shape**k / root for k, row in enumerate(_POWERS) for j in row], axis=1)
    size = np.linalg.norm(basis, axis=0)
    fitted = np.linalg.lstsq(basis / size, (np.log(exact / shape) - eta) / root)[0] / size
    return [row.tolist() for row in np.split(fitted, np.cumsum([len(row) for row in _POWERS])[:-1])]
