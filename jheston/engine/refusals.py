"""Refusals that take away some derivatives and leave the others, in ``Greeks`` and under autodiff."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jheston.contracts.base import Contract
from jheston.models.base import Model
from jheston.numerics.derivatives import limit_derivatives, void_derivatives, withhold_derivatives
from jheston.record import Real, Rule, enforce
from jheston.results import voided
from jheston.sensitivities import Greeks

# These stand for the contracts' dates and for vega's direction, among the names of a model's parameters.
TIME, VEGA = "time", "the direction of vega"


class Refusal(NamedTuple):
    """The derivatives in ``inputs`` are wrong: for ``reason``, or where a traced ``holds`` is false."""

    inputs: tuple[str, ...]
    reason: str = ""
    holds: Real = False


def refusals_from(owner: str, rules: Iterable[Rule], inputs: tuple[str, ...]) -> list[Refusal]:
    """One for each rule that may be broken. A rule that names no parameters concerns ``inputs``."""
    refusals = []
    for rule in rules:
        try:
            if (holds := enforce(owner, iter([rule]))) is not True:
                refusals.append(Refusal(rule.concerns or inputs, holds=holds))
        except ValueError as error:
            refusals.append(Refusal(rule.concerns or inputs, str(error)))
    return refusals


def refuse_greeks(greeks: Greeks, model: Model, refusals: Sequence[Refusal]) -> Greeks:
    """The Greeks without those that are refused, or with NaN for them where the reason is traced."""
    for refusal in refusals:
        names = greeks_in(model, refusal.inputs)
        if refusal.reason:
            greeks = greeks._without(names, refusal.reason)
        else:
            greeks = greeks._changed(names, functools.partial(voided, valid=refusal.holds))
    return greeks


def refuse_derivatives(
    model: Model, contracts: Sequence[Contract], refusals: Sequence[Refusal]
) -> tuple[Model, tuple[Contract, ...]]:
    """The same inputs, with the refused derivatives taken away from autodiff.

    Asking for one raises. But a gradient in the whole model keeps its right entries, and has NaN with a
    warning for the others.
    """
    times = [contract._fields_in_grid() for contract in contracts]
    inputs: dict[str, Any] = model.parameters() | {TIME: times}
    refused = {name for refusal in refusals if refusal.reason for name in refusal.inputs}
    others_asked = _is_traced([value for name, value in inputs.items() if name not in refused])
    for refusal in refusals:
        concerned = {name: inputs[name] for name in refusal.inputs if name in inputs}
        if not refusal.reason:
            inputs |= void_derivatives(concerned, refusal.holds)
        elif others_asked:
            inputs |= withhold_derivatives(concerned, refusal.reason)
        else:
            inputs |= limit_derivatives(concerned, 0, refusal.reason)
    guarded = tuple(each._unchecked(**own) for each, own in zip(contracts, inputs.pop(TIME), strict=True))
    return model.with_parameters(inputs), guarded


def greeks_in(model: Model, inputs: tuple[str, ...]) -> list[str]:
    """The names, as in ``Greeks.to_dict``, of the Greeks that move any of the inputs."""
    moved = [name for name in model.parameters() if name in inputs]
    names = [f"model.{name}" for name in moved] + ["theta"] * (TIME in inputs)
    return names + ["vega", "vanna", "volga"] * any(name in inputs for name in (VEGA, *_moved_by_vega(model)))


def _moved_by_vega(model: Model) -> list[str]:
    names: list[str] = []

    def compare() -> None:
        before, after = model.parameters(), model.shift_vol(jnp.zeros(())).parameters()
        names.extend(name for name in before if after[name] is not before[name])

    jax.eval_shape(compare)  # so that nothing compiles
    return names


def _is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))
