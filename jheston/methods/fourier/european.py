"""From a contract and a market to the sorted list of points that is integrated, and back to prices."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jheston.compiling import QUICK, stage
from jheston.contracts.european import European
from jheston.market import Market
from jheston.methods.fourier.rows import Accuracy, padded_length
from jheston.models.base import Model
from jheston.numerics.elementary import log
from jheston.record import Real
from jheston.results import Estimate, Status


class Work(NamedTuple):
    """The arguments of ``invert``, and where each of the contract's entries is among its points."""

    model: Model
    points: tuple[jax.Array, jax.Array]
    accuracy: Accuracy
    rank: jax.Array


def arrange(model: Model, time: Real, log_strike: Real, tolerance: Real) -> Work:
    """Sort by time and pad. Every number gets one type, so that all callers share compiled code."""
    one_time = np.size(time) == 1
    arrays = jnp.broadcast_arrays(time, log_strike, tolerance)
    shape, count = arrays[0].shape, arrays[0].size
    lists = [each.astype(float).ravel() if count else jnp.ones(1) for each in arrays]
    order = rank = jnp.arange(len(lists[0]))
    if not one_time:
        key = lax.stop_gradient(lists[0])

        def sort() -> tuple[jax.Array, jax.Array]:
            permutation = jnp.argsort(key)
            return permutation, order.at[permutation].set(order)

        order, rank = lax.cond(jnp.all(key[1:] >= key[:-1]), lambda: (order, rank), sort)
    source = order[np.minimum(np.arange(padded_length(count)), len(order) - 1)]
    times, log_strikes, tolerances = (each[source] for each in lists)
    accuracy = Accuracy(tolerances, jnp.array(count, int), jnp.ones(()))
    model = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), model)
    return Work(model, (times, log_strikes), accuracy, rank[:count].reshape(shape))


class Terms(NamedTuple):
    """A contract in its market: the price is ``unit`` times the integral, plus ``intrinsic``."""

    log_strike: jax.Array
    unit: jax.Array
    intrinsic: jax.Array


def terms(contract: European, market: Market) -> Terms:
    """Expired entries have unit 0, which leaves their payoff. So do those struck below the dividends."""
    forward, discount = market.forward(contract.expiry), market.discount(contract._payday)
    if contract.past_fixings is not None:
        forward = jnp.where(contract.past_fixings[0] > 0, contract.past_fixings[0], forward)
    strike, level, uncertain, sign = contract.strike, contract.strike, contract.expiry > 0, contract._side
    if market.dividends is not None:
        escrow = jnp.where(uncertain, market._escrow(contract.expiry), 0)
        forward, strike = forward - escrow, strike - escrow
        level, uncertain = jnp.where(strike > 0, strike, forward / 2), uncertain & (strike > 0)
    log_strike = log(level / forward)
    in_money = (log_strike < 0) == (sign > 0)
    unit, payoff = (sign, 1) if contract._digital else (forward, sign * (forward - strike))
    return Terms(log_strike, jnp.where(uncertain, discount * unit, 0), discount * payoff * in_money)


def after(contract: European, elapsed: Real) -> European:
    """The contract as time passes. While its payment is still to come, an expiry today stays put."""
    if contract.payment is None:
        return contract._unchecked(expiry=contract.expiry - elapsed)
    waits = (contract.expiry <= 0) & (contract.payment > 0)
    return contract._unchecked(
        expiry=contract.expiry - jnp.where(waits, 0, elapsed), payment=contract.payment - elapsed
    )


@stage("the strikes and expiries", QUICK)
def prepare(model: Model, contract: European, market: Market, tolerance: Real) -> tuple[Work, Terms, Real]:
    """The work, the terms and the error allowed in a price. Expired entries borrow another's time."""
    expiry, found = jnp.asarray(contract.expiry), terms(contract, market)
    longest = jnp.max(lax.stop_gradient(expiry), initial=0)
    time = jnp.where(expiry > 0, expiry, jnp.where(longest > 0, longest, 1))
    allowed = tolerance * (1 if contract._digital else market.spot)
    return (
        arrange(
            model, time, found.log_strike, lax.stop_gradient(allowed) / lax.stop_gradient(abs(found.unit))
        ),
        found,
        allowed,
    )


@stage("Fourier prices", QUICK)
def finish(
    found: Terms, allowed: Real, rank: jax.Array, values: jax.Array, errors: jax.Array, *, digital: bool
) -> Estimate:
    """The estimate, held inside the no-arbitrage bounds."""
    value, error, k = values[rank], errors[rank], lax.stop_gradient(found.log_strike)
    low, high = (-1.0 * (k < 0), 1.0 * (k >= 0)) if digital else (0, jnp.exp(jnp.minimum(k, 0)))
    held, running = lax.stop_gradient(value), found.unit != 0
    # The clipped value keeps the integral's derivative, which is as accurate as the integral.
    price = found.unit * (jnp.clip(held, low, high) + (value - held)) + found.intrinsic
    error = jnp.minimum(error, high - low) * abs(found.unit)
    # The last digits of a price far above the spot count in its error, but are no miss.
    total = lax.stop_gradient(error + 4 * jnp.finfo(price.dtype).eps * price * running)
    clipped = jnp.sum(running & ((held < low) | (held > high)))
    return Estimate(value=price, error=total, status=status(price, error, allowed), clipped=clipped)


def status(value: jax.Array, error: jax.Array, allowed: Real) -> jax.Array:
    """One set of ``Status`` bits for all the entries."""
    missed, broken = jnp.any(error > allowed), ~jnp.all(jnp.isfinite(value))
    return int(Status.TOLERANCE_MISSED) * missed + int(Status.NOT_FINITE) * broken
