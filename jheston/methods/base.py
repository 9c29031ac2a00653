"""What every pricing method offers."""

import jax

from jheston.contracts.base import Contract
from jheston.market import Market
from jheston.methods.sensitivities import Greeks
from jheston.models.base import Model
from jheston.record import Record
from jheston.results import Estimate

Contracts = tuple[Contract, ...]


class Method(Record):
    """A way to compute expectations.

    Both hooks take inputs that are already checked, and return a result per contract. They run in
    the caller's Python, where values may be concrete, and compile their own kernels.
    """

    def _price(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None
    ) -> tuple[Estimate, ...]:
        raise NotImplementedError

    def _greeks(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None, order: int
    ) -> tuple[Greeks, ...]:
        raise NotImplementedError
