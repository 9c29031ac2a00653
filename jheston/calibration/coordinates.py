"""The box that the optimiser moves in: every point of it is a valid model."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from jheston.calibration.settings import Settings, is_number
from jheston.models.base import Model
from jheston.record import Real, array_module

# On real surfaces kappa often runs to 0 with this product held, so the product stands in for theta.
DRIFT = "kappa*theta"
_LEAST_KAPPA = 1e-3


class _Axis(NamedTuple):
    """Default bounds, and the coordinate: ln(value + offset), or value / unit where there is no offset."""

    lower: float
    upper: float
    offset: float | None = None
    unit: float = 1.0


# A unit of any coordinate is a large move. `pull` is measured in them, so saved fits depend on the
# offsets and units.
_AXES = {
    "v0": _Axis(1e-5, 25.0, offset=1e-3),
    "kappa": _Axis(0.0, 100.0, offset=1.0),
    "theta": _Axis(0.0, 25.0, offset=1e-2),
    DRIFT: _Axis(0.0, 100.0, offset=1e-2),
    "sigma": _Axis(1e-3, 20.0, offset=0.05),
    "rho": _Axis(-0.999, 0.999, unit=0.5),
    "hurst": _Axis(0.01, 0.5, unit=0.25),
    "forward_variance": _Axis(1e-5, 25.0, offset=1e-3),
    "jump_intensity": _Axis(0.0, 25.0, offset=0.05),
    "jump_log_mean": _Axis(-2.0, 1.0, unit=0.2),
    "jump_log_std": _Axis(0.01, 2.0, offset=0.05),
}


class Coordinates(NamedTuple):
    """The map from a vector to a model. It is all arrays, so other bounds compile nothing new."""

    template: Model
    offset: Real
    unit: Real
    lower: Real
    upper: Real
    fits_drift: Real

    @classmethod
    def of(cls, model: Model, settings: Settings) -> Self:
        """Coordinates for models shaped like this one, which also gives the fixed values."""
        fits_drift = DRIFT in settings.bounds
        axes = [_AXES[name] for name in entry_names(model, settings)]
        offset = np.array([axis.offset or 0.0 for axis in axes])
        unbounded = cls(
            model, offset, np.array([axis.unit for axis in axes]), None, None, np.bool_(fits_drift)
        )
        lower, upper = map(unbounded._encode, _limits(model, settings))
        return unbounded._replace(lower=lower, upper=upper)

    def model(self, point: Real) -> Model:
        xp = array_module(point)
        parameters = split(self.template, self._decode(point))
        if "theta" in parameters:
            parameters["theta"] = parameters["theta"] / xp.where(self.fits_drift, parameters["kappa"], 1)
        return self.template.with_parameters(parameters)

    def point(self, model: Model) -> np.ndarray:
        """The model's coordinates, which may lie outside the box."""
        parameters = model.parameters()
        if self.fits_drift:
            parameters["theta"] = parameters["theta"] * max(parameters["kappa"], _LEAST_KAPPA)
        return self._encode(join(parameters))

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """∂(parameter)/∂(coordinate), a row each, by the complex step: exact, with nothing to compile."""
        return (
            np.imag([join(self.model(point + 1e-30j * axis).parameters()) for axis in np.eye(len(point))])
            * 1e30
        )

    def checked_model(self, point: np.ndarray, settings: Settings) -> Model:
        """The model at a point, with fixed values and active bounds exact rather than rounded."""
        lower, upper = _limits(self.template, settings)
        values = np.select([point <= self.lower, point >= self.upper], [lower, upper], self._decode(point))
        parameters = split(self.template, np.clip(values, lower, upper))
        if self.fits_drift:
            parameters["theta"] = parameters["theta"] / parameters["kappa"]
        return with_parameters(self.template, parameters)

    def _encode(self, values: np.ndarray) -> np.ndarray:
        logarithmic = self.offset > 0
        return np.where(
            logarithmic, np.log(np.where(logarithmic, values + self.offset, 1)), values / self.unit
        )

    def _decode(self, point: Real) -> Real:
        xp = array_module(point)
        return xp.where(self.offset > 0, xp.exp(point) - self.offset, point * self.unit)


def entry_names(model: Model, settings: Settings) -> list[str]:
    """The name of each coordinate. A curve's name appears once for each of its values."""
    names = [name for name, value in _ordered(model.parameters()) for _ in range(np.size(value))]
    return [DRIFT if name == "theta" and DRIFT in settings.bounds else name for name in names]


def join(parameters: Mapping[str, Any]) -> np.ndarray:
    return np.concatenate([np.ravel(value) for _, value in _ordered(parameters)])


def split(model: Model, vector: Real) -> dict[str, Real]:
    """The inverse of ``join``, for parameters shaped like the model's."""
    parameters, start = {}, 0
    for name, like in _ordered(model.parameters()):
        parameters[name] = vector[start : start + np.size(like)] if np.ndim(like) else vector[start]
        start += np.size(like)
    return parameters


def with_parameters(model: Model, parameters: Mapping[str, Any]) -> Model:
    """A checked copy of the model, with some of ``model.parameters()`` changed."""
    changes = dict(parameters)
    if "forward_variance" in changes:
        changes["forward_variance"] = vars(model)["forward_variance"].replace(
            values=changes["forward_variance"]
        )
    return model.replace(**changes)


def resolve_bounds(
    model: Model, fixed: tuple[str, ...], given: Mapping[str, Any]
) -> dict[str, tuple[float, float]]:
    """The range of every free parameter: the user's, checked, or else the default."""
    parameters = model.parameters()
    free = [name for name in parameters if name not in fixed]
    if "theta" in free and "theta" not in given and ("kappa" in free or parameters["kappa"] >= _LEAST_KAPPA):
        free[free.index("theta")] = DRIFT
    for name in given:
        if name not in free:
            raise ValueError(f"bounds names {name!r}; it must name free parameters: {', '.join(free)}")
    bounds = {name: _range(model, name, given.get(name, (None, None))) for name in free}
    if DRIFT in bounds and "kappa" in bounds:
        lower, upper = bounds["kappa"]
        if upper <= _LEAST_KAPPA:
            raise ValueError(
                f"bounds['kappa'] ends at {upper}; it must end above {_LEAST_KAPPA}, or fix kappa"
            )
        bounds["kappa"] = (max(lower, _LEAST_KAPPA), upper)
    return bounds


def _range(model: Model, name: str, given: Any) -> tuple[float, float]:
    refusal = (
        f"bounds[{name!r}] is {given!r}; it must be (lower, upper) with lower < upper, None for a default"
    )
    if not isinstance(given, tuple | list | np.ndarray) or len(given) != 2:
        raise ValueError(refusal)
    lower, upper = (
        default if end in (None, endless) else end
        for end, default, endless in zip(given, _AXES[name][:2], (-np.inf, np.inf), strict=True)
    )
    if not (is_number(lower) and is_number(upper) and lower < upper):
        raise ValueError(refusal)
    field = "theta" if name == DRIFT else name
    for end in {lower, upper} - set(_AXES[name][:2]):
        try:
            with_parameters(model, {field: np.full(np.shape(model.parameters()[field]), end)})
        except ValueError as error:
            raise ValueError(f"bounds[{name!r}] is {given!r}, outside the model's range. {error}") from None
    return float(lower), float(upper)


def _limits(model: Model, settings: Settings) -> np.ndarray:
    entries = zip(entry_names(model, settings), join(model.parameters()), strict=True)
    return np.array(
        [(value, value) if name in settings.fixed else settings.bounds[name] for name, value in entries]
    ).T


def _ordered(parameters: Mapping[str, Any]) -> list[tuple[str, Any]]:
    return [(name, parameters[name]) for name in _AXES if name in parameters]
