"""The spot price, and the curves that give discount factors and forwards."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.record import Real, Record, Rule, array_module, increasing, number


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
        more = np.arange(1.0, max(1 << (len(self.times) - 1).bit_length(), 64) - len(self.times) + 1)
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


class Market(Record):
    """Today's spot, with the interest rate and the dividend yield as flat numbers or ``Curve``s.

    For several assets, ``spot`` is a list, and a flat ``dividend`` may be one too.
    """

    spot: Real = number(above=0, ndim=None)
    rate: Real | Curve = number(default=0.0)
    dividend: Real | Curve = number(default=0.0, ndim=None)

    def discount(self, time: Real) -> jax.Array:
        """Today's value of 1 paid at ``time``."""
        return jnp.exp(-_accrued(self.rate, jnp.asarray(time)))

    def forward(self, time: Real) -> jax.Array:
        """The forward price for ``time``. Several assets add a last axis."""
        time, several = jnp.asarray(time), np.ndim(self.spot) > 0
        rate, dividend = (_accrued(each, time, several) for each in (self.rate, self.dividend))
        return self.spot * jnp.exp(rate - dividend)

    def _check_structure(self) -> None:
        if isinstance(self.spot, Record):
            raise ValueError(f"Market: spot is {self.spot!r}; it must be a number or a list of numbers")

    def _padded(self) -> Self:
        return self._with_curves(Curve._padded)

    def _near(self, times: np.ndarray) -> Self:
        """The market for times that are close to these, and of their shape. It has no curve to search."""
        return self._with_curves(lambda curve: curve._pieces(times, np))

    def _today(self) -> Self:
        """The market with the rates of the coming instant."""
        return self._with_curves(lambda curve: curve.rates[0])

    def _with_curves(self, change: Callable[[Any], Any]) -> Self:
        curves = {name: value for name, value in vars(self).items() if isinstance(value, Curve | _Pieces)}
        return self._unchecked(**{name: change(curve) for name, curve in curves.items()})

    def _shift_rate(self, shift: Real) -> Self:
        if isinstance(self.rate, Curve):
            return self._unchecked(rate=self.rate._unchecked(rates=self.rate.rates + shift))
        if isinstance(self.rate, _Pieces):
            return self._unchecked(rate=self.rate._replace(rates=self.rate.rates + shift))
        return self._unchecked(rate=self.rate + shift)


def _accrued(rate: Real | Curve | _Pieces, time: jax.Array, by_asset: bool = False) -> jax.Array:
    """``by_asset`` adds a last axis. A curve gets it afterwards, as pieces have the shape of ``time``."""
    place = (..., None) if by_asset else (...,)
    return rate._accrued(time)[place] if isinstance(rate, Curve | _Pieces) else rate * time[place]
