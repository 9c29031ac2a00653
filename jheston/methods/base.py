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
    """The base of every method: a way to compute expectations.

    A subclass declares its settings as fields, and writes ``compute_prices``. The hooks get inputs that
    are already checked, and run in the caller's Python, where values may be concrete or traced.
    """

    def compute_prices(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None
    ) -> tuple[Estimate, ...]:
        """An ``Estimate(value=, error=)`` for each contract. Raise ``ValueError`` for what does not suit."""
        raise NotImplementedError(f"{type(self).__name__} must define compute_prices")

    def compute_greeks(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None, order: int
    ) -> tuple[Greeks, ...]:
        """The ``Greeks`` of each contract, such as ``greeks`` gives by another method. By default, none."""
        raise ValueError(
            f"{type(self).__name__} gives no Greeks, as it does not define compute_greeks; use another method"
        )
