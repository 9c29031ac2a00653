"""What every pricing method offers."""

import jax

from jheston.contracts.base import Contract
from jheston.market import Market
from jheston.models.base import Model
from jheston.record import Record
from jheston.results import Estimate
from jheston.sensitivities import Greeks

Contracts = tuple[Contract, ...]


class Method(Record):
    """A way to compute expectations.

    Both hooks take inputs that are already checked, and return a result per contract. They run in
    the caller's Python, where values may be concrete, and compile their own kernels.
    """

    def compute_prices(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None
    ) -> tuple[Estimate, ...]:
        raise NotImplementedError

    def compute_greeks(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None, order: int
    ) -> tuple[Greeks, ...]:
        raise NotImplementedError
