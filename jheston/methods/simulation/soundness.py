"""What a simulation can be trusted with: the parameters it can step, and the derivatives it gets right."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jheston.contracts.base import Contract
from jheston.market import Market
from jheston.methods.sensitivities import SECOND_ORDER
from jheston.methods.simulation.engine import Simulation, all_dates
from jheston.models.base import Model
from jheston.numerics.derivatives import limit_derivatives, void_derivatives
from jheston.record import Real, Rule, array_module, concrete_if_known, enforce


def check_pairing(
    simulation: Simulation, model: Model, contracts: Sequence[Contract], market: Market
) -> Real:
    """Raise if the pieces do not go together. Return whether they do, where that is traced."""
    loadings = model._loadings()
    assets = None if loadings is None else len(loadings)
    shape = () if assets is None else (assets,)
    if np.shape(market.spot) != shape or np.shape(market.forward(np.ones(()))) != shape:
        raise ValueError(
            f"Market: spot has shape {np.shape(market.spot)}, or dividend another; they must fit "
            f"{type(model).__name__}'s {assets or 'one'} asset(s) (use jax.vmap for a batch)"
        )
    for contract in contracts:
        contract._check_assets(assets)
    nodes = simulation.grid.nodes(concrete_if_known(all_dates(contracts)))
    longest_step = array_module(nodes).diff(nodes).max()
    return enforce(scheme_name(simulation), simulation.scheme._range(_plain_model(model), longest_step))


def guard_derivatives(
    simulation: Simulation, model: Model, contracts: Sequence[Contract], market: Market
) -> tuple[Model, tuple[Contract, ...], Market]:
    """The same inputs, on which autodiff is right or raises ``ValueError``, or under ``jit`` gives NaN."""
    in_model, in_all = _derivative_ranges(simulation, model, contracts)
    (spot_order, spot_reason), (order, reason) = _orders(simulation, contracts)
    # The model and the times reach the price through the scheme; everything else through the payoff alone.
    times = [{name: getattr(contract, name) for name in contract._time_fields} for contract in contracts]
    model, times = _limited(_guard((model, times), *in_model), order, reason)
    guarded = tuple(contract._unchecked(**own) for contract, own in zip(contracts, times, strict=True))
    return _limited(_guard((model, guarded, market), *in_all), spot_order, spot_reason)


def guard_bare_paths(simulation: Simulation, model: Model, dates: Contract) -> tuple[Model, Any]:
    """The same for paths with no payoff, which cannot carry the likelihood ratios that a price applies."""
    scheme, name = simulation.scheme, scheme_name(simulation)
    if model._factors() or scheme._scored:
        subject = type(model).__name__ if model._factors() else name
        remedy = "use InverseGaussian on a diffusion, or price a PathPayoff"
        return limit_derivatives(
            (model, dates), 0, f"derivatives of {subject}'s paths would be biased; {remedy}"
        )
    in_model, _ = _derivative_ranges(simulation, model, [dates])
    return _limited(_guard((model, dates), *in_model), *_scheme_order(simulation))


def sound_greeks(
    simulation: Simulation, model: Model, contracts: Sequence[Contract], order: int
) -> tuple[tuple[str, ...], str, Real]:
    """The second derivatives to take, why any are left out, and whether traced inputs allow derivatives.

    It raises if the first derivatives would be wrong.
    """
    in_model, in_all = _derivative_ranges(simulation, model, contracts)
    exist = enforce(*in_model) & enforce(*in_all)
    (spot_order, spot_reason), (model_order, reason) = _orders(simulation, contracts)
    if model_order == 0:
        raise ValueError(reason)
    if order == 1:
        return (), "", exist
    if spot_order < 2:
        return (), spot_reason, exist
    return (SECOND_ORDER, "", exist) if model_order >= 2 else (("gamma", "vanna"), reason, exist)


def scheme_name(simulation: Simulation) -> str:
    """The public name of the scheme, whichever private form of it is at work."""
    return next(
        kind.__name__ for kind in type(simulation.scheme).__mro__ if not kind.__name__.startswith("_")
    )


def _orders(simulation: Simulation, contracts: Sequence[Contract]) -> tuple[tuple[int, str], tuple[int, str]]:
    """The highest right derivative, and why: in the market and strikes, and in the model and times."""
    smooth = simulation.smooth

    def limit(contract: Contract) -> tuple[int, str]:
        order = contract._derivative_order(smooth)
        subject = f"{_ordinal(order)} derivatives of {type(contract).__name__}"
        return order, f"{subject} {contract._why_refused(smooth)}"

    spot = min(map(limit, contracts))
    return spot, min(_scheme_order(simulation), spot)


def _scheme_order(simulation: Simulation) -> tuple[int, str]:
    order, name = simulation.scheme.derivative_order, scheme_name(simulation)
    return order, f"{_ordinal(order)} derivatives of {name} in the model would be biased; use InverseGaussian"


def _ordinal(highest_right: int) -> str:
    return "first" if highest_right == 0 else "second"


def _derivative_ranges(simulation: Simulation, model: Model, contracts: Sequence[Contract]) -> list[Any]:
    """Arguments of ``enforce``: for derivatives in the model, and for any derivative."""
    scheme, model, owner = simulation.scheme, _plain_model(model), f"derivatives by {scheme_name(simulation)}"
    horizon = concrete_if_known(all_dates(contracts)).max()
    in_model = itertools.chain(
        scheme._derivative_range(model, horizon), *(f.derivative_range(horizon) for f in model._factors())
    )
    return [(owner, in_model), (owner, model._smoothing_range() if scheme._smoothable else iter(()))]


def _guard(inputs: Any, owner: str, rules: Iterator[Rule]) -> Any:
    try:
        return void_derivatives(inputs, enforce(owner, rules))
    except ValueError as refusal:
        return limit_derivatives(inputs, 0, str(refusal))


def _limited(inputs: Any, order: int, reason: str) -> Any:
    return inputs if order >= 2 else limit_derivatives(inputs, order, reason)


def _plain_model(model: Model) -> Model:
    return model._with_parameters(
        {name: concrete_if_known(value) for name, value in model.parameters().items()}
    )
