"""From a contract and a market to the sorted list of points that is integrated, and back to prices."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jheston.contracts.european import European
from jheston.market import Market
from jheston.methods.fourier.rows import Settings, padded_length
from jheston.record import Real
from jheston.results import Estimate, Status


class Work(NamedTuple):
    """The arguments of ``invert``, and where each of the contract's entries is among its points."""

    model: Any
    points: tuple[jax.Array, jax.Array]
    settings: Settings
    rank: jax.Array


def arrange(model: Any, time: Real, log_strike: Real, tolerance: Real) -> Work:
    """Sort by time and pad. Every number gets one type, so that all callers share compiled code."""
    one_time = np.size(time) == 1
    lists = jnp.broadcast_arrays(time, log_strike, tolerance)
    shape, count = lists[0].shape, lists[0].size
    lists = [each.astype(float).ravel() if count else jnp.ones(1) for each in lists]
    order = rank = jnp.arange(len(lists[0]))
    if not one_time:
        key = lax.stop_gradient(lists[0])

        def sort() -> tuple[jax.Array, jax.Array]:
            permutation = jnp.argsort(key)
            return permutation, order.at[permutation].set(order)

        order, rank = lax.cond(jnp.all(key[1:] >= key[:-1]), lambda: (order, rank), sort)
    source = order[np.minimum(np.arange(padded_length(count)), len(order) - 1)]
    times, log_strikes, tolerances = (each[source] for each in lists)
    settings = Settings(tolerances, jnp.array(count, int), jnp.ones(()))
    model = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), model)
    return Work(model, (times, log_strikes), settings, rank[:count].reshape(shape))


def log_moneyness(contract: European, market: Market) -> jax.Array:
    """ln(K/F)."""
    return jnp.log(contract.strike / market.forward(contract.expiry))


@jax.jit
def prepare(model: Any, contract: European, market: Market, tolerance: Real) -> Work:
    """The points of a contract. Expired entries borrow another's time, and their integrals go unused."""
    expiry = jnp.asarray(contract.expiry)
    longest = jnp.max(lax.stop_gradient(expiry), initial=0)
    time = jnp.where(expiry > 0, expiry, jnp.where(longest > 0, longest, 1))
    return arrange(
        model,
        time,
        log_moneyness(contract, market),
        _allowed(contract, market, tolerance) / _unit(contract, market),
    )


def present_value(contract: European, market: Market, integral: jax.Array, below: jax.Array) -> jax.Array:
    """The price, from the integral's out-of-the-money value. ``below`` is where K < F."""
    running, sign = contract.expiry > 0, contract._sign
    in_money = below if sign > 0 else ~below
    if contract._digital:
        payoff = sign * jnp.where(running, integral, 0) + in_money
    else:
        forward = market.forward(contract.expiry)
        payoff = jnp.where(running, forward * integral, 0) + in_money * sign * (forward - contract.strike)
    return market.discount(contract.expiry) * payoff


@jax.jit
def finish(
    contract: European, market: Market, tolerance: Real, work: Work, values: jax.Array, errors: jax.Array
) -> Estimate:
    """The estimate, held inside the no-arbitrage bounds."""
    value, error, k = values[work.rank], errors[work.rank], lax.stop_gradient(work.points[1][work.rank])
    below, running = k < 0, contract.expiry > 0
    low, high = (-1.0 * below, 1.0 - below) if contract._digital else (0, jnp.exp(jnp.minimum(k, 0)))
    held = lax.stop_gradient(value)
    # The clipped value keeps the integral's derivative, which is as accurate as the integral.
    price = present_value(contract, market, jnp.clip(held, low, high) + (value - held), below)
    rounding = 4 * jnp.finfo(price.dtype).eps * price
    error = lax.stop_gradient(
        jnp.where(running, jnp.minimum(error, high - low) * _unit(contract, market) + rounding, 0)
    )
    clipped = jnp.sum(running & ((held < low) | (held > high)))
    return Estimate(
        value=price,
        error=error,
        status=status(price, error, _allowed(contract, market, tolerance)),
        clipped=clipped,
    )


def status(value: jax.Array, error: jax.Array, allowed: Real) -> jax.Array:
    """One set of ``Status`` bits for all the entries."""
    missed, broken = jnp.any(error > allowed), ~jnp.all(jnp.isfinite(value))
    return int(Status.TOLERANCE_MISSED) * missed + int(Status.NOT_FINITE) * broken


def _unit(contract: European, market: Market) -> jax.Array:
    return market.discount(contract.expiry) * (1 if contract._digital else market.forward(contract.expiry))


def _allowed(contract: European, market: Market, tolerance: Real) -> Real:
    return tolerance * (1 if contract._digital else market.spot)
