"""Swaps on realised variance."""

from typing import ClassVar

import jax
import jax.numpy as jnp

from jheston.contracts.paths import Paths
from jheston.contracts.schedule import Scheduled
from jheston.record import Real, number


class VarianceSwap(Scheduled):
    """Pays ``notional``·(realised variance − ``strike``²).

    The realised variance is the mean squared log-return between fixings, times ``returns_per_year``.

    Attributes:
        strike: A volatility, as a decimal. At 0 the price is the discounted fair variance.
        fixings: Increasing times in years, past ones included. The first only starts the first return.
        notional: The amount paid per unit of variance: the vega notional over 2·``strike``.
        returns_per_year: 252 on most term sheets. None counts them from ``fixings``.
        past_fixings: The recorded values of the first fixings.
        payment: When the swap settles, if not on the last fixing.
    """

    _averages_dates: ClassVar[bool] = True
    _least_fixings: ClassVar[int] = 2

    strike: Real = number(at_least=0, ndim=None)
    notional: Real = number(above=0, default=1.0)
    returns_per_year: Real = number(above=0, default=None)

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        seen = self._observed(paths)
        if smooth:
            squares = (jnp.diff(seen.log_mean, axis=0) ** 2).sum(0) + seen.variance[-1] - seen.variance[0]
        else:
            squares = (jnp.diff(seen.log_spot, axis=0) ** 2).sum(0)
        if self.returns_per_year is None:
            years = self.fixings[-1] - self.fixings[0]
        else:
            years = (self._counted().sum() - 1) / self.returns_per_year
        return (
            self.notional * paths.discount[-1] * (squares / years - jnp.asarray(self.strike)[..., None] ** 2)
        )

    def derivative_order(self, smooth: bool) -> int:
        return 2
