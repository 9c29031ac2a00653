"""The Black-Scholes model, for one asset or several."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.dynamics import ConstantVol
from jheston.models.base import Model
from jheston.models.parameter import Parameter
from jheston.record import Real, Rule, array_module, concrete, number
from jheston.schemes.base import Scheme
from jheston.schemes.black_scholes import EXACT


class BlackScholes(Model, ConstantVol):
    """dS/S = (r − q)dt + σ dW for each asset, with constant volatilities and correlations.

    Attributes:
        vol: The volatility, or a list with one for each of the market's spots.
        correlation: For several assets, a positive definite matrix, or one number for every pair.
            Left out, the assets are independent. An entry of the matrix and its mirror image each
            get half of their pair's derivative.
    """

    calibrated: ClassVar[Mapping[str, Parameter]] = {"vol": Parameter(lower=1e-3, upper=5.0, offset=0.01)}

    vol: Real = number(above=0, ndim=None)
    correlation: Real = number(at_least=-1, at_most=1 + 1e-6, ndim=None, default=None)

    def _check_structure(self) -> None:
        shape = np.shape(self.vol)
        if len(shape) > 1 or shape == (0,):
            raise ValueError(f"BlackScholes: vol has shape {shape}; it must be a number or a list of numbers")
        if self.correlation is not None and not (shape and np.shape(self.correlation) in ((), shape * 2)):
            raise ValueError(
                f"BlackScholes: correlation has shape {np.shape(self.correlation)} and vol {shape}; it must "
                "be left out for one asset, and for n vols be a number or a matrix of shape (n, n)"
            )

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.correlation is None:
            return
        known = concrete(self.correlation)
        given = jax.lax.stop_gradient(self.correlation) if known is None else known
        xp, matrix = array_module(given), _completed(given, len(self.vol))
        if np.ndim(given):
            yield Rule("correlation", given, abs(given - matrix) < 1e-6, "symmetric, with 1 on the diagonal")
        definite = xp.linalg.eigvalsh(matrix)[0] > 1e-10
        yield Rule("correlation", given, definite, "positive definite, so that no asset is a mix of others")

    def log_characteristic(self, u: jax.Array, time: Real) -> jax.Array:
        if np.ndim(self.vol):
            raise ValueError("Fourier: BlackScholes has several assets; use MonteCarlo(paths=...)")
        return -(self.vol**2) * time * u * (u + 1j) / 2

    def expected_variance(self, time: Real) -> jax.Array:
        """E V(t). Several assets add a last axis."""
        return jnp.tensordot(jnp.ones(np.shape(time)), jnp.square(self.vol), 0)

    def expected_total_variance(self, time: Real) -> jax.Array:
        return jnp.tensordot(jnp.asarray(time, float), jnp.square(self.vol), 0)

    @classmethod
    def guess(cls, times: np.ndarray, vols: np.ndarray, skews: np.ndarray) -> dict[str, float]:
        return {"vol": float(np.median(vols))}

    def default_scheme(self) -> Scheme:
        return EXACT

    def shift_vol(self, shift: Real) -> Self:
        return self._unchecked(vol=self.vol + shift)

    def _loadings(self) -> jax.Array | None:
        return self._mixing()[:, 0] if np.ndim(self.vol) else None

    def _mixing(self) -> jax.Array:
        """A with A·Aᵀ the covariance, turned so that its first normal is the sum of the assets' noises.

        That is the rotation (2.11) of Bayer, Ben Hammouda and Tempone (2020), by one reflection.
        """
        vol = jnp.atleast_1d(self.vol)
        root = jnp.linalg.cholesky(
            _completed(0.0 if self.correlation is None else self.correlation, len(vol))
        )
        direction = root.sum(0)
        mirror = (direction / jnp.linalg.norm(direction)).at[0].add(1)
        along = (root * mirror).sum(1) * (2 / (mirror**2).sum())
        return vol[:, None] * (along[:, None] * mirror - root)


def _completed(correlation: Real, assets: int) -> Real:
    """The symmetric matrix with 1 on its diagonal."""
    xp = array_module(correlation)
    full = xp.broadcast_to(correlation, (assets, assets))
    return xp.where(np.eye(assets, dtype=bool), 1.0, (full + full.T) / 2)
