"""The density of the asset as the price of a contract, which every simulation method can then estimate."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.contracts.lognormal import distance, standard_deviation
from jheston.contracts.paths import Paths
from jheston.contracts.smoothing_line import Line, by_asset, covariance_of, each_entry
from jheston.market import Market
from jheston.numerics.crossings import horizon, only_root
from jheston.numerics.elementary import normal_pdf, safe_divide
from jheston.record import Real, number, static


class Density(Contract):
    """Pays δ(S − ``points``) at ``time``, over ``discount``.

    Given the rest of the noise, that is worth φ(z*)·|dz*/dS|, with z* the normal variate that takes the
    asset to the point: (6.2) and (6.3) of Bayer, Ben Hammouda and Tempone (2020).

    Attributes:
        joint: Whether the last axis of ``points`` runs over several assets.
    """

    time_fields: ClassVar[tuple[str, ...]] = ("time",)
    _separate_dates: ClassVar[bool] = True
    _smooths_numerically: ClassVar[bool] = True

    points: Real = number(ndim=None)
    time: Real = number(above=0, ndim=None)
    joint: bool = static()
    discount: Real = 1.0

    @classmethod
    def on(cls, market: Market, points: Real, time: Real) -> "Density":
        contract = cls(points=points, time=time, joint=np.ndim(market.spot) > 0)
        return contract._unchecked(discount=market.discount(contract.time))

    def _of_driven_part(self, market: Market) -> "Density":
        """The same density, of the spot less the value of the dividends still to come."""
        self._check_assets(np.size(market.spot) if self.joint else None)
        return self._unchecked(points=self.points - market._escrow(self.time))

    def _check_structure(self) -> None:
        points, time = np.shape(self.points), np.shape(self.time)
        try:
            np.broadcast_shapes(points[:-1] if self.joint else points, time)
        except ValueError:
            raise ValueError(
                f"Density: points has shape {points} and time {time}; they must broadcast"
            ) from None

    def _check_assets(self, assets: int | None) -> None:
        if assets is not None and np.shape(self.points)[-1:] != (assets,):
            raise ValueError(
                f"Density: points has shape {np.shape(self.points)}; "
                f"its last axis must run over the {assets} assets"
            )

    def dates(self) -> Real:
        return self.time

    def derivative_order(self, smooth: bool) -> int:
        return 2

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        if not smooth:
            raise ValueError(
                "Density: it needs the asset's own noise integrated out; use conditional=True, and the "
                "default scheme or one such as Euler or QE"
            )
        points = jnp.asarray(self.points)
        if paths.lognormal and not self.joint:
            variate, rise = _lognormal_root(paths.log_mean, paths.variance, points[..., None])
            value = safe_divide(normal_pdf(variate), rise)
        else:
            value = each_entry(_joint_density, paths, points if self.joint else points[..., None], axes=1)
        return value * (paths.discount / jnp.asarray(self.discount)[..., None])


def _lognormal_root(
    log_mean: jax.Array, variance: jax.Array, point: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """z*, and dS/dz there, which is 0 for a point that the asset cannot reach."""
    std, reachable = standard_deviation(variance), point > 0
    return distance(jnp.log(jnp.where(reachable, point, 1)) - log_mean, std), std * point * reachable


def _joint_density(paths: Paths, point: jax.Array) -> jax.Array:
    if paths.lognormal:
        variance = by_asset(paths.integrated_variance)[0]
        variate, rise = _lognormal_root(paths.log_forward[0] - variance / 2, variance, point[:, None])
    else:
        line = Line.for_each_asset(paths)
        variate = only_root(lambda z: line.spot(z)[0] - point[:, None], line.sampled)
        rise = jax.jvp(lambda z: line.spot(z)[0], (variate,), (jnp.ones_like(variate),))[1]
        rise = jnp.where((abs(variate) < horizon(variate)) & (point[:, None] > 0), rise, 0)
    covariance = covariance_of(paths)
    root = jnp.linalg.cholesky(covariance) / jnp.sqrt(jnp.diagonal(covariance))[:, None]
    independent = jax.scipy.linalg.solve_triangular(root, variate, lower=True)
    return safe_divide(normal_pdf(independent), rise * jnp.diagonal(root)[:, None]).prod(0)
