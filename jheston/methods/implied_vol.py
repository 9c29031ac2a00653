"""Black volatilities from the prices of calls, puts and forward-starts."""

import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jheston.compiling import stage
from jheston.configuration import check_precision
from jheston.contracts.european import European
from jheston.contracts.forward_start import ForwardStart
from jheston.contracts.schedule import sign_of
from jheston.market import Curve, Market
from jheston.numerics.implied import total_std
from jheston.record import Real, Rule, array_module, as_real, enforce, validate

_CALLS, _PUTS = ("call", "c", "true", "1", "+1", "1.0"), ("put", "p", "false", "-1", "-1.0")


class VolStatus(enum.IntEnum):
    """Why an entry of ``implied_vol`` is NaN."""

    OK = 0
    BELOW_INTRINSIC = 1
    ABOVE_UPPER_BOUND = 2
    EXPIRED = 3
    INVALID_INPUT = 4


def implied_vol(
    price: Real,
    contract: European | ForwardStart,
    market: Market,
    *,
    kind: Any = None,
    return_status: bool = False,
) -> Any:
    """The Black volatility at which a call, a put or a forward-start is worth ``price``.

    ``price`` broadcasts with the contract's terms, with the market's spot and flat rates, and with ``kind``,
    so each row may have its own. A forward-start's vol is that between its ``start`` and its ``expiry``.
    Cash dividends only lower the forward: the vol is that of the whole spot, as vols are quoted.

    ``kind`` overrides the contract's: "call", "put", "C" or "P" in any case, true for a call and false for
    a put, or +1 and −1, alone or in an array.

    Derivatives are implicit. A price at the discounted intrinsic value gives 0. A price outside the
    no-arbitrage bounds gives NaN, with derivative 0, in that entry alone. ``return_status=True`` returns
    the vols and an array of ``VolStatus`` codes that say why.
    """
    if isinstance(contract, ForwardStart):
        own_sign, shapes = sign_of(contract), {"moneyness": np.shape(contract.moneyness)}
    elif isinstance(contract, European) and not contract._digital:
        own_sign, shapes = contract._side, {"the contract": np.broadcast_shapes(*contract._shapes())}
    else:
        raise ValueError(
            f"implied_vol: contract is {contract!r}; it must be a Call or a Put, or a ForwardStart"
        )
    if not isinstance(market, Market):
        raise ValueError(f"implied_vol: market is {market!r}; it must be a Market")
    if market.dividends is not None and np.ndim(market.dividends.amounts) > 1:
        raise ValueError("implied_vol: the market has dividends for several assets; give it those of one")
    sign = float(own_sign) if kind is None else _signs(kind)
    shapes |= {name: np.shape(value) for name, value in (_flat_numbers(market) | {"kind": sign}).items()}
    try:
        rows = np.broadcast_shapes(*shapes.values())
    except ValueError:
        found = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items() if shape)
        raise ValueError(f"implied_vol: {found}; they must broadcast") from None
    try:
        price = as_real(price)
        np.broadcast_shapes(np.shape(price), rows)
    except (TypeError, ValueError):
        raise ValueError(
            f"implied_vol: price is {price!r}; it must be numbers, such as an estimate's .value, "
            f"that broadcast with the contract's shape {rows}"
        ) from None
    check_precision()
    # The market's own numbers may have any shape here, which ``validate`` would refuse.
    valid = enforce("Market", market._rules()) & validate((contract, *vars(market).values()))
    vol, status = _invert(price, contract, market, sign, valid)
    return (vol, status) if return_status else vol


def _signs(kind: Any) -> Real:
    """+1 for each call and −1 for each put. A traced number that is neither stays as it is."""
    xp = array_module(*jax.tree.leaves(kind))
    flags = xp.asarray(kind)
    if flags.dtype.kind == "b":
        return xp.where(flags, 1.0, -1.0)
    if flags.dtype.kind in "iuf":
        signs = flags.astype(float)
    else:
        # Text serves for a column of any objects too, booleans and numbers among them.
        words = np.char.lower(np.char.strip(flags.astype(str)))
        signs = np.isin(words, _CALLS).astype(float) - np.isin(words, _PUTS)
    allowed = '"call", "put", "C" or "P", true for a call and false for a put, or +1 or −1'
    enforce("implied_vol", iter([Rule("kind", flags, abs(signs) == 1, allowed)]))
    return signs


def _flat_numbers(market: Market) -> dict[str, Real]:
    numbers = {name: getattr(market, name) for name in ("spot", "rate", "dividend")}
    return {name: value for name, value in numbers.items() if not isinstance(value, Curve)}


def _forward(market: Market, time: Real) -> jax.Array:
    """Each row's own. ``Market.forward`` would take a list of spots for several assets."""
    if not np.ndim(market.spot) and market.dividends is None:
        return market.forward(time)
    numbers = _flat_numbers(market)

    def of_row(time: jax.Array, *values: jax.Array) -> jax.Array:
        return market._unchecked(**dict(zip(numbers, values, strict=True))).forward(time)

    return jnp.vectorize(of_row)(time, *numbers.values())


def _as_vanilla(contract: European | ForwardStart, market: Market) -> tuple[Real, Real]:
    """The strike and the life that give the same price in Black's formula."""
    if isinstance(contract, European):
        return contract.strike, contract.expiry
    if contract.past_fixings is not None:
        return contract.moneyness * contract.past_fixings[0], contract.expiry
    return contract.moneyness * _forward(market, contract.start), contract.expiry - contract.start


@stage("implied vols")
def _invert(
    price: Real, contract: European | ForwardStart, market: Market, sign: Real, valid: Real
) -> tuple[jax.Array, jax.Array]:
    strike, life = _as_vanilla(contract, market)
    forward = _forward(market, contract.expiry)
    discount = market.discount(contract.expiry if contract.payment is None else contract.payment)
    moneyness, known = strike / forward, abs(sign) == 1
    valid, running, sign = valid & known & jnp.isfinite(price), life > 0, jnp.where(known, sign, 1)
    intrinsic = jnp.maximum(sign * (1 - moneyness), 0)
    in_money = sign * jnp.where(moneyness < 1, 1, -1) > 0
    scaled = jnp.where(valid, price, 0) / (discount * forward)
    otm = scaled - jnp.where(in_money, sign * (1 - moneyness), 0)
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
    vol = jnp.where(status == 0, std, 0) / jnp.sqrt(jnp.where(running, life, 1))
    return jnp.where(status == 0, vol, jnp.nan), status
