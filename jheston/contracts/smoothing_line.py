"""Paths as a function of the one normal variate that smoothing integrates out."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.lognormal import standard_deviation
from jheston.contracts.paths import Paths
from jheston.numerics.arrays import increments, running_sum
from jheston.record import Real


class Line(NamedTuple):
    """The paths as a standard normal z moves, and all noise that is independent of z stays.

    ``base`` + ``slope``·z is ln S on each date or, under Euler's scheme, each step's factor 1 + σΔW.
    Arrays run over (dates or steps, assets, paths), with one asset where the market has a single spot.

    Attributes:
        sampled: The z that was drawn.
        forward: Under Euler's scheme, the forward on each date.
        nodes: Under Euler's scheme, the number of steps before each date.
        escrow: The value of the cash dividends, which the spot has besides.
    """

    base: jax.Array
    slope: jax.Array
    sampled: jax.Array
    forward: jax.Array | None = None
    nodes: jax.Array | None = None
    escrow: jax.Array | None = None

    @classmethod
    def through(cls, paths: Paths, exposure: jax.Array) -> "Line":
        """The line whose z is Σ exposure·noise, scaled. ``exposure`` has shape (dates, assets).

        The dates must be in order. Any exposure gives the same mean, so its derivatives are dropped.
        """
        noise, clock, later = _noise(paths)
        # A direction that holds still as the volatilities move adds no noise to their derivatives.
        vol = jnp.sqrt(jnp.diagonal(covariance_of(paths)))
        exposure = jnp.dot(later, jax.lax.stop_gradient(exposure * vol) / vol, precision="highest")
        pull = jnp.dot(exposure, covariance_of(paths), precision="highest")
        std = standard_deviation((clock * (exposure * pull).sum(1)[:, None, None]).sum(0))
        sampled = (exposure[..., None] * noise).sum((0, 1)) / std[0]
        return cls._with_slopes(paths, clock * pull[..., None] / std, sampled)

    @classmethod
    def for_each_asset(cls, paths: Paths) -> "Line":
        """The line on one date whose z, of shape (assets, paths), is each asset's own noise, scaled."""
        noise, clock, later = _noise(paths)
        variance = later[..., None] * clock * jnp.diagonal(covariance_of(paths))[:, None]
        std = standard_deviation(variance.sum(0))
        return cls._with_slopes(paths, variance / std, (later[..., None] * noise).sum(0) / std)

    @classmethod
    def _with_slopes(cls, paths: Paths, slope: jax.Array, sampled: jax.Array) -> "Line":
        escrow = None if paths.escrow is None else by_asset(paths.escrow)
        if paths.lognormal:
            slope = running_sum(slope)
            return cls(by_asset(paths._log_driven) - slope * sampled, slope, sampled, escrow=escrow)
        forward = jnp.exp(by_asset(paths.log_forward))
        return cls(1 + _noise(paths)[0] - slope * sampled, slope, sampled, forward, paths.nodes, escrow)

    def first(self, paths: int) -> "Line":
        """The line of the first few paths alone."""
        base, slope, sampled = (each[..., :paths] for each in self[:3])
        return self._replace(base=base, slope=slope, sampled=sampled)

    def spot(self, z: jax.Array) -> jax.Array:
        """The assets, of shape (dates, assets, paths)."""
        return self._driven(z) if self.escrow is None else self._driven(z) + self.escrow

    def _driven(self, z: jax.Array) -> jax.Array:
        terms = self.base + self.slope * z
        if self.forward is None:
            return jnp.exp(terms)
        one = jnp.ones_like(terms[0])
        growth = jax.lax.scan(lambda total, term: (total * jnp.maximum(term, 0),) * 2, one, terms)[1]
        return self.forward * jnp.concatenate([one[None], growth])[self.nodes]


def covariance_of(paths: Paths) -> jax.Array:
    """The covariance of the assets' noise, for each unit of its clock."""
    return jnp.ones((1, 1)) if paths.brownian is None else paths.brownian.covariance


def exposure_for(paths: Paths, slopes: jax.Array) -> jax.Array:
    """The exposure on one date that moves the assets' logs in the proportions of ``slopes``."""
    return jnp.linalg.solve(*jax.lax.stop_gradient((covariance_of(paths), slopes)))


def by_asset(rows: jax.Array) -> jax.Array:
    """An array over (dates, paths) or (dates, assets, paths), in the second form."""
    return rows if rows.ndim == 3 else rows[:, None]


def each_entry(
    value: Callable[[Paths, jax.Array], jax.Array], paths: Paths, levels: Real, axes: int = 0
) -> jax.Array:
    """``value(paths on one date, level)`` for separate dates and levels that broadcast together.

    Each level takes up the last ``axes`` axes of ``levels``.
    """
    dates, split = paths.times.shape[:-1], np.ndim(levels) - axes
    shape, own = np.broadcast_shapes(dates, np.shape(levels)[:split]), np.shape(levels)[split:]
    places = [np.broadcast_to(place, shape).ravel() for place in np.indices(dates)]
    values = jax.lax.map(
        lambda entry: value(paths.take((*entry[0], None)), entry[1]),
        (places, jnp.broadcast_to(levels, shape + own).reshape(-1, *own)),
    )
    return values.reshape(*shape, *values.shape[1:])


def _noise(paths: Paths) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Independent normal increments, the clock's advance over each, and 1 for the dates that follow each."""
    brownian, dates = paths.brownian, len(paths.times)
    if brownian is not None and brownian.returns is not None and brownian.lengths is not None:
        later = jnp.arange(len(brownian.lengths))[:, None] < jnp.asarray(paths.nodes)
        return brownian.returns, brownian.lengths[:, None, None], later.astype(float)
    later = jnp.triu(jnp.ones((dates, dates)))
    if brownian is None:
        return by_asset(increments(paths.shock)), by_asset(increments(paths.variance)), later
    noise = paths._log_driven - paths.log_forward + paths.integrated_variance / 2
    return increments(noise), by_asset(increments(paths.times)), later
