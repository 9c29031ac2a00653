"""Options on the average of the asset."""

from collections.abc import Callable
from typing import ClassVar, Self

import jax
import jax.numpy as jnp

from jheston.contracts.lognormal import FAR, expected_vanilla, is_above, standard_deviation
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import KINDS, Watched, sign_of, with_sign
from jheston.numerics.arrays import increments, running_sum
from jheston.numerics.elementary import log, normal_cdf, safe_divide
from jheston.record import Real, derived, number, static

_MOST_NEWTON_STEPS = 50
# A step this short leaves an error near its square, which one more step squares again.
_SETTLED = 1e-3


class Asian(Watched):
    """A call or a put on the asset's average A, over ``fixings`` or continuously from today to ``expiry``.

    With a strike K, a call pays max(A − K, 0). With none it pays max(S − A, 0), where S is the last
    value observed. A put pays the reverse.

    Attributes:
        strike: A number, an array of them, or None for a floating strike.
        fixings: Increasing times in years, past ones included. A fixing at 0 is today's spot.
        expiry: In place of ``fixings``, the end of a continuous average, by the trapezoid rule.
        kind: "call" or "put".
        average: "arithmetic" or "geometric".
        past_fixings: The recorded values of the first fixings.
        payment: When the payoff is paid, if not on the last observation.
    """

    _averages_dates: ClassVar[bool] = True

    strike: Real = number(above=0, ndim=None, default=None)
    kind: str = static(default="call", choices=KINDS)
    average: str = static(default="arithmetic", choices=("arithmetic", "geometric"))
    _sign: Real = derived()

    @property
    def _watches_extremes(self) -> bool:
        return False

    def _padded(self, length: Callable[[int], int]) -> Self:
        return with_sign(super()._padded(length))

    def derivative_order(self, smooth: bool) -> int:
        return 2 if smooth else 1

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        seen, sign = self._observed(paths), sign_of(self)
        weights = self._weights(seen.times[:, 0])
        if not smooth:
            geometric = self.average == "geometric"
            average = jnp.exp(weights @ seen.log_spot) if geometric else weights @ seen.spot
            gain = (
                seen.spot[-1] - average
                if self.strike is None
                else average - jnp.asarray(self.strike)[..., None]
            )
            return paths.discount[-1] * jnp.maximum(sign * gain, 0)
        earlier, steps = (jnp.cumsum(weights) - weights)[:, None], increments(seen.variance)
        if self.strike is not None:
            covariance = running_sum((1 - earlier) * steps)
            value = self._expected(weights, seen.log_mean, seen.shock, covariance, self.strike, sign)
            return paths.discount[-1] * value
        # With the last value as numeraire, it is the opposite option on A/S, struck at 1.
        mean, shock, covariance = (
            rows - rows[-1]
            for rows in (seen.log_mean + seen.variance, seen.shock, running_sum(-earlier * steps))
        )
        value = self._expected(weights, mean, shock, covariance, 1.0, -sign)
        return paths.discount[-1] * jnp.exp(seen.log_mean[-1] + seen.variance[-1] / 2) * value

    def _weights(self, times: jax.Array) -> jax.Array:
        if not self.continuous:
            return self._counted() / self._counted().sum()
        halves = safe_divide(jnp.diff(times), 2 * self.expiry)
        later = halves + jnp.append(halves[1:], 0)
        # Today's spot takes what is left, which includes the time that theta lets pass.
        return jnp.append(1 - later.sum(), later)

    def _expected(
        self,
        weights: jax.Array,
        mean: jax.Array,
        shock: jax.Array,
        covariance: jax.Array,
        strike: Real,
        sign: Real,
    ) -> jax.Array:
        """The option on the average of exp(mean + shock), with the average shock integrated out.

        That leaves next to no noise from the asset. ``covariance`` is each shock's with their average.
        """
        variance = weights @ covariance
        if self.average == "geometric":
            return expected_vanilla(weights @ mean, variance, jnp.asarray(strike)[..., None], sign)
        std = standard_deviation(variance)
        slope = covariance / std
        base = mean + shock - slope * (weights @ shock / std)
        value = jnp.vectorize(
            lambda level: _expected_on_sum(weights, base, slope, level, sign), signature="()->(p)"
        )
        return value(strike)


def _expected_on_sum(
    weights: jax.Array, base: jax.Array, slope: jax.Array, strike: jax.Array, sign: Real
) -> jax.Array:
    """E max(sign·(Σ weights·exp(base + slope·Z) − strike), 0) over a normal Z, for slopes of at least 0."""
    sizes = weights[:, None] * jnp.exp(base)
    # Known terms would flatten the logarithm that Newton's method works on, so they join the strike.
    moving = jnp.where(slope > 0, sizes, 0)
    needed = strike - (sizes - moving).sum(0)
    open_ = (needed > 0) & (moving.sum(0) > 0)
    # A known average that is on the strike, but for rounding, counts as below it.
    falls_short = (moving.sum(0) == 0) & ~is_above(jnp.log(sizes.sum(0)), jnp.log(strike))
    inputs = jnp.where(open_, moving, 1), slope, jnp.where(open_, needed, 1)

    least, most = jax.lax.stop_gradient((jnp.where(slope > 0, slope, slope.max(0)).min(0), slope.max(0)))

    def newton(
        root: jax.Array, sizes: jax.Array, slope: jax.Array, needed: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        # Growth is measured against the fastest term's, so that none overflows.
        lead = jnp.where(root > 0, most, least) * root
        terms = sizes * jnp.exp(jnp.where(slope > 0, slope * root - lead, 0))
        total, rise = terms.sum(0), (slope * terms).sum(0)
        miss = log(total / needed) + lead
        after = jnp.clip(root - miss / jnp.maximum(rise / total, 1e-12), -FAR, FAR)
        return after, open_ & (abs(after - root) > _SETTLED) & (abs(miss) > 16 * jnp.finfo(miss.dtype).eps)

    # The sum's logarithm is convex, so the steps close in on the root from above.
    fixed = jax.lax.stop_gradient(inputs)
    _, root, unsettled = jax.lax.while_loop(
        lambda state: (state[0] < _MOST_NEWTON_STEPS) & state[2].any(),
        lambda state: (state[0] + 1, *newton(state[1], *fixed)),
        (0, jnp.zeros(open_.shape, base.dtype), open_),
    )
    # One last step with derivatives gives the root its implicit derivative.
    root = jnp.where(open_, newton(root, *inputs)[0], jnp.where(falls_short, FAR, -FAR))
    root = root * jnp.where(unsettled, jnp.nan, 1)
    assets = sizes * jnp.exp(slope**2 / 2) * normal_cdf(sign * (slope - root))
    return sign * (assets.sum(0) - strike * normal_cdf(-sign * root))
