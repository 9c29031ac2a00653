"""Options on the average of the asset."""

from collections.abc import Callable, Iterator
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.held_spot import order_with_spot_held, with_spot_held
from jheston.contracts.lognormal import FAR, expected_vanilla, is_above, standard_deviation
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import (
    KINDS,
    Watched,
    check_list,
    every_node,
    joined,
    sign_of,
    with_past,
    with_sign,
)
from jheston.numerics.arrays import increments, running_sum
from jheston.numerics.elementary import log, normal_cdf, safe_divide
from jheston.record import Real, Rule, derived, number, static

_MOST_NEWTON_STEPS = 50
# A step this short leaves an error near its square, which one more step squares again.
_SETTLED = 1e-3


class Asian(Watched):
    """A call or a put on the asset's average A, over ``fixings`` or continuously up to ``expiry``.

    With a strike K, a call pays max(A − K, 0). With none it pays max(S − A, 0), where S is the asset
    at ``expiry``, or else on the last fixing. A put pays the reverse.

    Attributes:
        strike: A number, an array of them, or None for a floating strike.
        fixings: Increasing times in years, past ones included. A fixing at 0 is today's spot.
        expiry: In place of ``fixings``, the end of a continuous average, by the trapezoid rule. Beside
            them, when an option with no strike is exercised.
        kind: "call" or "put".
        average: "arithmetic" or "geometric".
        start: When a continuous average begins, if not today.
        past_average: Once ``start`` is past, the average from then until today, of the same kind.
        past_fixings: The recorded values of the first fixings. With no strike and an ``expiry`` that is
            past, it ends with one more: the asset then.
        payment: When the payoff is paid, if not on the last observation.
    """

    time_fields: ClassVar[tuple[str, ...]] = ("fixings", "expiry", "payment", "start")
    _averages_dates: ClassVar[bool] = True

    expiry: Real = number(default=None)
    strike: Real = number(above=0, ndim=None, default=None)
    kind: str = static(default="call", choices=KINDS)
    average: str = static(default="arithmetic", choices=("arithmetic", "geometric"))
    start: Real = number(default=None)
    past_average: Real = number(above=0, default=None)
    _sign: Real = derived()

    @property
    def _watches_extremes(self) -> bool:
        return False

    @property
    def _smooths_escrowed(self) -> bool:
        return self.average == "arithmetic" or not self.continuous

    @property
    def _escrowed_order(self) -> int:
        if self.average == "arithmetic":
            return 2
        return 1 if self.continuous else order_with_spot_held(self, self.strike is None)

    @property
    def _smooth_in_noise(self) -> bool:
        return self.average == "arithmetic" or self._drops is None

    @property
    def _expiry_recorded(self) -> bool:
        """Whether ``past_fixings`` ends with the asset at ``expiry``."""
        if self.strike is not None or self.expiry is None:
            return False
        if self.continuous:
            return self.past_average is not None and self._recorded == 1
        return (self._recorded - 1,) == np.shape(self.fixings)[-1:]

    def _averaging(self) -> Self:
        """The contract without what it says of an exercise apart from the average."""
        past = self.past_fixings[..., :-1] if self._expiry_recorded else self.past_fixings
        if self.continuous:
            return self._unchecked(past_fixings=None) if self._expiry_recorded else self
        return self._unchecked(expiry=None, past_fixings=past) if self.strike is None else self

    def _check_structure(self) -> None:
        if self.past_fixings is not None:
            check_list(self, "past_fixings", 0)
        if not (self.fixings is None or self.expiry is None or self.strike is None):
            raise ValueError(
                f"Asian: expiry is {self.expiry} beside fixings, which is for an option with no strike; "
                "give fixings alone, and a payment if it is paid later"
            )
        Watched._check_structure(self._averaging())
        for name in ("start", "past_average"):
            if getattr(self, name) is not None and not self.continuous:
                raise ValueError(
                    f"Asian: {name} is {getattr(self, name)}; it is for a continuous average, so with "
                    "fixings list the past ones, and their values in past_fixings"
                )
        if self.past_average is not None and self.start is None:
            raise ValueError(f"Asian: past_average is {self.past_average}; it needs start, when it began")

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.start is not None:
            yield Rule("start", self.start, self.start < self.expiry, "earlier than expiry")
            if self.past_average is None:
                allowed = "at least 0, or in the past with the average since then in past_average"
                yield Rule("start", self.start, self.start >= 0, allowed)
            else:
                yield Rule("start", self.start, self.start <= 0, "at most 0, as past_average is given")
        if self.expiry is None:
            return
        if self.fixings is not None:
            last = self.fixings[..., -1]
            yield Rule("expiry", self.expiry, self.expiry >= last, "no earlier than the last fixing")
        if self._expiry_recorded:
            allowed = "at most 0, as past_fixings ends with its value"
            yield Rule("expiry", self.expiry, self.expiry <= 0, allowed)
        elif self.strike is None:
            allowed = "at least 0, unless past_fixings ends with one more value: the asset then"
            yield Rule("expiry", self.expiry, self.expiry >= 0, allowed)
        elif self.past_average is None:
            allowed = "at least 0, unless start and past_average give the whole average"
            yield Rule("expiry", self.expiry, self.expiry >= 0, allowed)

    def _payment_rule(self) -> Rule:
        if self.expiry is None:
            return super()._payment_rule()
        if self.payment is None:
            return Rule(
                "expiry", self.expiry, self.expiry >= 0, "at least 0, unless payment is still to come"
            )
        return Rule("payment", self.payment, self.payment >= self.expiry, "no earlier than expiry")

    def _observed_dates(self) -> Real:
        return joined(self.start, self.fixings, self.expiry)

    def _padded(self, length: Callable[[int], int]) -> Self:
        """With no strike it gets an ``expiry``. A recorded value of 0 stands for one that is to come."""
        last = self._observed_dates()[-1]
        paid = self._averaging()._unchecked(payment=last if self.payment is None else self.payment)
        padded = with_sign(Watched._padded(paid, length))
        if self.continuous:
            absent = {name: 0.0 for name in ("start", "past_average") if getattr(self, name) is None}
            padded = padded._unchecked(**absent)
        if self.strike is not None:
            return padded
        earlier = np.zeros(0) if self.continuous else padded.past_fixings
        final = self.past_fixings[-1] if self._expiry_recorded else earlier[-1] if self.expiry is None else 0
        return padded._unchecked(expiry=last, past_fixings=np.append(earlier, final))

    def _observed(self, paths: Paths) -> Paths:
        """The rows that ``_weights`` weighs. With no strike, the last is the one that is exercised on."""
        if not self.continuous:
            count = len(self.fixings) + (self.expiry is not None)
            return with_past(paths.take(slice(count)), self.past_fixings)
        if self.start is None:
            return every_node(paths)
        assert paths.fine is not None and paths.nodes is not None
        # One more row comes first, for the average so far.
        rows = jnp.clip(jnp.arange(-1, len(paths.fine.times)), paths.nodes[0], paths.nodes[1])
        known = jnp.zeros(len(rows))
        if self.past_average is not None:
            known = known.at[0].set(self.past_average)
        if self.past_fixings is not None:
            known = known.at[-1].set(self.past_fixings[0])
        return with_past(paths.fine.take(rows), known)

    def derivative_order(self, smooth: bool) -> int:
        return 2 if smooth else 1

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        if smooth and paths.escrow is not None and self.average == "geometric":
            return with_spot_held(self, paths)
        seen, sign = self._observed(paths), sign_of(self)
        weights = self._weights(seen)
        if not smooth:
            geometric = self.average == "geometric"
            average = jnp.exp(weights @ seen.log_spot) if geometric else weights @ seen.spot
            gain = (
                seen.spot[-1] - average
                if self.strike is None
                else average - jnp.asarray(self.strike)[..., None]
            )
            return paths.discount[-1] * jnp.maximum(sign * gain, 0)
        amounts = weights
        if seen.escrow is not None:
            seen, weights, amounts = self._with_escrow_first(seen, weights)
        earlier, steps = (jnp.cumsum(weights) - weights)[:, None], increments(seen.variance)
        if self.strike is not None:
            covariance = running_sum((1 - earlier) * steps)
            value = self._expected(weights, amounts, seen.log_mean, seen.shock, covariance, self.strike, sign)
            return paths.discount[-1] * value
        # With the last value as numeraire, it is the opposite option on A/S, struck at 1.
        mean, shock, covariance = (
            rows - rows[-1]
            for rows in (seen.log_mean + seen.variance, seen.shock, running_sum(-earlier * steps))
        )
        value = self._expected(weights, amounts, mean, shock, covariance, 1.0, -sign)
        return paths.discount[-1] * jnp.exp(seen.log_mean[-1] + seen.variance[-1] / 2) * value

    def _with_escrow_first(self, seen: Paths, weights: jax.Array) -> tuple[Paths, jax.Array, jax.Array]:
        """The driven part after a row that is always 1, its weights, and how much of each row is paid on."""
        escrow = seen.escrow[:, 0]
        cash = weights @ escrow - (escrow[-1] if self.strike is None else 0)
        mean, variance, shock = (
            jnp.pad(each, ((1, 0), (0, 0))) for each in (seen.log_mean, seen.variance, seen.shock)
        )
        driven = seen._replace(log_mean=mean, variance=variance, shock=shock, escrow=None)
        return driven, jnp.append(0, weights), jnp.append(cash, weights)

    def _weights(self, seen: Paths) -> jax.Array:
        times = seen.times[:, 0]
        if not self.continuous:
            return jnp.pad(self._counted() / self._counted().sum(), (0, len(times) - len(self.fixings)))
        if self.start is None:
            return _trapezoid(seen, self.expiry, 1.0)
        span = self.expiry - self.start
        past = jnp.where(self.expiry < 0, 1, safe_divide(jnp.where(self.start < 0, -self.start, 0), span))
        return jnp.append(past, _trapezoid(seen.take(slice(1, None)), span, 1 - past))

    def _expected(
        self,
        weights: jax.Array,
        amounts: jax.Array,
        mean: jax.Array,
        shock: jax.Array,
        covariance: jax.Array,
        strike: Real,
        sign: Real,
    ) -> jax.Array:
        """The option on Σ amounts·exp(mean + shock), with the average shock integrated out.

        That leaves next to no noise from the asset. ``covariance`` is each shock's with their average.
        """
        variance = weights @ covariance
        if self.average == "geometric":
            return expected_vanilla(weights @ mean, variance, jnp.asarray(strike)[..., None], sign)
        std = standard_deviation(variance)
        slope = covariance / std
        base = mean + shock - slope * (weights @ shock / std)
        value = jnp.vectorize(
            lambda level: _expected_on_sum(amounts, base, slope, level, sign), signature="()->(p)"
        )
        return value(strike)


def _trapezoid(nodes: Paths, span: Real, total: Real) -> jax.Array:
    """The weights of the nodes in an average over ``span`` years, which add up to ``total``."""
    halves = safe_divide(jnp.diff(nodes.times[:, 0]), 2 * span)
    later = halves + jnp.append(halves[1:], 0)
    if nodes.passed is not None:
        # Days that have passed count at the level that the drops had left the spot on.
        later += jnp.append(safe_divide(jnp.diff(nodes.passed[1:, 0]), span), 0)
    # The first node takes what is left, which for today's spot includes the time that theta lets pass.
    return jnp.append(total - later.sum(), later)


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
