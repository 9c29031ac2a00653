"""``calibrate``: from quotes to a fit."""

import dataclasses
import numbers
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import optax
import pandas as pd

from jheston.calibration import diagnosis
from jheston.calibration.coordinates import resolve_bounds
from jheston.calibration.fit import Fit
from jheston.calibration.fourier_pricer import TOLERANCES, FourierPricer
from jheston.calibration.minimise import Minimum, minimise
from jheston.calibration.objective import Objective
from jheston.calibration.settings import Settings
from jheston.calibration.start import on_new_knots, starting_model, starting_points, with_fixed
from jheston.calibration.targets import read_targets
from jheston.configuration import warn_if_single_precision
from jheston.methods.base import Method
from jheston.models.base import Model
from jheston.record import validate
from jheston.results import AccuracyWarning

# In vol: how far the finer grid may move any quote, and how uncertain a reported vol may be.
_GRID_AGREEMENT, _RESOLVED = 1e-4, 1e-3


def calibrate(
    model: type[Model] | Model | Fit,
    quotes: Any,
    *,
    curve: bool = False,
    jumps: bool = False,
    fixed: Mapping[str, Any] | Sequence[str] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    weights: Any = "equal",
    robust: float | None = None,
    smoothing: float = 5e-4,
    pull: float = 0.0,
    starts: int = 1,
    optimizer: optax.GradientTransformation | None = None,
    max_iterations: int | None = None,
    method: Method | None = None,
    key: jax.Array | None = None,
) -> Fit:
    """Fit a model to implied vols by least squares. Feller's condition is not imposed.

    Args:
        model: ``Heston``, ``RoughHeston`` or ``Bates``, to start from a guess made from the quotes; or a
            model or an earlier ``Fit`` to start from.
        quotes: A ``Chain``, or what ``read_chain`` reads. A DataFrame that has ``time``, ``strike``,
            ``forward`` and ``market_vol`` is fitted as it stands, with no filter.
        curve: Fit a forward variance curve in place of ``v0`` and ``theta`` (rough Heston).
        jumps: Add lognormal jumps. ``Heston`` becomes ``Bates``.
        fixed: Values to hold, by name, or the names to hold at their starting values.
        bounds: ``(lower, upper)`` by name. None keeps that end's default.
        weights: On the squared errors: ``"equal"``, ``"spread"`` (1/spread²), ``"vega"``, or one per quote.
        robust: The vol error beyond which the loss grows linearly (pseudo-Huber).
        smoothing: The penalty, in vol, on the curve's slope on log-log axes.
        pull: The penalty, in vol, on a large move from the starting model, such as a factor of e in ``v0``.
        starts: The number of starting points, of which the best result is kept.
        optimizer: Any Optax optimiser. The default is ``levenberg_marquardt()``.
        max_iterations: For each start: 200 by default, and 2,000 with an ``optimizer``.
        method: A simulation method to fit with, on the fixed random numbers of ``key``. The result's
            ``rmse`` and model vols still come from Fourier prices.

    Warns:
        AccuracyWarning: If the optimiser did not converge, or the quotes do not identify the model.
    """
    warn_if_single_precision()
    iterations = (200 if optimizer is None else 2000) if max_iterations is None else max_iterations
    _check_search(starts, iterations, optimizer, bounds)
    table, market, as_of = read_targets(quotes)
    given = model.model if isinstance(model, Fit) else model
    validate(given)
    start, held = with_fixed(starting_model(given, table, curve=curve, jumps=jumps), fixed)
    if isinstance(model, Fit) and "forward_variance" not in held:
        start = on_new_knots(start, table)
    fourier = FourierPricer.of(table, TOLERANCES[0])
    simulated = _simulation_pricer(table, method, key)
    settings = Settings(
        fixed=held,
        bounds=resolve_bounds(start, held, bounds or {}),
        weights=_weights(weights),
        robust=robust,
        smoothing=smoothing,
        pull=pull,
        anchor=start if pull and not isinstance(given, type) else None,
        method=None if simulated is None else repr(method),
    )

    objective = Objective.of(simulated or fourier, start, table, settings)
    points = starting_points(objective.coordinates, start, starts)
    minima = (minimise(objective, point, optimizer, iterations) for point in points)
    minimum = min(minima, key=lambda found: found.losses[-1])
    # An optimiser will exploit a pricer's error, so a fit that a finer grid disputes is redone on that grid.
    for tolerance in TOLERANCES[1:]:
        fitted = objective.coordinates.checked_model(minimum.point, settings)
        vols, vol_errors = fourier.checked_vols(fitted, tolerance)
        gaps = np.abs(vols - minimum.evaluation.vols[: len(table)])
        if (
            simulated
            or gaps.max() < _GRID_AGREEMENT
            or tolerance == TOLERANCES[-1]
            or not jax.config.jax_enable_x64
        ):
            break
        objective = objective._replace(pricer=fourier.replace(tolerance=tolerance))
        minimum = _continued(objective, minimum, optimizer, iterations)
        settings = dataclasses.replace(settings, tolerance=tolerance)

    if not np.isfinite(vols).any():
        raise ValueError(
            f"calibrate: no quote can be priced at {fitted}; start elsewhere, or change the bounds"
        )
    doubts = (
        *diagnosis.doubts(objective, minimum, fitted, table, settings),
        *_unresolved(table, vol_errors if simulated else np.maximum(vol_errors, gaps)),
    )
    for doubt in doubts:
        warnings.warn(f"calibrate: {doubt}", AccuracyWarning, stacklevel=2)
    return Fit(
        model=fitted,
        market=market,
        rmse=float(np.sqrt(np.mean((vols - table["market_vol"].to_numpy()) ** 2))),
        as_of=as_of,
        quotes=table.assign(model_vol=vols),
        converged=minimum.converged,
        losses=np.array(minimum.losses),
        active_bounds=diagnosis.active_bounds(objective, minimum, settings),
        standard_errors=diagnosis.standard_errors(objective, minimum),
        warnings=doubts,
        settings=settings,
    )


def _continued(objective: Objective, earlier: Minimum, optimizer: Any, iterations: int) -> Minimum:
    later = minimise(objective, earlier.point, optimizer, max(iterations + 1 - len(earlier.losses), 0))
    return later._replace(losses=earlier.losses + later.losses[1:])


def _unresolved(quotes: pd.DataFrame, vol_errors: np.ndarray) -> Iterator[str]:
    doubtful = quotes[~(vol_errors < _RESOLVED)]
    if len(doubtful):
        yield (
            f"{len(doubtful)} of the model's prices are too small or too inexact to give a vol to {_RESOLVED}, "
            f"first at time {doubtful['time'].iloc[0]:.4g} and strike {doubtful['strike'].iloc[0]:g}; "
            "leave out quotes so far from the money"
        )


def _simulation_pricer(quotes: pd.DataFrame, method: Any, key: jax.Array | None) -> Any:
    if method is None:
        return None
    from jheston.calibration.simulation_pricer import simulation_pricer

    return simulation_pricer(quotes, method, key)


def _weights(weights: Any) -> str | tuple[float, ...]:
    try:
        return weights if isinstance(weights, str) else tuple(map(float, weights))
    except (TypeError, ValueError):
        raise ValueError(
            f"weights is {weights!r:.80}; it must be a rule's name, or a number for each quote"
        ) from None


def _check_search(starts: Any, iterations: Any, optimizer: Any, bounds: Any) -> None:
    for name, value, least in (("starts", starts, 1), ("max_iterations", iterations, 0)):
        if not isinstance(value, numbers.Integral) or int(value) < least:
            raise ValueError(f"{name} is {value!r}; it must be a whole number, at least {least}")
    if optimizer is not None and not isinstance(optimizer, optax.GradientTransformation):
        raise ValueError(f"optimizer is {optimizer!r}; it must be an Optax optimiser, such as optax.lbfgs()")
    if not isinstance(bounds, Mapping | None):
        raise ValueError(f"bounds is {bounds!r}; it must be a dictionary of (lower, upper) by name")
