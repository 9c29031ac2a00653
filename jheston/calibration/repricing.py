"""A leveraged model's vols at the quotes, by its own scheme, on paths that its calibration did not see."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.sharding import Mesh

from jheston.calibration.particles import BLOCK, Knots, Points
from jheston.calibration.targets import log_moneyness
from jheston.compiling import ONE_KERNEL, stage
from jheston.dynamics import Step
from jheston.engine.layout import default_mesh, map_over_devices
from jheston.models.leveraged import Leveraged
from jheston.noise.source import Draws
from jheston.numerics import black
from jheston.numerics.arrays import padded_to
from jheston.numerics.implied import total_std_numpy
from jheston.record import Real

_SCRAMBLINGS = 16
# A straight line between prices so close is right to a thousandth of a vol point.
_HALF_STRIKES = 768
_EXPIRIES_AT_A_TIME = 16


def fresh_vols(
    model: Leveraged, quotes: pd.DataFrame, knots: Knots, seed: Real, paths: int
) -> tuple[np.ndarray, np.ndarray]:
    """The vols, and deviations along a first axis whose squares add up to their squared errors."""
    times, expiry = np.unique(quotes["time"], return_inverse=True)
    rows = np.searchsorted(model.leverage.times, times)
    strikes = Knots.out_to(knots.places[-1], knots.width, _HALF_STRIKES)
    tallies = _tallies(
        model,
        padded_to(rows, len(rows) + -len(rows) % _EXPIRIES_AT_A_TIME),
        strikes,
        Points.over(model._own_nodes, seed),
        np.int32(paths // (_SCRAMBLINGS * BLOCK)),
        mesh=default_mesh(),
    )
    puts, log_strikes = strikes.puts(np.asarray(tallies)), log_moneyness(quotes)
    levels, level = np.exp(strikes.places), np.exp(log_strikes)
    cell = np.clip(np.searchsorted(levels, level) - 1, 0, len(levels) - 2)
    share = (level - levels[cell]) / np.diff(levels)[cell]
    prices = (
        (1 - share) * puts[:, expiry, cell] + share * puts[:, expiry, cell + 1] - np.maximum(level - 1, 0)
    )
    mean, root = prices.mean(0), np.sqrt(times)[expiry]
    std = total_std_numpy(np.where(mean > 1e-13, mean, np.nan), log_strikes)
    vega = black.vega(log_strikes, std, np) * root
    return std / root, (prices - mean) / (vega * math.sqrt(_SCRAMBLINGS * (_SCRAMBLINGS - 1)))


@stage("the quotes' prices", ONE_KERNEL)
def _tallies(
    model: Leveraged, rows: jax.Array, strikes: Knots, points: Points, blocks: jax.Array, *, mesh: Mesh
) -> jax.Array:
    """A tally for each scrambling, at the end of each of the leverage's ``rows``."""

    def scrambling(inputs: Any, number: jax.Array) -> jax.Array:
        model, rows, strikes, points, blocks = inputs
        scheme, nodes = model.default_scheme(), model._own_nodes
        steps = Step(
            jnp.arange(len(nodes) - 1), nodes[:-1], jnp.diff(nodes), scheme.coefficients(model, nodes)
        )

        def advance(carry: Any, inputs: tuple[Step, jax.Array]) -> Any:
            state, move = scheme.step(model, carry[0], inputs[0], Draws.from_normals(inputs[1]))
            mean, variance = carry[1] + move.drift, carry[2] + move.variance
            return (state, mean, variance), (mean, variance)

        def add(block: jax.Array, tallies: jax.Array) -> jax.Array:
            normals, spare = points.block(number + 1, block)  # the particles took the first scrambling
            start = scheme.start(model, nodes, BLOCK), jnp.zeros(BLOCK), jnp.zeros(BLOCK)
            mean, variance = jax.lax.scan(advance, start, (steps, normals))[1]
            return tallies + jax.vmap(strikes.tally)(mean[rows] + jnp.sqrt(variance[rows]) * spare)

        return jax.lax.fori_loop(0, blocks, add, jnp.zeros((len(rows), len(strikes.places) + 1, 2)))

    return map_over_devices(scrambling, (model, rows, strikes, points, blocks), _SCRAMBLINGS, mesh)
