"""The ``Fourier`` method, and the density by the same integral."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jheston.compiling import QUICK, stage
from jheston.contracts.base import Contract
from jheston.contracts.european import European
from jheston.market import Market
from jheston.methods.base import Contracts, Method
from jheston.methods.fourier import european, greeks
from jheston.methods.fourier.integral import DENSITY, DIGITAL, OPTION, Quantity
from jheston.methods.fourier.payment_lag import check_lag, guard_lag
from jheston.methods.fourier.rows import invert
from jheston.models.base import Model
from jheston.models.characteristic import level_for
from jheston.record import Real, concrete, is_built_in, positive_setting, static
from jheston.results import Estimate, Status, voided
from jheston.sensitivities import Greeks

_SINGLE_PRECISION_TOLERANCE = 1e-4


class Fourier(Method):
    """Lewis's (2001) integral of the characteristic function, for calls, puts and digitals.

    Attributes:
        tolerance: The error allowed in a price, as a share of the spot, or of the 1 that a digital pays.
            The default is 1e-10, or 1e-7 for rough Heston. A miss sets ``Status.TOLERANCE_MISSED``.
    """

    tolerance: float | None = static(default=None)

    def _check_structure(self) -> None:
        if self.tolerance is not None:
            self.__dict__["tolerance"] = positive_setting("Fourier", "tolerance", self.tolerance)

    def compute_prices(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None
    ) -> tuple[Estimate, ...]:
        tolerance, market = self._tolerance_for(model, market), market._padded()

        def price(contract: European) -> Estimate:
            valid = check_lag(model, contract)
            work, terms, allowed = european.prepare(model, guard_lag(model, contract), market, tolerance)
            quantity = _quantity(contract)

            def attempt(level: int) -> Estimate:
                integrals = invert(*work[:3], quantity=quantity, level=level)
                return european.finish(terms, allowed, work.rank, *integrals, digital=contract._digital)

            return voided(_refined(attempt, model, _level(model, quantity, tolerance)), valid)

        return tuple(map(price, _europeans(contracts)))

    def compute_greeks(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None, order: int
    ) -> tuple[Greeks, ...]:
        tolerance, market = self._tolerance_for(model, market), market._padded()

        def differentiate(contract: European) -> Greeks:
            valid = check_lag(model, contract)
            work, _, allowed = european.prepare(model, contract, market, tolerance)
            quantity = _quantity(contract)
            level = _level(model, quantity, tolerance)
            runs = greeks.expand(*work[:3], quantity=quantity, level=level, order=order)
            found = voided(greeks.collect(contract, market, allowed, work, *runs), valid)
            if model.has_vega:
                return found
            return found._without(("vega", "vanna", "volga"), str(model._lacks("shift_vol")))

        return tuple(map(differentiate, _europeans(contracts)))

    def _tolerance_for(self, model: Model, market: Market, leeway: float = 1.0) -> float:
        """The tolerance, once the model and the market are known to suit the method."""
        check_transform(model)
        if any(np.ndim(value) for value in vars(market).values()):
            raise ValueError(
                "Fourier: the market has several assets; give it one, or use MonteCarlo(paths=...)"
            )
        default = model._fourier_tolerance
        return self.tolerance or leeway * (
            default if jnp.finfo(jnp.result_type(float)).bits == 64 else _SINGLE_PRECISION_TOLERANCE
        )


def check_transform(model: Model) -> None:
    if model._has_forward_equation:
        raise ValueError(
            f"Fourier: {type(model).__name__} has no characteristic function; use ForwardEquation()"
        )
    if not model._has_transform:
        raise ValueError(
            f"Fourier: {type(model).__name__} has no characteristic function; use MonteCarlo(paths=...), "
            "or define log_characteristic"
        )


def has_fourier_price(model: Model, contract: Contract, market: Market) -> bool:
    """Whether it is one of jheston's own vanillas, and ``Fourier`` would not refuse it."""
    if not (isinstance(contract, European) and is_built_in(type(contract))):
        return False
    try:
        check_lag(model, contract)
        Fourier()._tolerance_for(model, market)
    except ValueError:
        return False
    return True


def density(model: Model, market: Market, points: Real, time: Real, method: Fourier) -> Estimate:
    """The density of the asset at ``points`` and at a positive ``time``, which broadcast.

    The tolerance applies to the density of ln S, relative to it where it is above 1. Its default is a
    hundred times that of prices.
    """
    tolerance = method._tolerance_for(model, market, leeway=100.0)
    work = _density_points(model, market, points, time, tolerance)

    def attempt(level: int) -> Estimate:
        integrals = invert(*work[:3], quantity=DENSITY, level=level)
        return _density_estimate(points, tolerance, work.rank, *integrals)

    return _refined(attempt, model, _level(model, DENSITY, tolerance))


@stage("the density", QUICK)
def _density_points(model: Model, market: Market, points: Real, time: Real, tolerance: Real) -> european.Work:
    forward = market.forward(time)
    return european.arrange(
        model, time, jnp.log(jnp.where(points <= 0, forward, points) / forward), tolerance
    )


@stage("the density", QUICK)
def _density_estimate(
    points: Real, tolerance: Real, rank: jax.Array, values: jax.Array, errors: jax.Array
) -> Estimate:
    per_point = jnp.where(points <= 0, 0, 1 / jnp.where(points <= 0, 1, points))
    value, error = values[rank] * per_point, jax.lax.stop_gradient(errors[rank] * per_point)
    status = european.status(value, error, tolerance * jnp.maximum(value, per_point))
    floored = value - jax.lax.stop_gradient(jnp.minimum(value, 0))
    return Estimate(value=floored, error=error, status=status, clipped=jnp.sum(value < 0))


def _europeans(contracts: Contracts) -> list[European]:
    for contract in contracts:
        # A subclass with a payoff of its own would get its parent's price.
        if not isinstance(contract, European) or type(contract).payoff is not European.payoff:
            raise ValueError(
                f"Fourier prices calls, puts and digitals, not {type(contract).__name__}; "
                "use MonteCarlo(paths=...) with a key"
            )
    return [contract for contract in contracts if isinstance(contract, European)]


def _quantity(contract: European) -> Quantity:
    return DIGITAL if contract._digital else OPTION


def _level(model: Model, quantity: Quantity, tolerance: float) -> int:
    """The other quantities are derivatives of the option in its strike, so they need a level more."""
    return level_for(model, tolerance if quantity is OPTION else tolerance / 10)


def _refined(attempt: Callable[[int], Estimate], model: Model, level: int) -> Estimate:
    """Go on to finer solvers while a miss is visible, which it is not under ``jit``, and they help."""
    estimate, finest = attempt(level), level_for(model, 1e-300)
    while level < finest and _missed(estimate):
        level, before = min(level + 2, finest), estimate
        estimate = attempt(level)
        if _worst_error(estimate) > _worst_error(before) / 2:
            break
    return estimate


def _worst_error(estimate: Estimate) -> float:
    return np.asarray(concrete(estimate.error)).max()


def _missed(estimate: Estimate) -> bool:
    status = concrete(estimate.status)
    return status is not None and bool(status & Status.TOLERANCE_MISSED)
