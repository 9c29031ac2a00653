"""The verbs: ``price``, ``greeks``, ``simulate`` and ``density``."""

from collections.abc import Sequence
from typing import Any, overload

import jax
import numpy as np

from jheston import limits
from jheston.configuration import check_precision
from jheston.contracts.base import Contract
from jheston.engine.sampling import SimulatedPaths
from jheston.market import Market
from jheston.methods.base import Contracts, Method
from jheston.methods.density import Density
from jheston.methods.forward_equation import ForwardEquation
from jheston.methods.fourier import Fourier, density as fourier_density
from jheston.methods.monte_carlo import MonteCarlo
from jheston.methods.vanilla import vanilla_method
from jheston.methods.workload import price_count
from jheston.models.base import Model
from jheston.plausibility import warn_of_far_levels
from jheston.record import Real, enforce, validate
from jheston.results import Estimate, voided, warn_about
from jheston.schemes.base import Scheme
from jheston.sensitivities import Greeks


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
    ``Fourier()``, or ``ForwardEquation()`` under ``LocalVol``. A random method needs a ``key`` from
    ``jax.random.key``.
    """
    contracts, method, valid = checked_inputs(model, contract, market, method)
    estimates = [voided(estimate, valid) for estimate in method.compute_prices(model, contracts, market, key)]
    warn_of_far_levels(contracts, market)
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
    contracts, method, valid = checked_inputs(model, contract, market, method)
    results = [
        voided(result, valid) for result in method.compute_greeks(model, contracts, market, key, order)
    ]
    # JAX sorts a dictionary's keys, so put the parameters back in the model's order.
    results = [
        each._unchecked(model={name: each.model[name] for name in model.parameters() if name in each.model})
        for each in results
    ]
    warn_of_far_levels(contracts, market)
    for result in results:
        for name, estimate in result.to_dict().items():
            warn_about(estimate, name)
    return results[0] if isinstance(contract, Contract) else results


def simulate(
    model: Model,
    market: Market,
    times: Real,
    *,
    paths: int,
    key: jax.Array,
    steps: int | None = None,
    scheme: Scheme | None = None,
) -> SimulatedPaths:
    """Paths of the asset and its variance at ``times``, as arrays of shape (paths, times).

    ``paths``, ``steps`` and ``scheme`` are those of ``MonteCarlo``, and a key gives the paths that it
    prices on with ``conditional=False``. There is no extrapolation here, so the default scheme's bias falls
    like 1/steps.
    """
    method = MonteCarlo(steps=steps, scheme=scheme, richardson=False, conditional=False)
    # One path gives no error, so a price refuses it, but it is a fine thing to draw.
    method = (
        method._unchecked(paths=1) if isinstance(paths, int) and paths == 1 else method.replace(paths=paths)
    )
    valid = _valid(("model", model, Model), ("market", market, Market))
    result = method._simulate(model, market, times, key)._voided(valid)
    warn_about(result, "simulate")
    return result


def density(
    model: Model,
    market: Market,
    points: Real,
    time: Real,
    method: Method | None = None,
    *,
    key: jax.Array | None = None,
) -> Estimate:
    """The probability density of the asset at ``points`` at ``time``, which broadcast together.

    For several assets it is their joint density, and the last axis of ``points`` runs over them.
    ``method`` and ``key`` are those of ``price``. Simulation integrates the asset's own noise out,
    so there is no bandwidth. Under a random interest rate, the measure is the forward one for ``time``.
    """
    _valid(("market", market, Market))
    contract = Density.on(market, points, time)
    _, method, valid = checked_inputs(model, contract, market, method)
    if market.dividends is not None:
        contract, market = contract._of_driven_part(market), market._driven()
    if isinstance(method, Fourier):
        estimate = fourier_density(model, market, contract.points, contract.time, method)
    elif isinstance(method, ForwardEquation):
        estimate = method._density(model, market, contract.points, contract.time)
    else:
        valid = valid & enforce("density by simulation", model._smoothing_range())
        (estimate,) = method.compute_prices(model, (contract,), market, key)
    estimate = voided(estimate, valid)
    warn_about(estimate, "density")
    return estimate


def checked_inputs(model: Any, contract: Any, market: Any, method: Any) -> tuple[Contracts, Method, Real]:
    if method is None:
        method = vanilla_method(model) if isinstance(model, Model) else Fourier()
    contracts = tuple(contract) if isinstance(contract, list | tuple) and contract else (contract,)
    arguments = [("model", model, Model), ("market", market, Market), ("method", method, Method)]
    valid = _valid(*arguments, *(("contract", each, Contract) for each in contracts))
    limits.PRICES.check("contract has", price_count(contracts), "use fewer strikes or expiries in a call")
    return tuple(each._on_spots(np.shape(market.spot)) for each in contracts), method, valid


def _valid(*arguments: tuple[str, Any, type]) -> Real:
    for name, value, kind in arguments:
        if not isinstance(value, kind):
            raise ValueError(
                f"{name} is {value!r}; it must be an instance of one of jheston's {name} classes"
            )
    check_precision()
    return validate([value for _, value, _ in arguments])
