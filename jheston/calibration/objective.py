"""The loss that a calibration minimises, with its gradient and Gauss-Newton curvature.

The loss is ½ Σ wᵢ ρ(model volᵢ − market volᵢ) + ½ |penalties|², where ρ(r) is r², or with a robust scale s
the pseudo-Huber 2s²(√(1 + r²/s²) − 1).
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jheston.calibration.coordinates import Coordinates
from jheston.calibration.curve_penalties import curve_penalties
from jheston.calibration.settings import FitSettings
from jheston.calibration.targets import quote_weights
from jheston.compiling import Options
from jheston.models.base import Model
from jheston.record import Real, array_module

# The error charged for a quote with no model vol. No vol that can be computed is further off.
FAILED_ERROR = 100.0
# A vol that rounding moves by more than this is no excuse for stopping.
_MOST_ROUNDING = 1e-3

# From a model to the quotes' vols and their errors.
Checker = Callable[[Model], tuple[np.ndarray, np.ndarray]]


class Pricer(Protocol):
    """A pytree that prices the quotes. They come first and in order, padded to ``size``.

    ``finished`` is the smallest share of the loss that is worth another iteration, and ``converged`` the
    largest that may be left at a minimum.
    """

    finished: ClassVar[float]
    converged: ClassVar[float]
    compiler_options: ClassVar[Options]

    @property
    def size(self) -> int: ...

    def compile(self, function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
        """``function``, compiled in the way that suits this pricer for arguments like these."""

    def values(self, model: Model) -> jax.Array:
        """A number for each quote, such as its price, from which its vol follows."""

    def vols(self, values: jax.Array) -> jax.Array: ...

    def vols_and_slopes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The vols without their padding, and ∂vol/∂value."""

    def checker(self, like: Model) -> Checker:
        """What gives the reported vols, for models like this one."""


class Evaluation(NamedTuple):
    """The loss at a point. ``vols`` and their ``jacobian`` have a row per quote.

    ``noise`` is how far the rounding of prices may move ``value``.
    """

    value: Real
    noise: Real
    grad: Real
    curvature: Real
    hinges: Real
    vols: Real
    jacobian: Real


class Objective(NamedTuple):
    """Everything that the loss depends on, as arrays: another chain or other settings compile nothing new."""

    pricer: Pricer
    coordinates: Coordinates
    market_vols: Real
    weights: Real
    inverse_scale: Real
    smoothing: Real
    admissibility: Real
    pull: Real
    anchor: Real

    @classmethod
    def of(cls, pricer: Pricer, model: Model, quotes: pd.DataFrame, settings: FitSettings) -> Self:
        coordinates = Coordinates.of(model, settings)
        market_vols, weights = np.zeros((2, pricer.size))
        market_vols[: len(quotes)] = quotes["market_vol"].to_numpy()
        weights[: len(quotes)] = quote_weights(quotes, settings.weights)[0]
        return cls(
            pricer,
            coordinates,
            market_vols,
            weights,
            inverse_scale=np.float64(1 / (settings.robust or np.inf)),
            smoothing=np.float64(settings.smoothing),
            admissibility=np.float64(settings.admissibility),
            pull=np.where(coordinates.lower < coordinates.upper, float(settings.pull), 0.0),
            anchor=coordinates.point(settings.anchor or model),
        )

    def loss(self, point: Real) -> jax.Array:
        values, penalties, _ = self._outputs(point)
        return self._value(self.pricer.vols(values), penalties)

    def errors(self, vols: Real) -> tuple[Real, Real]:
        """Each quote's error, and the factor by which the robust loss discounts it."""
        xp = array_module(vols, self.market_vols)
        errors = xp.where(
            xp.isfinite(vols), xp.minimum(vols - self.market_vols[: len(vols)], FAILED_ERROR), FAILED_ERROR
        )
        return errors, 1 / xp.sqrt(1 + (errors * self.inverse_scale) ** 2)

    def _outputs(self, point: Real) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The pricer's values, the penalties' residuals, and those that count only where positive."""
        model = self.coordinates.model(point)
        roughness, hinges = curve_penalties(model, self.smoothing, self.admissibility)
        penalties = jnp.concatenate(
            [self.pull * (point - self.anchor), roughness, jnp.where(hinges > 0, hinges, 0)]
        )
        return self.pricer.values(model), penalties, hinges

    def _value(self, vols: Real, penalties: Real) -> Real:
        errors, discount = self.errors(vols)
        return (
            self.weights[: len(vols)] * errors**2 * discount / (1 + discount)
        ).sum() + penalties @ penalties / 2


def evaluate(objective: Objective, point: np.ndarray) -> Evaluation:
    """Only the pricing is compiled. NumPy does the rest in less time than the padding would take."""
    derivatives = objective.pricer.compile(differentiate, objective, point)(objective, point)
    (jacobian, slopes, hinge_slopes), (values, penalties, hinges) = jax.tree.map(
        lambda array: np.asarray(array, dtype=float), derivatives
    )
    vols, per_value = objective.pricer.vols_and_slopes(values)
    errors, discount = objective.errors(vols)
    jacobian = jacobian[: len(vols)] * per_value[:, None]
    jacobian = np.where((errors < FAILED_ERROR)[:, None] & np.isfinite(jacobian), jacobian, 0)
    weighted = jacobian.T * (objective.weights[: len(vols)] * discount)
    rounding = np.fmin(16 * np.finfo(derivatives[1][0].dtype).eps * per_value, _MOST_ROUNDING)
    return Evaluation(
        value=objective._value(vols, penalties),
        noise=(objective.weights[: len(vols)] * discount * np.abs(errors) * rounding)[vols > 0].sum(),
        grad=np.einsum("pq,q", weighted, errors) + penalties @ slopes,
        curvature=np.einsum("pq,qr", weighted, jacobian) + slopes.T @ slopes,
        hinges=np.column_stack([hinges, hinge_slopes]),
        vols=vols,
        jacobian=jacobian,
    )


def differentiate(objective: Objective, point: jax.Array) -> Any:
    return jax.jacfwd(lambda x: (objective._outputs(x),) * 2, has_aux=True)(point)
