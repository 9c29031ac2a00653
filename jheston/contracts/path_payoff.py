"""A user's own function of the path."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.contracts.paths import Paths
from jheston.contracts.smoothing_line import Line, by_asset, covariance_of, exposure_for
from jheston.numerics.breaks import unmarked_breaks
from jheston.numerics.crossings import RELEVANT, crossings, detached
from jheston.numerics.custom_derivative import custom_derivative
from jheston.numerics.derivatives import void_derivatives
from jheston.numerics.elementary import normal_cdf
from jheston.numerics.inspection import smoothness_of
from jheston.numerics.operations import JUMP, KINK, SMOOTH, UNKNOWN
from jheston.numerics.preintegration import Strata, audit, piecewise, unresolved
from jheston.record import Real, Rule, array_module, increasing, number, static

_DECLARED = {"piecewise": JUMP, "continuous": KINK, "smooth": SMOOTH}
# How many paths of each block are searched for a jump or a kink that the boundary misses.
_PROBES = 8


class PathPayoff(Contract):
    """Pays ``function(spot)``, or ``function(spot, params)``, where ``spot`` is one path on ``times``.

    ``spot`` has shape (times,), or (times, assets), and the function uses ``jax.numpy``. Derivatives
    that a kink or a jump would spoil are refused, unless ``boundary`` says where it is.

    Attributes:
        function: Returns a number, or an array of them.
        times: Increasing times in years, past ones included. A time of 0 sees today's spot.
        boundary: A continuous function of the same arguments whose sign changes at the payoff's jump
            or kink, or a list with an entry for each. One direction of the noise is then integrated
            out, piece by piece (Bayer, Ben Hammouda and Tempone, 2020). Where it is seen to miss one,
            the price stays right and the derivatives that it spoils are NaN.
        params: Any pytree of numbers. ``jax.grad`` reaches them, and new values compile nothing.
        payment: The time of payment. The default is the last of ``times``. For a list of times, the function
            returns an amount for each on its first axis, and those before today are left out.
        past_fixings: The recorded values on the first of ``times``, with a row for each if there are
            several assets. The functions see them at the start of the path.
        smoothness: Declares the function "smooth", "continuous", or "piecewise" smooth between the jumps
            that ``boundary`` marks. Left out, it is only as smooth as all its operations are known to be.
    """

    time_fields: ClassVar[tuple[str, ...]] = ("times", "payment")
    _smooths_numerically: ClassVar[bool] = True
    _remedy: ClassVar[str] = (
        "give it a boundary (a single smooth one for second derivatives of a jump), or declare its smoothness"
    )

    function: Callable[..., Any] = static()
    times: Real = number(ndim=1)
    boundary: Callable[..., Any] | None = static(default=None)
    params: Any = None
    payment: Real = number(ndim=None, default=None)
    past_fixings: Real = number(above=0, ndim=None, default=None)
    smoothness: str | None = static(default=None, choices=(None, *_DECLARED))
    _orders: tuple[int, int] = static(default=(0, 0))

    @property
    def _recorded(self) -> int:
        return 0 if self.past_fixings is None else len(self.past_fixings)

    @property
    def _smooths_escrowed(self) -> bool:
        return True

    def _check_structure(self) -> None:
        if not callable(self.function):
            raise ValueError(f"PathPayoff: function is {self.function!r}; it must be a function of the path")
        if not (self.boundary is None or callable(self.boundary)):
            raise ValueError(f"PathPayoff: boundary is {self.boundary!r}; it must be None or a function")
        if np.ndim(self.times) == 0 or np.size(self.times) == 0:
            raise ValueError(f"PathPayoff: times is {self.times}; it must be a list of at least one time")
        if np.ndim(self.payment) > 1 or np.size(self.payment) == 0:
            raise ValueError(f"PathPayoff: payment is {self.payment}; it must be a time, or a list of times")
        if self.past_fixings is not None and (
            np.ndim(self.past_fixings) == 0 or self._recorded > np.shape(self.times)[-1]
        ):
            raise ValueError(
                f"PathPayoff: past_fixings is {self.past_fixings}; it must be a list no longer than times, "
                "which lists the past times too"
            )
        for leaf in jax.tree.leaves(self.params):
            if array_module(leaf).asarray(leaf).dtype.kind not in "biuf":
                raise ValueError(f"PathPayoff: params holds {leaf!r}; it must hold only numbers and arrays")

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield increasing("times", self.times)
        for leaf in jax.tree.leaves(self.params):
            yield Rule("params", leaf, leaf == leaf, "free of NaN")
        recorded = np.arange(np.shape(self.times)[-1]) < self._recorded
        allowed = f"at most 0, as past_fixings holds the values on the first {self._recorded} times"
        yield Rule("times", self.times, ~recorded | (self.times <= 0), allowed)
        allowed = "a finite number, at least 0, or in the past with its value in past_fixings"
        yield Rule("times", self.times, recorded | (self.times >= 0), allowed)
        last = self.times[..., -1]
        if self.payment is None:
            yield Rule("the last time", last, last >= 0, "at least 0, unless payment is still to come")
            return
        name = "the last payment" if np.ndim(self.payment) else "payment"
        final = array_module(self.payment).max(self.payment)
        yield Rule(name, final, final >= last, "no earlier than the last time")
        yield Rule(name, final, final >= 0, "at least 0")

    def _check_assets(self, assets: int | None) -> None:
        wanted = (self._recorded,) if assets is None else (self._recorded, assets)
        if self._recorded and np.shape(self.past_fixings) != wanted:
            raise ValueError(
                f"PathPayoff: past_fixings has shape {np.shape(self.past_fixings)}; for a market of "
                f"{assets or 'one'} asset(s) it must have shape {wanted}"
            )

    def _on_spots(self, spots: tuple[int, ...]) -> Self:
        if self._recorded == len(self.times):
            return self._unchecked(_orders=(2, 2))  # only the discounting can still move
        # The functions can be traced only now that a path's shape is known.
        return self._unchecked(_orders=self._inspected(np.ones(np.shape(self.times) + spots)))

    def derivative_order(self, smooth: bool) -> int:
        return max(self._orders[smooth], 0)

    def _why_refused(self, smooth: bool) -> str:
        if self._orders[smooth] != UNKNOWN:
            return super()._why_refused(smooth)
        return (
            "are refused, as it uses an operation that is not known to be smooth, such as a custom "
            "derivative, stop_gradient, a callback or a while loop; declare its smoothness"
        )

    def _inspected(self, path: Real) -> tuple[int, int]:
        """The highest right derivative, without smoothing and with it."""
        own = self._own_order(path)
        if self.boundary is None:
            return own, own
        order, marks = self._boundary_order(path)
        if own == UNKNOWN or (order == UNKNOWN and self.smoothness is None):
            return own, UNKNOWN
        # Where two jumps cross, a kink outlives the integration.
        return own, 2 if own > JUMP or path[self._recorded :].size == 1 or (
            order == SMOOTH and marks == 1
        ) else 1

    def _own_order(self, path: Real) -> int:
        seen = smoothness_of("PathPayoff: function", partial(_value, self.function), path, self.params)[0]
        return _DECLARED.get(self.smoothness or "", seen)

    def _boundary_order(self, path: Real) -> tuple[int, int]:
        """How smooth the boundary is, and its number of entries."""
        return smoothness_of("PathPayoff: boundary", partial(_marks, self.boundary), path, self.params)

    def dates(self) -> Real:
        if self.payment is None:
            return self.times
        return array_module(self.times, self.payment).append(self.times, self.payment)

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        seen = paths.take(slice(self._recorded, len(self.times)))
        if smooth and self.boundary is not None and self._recorded < len(self.times):
            amounts = self._integrated(seen)
        else:
            amounts = self._on_each(_value, self.function, seen.spot)
        if not np.ndim(self.payment):
            return paths.discount[-1] * amounts
        if amounts.shape[:-1][:1] != np.shape(self.payment):
            raise ValueError(
                f"PathPayoff: function returned shape {amounts.shape[:-1]}; its first axis must have an "
                f"amount for each of the {len(self.payment)} times in payment"
            )
        due = jnp.asarray(self.payment)[:, None] >= 0
        discounted = paths.discount[len(self.times) :] * jnp.moveaxis(amounts, 0, -2)
        return jnp.where(due, discounted, 0).sum(-2)

    def _whole(self, path: jax.Array) -> jax.Array:
        """One path from today on, after the recorded values. They take no logarithm, and so no rounding."""
        return jnp.concatenate([jnp.asarray(self.past_fixings, path.dtype), path]) if self._recorded else path

    def _on_each(self, call: Callable[..., jax.Array], function: Any, spot: jax.Array) -> jax.Array:
        return jax.vmap(lambda path: call(function, self._whole(path), self.params), -1, -1)(spot)

    def _integrated(self, paths: Paths) -> jax.Array:
        forward = jnp.exp(paths.log_forward[..., 0])
        if paths.escrow is not None:
            forward += paths.escrow[..., 0]
        whole = self._whole(forward)
        own, (order, count) = self._own_order(whole), self._boundary_order(whole)
        line = Line.through(paths, self._exposure(paths, forward, order == SMOOTH and count == 1))

        def on(call: Callable[..., jax.Array], function: Any, spot: jax.Array) -> jax.Array:
            return self._on_each(call, function, spot.reshape(*forward.shape, -1))

        def payoff(z: jax.Array) -> jax.Array:
            return on(_value, self.function, line.spot(z))

        def marks(z: jax.Array) -> jax.Array:
            return on(_marks, self.boundary, line.spot(z))

        roots, sound = jax.lax.map(
            lambda mark: crossings(lambda z: marks(z)[mark], line.sampled), jnp.arange(count)
        )
        roots = roots.reshape(-1, roots.shape[-1])
        probes = line.first(_PROBES)
        steep = unresolved(lambda z: on(_value, self.function, probes.spot(z)), roots[:, :_PROBES])
        if own == SMOOTH:
            return piecewise(payoff, roots, Strata(steep, normal_cdf(line.sampled)))

        checked = audit(marks, roots, line.sampled)
        jumps, kinks = unmarked_breaks(partial(on, _value, self.function), probes.spot, roots[:, :_PROBES])
        sound = sound.all(0) & checked.at_nodes
        # None of these depends on the sampled z, so sampling with it in their place adds no bias.
        strata = Strata(~sound | jumps | kinks | steep, normal_cdf(line.sampled))
        # Two roots that hid between the nodes show when z falls between them, as often as they weigh.
        both = jax.lax.map(detached(payoff, line.sampled), jnp.stack([line.sampled, checked.nearest]))
        hidden = jnp.where(checked.at_sample | strata.chosen, 0, both[0] - both[1])
        value, sound = piecewise(payoff, roots, strata) + hidden, sound & checked.at_sample

        # Two roots that can meet leave a cusp, whose second derivative no path shows.
        apart = own > JUMP or forward.size == 1 or (abs(roots) < RELEVANT).sum(0) < 2
        value = _void_curvature(value, jnp.where(sound & apart & ~kinks, 0, jnp.nan))
        return void_derivatives(value, ~jumps & (sound | (own > JUMP)))

    def _exposure(self, paths: Paths, forward: jax.Array, one_smooth_mark: bool) -> jax.Array:
        """The direction across the boundary, or one that raises every date and asset by unequal amounts."""
        vol = jnp.sqrt(jnp.diagonal(covariance_of(paths)))
        uneven = exposure_for(paths, vol * (1 + np.sqrt(np.arange(len(vol)) / len(vol)) / 2))
        plain = uneven / jnp.linalg.norm(uneven) / np.arange(len(forward), 0, -1)[:, None] ** 2
        if not one_smooth_mark:
            return plain
        whole, params = jax.lax.stop_gradient((self._whole(forward), self.params))
        across = whole * jax.grad(lambda path: _marks(self.boundary, path, params)[0])(whole)
        across = across[self._recorded :]
        # A slope whose square underflows or overflows would leave no direction, and so no smoothing.
        across = across / abs(across).max()
        across = by_asset(jnp.nan_to_num(across / jnp.linalg.norm(across))[..., None])[..., 0]
        return across + jnp.where((across * plain).sum() < 0, -0.03, 0.03) * plain


def _value(function: Callable[..., Any], path: jax.Array, params: Any) -> jax.Array:
    return jnp.asarray(function(path) if params is None else function(path, params), float)


def _marks(function: Any, path: jax.Array, params: Any) -> jax.Array:
    marks = jax.tree.leaves(function(path) if params is None else function(path, params))
    if not marks or not all(jnp.issubdtype(jnp.result_type(mark), jnp.floating) for mark in marks):
        raise ValueError(
            "PathPayoff: boundary returned no real numbers; it must return, say, spot[-1] - strike, "
            "and not spot[-1] > strike"
        )
    return jnp.concatenate([jnp.ravel(mark) for mark in marks])


@custom_derivative
def _void_curvature(value: jax.Array, flag: jax.Array) -> jax.Array:
    """The same value and first derivatives, with NaN for the second ones where ``flag`` is NaN and not 0."""
    return value


@_void_curvature.defjvp
def _(
    primals: tuple[jax.Array, jax.Array], tangents: tuple[jax.Array, jax.Array]
) -> tuple[jax.Array, jax.Array]:
    value, flag = primals
    return _void_curvature(value, flag), tangents[0] * _flagged_one(value, flag)


@custom_derivative
def _flagged_one(value: jax.Array, flag: jax.Array) -> jax.Array:
    return jnp.ones_like(value)


_flagged_one.defjvp(lambda primals, tangents: (_flagged_one(*primals), tangents[0] * primals[1]))
