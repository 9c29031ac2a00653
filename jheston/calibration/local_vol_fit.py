"""Fits ``LocalVol`` through the forward equation, a row at a time from the first expiry."""

import datetime
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from jheston.calibration.fit import Fit
from jheston.calibration.local_vol_loss import (
    KNOTS,
    Before,
    Expiry,
    Linearised,
    expiries_of,
    knots_for,
    linearised,
    nothing_before,
)
from jheston.calibration.settings import FitSettings, is_number
from jheston.calibration.targets import log_moneyness, quote_weights, rmse_of
from jheston.configuration import float64_is_on
from jheston.market import Market
from jheston.models.local_vol import LocalVol
from jheston.numerics import black
from jheston.numerics.forward_equation import OPTION
from jheston.numerics.implied import total_std_numpy
from jheston.numerics.vol_table import europeans

_BOUNDS = LocalVol.calibrated["vols"]
_LOWEST, _HIGHEST = math.log(_BOUNDS.lower), math.log(_BOUNDS.upper)
_ITERATIONS = 100
# Shares of the loss that a Gauss-Newton step would still remove: where the search stops, and at a minimum.
_FINISHED, _CONVERGED, _CONVERGED_IN_FLOAT32 = 1e-6, 1e-4, 0.1
_LONGEST_STEP = 1.0
_RESOLVED_VOL = 1e-3
_MOST_OUTSIDE = 0.05


class _Row(NamedTuple):
    log_vols: np.ndarray
    at: Linearised
    iterations: int


def check_options(model: Any, given: Mapping[str, bool]) -> None:
    """Refuse a starting model, and each of ``calibrate``'s options that was ``given`` but does not apply."""
    if model is not LocalVol:
        raise ValueError(
            "model is an earlier fit, an instance or a subclass of LocalVol, whose knots and start come from "
            "the quotes alone; pass the class LocalVol itself, or --model local-vol without --start"
        )
    if names := [name for name, is_given in given.items() if is_given]:
        raise ValueError(
            f"{', '.join(names)} {'does' if len(names) == 1 else 'do'} not apply to LocalVol, "
            "which takes weights, smoothing and max_iterations"
        )


def fit_local_vol(
    quotes: pd.DataFrame,
    market: Market,
    as_of: datetime.datetime | None,
    weights: Any,
    smoothing: float | None,
    iterations: int | None,
) -> Fit:
    settings, knots = settings_for(quotes, weights, smoothing), knots_for(quotes)
    expiries, before = expiries_of(quotes, knots, settings), nothing_before()
    rows: list[_Row] = []
    for expiry in expiries:
        nearest = expiry.market_vols[abs(expiry.log_strikes).argmin()]
        start = before.log_vols if rows else np.full(KNOTS, np.log(nearest).clip(_LOWEST, _HIGHEST))
        rows.append(_minimise(start, before, expiry, _ITERATIONS if iterations is None else iterations))
        before = Before(rows[-1].at.prices, rows[-1].log_vols)
    log_vols = np.array([row.log_vols for row in rows])
    model = LocalVol(times=[each.time for each in expiries], log_moneyness=knots, vols=np.exp(log_vols))
    vols, errors = _model_vols(model, quotes)
    quotes = quotes.assign(model_vol=vols)
    if not np.isfinite(vols).any():
        raise ValueError("calibrate: no quote can be priced; leave out quotes so far from the money")
    rmse = rmse_of(vols, quotes)
    unfinished = [each.time for each, row in zip(expiries, rows, strict=True) if not is_minimum(*row[:2])]
    sides = {"lower": log_vols <= _LOWEST, "upper": log_vols >= _HIGHEST}
    return Fit(
        model=model,
        market=market,
        rmse=rmse,
        as_of=as_of,
        quotes=quotes,
        converged=not unfinished,
        losses=np.zeros(0),
        active_bounds={
            f"vols[{row}, {knot}]": side for side, on in sides.items() for row, knot in np.argwhere(on)
        },
        standard_errors={},
        warnings=tuple(_doubts(quotes, errors, unfinished, int(np.sum(list(sides.values()))))),
        settings=settings,
    )


def free_knots(log_vols: np.ndarray, at: Linearised) -> np.ndarray:
    """Those that the loss does not press against a bound."""
    low, high = log_vols <= _LOWEST + 1e-12, log_vols >= _HIGHEST - 1e-12
    return ~((low & (at.gradient > 0)) | (high & (at.gradient < 0)))


def is_minimum(log_vols: np.ndarray, at: Linearised) -> bool:
    return _remaining_gain(log_vols, at) < (_CONVERGED if float64_is_on() else _CONVERGED_IN_FLOAT32)


def evaluate(log_vols: np.ndarray, before: Before, expiry: Expiry) -> Linearised:
    return jax.tree.map(lambda leaf: np.asarray(leaf, float), linearised(log_vols, before, expiry))


def settings_for(quotes: pd.DataFrame, weights: Any, smoothing: float | None) -> FitSettings:
    if weights is None:
        weights = "spread" if (quotes["ask_vol"] > quotes["bid_vol"]).any() else "equal"
    if not isinstance(weights, str) or weights not in ("spread", "equal"):
        raise ValueError(f"weights is {weights!r:.80}; for LocalVol it must be 'spread' or 'equal'")
    quote_weights(quotes, weights)  # it refuses "spread" where there is none
    if smoothing is not None and not (is_number(smoothing) and smoothing > 0):
        raise ValueError(f"smoothing is {smoothing!r}; for LocalVol it must be a finite number above 0")
    return FitSettings(
        bounds={"vols": (_BOUNDS.lower, _BOUNDS.upper)},
        weights=weights,
        smoothing=1.0 if smoothing is None else smoothing,
    )


def _minimise(point: np.ndarray, before: Before, expiry: Expiry, most: int) -> _Row:
    """Levenberg and Marquardt's method, with each step projected on to the bounds."""
    at, damping, iterations = evaluate(point, before, expiry), 0.0, 0
    while iterations < most and _FINISHED <= _remaining_gain(point, at) < math.inf and damping < 1e9:
        step = _step(point, at, damping)
        moved = np.clip(point + step * min(1, _LONGEST_STEP / abs(step).max()), _LOWEST, _HIGHEST)
        trial, iterations = evaluate(moved, before, expiry), iterations + 1
        change = moved - point
        foretold = -change @ (at.gradient + at.curvature @ change / 2)
        # A step that gains far less than foretold has overshot, even if it is kept.
        damping = damping / 4 if at.loss - trial.loss > abs(foretold) / 4 else max(4 * damping, 1.0)
        if trial.loss < at.loss:
            point, at = moved, trial
    return _Row(point, at, iterations)


def _step(point: np.ndarray, at: Linearised, damping: float) -> np.ndarray:
    free, step = free_knots(point, at), np.zeros(KNOTS)
    matrix = at.curvature[np.ix_(free, free)] + (damping + 1e-9) * np.eye(free.sum())
    step[free] = -np.linalg.solve(matrix, at.gradient[free])
    return step


def _remaining_gain(point: np.ndarray, at: Linearised) -> float:
    if not np.isfinite(at.loss + at.curvature.sum()):
        return math.inf
    return float(-at.gradient @ _step(point, at, 0.0) / (2 * at.loss + 1))


def _model_vols(model: LocalVol, quotes: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The quotes' vols and their errors, by the prices of ``ForwardEquation``, finer than the search's."""
    time, log_strike = quotes["time"].to_numpy(), log_moneyness(quotes)
    prices, errors = europeans(model._table(), time, log_strike, OPTION)
    std = total_std_numpy(prices, log_strike)
    with np.errstate(all="ignore"):
        return std / np.sqrt(time), errors / (black.vega(log_strike, std, np) * np.sqrt(time))


def _doubts(quotes: pd.DataFrame, errors: np.ndarray, unfinished: list[float], bounded: int) -> Iterator[str]:
    if unfinished:
        yield (
            f"the search stopped short of a minimum at {len(unfinished)} expiries, first at time "
            f"{unfinished[0]:.4g}; raise max_iterations or smoothing"
        )
    if bounded:
        yield (
            f"{bounded} local vols are held at {_BOUNDS.lower:g} or {_BOUNDS.upper:g}, where the quotes may "
            "allow an arbitrage; see active_bounds, and leave out stale quotes or raise smoothing"
        )
    if len(doubtful := quotes[~(errors < _RESOLVED_VOL)]):
        yield (
            f"{len(doubtful)} model prices are too small or inexact to give a vol to {_RESOLVED_VOL}, "
            f"first at time {doubtful['time'].iloc[0]:.4g} and strike {doubtful['strike'].iloc[0]:g}; "
            "leave out quotes so far from the money"
        )
    quoted = quotes[quotes["ask_vol"] > quotes["bid_vol"]]
    outside = quoted[~quoted["model_vol"].between(quoted["bid_vol"], quoted["ask_vol"])]
    if len(outside) > _MOST_OUTSIDE * len(quoted):
        yield (
            f"{len(outside)} of {len(quoted)} quotes are outside their bid-ask, most at time "
            f"{outside['time'].mode().iloc[0]:.4g}; they may allow an arbitrage, or smoothing is too high"
        )
