"""The model that a calibration starts from."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jheston.calibration.coordinates import Coordinates, join, with_parameters
from jheston.calibration.fit_format import MODELS
from jheston.models.base import Model
from jheston.models.bates import Bates
from jheston.models.forward_variance import ForwardVariance
from jheston.models.heston import Heston
from jheston.models.rough_heston import RoughHeston

# The same for every chain, so that another day's curve compiles nothing new.
KNOTS = 24

_JUMPS = {"jump_intensity": 0.2, "jump_log_mean": -0.1, "jump_log_std": 0.15}
_KAPPA, _RHO, _HURST = 1.5, 0.7, 0.3


def starting_model(given: Any, quotes: pd.DataFrame, *, curve: bool, jumps: bool) -> Model:
    """A guess from the quotes for a class, or the given model, with a curve and jumps added if asked."""
    kind = given if isinstance(given, type) else type(given)
    if kind not in MODELS.values():
        raise ValueError(
            f"model is {given!r:.80}; it must be Heston, RoughHeston or Bates (class or model), or a Fit"
        )
    if curve and kind is not RoughHeston:
        raise ValueError(
            f"curve is True for {kind.__name__}; it needs RoughHeston, where you can fix hurst at 0.5"
        )
    fields = _guess(quotes, rough=kind is RoughHeston) if given is kind else vars(given)
    if (jumps or kind is Bates) and fields.get("jump_intensity") is None:
        kind, fields = Bates if kind is Heston else kind, fields | _JUMPS
    if curve and fields.get("forward_variance") is None:
        times = knot_times(quotes)
        values = fields["theta"] + (fields["v0"] - fields["theta"]) * np.exp(-fields["kappa"] * times)
        fields = fields | {
            "v0": None,
            "theta": None,
            "forward_variance": ForwardVariance(times=times, values=values),
        }
    return kind(**fields)


def with_fixed(model: Model, fixed: Any) -> tuple[Model, tuple[str, ...]]:
    """The model with the values of ``fixed``, which is a mapping or a list of names, and those names."""
    if not isinstance(fixed, Mapping | list | tuple | set | str | None):
        raise ValueError(f"fixed is {fixed!r}; it must be a dictionary of values, or a list of names")
    names = [fixed] if isinstance(fixed, str) else list(fixed or ())
    known = list(model.parameters())
    for name in names:
        if name not in known:
            raise ValueError(
                f"fixed names {name!r}; it must name parameters of the model: {', '.join(known)}"
            )
    if isinstance(fixed, Mapping):
        curves = {name: value for name, value in fixed.items() if isinstance(value, ForwardVariance)}
        values = {name: value for name, value in fixed.items() if name not in curves}
        model = with_parameters(model.replace(**curves), values)
    return model, tuple(name for name in known if name in names)


def on_new_knots(model: Model, quotes: pd.DataFrame) -> Model:
    """An earlier fit's model, with any curve moved to knots that suit these quotes."""
    curve = vars(model).get("forward_variance")
    if curve is None:
        return model
    times = knot_times(quotes)
    return model.replace(
        forward_variance=curve.replace(times=times, values=np.interp(times, curve.times, curve.values))
    )


def knot_times(quotes: pd.DataFrame) -> np.ndarray:
    """From today to the last expiry, as dense as the expiries are."""
    # Two settlements on one date count once.
    times = np.unique(quotes["time"].to_numpy())
    times = np.append(0.0, times[np.diff(times, append=math.inf) > 0.5 / 365])
    return np.interp(np.linspace(0, len(times) - 1, KNOTS), np.arange(len(times)), times)


def starting_points(box: Coordinates, model: Model, quotes: pd.DataFrame, count: int) -> list[np.ndarray]:
    """The model's point, then others scattered round a guess from the quotes, the same on every run."""
    first = np.clip(box.point(model), box.lower, box.upper)
    if count == 1:
        return [first]
    parameters = model.parameters()
    guess = _guess(quotes, rough="hurst" in parameters) | _JUMPS
    centre = box.point(model.replace(**{name: guess[name] for name in guess.keys() & parameters.keys()}))
    # The quotes give the variance's level well, and the rest hardly at all.
    widths = {"v0": 0.2, "forward_variance": 0.0}
    spread = join({name: np.full(np.size(v), widths.get(name, 1.5)) for name, v in parameters.items()})
    lower, upper = (np.clip(centre + side * spread, box.lower, box.upper) for side in (-1, 1))
    return [first, *np.random.default_rng(0).uniform(lower, upper, (count - 1, len(first)))]


def _guess(quotes: pd.DataFrame, rough: bool) -> dict[str, Any]:
    """Variances from the ends of the term structure, and ρσ from the skews to first order in σ."""
    times, vols, skews = _at_the_money(quotes)
    v0, theta = vols[0] ** 2, 1.25 * vols[-1] ** 2
    alpha = _HURST + 0.5 if rough else 1.0
    response = times ** (alpha - 1) / (2 * math.gamma(alpha + 2) * (1 + _KAPPA * times**alpha / (alpha + 2)))
    rho_sigma = float(np.median(skews * vols / response))
    sigma = min(max(abs(rho_sigma) / _RHO, vols[0]), 10 * vols[0])
    guess = {
        "v0": v0,
        "kappa": _KAPPA,
        "theta": theta,
        "sigma": sigma,
        "rho": np.clip(rho_sigma / sigma, -_RHO, _RHO),
    }
    return guess | ({"hurst": _HURST} if rough else {})


def _at_the_money(quotes: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each expiry's time, vol and skew, from a line through the quotes near the forward."""
    time, vol = quotes["time"].to_numpy(), quotes["market_vol"].to_numpy()
    moneyness = np.log(quotes["strike"].to_numpy() / quotes["forward"].to_numpy())
    times, expiry = np.unique(time, return_inverse=True)
    nearness = 1 / (1 + moneyness**2 / (vol**2 * time)) ** 2

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(expiry, nearness * values) / np.bincount(expiry, nearness)

    centred = moneyness - mean(moneyness)[expiry]
    skews = mean(centred * vol) / (mean(centred**2) + 1e-12)
    return times, np.clip(mean(vol) - skews * mean(moneyness), mean(vol) / 2, mean(vol) * 2), skews
