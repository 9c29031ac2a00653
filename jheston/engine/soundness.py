"""What a simulation can be trusted with: the parameters it can step, and the derivatives it gets right."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jheston.contracts.base import Contract
from jheston.engine.grid import Grid
from jheston.engine.plan import Simulation, all_dates
from jheston.engine.refusals import (
    TIME,
    VEGA,
    Refusal,
    greeks_in,
    refusals_from,
    refuse_derivatives,
    refuse_greeks,
)
from jheston.market import Market
from jheston.models.base import Model
from jheston.numerics.derivatives import limit_derivatives, void_derivatives
from jheston.record import Real, Rule, array_module, concrete, concrete_if_known, enforce
from jheston.results import voided
from jheston.schemes.base import Scheme
from jheston.sensitivities import SECOND_ORDER, Greeks

_JUMPS = ("jump_intensity", "jump_log_mean", "jump_log_std")
_NOT_SMOOTHED = (
    "would miss a jump or a kink that is not smoothed under cash dividends; take differences on one key"
)


def check_pairing(
    simulation: Simulation, model: Model, contracts: Sequence[Contract], market: Market
) -> Real:
    """Raise if the pieces do not go together. Return whether they do, where that is traced."""
    check_assets(model, contracts, market)
    coarsest = min((leg.grid for leg in simulation.legs), key=lambda grid: grid.steps)
    return enforce(
        scheme_name(simulation), _step_rules(simulation.scheme, model, coarsest, all_dates(contracts))
    )


def check_assets(model: Model, contracts: Sequence[Contract], market: Market) -> None:
    loadings = model._loadings()
    assets = None if loadings is None else len(loadings)
    dividend: Real = market.dividend
    shape = () if assets is None else (assets,)
    if np.shape(market.spot) != shape or (np.shape(dividend) not in ((), (1,)[: len(shape)], shape)):
        raise ValueError(
            f"Market: spot has shape {np.shape(market.spot)}, or dividend another; they must fit "
            f"{type(model).__name__}'s {assets or 'one'} asset(s) (use jax.vmap for a batch)"
        )
    for contract in contracts:
        contract._check_assets(assets)


def may_step(scheme: Scheme, model: Model, grid: Grid, dates: Real) -> bool:
    """False if the scheme is known to be undefined on the grid."""
    return may_hold(_step_rules(scheme, model, grid, dates))


def may_hold(rules: Iterator[Rule]) -> bool:
    return all(holds is None or holds.all() for holds in (concrete(rule.holds) for rule in rules))


def _step_rules(scheme: Scheme, model: Model, grid: Grid, dates: Real) -> Iterator[Rule]:
    nodes = grid.nodes(concrete_if_known(dates))
    return scheme.rules_for(_plain_model(model), array_module(nodes).diff(nodes).max())


def guard_derivatives(
    simulation: Simulation, model: Model, contracts: Sequence[Contract], market: Market
) -> tuple[Model, tuple[Contract, ...], Market]:
    """The same inputs, on which autodiff is right or is refused."""
    (spot_order, spot_reason), (order, reason) = _orders(simulation, contracts)
    in_all = _smoothing_range(simulation, model, contracts)
    # The model and the times reach the price through the scheme; everything else through the payoff alone.
    model, contracts = refuse_derivatives(model, contracts, _refusals(simulation, model, contracts))
    times = [contract._fields_in_grid() for contract in contracts]
    model, times = _limited((model, times), max(order, 1), reason)
    guarded = tuple(contract._unchecked(**own) for contract, own in zip(contracts, times, strict=True))
    return _limited(_guard((model, guarded, market), *in_all), spot_order, spot_reason)


def guard_bare_paths(simulation: Simulation, model: Model, dates: Contract) -> tuple[Model, Any]:
    """The same for paths with no payoff, which cannot carry the likelihood ratios that a price applies."""
    scheme, name = simulation.scheme, scheme_name(simulation)
    if model.factors() or scheme._scored:
        subject = type(model).__name__ if model.factors() else name
        remedy = "use InverseGaussian on a diffusion, or price a PathPayoff"
        return limit_derivatives(
            (model, dates), 0, f"derivatives of {subject}'s paths would be biased; {remedy}"
        )
    model, (guarded,) = refuse_derivatives(model, [dates], _refusals(simulation, model, [dates]))
    return _limited((model, guarded), *_scheme_order(simulation))


class SoundGreeks(NamedTuple):
    """Which Greeks a simulation gets right.

    Attributes:
        second_order: The second derivatives to take.
        left_out: The others that were asked for, each with the reason.
        refusals: For each contract, the refusals in the model and in time.
        exist: Whether traced inputs allow any derivative.
    """

    model: Model
    second_order: tuple[str, ...]
    left_out: tuple[tuple[str, str], ...]
    refusals: list[list[Refusal]]
    exist: Real

    def refused_totals(self) -> list[set[str]]:
        """For each contract, the names of the Greeks that are known to be refused."""
        return [
            {name for each in own if each.reason for name in greeks_in(self.model, each.inputs)}
            for own in self.refusals
        ]

    def without_refused(self, results: Sequence[Greeks]) -> tuple[Greeks, ...]:
        """Each contract's Greeks, less those that would be wrong."""
        return tuple(
            voided(refuse_greeks(greeks._unchecked(_refusals=self.left_out), self.model, own), self.exist)
            for greeks, own in zip(results, self.refusals, strict=True)
        )


def sound_greeks(
    simulation: Simulation, model: Model, contracts: Sequence[Contract], order: int
) -> SoundGreeks:
    """What to compute and what to refuse. It raises if no derivative would be right."""
    exist = enforce(*_smoothing_range(simulation, model, contracts))
    (spot_order, spot_reason), (model_order, reason) = _orders(simulation, contracts)
    if spot_order == 0:
        raise ValueError(spot_reason)
    # Gamma needs no derivative in the model, vanna one, and volga two.
    second_order, why = SECOND_ORDER[: model_order + 1], reason
    if order == 1 or spot_order < 2:
        second_order, why = (), spot_reason
    left_out = tuple((name, why) for name in SECOND_ORDER if order == 2 and name not in second_order)
    refusals = [_refusals(simulation, model, [contract]) for contract in contracts]
    if not model.has_vega:
        refusals = [[*own, Refusal((VEGA,), str(model._lacks("shift_vol")))] for own in refusals]
    return SoundGreeks(model, second_order, left_out, refusals, exist)


def scheme_name(simulation: Simulation) -> str:
    """The public name of the scheme, whichever private form of it is at work."""
    return next(
        kind.__name__ for kind in type(simulation.scheme).__mro__ if not kind.__name__.startswith("_")
    )


def _orders(simulation: Simulation, contracts: Sequence[Contract]) -> tuple[tuple[int, str], tuple[int, str]]:
    """The highest right derivative, and why: in the market and strikes, and in the model and times."""
    smooth = simulation.smooth

    def limit(contract: Contract) -> tuple[int, str]:
        order = contract._right_order(smooth)
        subject = f"{_ordinal(order)} derivatives of {type(contract).__name__}"
        if order < contract.derivative_order(smooth):
            return order, f"{subject} {_NOT_SMOOTHED}"
        return order, f"{subject} {contract._why_refused(smooth)}"

    spot = min(map(limit, contracts))
    in_model = [
        (each._order_in_model, f"second derivatives in the model would be wrong; {each._remedy}")
        for each in contracts
        if each._order_in_model < 2
    ]
    return spot, min(_scheme_order(simulation), spot, *in_model)


def _scheme_order(simulation: Simulation) -> tuple[int, str]:
    order, name = simulation.scheme.derivative_order, scheme_name(simulation)
    subject = f"{_ordinal(order)} derivatives of {name} in the model"
    return order, f"{subject} would be biased; {simulation.scheme._remedy}"


def _ordinal(highest_right: int) -> str:
    return "first" if highest_right == 0 else "second"


def _refusals(simulation: Simulation, model: Model, contracts: Sequence[Contract]) -> list[Refusal]:
    """The first derivatives, in the model and in time, that the scheme or a factor would get wrong."""
    scheme, plain, horizon = simulation.scheme, _plain_model(model), _horizon(contracts)
    everything = (*model.parameters(), TIME)
    stepped = tuple(name for name in everything if not (model.factors() and name in _JUMPS))
    order, reason = _scheme_order(simulation)
    refusals = [] if order else [Refusal(stepped, reason)]
    owner = f"derivatives by {scheme_name(simulation)}"
    refusals += refusals_from(
        owner, _while_running(scheme.derivative_rules(plain, horizon), horizon), stepped
    )
    for factor in plain.factors():
        refusals += refusals_from(owner, factor.derivative_rules(horizon), everything)
    return refusals


def _smoothing_range(
    simulation: Simulation, model: Model, contracts: Sequence[Contract]
) -> tuple[str, Iterator[Rule]]:
    """Arguments of ``enforce``, for any derivative."""
    rules = _plain_model(model)._smoothing_range() if simulation.scheme.smoothable else iter(())
    return f"derivatives by {scheme_name(simulation)}", _while_running(rules, _horizon(contracts))


def _while_running(rules: Iterator[Rule], horizon: Real) -> Iterator[Rule]:
    """On a contract's last day no step is read, so the model can spoil nothing."""
    return (rule._replace(holds=rule.holds | (horizon <= 0)) for rule in rules)


def _horizon(contracts: Sequence[Contract]) -> Real:
    return concrete_if_known(all_dates(contracts)).max()


def _guard(inputs: Any, owner: str, rules: Iterator[Rule]) -> Any:
    try:
        return void_derivatives(inputs, enforce(owner, rules))
    except ValueError as refusal:
        return limit_derivatives(inputs, 0, str(refusal))


def _limited(inputs: Any, order: int, reason: str) -> Any:
    return inputs if order >= 2 else limit_derivatives(inputs, order, reason)


def _plain_model(model: Model) -> Model:
    return model.with_parameters(
        {name: concrete_if_known(value) for name, value in model.parameters().items()}
    )
