"""Adds leverage to a fitted model, so that it reprices a local vol that was fitted to the same quotes."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.sharding import Mesh, PartitionSpec

from jheston.calibration.fit import Fit
from jheston.calibration.fit_format import rounded
from jheston.calibration.particles import (
    BLOCK,
    HALF_KNOTS,
    HIGHEST,
    LOWEST,
    Knots,
    Points,
    Targets,
    leverage_rows,
)
from jheston.calibration.repricing import fresh_vols
from jheston.calibration.targets import log_moneyness, rmse_of
from jheston.compiling import ONE_KERNEL, stage
from jheston.engine.own_grid import LEAST_STEPS, STEPS_IN_A_YEAR
from jheston.models.base import Model
from jheston.models.leveraged import Leverage, Leveraged, mixed
from jheston.noise.pseudo_random import seed_of
from jheston.numerics import forward_equation
from jheston.numerics.vol_table import VolTable
from jheston.record import Real
from jheston.waiting import waiting

# Rows are added past the last expiry up to a multiple of this, so that another day's chain seldom compiles.
_ROWS_AT_A_TIME = 32
_DIGITS = 6
# A share of the particles under a cap, and a miss in vol beyond what noise explains, that call for a warning.
_MOST_CAPPED, _MOST_MISSED = 1e-3, 2.5e-3
# The same for the root mean square of the misses, however noisy they are.
_MOST_MISSED_IN_ALL = 5e-3


def with_leverage(stochastic: Fit, local: Fit, mixing: float, particles: int, key: Any) -> Fit:
    """The ``stochastic`` fit, with the leverage that reprices the ``local`` one."""
    quotes, seed = local.quotes, np.asarray(seed_of(key, "calibrate"))
    nodes, knots = _nodes_for(np.unique(quotes["time"])), leverage_knots(quotes)
    # The rows' smoothing solves equations that single precision cannot.
    with jax.enable_x64(True):
        local_vol: Any = local.model
        targets = jax.device_get(targets_on(local_vol._table().padded(), nodes, knots.places))
        inputs = mixed(stochastic.model, mixing), nodes, targets, knots, Points.over(nodes, seed)
        settings = {"blocks": particles // BLOCK, "mesh": _mesh_for(particles // BLOCK)}
        programs = [_shared_rows.program(*inputs, stride=stride, **settings) for stride in (1, 2)]
        with waiting(f"the leverage, on {particles:,} particles"):
            (values, shares), (coarse, _) = (jax.device_get(each(*inputs)) for each in programs)
        if not np.isfinite(values.sum() + coarse.sum()):
            raise ValueError(f"calibrate: no leverage could be found over {stochastic.model}")
        leverage = Leverage(
            times=nodes[1:],
            log_moneyness=knots.places,
            values=rounded(values, _DIGITS),
            coarse_values=rounded(coarse, _DIGITS),
        )
        model = Leveraged(model=stochastic.model, leverage=leverage, mixing=mixing)  # type: ignore[arg-type]
        with waiting("repricing the quotes"):
            vols, deviations = fresh_vols(model, quotes, knots, seed, particles)
    errors = np.linalg.norm(deviations, axis=0)
    return dataclasses.replace(
        stochastic,
        model=model,
        rmse=rmse_of(vols, quotes),
        quotes=quotes.assign(model_vol=vols),
        converged=stochastic.converged and local.converged,
        local_vol=local_vol,
        noise=_noise(vols, deviations, quotes),
        warnings=(
            *stochastic.warnings,
            *(f"in the local vol, {doubt}" for doubt in local.warnings),
            *_capped(leverage, shares, quotes["time"].max()),
            *_missed(quotes, vols, errors),
        ),
    )


@stage("the local vol's prices")
def targets_on(table: VolTable, nodes: jax.Array, log_strikes: jax.Array) -> Targets:
    width = jax.lax.stop_gradient(jnp.clip(jnp.min(table.vols[0]) * jnp.sqrt(nodes[1]), 1e-6, 0.02))
    grid = forward_equation.Grid.of(width, 12, 256, 4, 256)
    solved = forward_equation.solve(grid, table.starts, table.variances(grid.log_strikes), nodes[1:], 4)
    rows = np.arange(len(nodes) - 1)[:, None]
    prices = forward_equation.read(
        grid, solved, rows, jnp.broadcast_to(log_strikes, (len(rows), len(log_strikes)))
    )
    variances = table.variances(log_strikes)[forward_equation.interval_of(table.starts, nodes[1:])]
    return Targets(jnp.pad(prices, ((1, 0), (0, 0))), variances * jnp.diff(nodes)[:, None])


@stage("the particles", ONE_KERNEL)
def _shared_rows(*inputs: Any, stride: int, blocks: int, mesh: Mesh) -> tuple[jax.Array, jax.Array]:
    def on_device(model: Model, nodes: Real, targets: Targets, knots: Knots, points: Points) -> Any:
        def gathered(sums: jax.Array) -> jax.Array:
            return jax.lax.psum(sums, "particles")

        mine = jnp.arange(blocks // mesh.size) * mesh.size + jax.lax.axis_index("particles")
        return leverage_rows(model, nodes, targets, knots, points, jnp.uint32(0), mine, stride, gathered)

    everywhere = PartitionSpec()
    return jax.shard_map(on_device, mesh=mesh, in_specs=everywhere, out_specs=everywhere, check_vma=False)(
        *inputs
    )


def _mesh_for(blocks: int) -> Mesh:
    devices = jax.local_devices()
    return Mesh(np.array(devices[: min(1 << (len(devices).bit_length() - 1), blocks)]), ("particles",))


def _nodes_for(expiries: np.ndarray) -> np.ndarray:
    """Pairs of equal steps, which end on every expiry. Past the first, they grow like the root of time."""
    pace = STEPS_IN_A_YEAR / 2
    pairs = max(math.ceil(pace * math.sqrt(expiries[0])), LEAST_STEPS // 2)
    ends = [*np.linspace(0, expiries[0], pairs + 1)]
    for expiry in expiries[1:]:
        roots = math.sqrt(ends[-1]), math.sqrt(expiry)
        pairs = max(math.ceil(pace * (roots[1] - roots[0]) - 0.2), 1)
        ends += [*np.linspace(*roots, pairs + 1)[1:-1] ** 2, expiry]
    # The last row's length serves all later time, and so must not be that between two close expiries.
    ends += [*(math.sqrt(ends[-1]) + (1 + np.arange(-len(ends) % (_ROWS_AT_A_TIME // 2) + 1)) / pace) ** 2]
    return np.interp(np.arange(2 * len(ends) - 1) / 2, np.arange(len(ends)), ends)


def leverage_knots(quotes: pd.DataFrame) -> Knots:
    stds = (quotes["market_vol"] * np.sqrt(quotes["time"])).groupby(quotes["time"]).median()
    reach = min(max(8 * stds.max(), 1.5 * abs(log_moneyness(quotes)).max()), 8)
    return Knots.out_to(reach, min(stds.min(), 0.05), HALF_KNOTS)


def _noise(vols: np.ndarray, deviations: np.ndarray, quotes: pd.DataFrame) -> dict[str, float]:
    """Standard errors: of a typical vol, and of the fit's figures when noise of that kind is added."""
    others = vols + np.random.default_rng(0).standard_normal((200, len(deviations))) @ deviations
    bid, ask = quotes["bid_vol"].to_numpy(), quotes["ask_vol"].to_numpy()
    inside = ((others >= bid) & (others <= ask)).sum(1) / max(np.isfinite(bid + ask).sum(), 1)
    noise = {
        "model_vol": math.sqrt(np.mean((deviations**2).sum(0))),
        "rmse": float(np.std([rmse_of(each, quotes) for each in others])),
    }
    return noise | ({"inside_spread": float(inside.std())} if (ask > bid).any() else {})


def _capped(leverage: Leverage, shares: np.ndarray, last: float) -> Iterator[str]:
    for cap, at_cap in ((LOWEST, leverage.values <= LOWEST), (HIGHEST, leverage.values >= HIGHEST)):
        held = shares * at_cap * (leverage.times <= last)[:, None]
        rows = held.sum(1) > _MOST_CAPPED
        if rows.any():
            knots = leverage.log_moneyness[(held[rows] > _MOST_CAPPED / 100).any(0)]
            yield (
                f"the leverage is capped at {cap:g} for up to {held.sum(1).max():.1%} of the paths, "
                f"{_region(leverage.times[rows], knots)}; lower mixing, or use another model"
            )


def _missed(quotes: pd.DataFrame, vols: np.ndarray, errors: np.ndarray) -> Iterator[str]:
    """The particles are as many as the fresh paths, which makes the noise √2 errors."""
    gaps = abs(vols - quotes["model_vol"].to_numpy())
    if (unpriced := np.isnan(vols)).any():
        yield (
            f"no path reached {unpriced.sum()} quotes, "
            f"{_region(quotes['time'][unpriced], log_moneyness(quotes)[unpriced])}; leave out those far from "
            "the money, or use more particles"
        )
    if (missed := gaps > _MOST_MISSED + 4 * math.sqrt(2) * errors).any():
        yield (
            f"the leverage cannot reach the local vol's prices at {missed.sum()} quotes, by up to "
            f"{100 * gaps[missed].max():.2g} vol points, "
            f"{_region(quotes['time'][missed], log_moneyness(quotes)[missed])}; lower mixing"
        )
    elif (overall := math.sqrt(np.nansum(gaps**2) / len(gaps))) > _MOST_MISSED_IN_ALL:
        yield (
            f"the vols miss the local vol's by {100 * overall:.2g} points in root mean square, and by up to "
            f"{100 * np.nanmax(gaps):.2g}, on paths too few to tell why; use more particles"
        )


def _region(times: Any, log_strikes: np.ndarray) -> str:
    return (
        f"between {times.min():.3g} and {times.max():.3g} years, and between "
        f"{np.exp(log_strikes.min()):.0%} and {np.exp(log_strikes.max()):.0%} of the forward"
    )
