"""The loss that a calibration minimises, with its gradient and Gauss-Newton curvature.

The loss is ½ Σ wᵢ ρ(model volᵢ − market volᵢ) + ½ |penalties|², where ρ(r) is r², or with a robust scale s
the pseudo-Huber 2s²(√(1 + r²/s²) − 1).
"""

from typing import ClassVar, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jheston.calibration.coordinates import Coordinates
from jheston.calibration.curve_penalties import curve_penalties
from jheston.calibration.settings import Settings
from jheston.calibration.targets import quote_weights
from jheston.models.base import Model
from jheston.record import Real, array_module

# The error charged for a quote with no model vol. No vol that can be computed is further off.
FAILED_ERROR = 100.0


class Pricer(Protocol):
    """A pytree that prices the quotes. Their vols come first and in order, padded to ``size``.

    ``precision`` is the smallest share of the loss that it is worth another iteration to remove.
    """

    precision: ClassVar[float]

    @property
    def size(self) -> int: ...

    def vols(self, model: Model) -> jax.Array: ...


class Evaluation(NamedTuple):
    """The loss at a point. ``vols`` and their ``jacobian`` are padded as the pricer pads them."""

    value: Real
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
    def of(cls, pricer: Pricer, model: Model, quotes: pd.DataFrame, settings: Settings) -> Self:
        coordinates = Coordinates.of(model, settings)
        market_vols, weights = np.zeros((2, pricer.size))
        market_vols[: len(quotes)] = quotes["market_vol"].to_numpy()
        weights[: len(quotes)] = quote_weights(quotes, settings.weights)[0]
        return cls(
            pricer,
            coordinates,
            market_vols,
            weights,
            *np.array([1 / (settings.robust or np.inf), settings.smoothing, settings.admissibility]),
            pull=np.where(coordinates.lower < coordinates.upper, float(settings.pull), 0.0),
            anchor=coordinates.point(settings.anchor or model),
        )

    def loss(self, point: Real) -> jax.Array:
        return self._value(*self._outputs(point)[:2])

    def errors(self, vols: Real) -> tuple[Real, Real]:
        """Each quote's error, and the factor by which the robust loss discounts it."""
        xp = array_module(vols, self.market_vols)
        errors = xp.where(xp.isfinite(vols), xp.minimum(vols - self.market_vols, FAILED_ERROR), FAILED_ERROR)
        return errors, 1 / xp.sqrt(1 + (errors * self.inverse_scale) ** 2)

    def _outputs(self, point: Real) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The vols, the penalties' residuals, and the hinges: those residuals that count only where positive."""
        model = self.coordinates.model(point)
        roughness, hinges = curve_penalties(model, self.smoothing, self.admissibility)
        penalties = jnp.concatenate(
            [self.pull * (point - self.anchor), roughness, jnp.where(hinges > 0, hinges, 0)]
        )
        return self.pricer.vols(model), penalties, hinges

    def _value(self, vols: jax.Array, penalties: jax.Array) -> jax.Array:
        errors, discount = self.errors(vols)
        return self.weights @ (errors**2 * discount / (1 + discount)) + penalties @ penalties / 2


def evaluate(objective: Objective, point: np.ndarray) -> Evaluation:
    return Evaluation(*(np.asarray(each, dtype=float) for each in _evaluate(objective, point)))


@jax.jit
def _evaluate(objective: Objective, point: jax.Array) -> Evaluation:
    (jacobian, slopes, hinge_slopes), (vols, penalties, hinges) = jax.jacfwd(
        lambda x: (objective._outputs(x),) * 2, has_aux=True
    )(point)
    errors, discount = objective.errors(vols)
    jacobian = jnp.where((errors < FAILED_ERROR)[:, None] & jnp.isfinite(jacobian), jacobian, 0)
    weighted = jacobian.T * (objective.weights * discount)
    grad, curvature = weighted @ errors + penalties @ slopes, weighted @ jacobian + slopes.T @ slopes
    hinges = jnp.column_stack([hinges, hinge_slopes])
    return Evaluation(objective._value(vols, penalties), grad, curvature, hinges, vols, jacobian)
