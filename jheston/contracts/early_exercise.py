"""A call or a put that is exercised by a given rule: on the first date that the asset is past a boundary.

The boundary depends on the variance's path alone. So it is a limit on the variate that smoothing integrates
out, like any barrier, and derivatives in the spot see the paths that cross it.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.contracts.crossing import Track, running_lowest
from jheston.contracts.curvature import law_of, track_of, twice_differentiable, with_direction
from jheston.contracts.escrow import less
from jheston.contracts.exercise_result import ExerciseBoundary, ExerciseEstimate
from jheston.contracts.paths import Paths
from jheston.numerics.arrays import computed_once, increments, padded_to
from jheston.numerics.elementary import log, normal_cdf
from jheston.record import Real, array_module, concrete_if_known, number, static
from jheston.results import Estimate, Status

# A boundary, in logs, that no path reaches.
NEVER = 1e3
# Bounds that are further apart than this share of the price call for a warning.
_LOOSEST = 0.01


class Forecast(NamedTuple):
    """The variance that is still to come on each row, as a linear function of each interval's innovation.

    Attributes:
        weights: Of shape (rows, rows).
        lowest, spacing: In the log of that variance, the boundary's first knot and the gap to the next.
    """

    intercepts: Real
    weights: Real
    lowest: Real
    spacing: Real

    def places(self, paths: Paths) -> jax.Array:
        """Among the knots, for each row and path."""
        earlier = increments(paths.innovation)
        coming = self.intercepts[:, None] + jnp.dot(self.weights, earlier, precision="highest")
        floor = jnp.exp(self.lowest)[:, None]
        logs = log(jnp.where(coming > floor, coming, floor))
        return computed_once((logs - self.lowest[:, None]) / self.spacing[:, None])


class EarlyExercise(Contract):
    """Its price is Σ weight·price over one or two rules.

    Attributes:
        times: From today's 0 on.
        side: +1 for a call and −1 for a put.
        boundaries: Over (rules, rows, knots), side times the log of the level of the driven asset.
        escrow: On each row, what the spot has beyond the driven asset.
        gap: The most that a better rule could add to the price, and the error of that.
        allowance: The least share of a Greek to count as its bias.
        moves_with_spot: Whether the best boundary does, as it does where the vol follows the asset.
    """

    time_fields: ClassVar[tuple[str, ...]] = ("times",)
    _remedy: ClassVar[str] = "the exercise boundary moves with all but the spot, so take differences"
    _order_in_model: ClassVar[int] = 0
    _reads_innovations: ClassVar[bool] = True

    strike: Real = number()
    side: Real = number()
    times: Real = number(ndim=1)
    forecast: Forecast
    boundaries: Real = number(ndim=3)
    weights: Real = number(ndim=1)
    escrow: Real = number(ndim=1)
    gap: Real = number(ndim=1)
    allowance: Real = number()
    moves_with_spot: bool = static()

    @property
    def _smooths_escrowed(self) -> bool:
        return True

    def _padded(self, length: Callable[[int], int]) -> Self:
        """The last row is repeated, and no path that it has left unexercised is exercised again."""
        size = length(len(self.times) - 1) + 1
        more = size - len(self.times)
        forecast = Forecast(*(padded_to(each, size) for each in self.forecast))._replace(
            weights=np.pad(self.forecast.weights, (0, more))
        )
        boundaries = np.pad(self.boundaries, ((0, 0), (0, more), (0, 0)), mode="edge")
        times, escrow = padded_to(self.times, size), padded_to(self.escrow, size)
        return self._unchecked(times=times, forecast=forecast, boundaries=boundaries, escrow=escrow)

    def dates(self) -> Real:
        return array_module(self.times).asarray(self.times)

    def derivative_order(self, smooth: bool) -> int:
        return smooth * (1 if self.moves_with_spot else 2)

    def _why_refused(self, smooth: bool) -> str:
        if smooth:
            return (
                "would miss the boundary's move with a smile that follows the spot; take differences of delta"
            )
        return super()._why_refused(smooth)

    def _with_own_bias(self, estimates: dict[str, Any]) -> dict[str, Any]:
        # The price loses the square of the boundary's error, and a Greek the error itself.
        gap, value = self.gap[0], abs(estimates["price"].value)
        share = array_module(value).maximum(self.allowance, (gap / (value + gap + 1e-30)) ** 0.5)

        def allowed(each: Estimate) -> Estimate:
            status = each.status | (share > _LOOSEST**0.5) * int(Status.BIASED)
            return each._unchecked(bias=share * abs(each.value) * (each.error > 0), status=status)

        greeks = jax.tree.map(allowed, estimates, is_leaf=lambda node: isinstance(node, Estimate))
        return greeks | {"price": estimates["price"]._unchecked(bias=self.gap[0])}

    def _finished(self, price: Estimate) -> Estimate:
        (gap, noise), value = self.gap, jax.lax.stop_gradient(price.value)
        loose = (gap - 2 * noise > _LOOSEST * value) & (gap > 2 * price.error)
        found = price._unchecked(status=price.status | loose * int(Status.BIASED))
        upper = price._unchecked(value=value + gap, error=(price.error**2 + noise**2) ** 0.5)
        return ExerciseEstimate(**vars(found), upper_bound=upper, boundary=self._boundary())

    def _boundary(self) -> ExerciseBoundary:
        times, forecast, logs = concrete_if_known(self.times), self.forecast, self.side * self.boundaries[0]
        coming = np.exp(forecast.lowest[:, None] + forecast.spacing[:, None] * np.arange(logs.shape[1]))
        left = times[-1] - times
        vols = np.sqrt(coming / np.where(left > 0, left, np.inf)[:, None])
        vols[-1] = vols[max(len(vols) - 2, 0)]
        reached = abs(logs) < NEVER / 2
        levels = np.where(reached, np.exp(np.where(reached, logs, 0)) + self.escrow[:, None], np.nan)
        kept = reached.any(1)
        return ExerciseBoundary(times=times[kept], vols=vols[kept], levels=levels[kept])

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        levels = _between_knots(self.boundaries, self.forecast.places(paths))
        law, noise = law_of(paths, 0.0, self.side)
        terms = _Terms(self.side, less(self.strike, paths.escrow), paths.discount, self.weights)
        if not smooth:
            return _sampled(track_of(law, noise), terms, levels)
        noise = with_direction(law, noise)
        return twice_differentiable(_smoothed, law, noise, terms=terms, levels=levels)


class _Terms(NamedTuple):
    side: Real
    strikes: Real
    discount: jax.Array
    weights: Real


def _between_knots(values: Real, places: jax.Array) -> jax.Array:
    """Straight lines, over (rows, rules, paths). With so few knots, a sum of ramps beats a look-up."""
    values = jnp.moveaxis(values, 0, 1)[..., None]
    found = values[:, :, 0]
    for knot in range(values.shape[2] - 1):
        found += (values[:, :, knot + 1] - values[:, :, knot]) * jnp.clip(places[:, None] - knot, 0, 1)
    return computed_once(found)


def _sampled(track: Track, terms: _Terms, levels: jax.Array) -> jax.Array:
    alive = running_lowest((track.base[:, None] < levels).astype(levels.dtype))
    gains = terms.side * (jnp.exp(terms.side * track.base) - terms.strikes)
    stopping = jnp.concatenate([jnp.ones_like(alive[:1]), alive[:-1]]) - alive
    return _total(stopping * gains[:, None], terms)


def _smoothed(track: Track, terms: _Terms, levels: jax.Array) -> jax.Array:
    alive = running_lowest(Track(track.base[:, None], track.slope[:, None]).limits(levels))
    tilt, chance = terms.side * track.slope, normal_cdf(alive)
    before = jnp.concatenate([jnp.full_like(alive[:1], 40.0), alive[:-1]])
    mean = jnp.exp(terms.side * track.base + tilt**2 / 2)[:, None]
    asset = mean * (normal_cdf(before - tilt[:, None]) - normal_cdf(alive - tilt[:, None]))
    stopping = jnp.concatenate([jnp.ones_like(chance[:1]), chance[:-1]]) - chance
    return _total(terms.side * (asset - jnp.asarray(terms.strikes)[..., None] * stopping), terms)


def _total(gains: jax.Array, terms: _Terms) -> jax.Array:
    return ((terms.discount[:, None] * gains).sum(0) * terms.weights[:, None]).sum(0)
