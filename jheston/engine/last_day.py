"""The derivatives in time of a contract that ends today.

Today's row of the paths stays put as time passes, which is right for a fixing that is about to be recorded.
A contract with no later date has nothing else to move. As with ``Fourier``, it is valued as its discounted
payoff on the forward, an instant from its end, so that theta is rV − (r − q)·S·delta.
"""

from collections.abc import Sequence

import jax.numpy as jnp

from jheston.contracts.base import Contract
from jheston.contracts.paths import Paths
from jheston.market import Market
from jheston.record import Real, concrete


def may_end_today(contracts: Sequence[Contract]) -> bool:
    def may_end(contract: Contract) -> bool:
        dates = concrete(contract.dates())
        return dates is None or bool((contract._at_end(dates) == 0).any())

    return any(map(may_end, contracts))


def with_carry(paths: Paths, contract: Contract, market: Market, elapsed: Real) -> Paths:
    """The contract's paths, with the same values, and the carry's derivatives if it ends today."""
    dates, market = jnp.asarray(contract.dates()), market._today()
    last = contract._at_end(dates)
    left = jnp.where((dates == 0) & (last == 0), dates - elapsed, 0)
    # Observations are listed before payments.
    to_fixing = left if contract._separate_dates else left.ravel()[jnp.argmax(dates == 0)]
    growth = jnp.log(market.forward(to_fixing) / market.forward(jnp.zeros(())))[..., None]

    def grown(paths: Paths) -> Paths:
        escrow = None if paths.escrow is None else paths.escrow * jnp.exp(growth)
        return paths._replace(
            log_mean=paths.log_mean + growth, log_forward=paths.log_forward + growth, escrow=escrow
        )

    paths = grown(paths)._replace(discount=paths.discount * market.discount(left)[..., None])
    if contract._separate_dates:
        return paths
    today = paths.log_spot_today + growth.reshape(jnp.shape(paths.log_spot_today))
    return paths._replace(log_spot_today=today, fine=paths.fine and grown(paths.fine))
