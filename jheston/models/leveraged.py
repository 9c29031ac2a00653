"""Local stochastic volatility: Heston or rough Heston, times a function of time and the asset."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from jheston.dynamics import LeveragedVariance
from jheston.models.base import Model
from jheston.models.forward_variance import ForwardVariance
from jheston.models.heston import Heston
from jheston.models.rough_heston import RoughHeston
from jheston.record import Real, Record, Rule, array_module, concrete_if_known, increasing, number
from jheston.schemes.base import Scheme
from jheston.schemes.leveraged import LeveragedStep


class Leverage(Record):
    """A table of L(t, k), where k = ln(S/F(t)): linear in k between knots, and flat beyond them.

    Attributes:
        times: When each row ends. The first starts today, and the last goes on for ever.
        log_moneyness: The knots in k, increasing.
        values: L, with a row for each time and a column for each knot.
        coarse_values: ``calibrate`` fits ``values`` for one step a row, and these for one step every two
            rows. The two give the leverage for a step of any length. Without them, ``values`` serves all.
    """

    times: Real = number(above=0, ndim=1)
    log_moneyness: Real = number(ndim=1)
    values: Real = number(above=0, ndim=2)
    coarse_values: Real = number(above=0, ndim=2, default=None)

    def _check_structure(self) -> None:
        times, knots, values = map(np.shape, (self.times, self.log_moneyness, self.values))
        if len(values) != 2 or 0 in values or (times, knots) != (values[:1], values[1:]):
            raise ValueError(
                f"Leverage: times has shape {times}, log_moneyness {knots} and values {values}; for n times "
                "and m knots they must be (n,), (m,) and (n, m)"
            )
        if self.coarse_values is not None and np.shape(self.coarse_values) != (values[0] / 2, values[1]):
            raise ValueError(
                f"Leverage: coarse_values has shape {np.shape(self.coarse_values)}; it must have a row for "
                f"every two of the {values[0]} times, and a column for each knot"
            )

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield increasing("times", self.times)
        yield increasing("log_moneyness", self.log_moneyness)

    def __repr__(self) -> str:
        return "Leverage({} times by {} knots)".format(*(np.shape(self.values) or "??")[-2:])


class Leveraged(Model, LeveragedVariance):
    """dS/S = (r − q)dt + L(t, k)·√V dZ, where V is ``model``'s variance and k = ln(S/F(t)).

    ``calibrate(..., leverage=True)`` finds the L that reprices the quotes. Its parameters and its vega are
    those of ``model``, with L held. L moves with the forward, so delta holds the smile fixed in moneyness.

    Attributes:
        model: A ``Heston`` or a ``RoughHeston``, with no jumps.
        leverage: L, as a ``Leverage``.
        mixing: The multiple of ``model.sigma`` that is used. At 0 the model is a local vol.
    """

    model: Heston | RoughHeston
    leverage: Leverage
    mixing: Real = number(at_least=0, default=1.0)

    def _check_structure(self) -> None:
        check_variance_model(self.model)
        if not isinstance(self.leverage, Leverage):
            raise ValueError(f"Leveraged: leverage is {self.leverage!r:.80}; it must be a Leverage")

    def parameters(self) -> dict[str, Real]:
        return self.model.parameters()

    def with_parameters(self, parameters: dict[str, Real]) -> Self:
        return self._unchecked(model=self.model.with_parameters(parameters))

    def default_scheme(self) -> Scheme:
        return LeveragedStep.over(self.model)

    def shift_vol(self, shift: Real) -> Self:
        return self._unchecked(model=self.model.shift_vol(shift))

    @property
    def _mixed(self) -> Model:
        return mixed(self.model, self.mixing)

    @property
    def _variance_curve(self) -> ForwardVariance | None:
        return self.model._variance_curve

    def _with_variance_curve(self, curve: ForwardVariance) -> Self:
        return self._unchecked(model=self.model._with_variance_curve(curve))

    @property
    def _own_nodes(self) -> Real:
        if self.leverage.coarse_values is None:
            return None
        times = concrete_if_known(self.leverage.times)
        return array_module(times).pad(times, (1, 0))


def without_leverage(model: Model) -> Model:
    return model.model if isinstance(model, Leveraged) else model


def mixed(model: Model, mixing: Real) -> Model:
    return model.with_parameters({"sigma": mixing * model.parameters()["sigma"]})


def check_variance_model(model: Any) -> None:
    if isinstance(model, Model) and "jump_intensity" in model.parameters():
        raise ValueError(
            f"Leveraged: this {type(model).__name__} has jumps, which leverage does not support; "
            "use Heston, or RoughHeston without jumps"
        )
    if type(model) not in (Heston, RoughHeston):
        found = type(model).__name__ if isinstance(model, Model) else f"{model!r:.80}"
        raise ValueError(f"Leveraged: model is {found}; it must be a Heston or a RoughHeston")
