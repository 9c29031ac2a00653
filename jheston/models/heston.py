"""The Heston model."""

from collections.abc import Mapping
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.dynamics import SquareRootVariance
from jheston.models.base import Model, shift_variance
from jheston.models.characteristic import characteristic
from jheston.models.mean_reversion import (
    HESTON_PARAMETERS,
    heston_guess,
    reverting_mean,
    reverting_total,
)
from jheston.models.parameter import Parameter
from jheston.models.transform import riccati
from jheston.numerics import complex_math
from jheston.numerics.complex_math import reciprocal, squared_modulus
from jheston.numerics.fractional import Riccati
from jheston.record import Real, number
from jheston.schemes.base import Scheme
from jheston.schemes.inverse_gaussian import InverseGaussian


class Heston(Model, SquareRootVariance):
    """dV = κ(θ − V)dt + σ√V dW, with correlation ρ between W and the asset's noise (Heston, 1993).

    Attributes:
        v0: Today's variance.
        kappa: The speed of mean reversion.
        theta: The long-run variance.
        sigma: The volatility of variance. Feller's condition is not required.
        rho: The correlation.
    """

    calibrated: ClassVar[Mapping[str, Parameter]] = HESTON_PARAMETERS

    v0: Real = number(at_least=0)
    kappa: Real = number(at_least=0)
    theta: Real = number(at_least=0)
    sigma: Real = number(at_least=0)
    rho: Real = number(at_least=-1, at_most=1)

    def characteristic_function(self, u: Real, time: Real) -> jax.Array:
        """E exp(iu·ln(S/F)) at ``time``, for complex ``u`` with −1 ≤ Im u ≤ 0. The two broadcast."""
        return characteristic(self, u, time)

    def log_characteristic(self, u: jax.Array, time: Real) -> jax.Array:
        equation = riccati(self, u)
        # The closed form is 0/0 at κ = σ = 0, where the solution is smooth.
        early = (
            squared_modulus(equation.damping) ** 2 + squared_modulus(equation.discriminant)
        ) * time**4 < 1e-11
        harmless = {
            name: jnp.where(early, 1, getattr(equation, name)) for name in ("damping", "discriminant")
        }
        series, closed = _taylor(equation, time * early), _solution(equation._replace(**harmless), time)
        h, integral = (jnp.where(early, *pair) for pair in zip(series, closed, strict=True))
        return self.v0 * h + self.kappa * self.theta * integral

    def expected_variance(self, time: Real) -> jax.Array:
        return reverting_mean(self.v0, self.kappa, self.theta, time)

    def expected_total_variance(self, time: Real) -> jax.Array:
        return reverting_total(self.v0, self.kappa, self.theta, time)

    @classmethod
    def guess(cls, times: np.ndarray, vols: np.ndarray, skews: np.ndarray) -> dict[str, float]:
        return heston_guess(times, vols, skews)

    def default_scheme(self) -> Scheme:
        return InverseGaussian()

    def shift_vol(self, shift: Real) -> Self:
        return self._unchecked(v0=shift_variance(self.v0, shift))


def _solution(equation: Riccati, time: Real) -> tuple[jax.Array, jax.Array]:
    """h and ∫h, on the branch of Albrecher et al. (2007), with no division by σ."""
    root = complex_math.sqrt(equation.discriminant)
    decayed = -complex_math.expm1(-root * time) * reciprocal(root)
    limit = 2 * equation.constant * reciprocal(equation.damping + root)
    x = equation.quadratic * limit * decayed
    small = squared_modulus(x) < 1e-8
    large = jnp.where(small, 1, x)
    log_ratio = jnp.where(
        small, 1 - x * (1 / 2 - x * (1 / 3 - x / 4)), complex_math.log1p(large) * reciprocal(large)
    )
    return equation.constant * decayed * reciprocal(1 + x), limit * (time - decayed * log_ratio)


def _taylor(equation: Riccati, time: Real) -> tuple[jax.Array, jax.Array]:
    """h and ∫h to fifth order in time."""
    first = equation.constant * time
    p, q = -equation.damping * time, equation.quadratic * first * time
    third = (p * p + 2 * q) * (1 / 6)
    fourth = p * (third + q) * (1 / 4)
    fifth = (p * fourth + q * (2 * third + p * p * (1 / 4))) * (1 / 5)
    terms = 1, p * (1 / 2), third, fourth, fifth
    return first * sum(terms), first * time * sum(term * (1 / n) for n, term in enumerate(terms, 2))
