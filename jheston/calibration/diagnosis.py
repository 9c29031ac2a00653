"""What a minimum says about the parameters: bounds, standard errors, and reasons for doubt."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jheston.calibration.coordinates import entry_names, split
from jheston.calibration.curve_penalties import is_admissible, shortfall
from jheston.calibration.minimum import Minimum, pinned
from jheston.calibration.objective import Evaluation, Objective
from jheston.calibration.settings import FitSettings
from jheston.models.base import Model
from jheston.models.parameter import DRIFT

# A parameter is not identified if a large move, with the others refitted, shifts the vols by less than this.
_UNNOTICED_VOL = 2e-5
# How far out a reported vol may be, and simulated vols on average.
_RESOLVED_VOL, _SIMULATED_VOL = 1e-3, 5e-3
_TERM_STRUCTURE = {"v0", "kappa", "theta", "hurst", "forward_variance"}


def active_bounds(objective: Objective, minimum: Minimum, settings: FitSettings) -> dict[str, str]:
    box, names = objective.coordinates, _labels(objective, settings)
    on_bound = (box.lower < box.upper) & ((minimum.point <= box.lower) | (minimum.point >= box.upper))
    return {
        names[i]: "lower" if minimum.point[i] <= box.lower[i] else "upper" for i in np.flatnonzero(on_bound)
    }


def standard_errors(objective: Objective, minimum: Minimum) -> dict[str, Any]:
    """White's sandwich estimate, which holds for any weights and for the robust loss."""
    box, at, point = objective.coordinates, minimum.evaluation, minimum.point
    free = (box.lower < point) & (point < box.upper)
    errors, discount = objective.errors(at.vols)
    weights, jacobian = objective.weights[: len(errors)] * discount, at.jacobian[:, free]
    curvature = at.curvature[np.ix_(free, free)] - jacobian.T * (weights * (1 - discount**2)) @ jacobian
    scores = jacobian.T * (weights * errors)
    count = np.count_nonzero(objective.weights)
    inflation = count / (count - free.sum()) if count > free.sum() else np.nan
    influence = box.slopes(point)[free].T @ np.linalg.pinv(curvature, hermitian=True)
    variances = inflation * np.einsum("ij,jk,ik->i", influence, scores @ scores.T, influence)
    known = free & ~unidentified(objective, minimum.point, minimum.evaluation)
    by_name = split(box.template, np.where(known, np.sqrt(np.abs(variances)), np.nan))
    return {name: error if np.ndim(error) else float(error) for name, error in by_name.items()}


def doubts(
    objective: Objective, minimum: Minimum, model: Model, quotes: pd.DataFrame, settings: FitSettings
) -> Iterator[str]:
    """Reasons not to trust the fit, each with what to do about it."""
    names = [name.replace(DRIFT, "theta") for name in entry_names(model, settings)]
    loose = list(dict.fromkeys(np.array(names)[unidentified(objective, minimum.point, minimum.evaluation)]))
    times, vols = quotes["time"].to_numpy(), quotes["market_vol"].to_numpy()
    one_expiry = np.ptp(times) < 1 / 365
    over_time = [
        name for name in dict.fromkeys(names) if name in _TERM_STRUCTURE and name not in settings.fixed
    ]
    if one_expiry and not settings.pull and len(over_time) > 1:
        loose = list(dict.fromkeys(over_time + loose))
    if loose:
        cause = (
            " (they have one expiry)"
            if one_expiry
            else " (the surface is flat)"
            if np.ptp(vols) < 1e-3
            else ""
        )
        yield (
            f"the quotes{cause} do not identify {', '.join(loose)}: other values fit as well, "
            "and may price other contracts differently; fix some parameters, or pull towards an earlier fit"
        )
    if (curve := model._variance_curve) is not None and not is_admissible(model):
        time = curve.times[1:][shortfall(model).argmax()]
        yield (
            f"the forward variance curve falls too fast near {time:.3g} years for a positive variance, "
            "so simulation will not agree with Fourier prices; raise smoothing"
        )


def pricing_doubts(
    model: Model,
    quotes: pd.DataFrame,
    vols: np.ndarray,
    errors: np.ndarray,
    searched: np.ndarray,
    settings: FitSettings,
) -> Iterator[str]:
    """Reasons not to trust the reported vols, given their errors and the vols that the search saw."""
    gaps = np.abs(vols - searched)
    doubtful = quotes[~((errors if settings.method else np.maximum(errors, gaps)) < _RESOLVED_VOL)]
    if len(doubtful):
        yield (
            f"{len(doubtful)} model prices are too small or inexact to give a vol to {_RESOLVED_VOL}, "
            f"first at time {doubtful['time'].iloc[0]:.4g} and strike {doubtful['strike'].iloc[0]:g}; "
            "leave out quotes so far from the money"
        )
    if settings.method and not (gap := np.sqrt(np.mean(gaps**2))) < _SIMULATED_VOL:
        check = "Fourier's" if model._has_transform else "those of a finer simulation"
        yield f"the simulated vols differ from {check} by {gap:.2g} in RMS; use more paths or steps"


def unidentified(objective: Objective, point: np.ndarray, at: Evaluation) -> np.ndarray:
    # A bound that the loss presses against identifies its parameter.
    pressed = pinned(objective, point, at.grad) & (np.abs(at.grad) > _UNNOTICED_VOL**2)
    movable = (objective.coordinates.lower < objective.coordinates.upper) & ~pressed
    eigenvalues, vectors = np.linalg.eigh(at.curvature[np.ix_(movable, movable)])
    loose = np.zeros(len(movable), dtype=bool)
    loose[movable] = vectors**2 @ (1 / np.maximum(eigenvalues, 1e-3 * _UNNOTICED_VOL**2)) > _UNNOTICED_VOL**-2
    return loose


def _labels(objective: Objective, settings: FitSettings) -> list[str]:
    names = entry_names(objective.coordinates.template, settings)
    return [
        f"{name}[{i - names.index(name)}]" if names.count(name) > 1 else name for i, name in enumerate(names)
    ]
