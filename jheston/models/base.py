"""What every model tells the methods."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import ClassVar, Self

import jax
import numpy as np

from jheston.dynamics import Factor, LeveragedVariance, LocalVariance
from jheston.models.forward_variance import ForwardVariance
from jheston.models.parameter import Parameter
from jheston.models.transform import Request, Transform, closed_form
from jheston.numerics.elementary import safe_sqrt
from jheston.record import Real, Record, Rule
from jheston.schemes.base import Scheme, correlation_rule


class Model(Record):
    """The base of every model: the parameters of the asset's dynamics under the pricing measure.

    A subclass declares its parameters as fields, with ``extending.number``. One named ``rho`` must be the
    correlation of the asset with its variance. Each hook is optional, and what needs a missing one is
    refused: ``default_scheme`` gives simulation, ``log_characteristic`` Fourier prices, ``shift_vol``
    vega, and ``calibrated`` calibration.

    Attributes:
        calibrated: A class attribute, with an ``extending.Parameter`` for each name that ``calibrate``
            fits. It holds the others at their starting values.
    """

    calibrated: ClassVar[Mapping[str, Parameter]] = {}

    # For a transform that is solved for: the default tolerance, and the finest ``Request.level``.
    _fourier_tolerance: ClassVar[float] = 1e-10
    _finest_level: ClassVar[int] = 0
    # Parameters with hundreds of entries, which its own scheme reads in its coefficients alone.
    _tables: ClassVar[tuple[str, ...]] = ()

    def parameters(self) -> dict[str, Real]:
        """The model's numbers by name, without those that are left out."""
        names = (field.name for field in dataclasses.fields(self) if not field.metadata.get("static"))
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def with_parameters(self, parameters: dict[str, Real]) -> Self:
        """A copy with some of ``parameters()`` changed. Unlike ``replace``, it checks nothing."""
        return self._unchecked(**parameters)

    def default_scheme(self) -> Scheme:
        """The scheme that steps the model when a method names none."""
        raise ValueError(f"{type(self).__name__} has no default scheme; define default_scheme, or name one")

    def shift_vol(self, shift: Real) -> Self:
        """The model with today's volatility raised by ``shift``: the direction of vega."""
        return self

    @property
    def has_vega(self) -> bool:
        """Whether the model defines ``shift_vol``, without which vega, vanna and volga are refused."""
        return type(self).shift_vol is not Model.shift_vol

    def log_characteristic(self, u: jax.Array, time: Real) -> jax.Array:
        """ln E exp(iu·ln(S/F)), less what ``factors()`` add, for −1 < Im u < 0 and a positive ``time``.

        The two broadcast. A subclass that changes its parent's dynamics must replace it, or set it to None.
        """
        raise self._lacks("log_characteristic")

    def expected_variance(self, time: Real) -> jax.Array:
        """E V(t), the mean of the instantaneous variance, which leaves out ``factors()``."""
        raise self._lacks("expected_variance")

    def expected_total_variance(self, time: Real) -> jax.Array:
        """The integral of ``expected_variance`` from 0 to ``time``."""
        raise self._lacks("expected_total_variance")

    def factors(self) -> tuple[Factor, ...]:
        """Parts that are independent of the variance, such as jumps, which every method adds to it."""
        return ()

    @classmethod
    def guess(cls, times: np.ndarray, vols: np.ndarray, skews: np.ndarray) -> dict[str, float]:
        """Starting values for ``calibrate``, from each expiry's vol and ∂vol/∂ln(strike) at the money."""
        return {}

    def _lacks(self, hook: str) -> ValueError:
        return ValueError(f"{type(self).__name__} does not define {hook}")

    @property
    def _has_transform(self) -> bool:
        formula, transform = type(self).log_characteristic, type(self)._transform
        return formula is not None and (formula, transform) != (Model.log_characteristic, Model._transform)

    @property
    def _has_forward_equation(self) -> bool:
        """Whether that, and not a transform, prices its vanillas."""
        return False

    def _transform(self, request: Request) -> Transform:
        return closed_form(request, self.log_characteristic)

    @property
    def _variance_curve(self) -> ForwardVariance | None:
        """The curve whose values are the parameter ``forward_variance``."""
        return None

    def _with_variance_curve(self, curve: ForwardVariance) -> Self:
        return self._unchecked(forward_variance=curve)

    @property
    def _variance_correlation(self) -> Real | None:
        return self.parameters().get("rho")

    @property
    def _own_nodes(self) -> Real:
        """The grid, from time 0, that it was calibrated on and is simulated on. None if any will do."""
        return None

    def _loadings(self) -> jax.Array | None:
        """For several assets, each one's exposure to the normal variate that schemes keep back."""
        return None

    def _smoothing_range(self) -> Iterator[Rule]:
        """Where the asset has noise of its own, which smoothing integrates out."""
        if (rho := self._variance_correlation) is not None:
            yield correlation_rule(rho)


def scheme_for(model: Model, scheme: Scheme | None) -> Scheme:
    """``scheme``, or the model's own, in the form that steps the model."""
    scheme = model.default_scheme() if scheme is None else scheme
    name = type(scheme).__name__
    if not isinstance(model, scheme.models):
        raise ValueError(
            f"scheme is {name}, which cannot step {type(model).__name__}; {_remedy(model, scheme)}"
        )
    if not scheme.weak_order > 0:
        raise ValueError(f"{name} must declare a weak_order above 0, from which its steps and bias follow")
    return scheme._for_model(model)


def _remedy(model: Model, scheme: Scheme) -> str:
    if isinstance(model, LocalVariance | LeveragedVariance):
        return "leave scheme out"
    own = None if type(model).default_scheme is Model.default_scheme else type(model.default_scheme())
    if own is None or own is type(scheme):
        return "use one that lists the model's class in its attribute models"
    return "use Euler, or leave scheme out" if own.__name__.startswith("_") else f"use {own.__name__}"


def smooth_scheme(model: Model, scheme: Scheme | None) -> Scheme:
    """The same, with the default in its form that is smooth in the noise and in the parameters."""
    chosen = scheme_for(model, scheme)
    return chosen._smooth_form() if scheme is None else chosen


def shift_variance(variance: Real, shift: Real) -> jax.Array:
    """(√variance + shift)², written to return ``variance`` itself, and its derivative, at no shift."""
    return variance + shift * (2 * safe_sqrt(variance) + shift)
