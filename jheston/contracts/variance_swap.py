"""Swaps and options on realised variance and volatility."""

from collections.abc import Callable
from typing import ClassVar, Self

import jax
import jax.numpy as jnp

from jheston.contracts.held_spot import order_with_spot_held, with_spot_held
from jheston.contracts.paths import Paths
from jheston.contracts.schedule import KINDS, Scheduled, sign_of, with_sign
from jheston.contracts.squared_returns import Sampled, Smoothed
from jheston.record import Real, derived, number, static

# No realised volatility reaches this.
_NO_CAP = 1e6


class OnRealisedVariance(Scheduled):
    """A payoff of the mean squared return between fixings, times ``returns_per_year``."""

    _averages_dates: ClassVar[bool] = True
    _least_fixings: ClassVar[int] = 2

    strike: Real = number(at_least=0, ndim=None)
    notional: Real = number(above=0, default=1.0)
    returns_per_year: Real = number(above=0, default=None)
    cap: Real = number(above=0, default=None)
    returns: str = static(default="log", choices=("log", "simple"))
    _simple: Real = derived()

    @property
    def _is_linear(self) -> bool:
        """Whether the payoff is linear in the variance, so that all the asset's noise integrates out."""
        return False

    @property
    def _smooth_in_noise(self) -> bool:
        return self._is_linear

    @property
    def _smooths_escrowed(self) -> bool:
        return True

    @property
    def _escrowed_order(self) -> int:
        return 2 if self._is_linear else order_with_spot_held(self, True)

    @property
    def _simple_as_number(self) -> Real:
        return float(self.returns == "simple") if self._simple is None else self._simple

    def _padded(self, length: Callable[[int], int]) -> Self:
        """A linear payoff gets no cap, with which it would need the asset's own noise and run slower."""
        counted = (len(self.fixings) - 1) / (self.fixings[-1] - self.fixings[0])
        numbers = self._unchecked(
            returns_per_year=float(counted if self.returns_per_year is None else self.returns_per_year),
            cap=_NO_CAP if self.cap is None and not self._is_linear else self.cap,
            returns=None,
            _simple=self._simple_as_number,
        )
        return super(OnRealisedVariance, numbers)._padded(length)

    def derivative_order(self, smooth: bool) -> int:
        return 2 if smooth or self._is_linear else 1

    def payoff(self, paths: Paths, smooth: bool) -> jax.Array:
        if smooth and paths.escrow is not None and not self._is_linear:
            return with_spot_held(self, paths)
        if self.returns_per_year is None:
            years = self.fixings[-1] - self.fixings[0]
        else:
            years = (self._counted().sum() - 1) / self.returns_per_year
        counting = years, self._simple_as_number
        realised = (Smoothed if smooth and paths.escrow is None else Sampled).of(
            self._observed(paths), *counting
        )
        if smooth and paths.escrow is not None:
            # The driven part's realised variance has a known mean, and so takes most of the noise away.
            driven = paths.take(slice(len(self.fixings)))._replace(escrow=None)
            noise = Sampled.of(driven, *counting).value - Smoothed.of(driven, *counting).variance()
            realised = Sampled(realised.variance() - noise)
        return (
            self.notional * paths.discount[-1] * self._amount(realised, jnp.asarray(self.strike)[..., None])
        )

    def _amount(self, realised: Sampled | Smoothed, strike: jax.Array) -> jax.Array:
        raise NotImplementedError


class VarianceSwap(OnRealisedVariance):
    """Pays ``notional``·(min(realised variance, ``cap``²) − ``strike``²).

    The realised variance is the mean squared return between fixings, times ``returns_per_year``.

    Attributes:
        strike: A volatility, as a decimal. At 0 the price is the discounted fair variance.
        fixings: Increasing times in years, past ones included. The first only starts the first return.
        notional: The amount paid per unit of variance: the vega notional over 2·``strike``.
        returns_per_year: 252 on most term sheets. None counts them from ``fixings``.
        cap: The most realised volatility that counts, as a decimal, and not as a multiple of the strike.
        returns: "log" for ln(S′/S), or "simple" for S′/S − 1.
        past_fixings: The recorded values of the first fixings.
        payment: When the swap settles, if not on the last fixing.
    """

    @property
    def _is_linear(self) -> bool:
        return self.cap is None

    def _amount(self, realised: Sampled | Smoothed, strike: jax.Array) -> jax.Array:
        uncapped = realised.variance() - strike**2
        return uncapped if self.cap is None else uncapped - realised.option(self.cap**2, 1)


class VolatilitySwap(OnRealisedVariance):
    """Pays ``notional``·(min(realised volatility, ``cap``) − ``strike``).

    The realised volatility is the root of a ``VarianceSwap``'s realised variance, and the keywords are its.

    Attributes:
        strike: A volatility, as a decimal. At 0 the price is the discounted fair volatility.
        notional: The amount paid per unit of volatility: 100 times the vega notional.
    """

    def _amount(self, realised: Sampled | Smoothed, strike: jax.Array) -> jax.Array:
        return realised.volatility(self.cap) - strike


class VarianceOption(OnRealisedVariance):
    """A call pays ``notional``·max(min(realised variance, ``cap``²) − ``strike``², 0), and a put the reverse.

    The realised variance and the other keywords are those of a ``VarianceSwap``.

    Attributes:
        strike: A volatility as a decimal, or an array of them.
        kind: "call" or "put".
    """

    kind: str = static(default="call", choices=KINDS)
    _sign: Real = derived()

    def _padded(self, length: Callable[[int], int]) -> Self:
        return with_sign(super()._padded(length))

    def _amount(self, realised: Sampled | Smoothed, strike: jax.Array) -> jax.Array:
        sign = sign_of(self)
        if self.cap is None:
            return realised.option(strike**2, sign)
        reached = jnp.where(strike < self.cap, strike, self.cap)
        by_cap = jnp.where(sign > 0, -realised.option(self.cap**2, 1), strike**2 - reached**2)
        return realised.option(reached**2, sign) + by_cap
