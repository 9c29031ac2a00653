"""The box that the optimiser moves in: every point of it is a valid model."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from jheston.calibration.settings import FitSettings, is_number
from jheston.models.base import Model
from jheston.models.parameter import DRIFT, Parameter
from jheston.record import Real, array_module

_LEAST_KAPPA = 1e-3


class Coordinates(NamedTuple):
    """The map from a vector to a model. It is all arrays, so other bounds compile nothing new."""

    template: Model
    offset: Real
    unit: Real
    lower: Real
    upper: Real
    fits_drift: Real

    @classmethod
    def of(cls, model: Model, settings: FitSettings) -> Self:
        """Coordinates for models shaped like this one, which also gives the fixed values."""
        fits_drift = DRIFT in settings.bounds
        axes = [_axis(model, name, settings) for name in entry_names(model, settings)]
        offset = np.array([axis.offset or 0.0 for axis in axes])
        unbounded = cls(
            model, offset, np.array([axis.unit for axis in axes]), None, None, np.bool_(fits_drift)
        )
        lower, upper = map(unbounded._encode, _limits(model, settings))
        return unbounded._replace(lower=lower, upper=upper)

    def model(self, point: Real) -> Model:
        xp = array_module(point)
        parameters = split(self.template, self._decode(point))
        if "theta" in parameters and DRIFT in self.template.calibrated:
            parameters["theta"] = parameters["theta"] / xp.where(self.fits_drift, parameters["kappa"], 1)
        return self.template.with_parameters(parameters)

    def point(self, model: Model) -> np.ndarray:
        """The model's coordinates, which may lie outside the box."""
        parameters = model.parameters()
        if self.fits_drift:
            parameters["theta"] = parameters["theta"] * max(parameters["kappa"], _LEAST_KAPPA)
        return self._encode(join(model, parameters))

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """∂(parameter)/∂(coordinate), a row each, by the complex step: exact, with nothing to compile."""
        return (
            np.imag(
                [
                    join(self.template, self.model(point + 1e-30j * axis).parameters())
                    for axis in np.eye(len(point))
                ]
            )
            * 1e30
        )

    def checked_model(self, point: np.ndarray, settings: FitSettings) -> Model:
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


def entry_names(model: Model, settings: FitSettings) -> list[str]:
    """The name of each coordinate. A curve's name appears once for each of its values."""
    names = [name for name, value in model.parameters().items() for _ in range(np.size(value))]
    return [DRIFT if name == "theta" and DRIFT in settings.bounds else name for name in names]


def join(model: Model, parameters: Mapping[str, Any]) -> np.ndarray:
    """Values for some or all of the model's parameters as one vector, in the model's order."""
    return np.concatenate([np.ravel(parameters[name]) for name in model.parameters() if name in parameters])


def split(model: Model, vector: Real) -> dict[str, Real]:
    """The inverse of ``join``, for parameters shaped like the model's."""
    parameters, start = {}, 0
    for name, like in model.parameters().items():
        parameters[name] = (
            vector[start : start + np.size(like)].reshape(np.shape(like)) if np.ndim(like) else vector[start]
        )
        start += np.size(like)
    return parameters


def with_parameters(model: Model, parameters: Mapping[str, Any]) -> Model:
    """A checked copy of the model, with some of ``model.parameters()`` changed."""
    changes = dict(parameters)
    if "forward_variance" in changes and (curve := model._variance_curve) is not None:
        changes["forward_variance"] = curve.replace(values=changes["forward_variance"])
    return model.replace(**changes)


def resolve_bounds(
    model: Model, fixed: tuple[str, ...], given: Mapping[str, Any]
) -> dict[str, tuple[float, float]]:
    """The range of every free parameter: the user's, checked, or else the default."""
    parameters = model.parameters()
    free = [name for name in parameters if name not in fixed]
    by_product = DRIFT in model.calibrated and "theta" in free and "theta" not in given
    if by_product and ("kappa" in free or parameters["kappa"] >= _LEAST_KAPPA):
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
    declared = model.calibrated.get(name)
    defaults = (None, None) if declared is None else (declared.lower, declared.upper)
    lower, upper = (
        default if end in (None, endless) else end
        for end, default, endless in zip(given, defaults, (-np.inf, np.inf), strict=True)
    )
    if lower is None or upper is None:
        raise ValueError(f"bounds[{name!r}] is {given!r}; it needs both ends, as the model declares none")
    if not (is_number(lower) and is_number(upper) and lower < upper):
        raise ValueError(refusal)
    field = "theta" if name == DRIFT else name
    for end in {lower, upper} - set(defaults):
        try:
            with_parameters(model, {field: np.full(np.shape(model.parameters()[field]), end)})
        except ValueError as error:
            raise ValueError(f"bounds[{name!r}] is {given!r}, outside the model's range. {error}") from None
    if declared is not None and declared.offset is not None and lower <= -declared.offset:
        raise ValueError(f"bounds[{name!r}] is {given!r}; it must start above {-declared.offset}")
    return float(lower), float(upper)


def _limits(model: Model, settings: FitSettings) -> np.ndarray:
    entries = zip(entry_names(model, settings), join(model, model.parameters()), strict=True)
    return np.array(
        [(value, value) if name in settings.fixed else settings.bounds[name] for name, value in entries]
    ).T


def _axis(model: Model, name: str, settings: FitSettings) -> Parameter:
    """The model's own search for a parameter, or else a linear one across the bounds that it was given."""
    if name in model.calibrated:
        return model.calibrated[name]
    lower, upper = settings.bounds.get(name, (0.0, 4.0))
    return Parameter(lower=lower, upper=upper, unit=(upper - lower) / 4)
