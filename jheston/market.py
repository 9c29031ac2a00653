"""The spot price, and the curves and cash dividends that give discount factors and forwards."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.configuration import float64_is_on
from jheston.record import Real, Record, Rule, array_module, concrete_if_known, increasing, number

# A date that falls short of an ex-date by this share is on it, in double and in single precision.
_SAME_DATE, _SAME_DATE_IN_FLOAT32 = 2e-12, 8e-6


class Curve(Record):
    """Continuously compounded zero rates at increasing times.

    The forward rate is constant between two times. The first zero rate holds before the first time,
    and the last forward rate after the last.
    """

    times: Real = number(above=0, ndim=1)
    rates: Real = number(ndim=1)

    def _check_structure(self) -> None:
        times, rates = np.shape(self.times), np.shape(self.rates)
        if not times or times[-1:] != rates[-1:] or times[-1] == 0:
            raise ValueError(
                f"Curve: times has shape {times} and rates {rates}; "
                "they must be lists of one length, not empty"
            )

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield increasing("times", self.times)

    def _padded(self) -> Self:
        """The same curve on one of a few numbers of times."""
        if array_module(self.times, self.rates) is not np:
            return self
        more = np.arange(1.0, _padded_length(len(self.times)) - len(self.times) + 1)
        knots = np.pad(self.times, (1, 0))
        accrued = knots * np.pad(self.rates, (1, 0))
        later = accrued[-1] + more * (accrued[-1] - accrued[-2]) / (knots[-1] - knots[-2])
        times = knots[-1] + more
        return self._unchecked(times=np.append(self.times, times), rates=np.append(self.rates, later / times))

    def _accrued(self, time: Real) -> jax.Array:
        return self._pieces(time, jnp)._accrued(time)

    def _pieces(self, time: Real, xp: Any) -> "_Pieces":
        knots = xp.pad(xp.asarray(self.times), (1, 0))
        accrued = knots * xp.pad(xp.asarray(self.rates), (1, 0))
        # A time on a knot, or past it by rounding, takes the piece before, which it moves into as days pass.
        piece = (knots[1:-1] * (1 + 1e-12) < xp.asarray(time)[..., None]).sum(-1)
        rates = xp.diff(accrued) / xp.diff(knots)
        return _Pieces((accrued[:-1] - rates * knots[:-1])[piece], rates[piece])


class _Pieces(NamedTuple):
    """The straight piece of a curve at each of some times. It stands for the curve near those times alone."""

    intercepts: Real
    rates: Real

    def _accrued(self, time: Real) -> jax.Array:
        return self.intercepts + self.rates * time


class Dividends(Record):
    """Cash dividends: the spot drops by each of ``amounts`` at its time.

    A model then drives the spot less the value of all those still to come, so list no more than matter.

    Attributes:
        times: The increasing ex-dates, in years. A date that equals one sees the spot after the drop.
        amounts: In the asset's units, one for each time. For several assets, each may be a list by asset.
    """

    times: Real = number(above=0, ndim=1)
    amounts: Real = number(at_least=0, ndim=None)

    def _check_structure(self) -> None:
        times, amounts = np.shape(self.times), np.shape(self.amounts)
        if len(times) != 1 or amounts[:1] != times or len(amounts) > 2:
            raise ValueError(
                f"Dividends: times has shape {times} and amounts {amounts}; they must be lists of one length"
            )

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield increasing("times", self.times)

    def _padded(self) -> Self:
        """The same dividends on one of a few numbers of times."""
        if array_module(self.times, self.amounts) is not np:
            return self
        more = (0, _padded_length(len(self.times)) - len(self.times))
        amounts = np.pad(self.amounts, [more, (0, 0)][: np.ndim(self.amounts)])
        return self._unchecked(times=np.pad(self.times, more, mode="edge"), amounts=amounts)

    def _to_come(self, date: Real) -> Real:
        """Whether each is still in the spot on the date, along a new last axis."""
        return self.times > date[..., None] * (1 + (_SAME_DATE if float64_is_on() else _SAME_DATE_IN_FLOAT32))


class Market(Record):
    """Today's spot, with the interest rate and the dividend yield as flat numbers or ``Curve``s.

    For several assets, ``spot`` is a list, and a flat ``dividend`` may be one too.

    Attributes:
        dividends: Cash ``Dividends``, which are paid besides the yield ``dividend``.
    """

    spot: Real = number(above=0, ndim=None)
    rate: Real | Curve = number(default=0.0)
    dividend: Real | Curve = number(default=0.0, ndim=None)
    dividends: Dividends | None = None

    def discount(self, time: Real) -> jax.Array:
        """Today's value of 1 paid at ``time``."""
        return jnp.exp(-_accrued(self.rate, jnp.asarray(time)))

    def forward(self, time: Real) -> jax.Array:
        """The forward price for ``time``. Several assets add a last axis."""
        if self.dividends is None:
            return self.spot * self._growth(time)
        paid = ~self._to_come(time) * self._dividends_today(self.dividends.times)
        return (self.spot - paid.sum(-1)) * self._growth(time)

    def _escrow(self, time: Real) -> jax.Array:
        """The value at ``time`` of the dividends after it, in the shape of ``forward``.

        They are discounted at the rate less the yield. A model drives the spot less this.
        """
        if self.dividends is None:
            return jnp.zeros(np.shape(time) + np.shape(self.spot))
        owed = self._to_come(time) * self._dividends_today(self.dividends.times)
        return owed.sum(-1) * self._growth(time) + jnp.zeros(np.shape(self.spot))

    def _known_escrow(self, times: np.ndarray) -> np.ndarray:
        """The same for one asset and a list of times, in NumPy, with nothing to compile."""
        if self.dividends is None:
            return np.zeros(len(times))
        owed = self.dividends._to_come(times) @ self._dividends_today(self.dividends.times, np)
        return owed * np.exp(self._carry(times, np)._accrued(times))

    def _growth(self, time: Real) -> jax.Array:
        time, several = jnp.asarray(time), np.ndim(self.spot) > 0
        rate, dividend = (_accrued(each, time, several) for each in (self.rate, self.dividend))
        return jnp.exp(rate - dividend)

    def _to_come(self, time: Real) -> jax.Array:
        assert self.dividends is not None
        time = jnp.asarray(time)
        return self.dividends._to_come(time[..., None] if np.ndim(self.spot) else time)

    def _carry(self, times: Real, xp: Any = jnp) -> _Pieces:
        """The rate less the yield at a list of times, which run over the last axis."""
        rate, dividend = (
            each._pieces(times, xp) if isinstance(each, Curve) else _Pieces(0.0, xp.asarray(each)[..., None])
            for each in (self.rate, self.dividend)
        )
        return _Pieces(rate.intercepts - dividend.intercepts, rate.rates - dividend.rates)

    def _dividends_today(self, times: Real, xp: Any = jnp) -> Real:
        """Today's value of each dividend, along the last axis, were they paid at these times."""
        assert self.dividends is not None
        return xp.asarray(self.dividends.amounts).T * xp.exp(-self._carry(times, xp)._accrued(times))

    def _check_structure(self) -> None:
        if isinstance(self.spot, Record):
            raise ValueError(f"Market: spot is {self.spot!r}; it must be a number or a list of numbers")
        if isinstance(self.dividend, Dividends):
            raise ValueError("Market: dividend is a yield; cash Dividends go in dividends")
        if self.dividends is None:
            return
        if not isinstance(self.dividends, Dividends):
            raise ValueError(
                f"Market: dividends is {self.dividends!r:.80}; it must be Dividends(times=, amounts=). "
                "A yield goes in dividend"
            )
        amounts = np.shape(self.dividends.amounts)
        if amounts[1:] not in ((), np.shape(self.spot)):
            raise ValueError(
                f"Market: spot has shape {np.shape(self.spot)} and the dividends' amounts {amounts}; "
                "each amount must be a number, or a list with one for each asset"
            )
        if not amounts[0]:
            self.__dict__["dividends"] = None

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        if self.dividends is not None:
            known = jax.tree.map(concrete_if_known, self)
            xp = array_module(*jax.tree.leaves(known))
            escrow = known._dividends_today(known.dividends.times, xp).sum(-1)
            yield Rule("spot", known.spot, known.spot > escrow, "above today's value of all the dividends")

    def _padded(self) -> Self:
        return self._with_curves(Curve._padded)._unchecked(
            dividends=self.dividends and self.dividends._padded()
        )

    def _near(self, times: np.ndarray) -> Self:
        """The market for times that are close to these, and of their shape. It has no curve to search.

        Nor has it the cash dividends, whose value at those times the caller must keep.
        """
        return self._with_curves(lambda curve: curve._pieces(times, np))._unchecked(dividends=None)

    def _today(self) -> Self:
        """The market with the rates of the coming instant, in which no cash dividend falls."""
        return self._with_curves(lambda curve: curve.rates[0])._unchecked(dividends=None)

    def _driven(self) -> Self:
        """The market of the part that a model drives: the spot less the value of the dividends."""
        if self.dividends is None:
            return self
        return self._unchecked(spot=self.spot - self._escrow(0.0), dividends=None)

    def _nearer(self, elapsed: Real) -> Self:
        """The market with every ex-date nearer by a time that reaches none of them."""
        if self.dividends is None:
            return self
        return self._unchecked(dividends=self.dividends._unchecked(times=self.dividends.times - elapsed))

    def _standing_still(self, passed: float) -> Self:
        """The market some years on, if all that has happened is that the spot dropped on its ex-dates."""
        if self.dividends is None:
            return self
        times, amounts, left = (
            self.dividends.times,
            self.dividends.amounts,
            self.dividends._to_come(np.array(passed)),
        )
        later = self.dividends._unchecked(times=times[left] - passed, amounts=amounts[left])
        return self._unchecked(
            spot=self.spot - amounts[~left].sum(0), dividends=later if left.any() else None
        )

    def _with_curves(self, change: Callable[[Any], Any]) -> Self:
        curves = {name: value for name, value in vars(self).items() if isinstance(value, Curve | _Pieces)}
        return self._unchecked(**{name: change(curve) for name, curve in curves.items()})

    def _shift_rate(self, shift: Real) -> Self:
        if isinstance(self.rate, Curve):
            return self._unchecked(rate=self.rate._unchecked(rates=self.rate.rates + shift))
        if isinstance(self.rate, _Pieces):
            return self._unchecked(rate=self.rate._replace(rates=self.rate.rates + shift))
        return self._unchecked(rate=self.rate + shift)


def _padded_length(count: int) -> int:
    return max(1 << (count - 1).bit_length(), 64)


def _accrued(rate: Real | Curve | _Pieces, time: jax.Array, by_asset: bool = False) -> jax.Array:
    """``by_asset`` adds a last axis. A curve gets it afterwards, as pieces have the shape of ``time``."""
    place = (..., None) if by_asset else (...,)
    return rate._accrued(time)[place] if isinstance(rate, Curve | _Pieces) else rate * time[place]
