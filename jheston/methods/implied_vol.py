"""Black volatilities from the prices of calls and puts."""

import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jheston.compiling import stage
from jheston.configuration import check_precision
from jheston.contracts.european import European
from jheston.market import Market
from jheston.numerics.implied import total_std
from jheston.record import Real, as_real, validate


class VolStatus(enum.IntEnum):
    """Why an entry of ``implied_vol`` is NaN."""

    OK = 0
    BELOW_INTRINSIC = 1
    ABOVE_UPPER_BOUND = 2
    EXPIRED = 3
    INVALID_INPUT = 4


def implied_vol(price: Real, contract: European, market: Market, *, return_status: bool = False) -> Any:
    """The Black volatility at which a call or a put is worth ``price``.

    ``price`` broadcasts with the contract's strike and expiry, and derivatives are implicit. A price at
    the discounted intrinsic value gives 0. A price outside the no-arbitrage bounds gives NaN, with
    derivative 0, in that entry alone. ``return_status=True`` returns the vols and an array of
    ``VolStatus`` codes that say why.
    """
    if not isinstance(contract, European) or contract._digital:
        raise ValueError(f"implied_vol: contract is {contract!r}; it must be a Call or a Put")
    if not isinstance(market, Market) or np.ndim(market.spot):
        raise ValueError(f"implied_vol: market is {market!r}; it must be a Market with one spot")
    shapes = np.shape(contract.strike), np.shape(contract.expiry)
    try:
        price = as_real(price)
        np.broadcast_shapes(np.shape(price), *shapes)
    except (TypeError, ValueError):
        raise ValueError(
            f"implied_vol: price is {price!r}; it must be numbers, such as an estimate's .value, "
            f"that broadcast with the contract's shape {np.broadcast_shapes(*shapes)}"
        ) from None
    check_precision()
    vol, status = _invert(price, contract, market, validate((contract, market)))
    return (vol, status) if return_status else vol


@stage("implied vols")
def _invert(price: Real, contract: European, market: Market, valid: Real) -> tuple[jax.Array, jax.Array]:
    forward, discount = market.forward(contract.expiry), market.discount(contract.expiry)
    moneyness = contract.strike / forward
    valid, running = valid & jnp.isfinite(price), contract.expiry > 0
    intrinsic = jnp.maximum(contract._sign * (1 - moneyness), 0)
    in_money = contract._sign * jnp.where(moneyness < 1, 1, -1) > 0
    scaled = jnp.where(valid, price, 0) / (discount * forward)
    otm = scaled - jnp.where(in_money, contract._sign * (1 - moneyness), 0)
    # A price at the intrinsic value may fall below it by rounding alone.
    rounding = 4 * jnp.finfo(otm.dtype).eps * (1 + moneyness) * (intrinsic > 0)
    otm = jnp.where((otm < 0) & (otm >= -rounding), 0, otm)
    std = total_std(*jnp.broadcast_arrays(otm, jnp.log(moneyness)))
    reasons = {
        VolStatus.INVALID_INPUT: ~valid,
        VolStatus.EXPIRED: ~running,
        VolStatus.BELOW_INTRINSIC: otm < 0,
        VolStatus.ABOVE_UPPER_BOUND: jnp.isnan(std),
    }
    status = jnp.select(jnp.broadcast_arrays(*reasons.values()), [int(code) for code in reasons])
    vol = jnp.where(status == 0, std, 0) / jnp.sqrt(jnp.where(running, contract.expiry, 1))
    return jnp.where(status == 0, vol, jnp.nan), status
