"""Heston with a constant elasticity of variance."""

from collections.abc import Iterator, Mapping
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.dynamics import ElasticVariance
from jheston.models.base import Model, shift_variance
from jheston.models.mean_reversion import (
    HESTON_PARAMETERS,
    heston_guess,
    reverting_mean,
    reverting_total,
)
from jheston.models.parameter import Parameter
from jheston.numerics.elementary import log
from jheston.record import Real, Rule, array_module, number
from jheston.schemes.base import Scheme
from jheston.schemes.inverse_gaussian import InverseGaussian


class HestonCEV(Model, ElasticVariance):
    """dV = κ(θ − V)dt + σV^γ dW (Andersen and Piterbarg, 2007). It is priced by simulation only.

    The other parameters mean what they do in ``Heston``. Above γ = 1/2, ``rho`` must not be positive:
    the asset would be a strict local martingale, with a mean below its forward.

    Attributes:
        elasticity: γ, from 1/2, where the model is Heston, to 1.
    """

    calibrated: ClassVar[Mapping[str, Parameter]] = HESTON_PARAMETERS | {
        "rho": Parameter(lower=-0.999, upper=0.0, unit=0.5),
        "elasticity": Parameter(lower=0.5, upper=1.0, unit=0.25),
    }

    v0: Real = number(at_least=0)
    kappa: Real = number(at_least=0)
    theta: Real = number(at_least=0)
    sigma: Real = number(at_least=0)
    rho: Real = number(at_least=-1, at_most=1)
    elasticity: Real = number(at_least=0.5, at_most=1)

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        allowed = "at most 0 when elasticity is above 0.5, or the asset is no martingale"
        yield Rule("rho", self.rho, (self.rho <= 0) | (self.elasticity == 0.5), allowed)

    def _local_sigma(self, variance: Real) -> Real:
        """The ``sigma`` of the Heston model that has the same noise at this variance."""
        xp = array_module(variance, self.elasticity)
        positive = variance + float(jnp.finfo(jnp.result_type(float)).tiny) ** 0.5
        return self.sigma * xp.exp((self.elasticity - 0.5) * (log if xp is jnp else xp.log)(positive))

    def expected_variance(self, time: Real) -> jax.Array:
        return reverting_mean(self.v0, self.kappa, self.theta, time)

    def expected_total_variance(self, time: Real) -> jax.Array:
        return reverting_total(self.v0, self.kappa, self.theta, time)

    @classmethod
    def guess(cls, times: np.ndarray, vols: np.ndarray, skews: np.ndarray) -> dict[str, float]:
        heston, elasticity = heston_guess(times, vols, skews), 0.6
        # The same noise as Heston's at today's variance.
        sigma = heston["sigma"] * heston["v0"] ** (0.5 - elasticity)
        return heston | {"sigma": sigma, "rho": min(heston["rho"], -0.1), "elasticity": elasticity}

    def default_scheme(self) -> Scheme:
        return InverseGaussian()

    def shift_vol(self, shift: Real) -> Self:
        return self._unchecked(v0=shift_variance(self.v0, shift))
