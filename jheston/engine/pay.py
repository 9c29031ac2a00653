"""The fourth stage: from a contract's paths to independent samples of its price. It knows no model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jheston.contracts.base import Contract
from jheston.engine.paths import Walked, all_paths, discounted_asset, paths_for
from jheston.engine.plan import Simulation
from jheston.market import Market
from jheston.noise.source import Source
from jheston.record import Real


class Payoff(NamedTuple):
    """One contract's results, with the paths on the last axis."""

    value: jax.Array
    score: jax.Array | None
    asset: jax.Array  # the discounted asset on the last date, over its mean


class Samples(NamedTuple):
    """One leg's samples of a price, with the control taken off and without; and those of the control."""

    value: jax.Array
    plain: jax.Array
    control: jax.Array


def pay(
    simulation: Simulation,
    walked: Walked,
    contract: Contract,
    rows: jax.Array,
    market: Market,
    source: Source,
) -> Payoff:
    """``rows`` has the row of each of the contract's dates."""
    paths, score = all_paths(simulation, walked, market, source), walked.moves.score
    smooth = contract._is_smoothed(simulation.smooth, walked.escrow is not None)
    value = contract.payoff(paths_for(simulation, paths, contract, rows, market, walked.elapsed), smooth)
    value = jnp.broadcast_to(value, (*value.shape[:-1], source.paths))
    last = contract._at_end(rows)
    asset = discounted_asset(simulation, paths, walked.moves)[last]
    return Payoff(value, None if score is None else score[last], asset)


def samples_of(
    simulation: Simulation, payoff: Payoff, wanted: jax.Array, slope: Real, control: jax.Array | None = None
) -> Samples:
    """``control`` has mean 0, and ``slope`` is the multiple of it to take off."""

    def merged(value: jax.Array) -> jax.Array:
        value = weighted(value, payoff.score, wanted, simulation.unit)
        return (
            value if simulation.unit == 1 else value.reshape(*value.shape[:-1], -1, simulation.unit).mean(-1)
        )

    value = merged(payoff.value)
    if simulation.control is None:
        return Samples(value, value, jnp.zeros(value.shape[-1]))
    control = merged(payoff.asset - 1 if control is None else control)
    return Samples(value - jnp.asarray(slope)[..., None] * control, value, control)


def weighted(value: jax.Array, score: jax.Array | None, wanted: jax.Array, unit: int = 1) -> jax.Array:
    """Payoffs with their likelihood-ratio terms, which change derivatives and leave values alone.

    The mean of the other paths is taken off first, which cuts the terms' noise and adds no bias. Runs
    of ``unit`` paths, such as antithetic pairs, depend on each other and so are left out together. Paths
    past the end of ``wanted`` are a pilot, which then gives that mean alone.
    """
    if score is None:
        return value
    paths = len(wanted)
    if value.shape[-1] > paths:
        value, score, baseline = (
            value[..., :paths],
            score[..., :paths],
            value[..., paths:].mean(-1, keepdims=True),
        )
    else:
        counted = jnp.where(wanted, value, 0)
        own = jnp.repeat(counted.reshape(*value.shape[:-1], -1, unit).sum(-1), unit, axis=-1)
        baseline = (counted.sum(-1, keepdims=True) - own) / jnp.maximum(wanted.sum() - unit, 1)
    return value + (value - baseline) * (jnp.exp(score) - 1)
