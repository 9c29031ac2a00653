"""Dupire's local volatility."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.compiling import stage
from jheston.configuration import check_precision
from jheston.contracts.escrow import positive_less
from jheston.dynamics import LocalVariance
from jheston.market import Market
from jheston.models.base import Model
from jheston.models.parameter import Parameter
from jheston.numerics import black
from jheston.numerics.forward_equation import OPTION
from jheston.numerics.implied import total_std
from jheston.numerics.vol_table import VolTable, europeans
from jheston.record import Real, Rule, array_module, as_real, enforce, increasing, number, validate
from jheston.results import Estimate, Status, voided, warn_about
from jheston.schemes.base import Scheme
from jheston.schemes.local_vol import LogEuler

_RESOLVED_VOL = 1e-3


class LocalVol(Model, LocalVariance):
    """dS/S = (r − q)dt + σ(t, k) dW, where k = ln(S/F(t)) is the log of the asset over its forward.

    So the smile moves with the forward, and delta holds it fixed in moneyness. Between knots ln σ is a cubic
    with a continuous slope, and beyond them it is flat. Vega adds the same amount to each of ``vols``.
    Under cash dividends, S and F are both less the value of those still to come.

    Attributes:
        times: When each row of ``vols`` ends. The first starts today, and the last goes on for ever.
        log_moneyness: The knots in k: one increasing list for all the times, or one for each.
        vols: σ, with a row for each time and a column for each knot. These are the model's parameters.
    """

    calibrated: ClassVar[Mapping[str, Parameter]] = {"vols": Parameter(lower=0.01, upper=5.0)}
    _tables: ClassVar[tuple[str, ...]] = ("vols",)

    times: Real = number(above=0, ndim=1)
    log_moneyness: Real = number(ndim=None)
    vols: Real = number(above=0, ndim=2)

    def _check_structure(self) -> None:
        times, knots, vols = map(np.shape, (self.times, self.log_moneyness, self.vols))
        if len(vols) != 2 or 0 in vols or times != vols[:1] or knots not in (vols, vols[1:]):
            raise ValueError(
                f"LocalVol: times has shape {times}, log_moneyness {knots} and vols {vols}; for n times and "
                "m knots they must be (n,), either (m,) or (n, m), and (n, m)"
            )

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield increasing("times", self.times)
        yield increasing("log_moneyness", self.log_moneyness)

    def parameters(self) -> dict[str, Real]:
        return {"vols": self.vols}

    def default_scheme(self) -> Scheme:
        return LogEuler()

    def shift_vol(self, shift: Real) -> Self:
        return self._unchecked(vols=self.vols + shift)

    def local_vol(self, market: Market, spot: Real, time: Real) -> jax.Array:
        """σ when the asset is at ``spot`` at ``time``, which broadcast. At one of ``times``, its row's."""
        time, log_moneyness, valid = self._located("local_vol", market, "spot", spot, time)
        return _local_vol(self._table().padded(), time, log_moneyness) * jnp.where(valid, 1, jnp.nan)

    def implied_vol(self, market: Market, strike: Real, expiry: Real) -> Estimate:
        """Black's vol at ``strike`` and ``expiry``, which broadcast, by the forward equation.

        It is NaN where the option's price is lost in its error. That, or an error above 0.001, sets
        ``Status.TOLERANCE_MISSED``.
        """
        expiry, log_strike, valid = self._located("implied_vol", market, "strike", strike, expiry)
        valid = valid & enforce("implied_vol", iter([Rule("expiry", expiry, expiry > 0, "above 0")]))
        prices = europeans(self._table(), expiry, log_strike, OPTION)
        if market.dividends is not None:
            forward = market.forward(expiry)
            share = 1 - market._escrow(expiry) / forward
            prices, log_strike = (share * prices[0], share * prices[1]), jnp.log(as_real(strike) / forward)
        estimate = voided(_implied_vol(*prices, log_strike, expiry), valid)
        warn_about(estimate, "implied_vol")
        return estimate

    def _located(self, owner: str, market: Market, name: str, level: Real, time: Real) -> tuple[Real, ...]:
        """The time, the log of a level over its forward, and whether traced inputs are valid."""
        if not isinstance(market, Market) or any(map(np.ndim, vars(market).values())):
            raise ValueError(f"{owner}: market is {market!r:.80}; it must be a Market of one asset")
        check_precision()
        level, time = as_real(level), as_real(time)
        rules = [
            Rule(name, level, (level > 0) & (level < np.inf), "a finite number above 0"),
            Rule("the time", time, (time >= 0) & (time < np.inf), "a finite number, at least 0"),
        ]
        valid = validate((self, market)) & enforce(owner, iter(rules))
        return time, _log_moneyness(market._padded(), level, time), valid

    @property
    def _has_forward_equation(self) -> bool:
        return True

    def _table(self) -> VolTable:
        starts = array_module(self.times).pad(self.times[:-1], (1, 0))
        knots = array_module(self.log_moneyness).broadcast_to(self.log_moneyness, np.shape(self.vols))
        return VolTable(starts, knots, self.vols)


@stage("the strikes and expiries")
def _log_moneyness(market: Market, level: Real, time: Real) -> jax.Array:
    if market.dividends is None:
        return jnp.log(level / market.forward(time))
    escrow = market._escrow(time)
    return jnp.log(positive_less(level, escrow) / (market.forward(time) - escrow))


@stage("the local vol")
def _local_vol(table: VolTable, time: Real, log_moneyness: Real) -> jax.Array:
    return table.vol(time, log_moneyness)


@stage("implied vols")
def _implied_vol(price: jax.Array, error: jax.Array, log_strike: Real, expiry: Real) -> Estimate:
    known, log_strike = price > 2 * error, jnp.broadcast_to(log_strike, price.shape)
    std = total_std(jnp.where(known, price, -1), log_strike)
    error = jax.lax.stop_gradient(error / (black.vega(log_strike, std) * jnp.sqrt(expiry)))
    missed = ~jnp.all(error < _RESOLVED_VOL)
    vol = jnp.where(known, jnp.where(known, std, 0) / jnp.sqrt(expiry), jnp.nan)
    return Estimate(value=vol, error=error, status=int(Status.TOLERANCE_MISSED) * missed)
