"""The model that a calibration starts from."""

import dataclasses
import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jheston.calibration.coordinates import Coordinates, join, with_parameters
from jheston.models.base import Model
from jheston.models.bates import Bates
from jheston.models.forward_variance import ForwardVariance
from jheston.models.heston import Heston
from jheston.models.mean_reversion import JUMP_PARAMETERS
from jheston.models.rough_heston import RoughHeston

# The same for every chain, so that another day's curve compiles nothing new.
KNOTS = 24


def starting_model(given: Any, quotes: pd.DataFrame, *, curve: bool, jumps: bool, fixed: Any = None) -> Model:
    """A guess from the quotes for a class, or the given model, with a curve and jumps added if asked."""
    kind = given if isinstance(given, type) else type(given)
    if not issubclass(kind, Model):
        raise ValueError(f"model is {given!r:.80}; it must be a model, its class such as Heston, or a Fit")
    if curve and not issubclass(kind, RoughHeston):
        raise ValueError(
            f"curve is True for {kind.__name__}; it needs RoughHeston, where you can fix hurst at 0.5"
        )
    fields = _guessed_fields(kind, quotes, fixed) if given is kind else vars(given)
    if jumps and fields.get("jump_intensity") is None:
        kind = Bates if kind is Heston else kind
        if not JUMP_PARAMETERS.keys() <= kind.calibrated.keys():
            raise ValueError(f"jumps is True, but {kind.__name__} has none; use Bates or RoughHeston")
        fields = fields | {name: kind.calibrated[name].start for name in JUMP_PARAMETERS}
    if curve and fields.get("forward_variance") is None:
        times = knot_times(quotes)
        values = fields["theta"] + (fields["v0"] - fields["theta"]) * np.exp(-fields["kappa"] * times)
        fields = fields | {
            "v0": None,
            "theta": None,
            "forward_variance": ForwardVariance(times=times, values=values),
        }
    return kind(**fields)


def with_fixed(model: Model, fixed: Any, bounded: Collection[str]) -> tuple[Model, tuple[str, ...]]:
    """The model with the values of ``fixed``, a mapping or a list of names, and every name that is held.

    Besides those, a parameter that the model does not offer for fitting is held, unless it is ``bounded``.
    """
    if not isinstance(fixed, Mapping | list | tuple | set | str | None):
        raise ValueError(f"fixed is {fixed!r}; it must be a dictionary of values, or a list of names")
    names, known = _names(fixed), list(model.parameters())
    for name in names:
        if name not in known:
            raise ValueError(
                f"fixed names {name!r}; it must name parameters of the model: {', '.join(known)}"
            )
    if isinstance(fixed, Mapping):
        curves = {name: value for name, value in fixed.items() if isinstance(value, ForwardVariance)}
        values = {name: value for name, value in fixed.items() if name not in curves}
        model = with_parameters(model.replace(**curves), values)
    offered = {name for name, search in model.calibrated.items() if not search.held}.union(bounded)
    if offered.isdisjoint(known):
        raise ValueError(
            f"{type(model).__name__} has no parameter to fit; list some in its attribute calibrated, "
            "or give them bounds"
        )
    return model, tuple(name for name in known if name in names or name not in offered)


def assumptions(given: Any, start: Model, fixed: Any, held: tuple[str, ...]) -> Iterator[str]:
    """A warning of any values that were neither given nor fitted."""
    assumed = [name for name in held if name not in _names(fixed) and name in start.calibrated]
    if assumed and isinstance(given, type):
        values = ", ".join(f"{name}={start.parameters()[name]}" for name in assumed)
        yield (
            f"the quotes cannot identify some parameters, so typical values were assumed: {values}; "
            "give your own in fixed, or free them with bounds"
        )


def on_new_knots(model: Model, quotes: pd.DataFrame) -> Model:
    """An earlier fit's model, with any curve moved to knots that suit these quotes."""
    curve = model._variance_curve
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
    guess = _guess(type(model), quotes)
    centre = box.point(
        model.with_parameters(
            {
                name: np.full(np.shape(parameters[name]), guess[name])
                for name in guess.keys() & parameters.keys()
            }
        )
    )
    # The quotes give the variance's level well, and the rest hardly at all.
    widths = {"v0": 0.2, "forward_variance": 0.0}
    spread = join(model, {name: np.full(np.size(v), widths.get(name, 1.5)) for name, v in parameters.items()})
    lower, upper = (np.clip(centre + side * spread, box.lower, box.upper) for side in (-1, 1))
    return [first, *np.random.default_rng(0).uniform(lower, upper, (count - 1, len(first)))]


def _names(fixed: Any) -> list[str]:
    return [fixed] if isinstance(fixed, str) else list(fixed or ())


def _guess(kind: type[Model], quotes: pd.DataFrame) -> dict[str, Any]:
    declared = {name: search.start for name, search in kind.calibrated.items() if search.start is not None}
    return declared | kind.guess(*_at_the_money(quotes))


def _guessed_fields(kind: type[Model], quotes: pd.DataFrame, fixed: Any) -> dict[str, Any]:
    """The constructor's keywords. An optional part, such as jumps, stays out unless ``guess`` has it."""
    known = {**(fixed if isinstance(fixed, Mapping) else {}), **_guess(kind, quotes)}
    fields = kind.guess(*_at_the_money(quotes))
    for field in dataclasses.fields(kind):
        if field.name in known and field.default is not None:
            fields = fields | {field.name: known[field.name]}
        elif field.default is field.default_factory is dataclasses.MISSING:
            raise ValueError(
                f"{kind.__name__} has no starting value for {field.name}; start from a model, give it in "
                "fixed, or declare its start in the attribute calibrated"
            )
    return fields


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
