"""The verbs: ``price`` and ``greeks``."""

from collections.abc import Sequence
from typing import Any, overload

import jax
import jax.numpy as jnp

from jheston.configuration import warn_if_single_precision
from jheston.contracts.base import Contract
from jheston.market import Market
from jheston.methods.base import Contracts, Method
from jheston.methods.sensitivities import Greeks
from jheston.models.base import Model
from jheston.record import Real, validate
from jheston.results import Estimate, Status, warn_about


@overload
def price(
    model: Model, contract: Contract, market: Market, method: Method | None = None, *, key: Any = None
) -> Estimate: ...
@overload
def price(
    model: Model,
    contract: Sequence[Contract],
    market: Market,
    method: Method | None = None,
    *,
    key: Any = None,
) -> list[Estimate]: ...
def price(
    model: Model,
    contract: Contract | Sequence[Contract],
    market: Market,
    method: Method | None = None,
    *,
    key: jax.Array | None = None,
) -> Estimate | list[Estimate]:
    """Today's value of a contract, with its error.

    A list of contracts gives a list of estimates, all from one set of paths. ``method`` defaults to
    ``Fourier()``, and a random method needs a ``key`` from ``jax.random.key``.
    """
    contracts, method, valid = _checked(model, contract, market, method)
    estimates = [_voided(estimate, valid) for estimate in method._price(model, contracts, market, key)]
    for estimate in estimates:
        warn_about(estimate, "price")
    return estimates[0] if isinstance(contract, Contract) else estimates


@overload
def greeks(
    model: Model,
    contract: Contract,
    market: Market,
    method: Method | None = None,
    *,
    key: Any = None,
    order: int = 2,
) -> Greeks: ...
@overload
def greeks(
    model: Model,
    contract: Sequence[Contract],
    market: Market,
    method: Method | None = None,
    *,
    key: Any = None,
    order: int = 2,
) -> list[Greeks]: ...
def greeks(
    model: Model,
    contract: Contract | Sequence[Contract],
    market: Market,
    method: Method | None = None,
    *,
    key: jax.Array | None = None,
    order: int = 2,
) -> Greeks | list[Greeks]:
    """The price and its derivatives by autodiff, each with its error.

    The arguments are those of ``price``. ``order=1`` saves the time of gamma, vanna and volga.
    """
    if order not in (1, 2):
        raise ValueError(f"greeks: order is {order!r}; it must be 1 or 2")
    contracts, method, valid = _checked(model, contract, market, method)
    results = [_voided(result, valid) for result in method._greeks(model, contracts, market, key, order)]
    for result in results:
        for name, estimate in result.as_dict().items():
            warn_about(estimate, name)
    return results[0] if isinstance(contract, Contract) else results


def _checked(model: Any, contract: Any, market: Any, method: Any) -> tuple[Contracts, Method, Real]:
    if method is None:
        from jheston.methods.fourier import Fourier

        method = Fourier()
    contracts = tuple(contract) if isinstance(contract, list | tuple) and contract else (contract,)
    arguments = [("model", model, Model), ("market", market, Market), ("method", method, Method)]
    for name, value, kind in [*arguments, *(("contract", each, Contract) for each in contracts)]:
        if not isinstance(value, kind):
            raise ValueError(f"{name} is {value!r}; it must be one of jheston's {name}s")
    warn_if_single_precision()
    return contracts, method, validate((model, contracts, market, method))


def _voided(result: Any, valid: Real) -> Any:
    """NaN and a status for bad traced input. A product, unlike ``where``, voids the gradient too."""
    if valid is True:
        return result
    factor, flag = jnp.where(valid, 1, jnp.nan), jnp.where(valid, 0, int(Status.INVALID_INPUT))

    def void(estimate: Estimate) -> Estimate:
        return estimate._unchecked(
            value=estimate.value * factor, error=estimate.error * factor, status=estimate.status | flag
        )

    return jax.tree.map(void, result, is_leaf=lambda node: isinstance(node, Estimate))
