"""The rough Heston model."""

from collections.abc import Mapping
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jheston.dynamics import Factor, RoughVariance
from jheston.models import rough_transform
from jheston.models.base import Model, shift_variance
from jheston.models.characteristic import characteristic
from jheston.models.forward_variance import ForwardVariance
from jheston.models.jumps import Jumps
from jheston.models.mean_reversion import (
    HESTON_PARAMETERS,
    JUMP_PARAMETERS,
    heston_guess,
)
from jheston.models.parameter import Parameter
from jheston.models.transform import Request, Transform, closed_form
from jheston.numerics.mittag_leffler import mittag_leffler
from jheston.record import Real, number
from jheston.schemes.base import Scheme
from jheston.schemes.inverse_gaussian import InverseGaussian


class RoughHeston(Model, RoughVariance):
    """V = v0 + K ∗ (κ(θ − V)dt + σ√V dW), with K(t) = t^(H − 1/2)/Γ(H + 1/2).

    The model of El Euch and Rosenbaum (2019). Its other parameters mean what they do in ``Heston``.

    Attributes:
        hurst: H, above 0 and at most 1/2, where the model is Heston.
        forward_variance: A ``ForwardVariance`` curve, in place of ``v0`` and ``theta``.
        jump_intensity: With ``jump_log_mean`` and ``jump_log_std``, adds the jumps of ``Bates``.
    """

    calibrated: ClassVar[Mapping[str, Parameter]] = {
        **HESTON_PARAMETERS,
        "hurst": Parameter(lower=0.01, upper=0.5, unit=0.25),
        "forward_variance": HESTON_PARAMETERS["v0"],
        **JUMP_PARAMETERS,
    }
    _fourier_tolerance: ClassVar[float] = 1e-7
    _finest_level: ClassVar[int] = len(rough_transform.LEVELS) - 1

    v0: Real = number(at_least=0, default=None)
    kappa: Real = number(at_least=0)
    theta: Real = number(at_least=0, default=None)
    sigma: Real = number(at_least=0)
    rho: Real = number(at_least=-1, at_most=1)
    hurst: Real = number(above=0, at_most=0.5)
    forward_variance: ForwardVariance | None = None
    jump_intensity: Real = number(at_least=0, default=None)
    jump_log_mean: Real = number(default=None)
    jump_log_std: Real = number(at_least=0, default=None)

    def _check_structure(self) -> None:
        curve = self.forward_variance
        if curve is not None and not isinstance(curve, ForwardVariance):
            raise ValueError(f"RoughHeston: forward_variance is {curve!r}; it must be a ForwardVariance")
        for name in ("v0", "theta"):
            if (getattr(self, name) is None) == (curve is None):
                raise ValueError(
                    f"RoughHeston: {name} is {getattr(self, name)}; "
                    "give either v0 and theta, or forward_variance in their place"
                )
        jumps = {name: getattr(self, name) for name in ("jump_intensity", "jump_log_mean", "jump_log_std")}
        missing = [name for name, value in jumps.items() if value is None]
        if 0 < len(missing) < len(jumps):
            raise ValueError(f"RoughHeston: {missing[0]} is None; jumps need all of {', '.join(jumps)}")

    def parameters(self) -> dict[str, Real]:
        """The model's numbers by name. ``forward_variance`` stands for the curve's values."""
        parameters = super().parameters()
        if self.forward_variance is not None:
            parameters["forward_variance"] = self.forward_variance.values
        return parameters

    def characteristic_function(self, u: Real, time: Real) -> jax.Array:
        """E exp(iu·ln(S/F)) at ``time``, for complex ``u`` with −1 ≤ Im u ≤ 0. The two broadcast.

        It solves the fractional Riccati equation for each entry of ``u``, to about 1e-9.
        """
        return characteristic(self, u, time)

    def _transform(self, request: Request) -> Transform:
        if type(self).log_characteristic is not RoughHeston.log_characteristic:
            return closed_form(request, self.log_characteristic)  # a subclass's, which the solver would miss
        return rough_transform.transform(self, request)

    def log_characteristic(self, u: jax.Array, time: Real) -> jax.Array:
        u, time = jnp.asarray(u), jnp.asarray(time, float)
        span = jax.lax.stop_gradient((time.min(), time.max()))
        table = rough_transform.solved_exponent(self, u.ravel(), *span, level=4)(time.ravel())[0]
        return table[jnp.arange(time.size).reshape(time.shape), jnp.arange(u.size).reshape(u.shape)]

    def expected_variance(self, time: Real) -> jax.Array:
        curve = self.forward_variance
        return self._reverting(jnp.asarray(time), 1) if curve is None else curve(time)

    def expected_total_variance(self, time: Real) -> jax.Array:
        curve, time = self.forward_variance, jnp.asarray(time)
        return time * self._reverting(time, 2) if curve is None else curve.integral(time)

    def _reverting(self, time: jax.Array, beta: int) -> jax.Array:
        """θ + (v0 − θ)·E_{α,β}(−κt^α): the expected variance for β = 1, and its average so far for β = 2."""
        alpha = self.hurst + 0.5
        power = jnp.where(time > 0, jnp.where(time > 0, time, 1) ** alpha, 0)
        return self.theta + (self.v0 - self.theta) * mittag_leffler(alpha, beta, self.kappa * power)

    @classmethod
    def guess(cls, times: np.ndarray, vols: np.ndarray, skews: np.ndarray) -> dict[str, float]:
        hurst = 0.3
        return heston_guess(times, vols, skews, hurst) | {"hurst": hurst}

    @property
    def _variance_curve(self) -> ForwardVariance | None:
        return self.forward_variance

    def with_parameters(self, parameters: dict[str, Real]) -> Self:
        if self.forward_variance is not None and "forward_variance" in parameters:
            curve = self.forward_variance._unchecked(values=parameters["forward_variance"])
            parameters = {**parameters, "forward_variance": curve}
        return self._unchecked(**parameters)

    def default_scheme(self) -> Scheme:
        return InverseGaussian(factors=10)

    def shift_vol(self, shift: Real) -> Self:
        name = "v0" if self.forward_variance is None else "forward_variance"
        return self.with_parameters({name: shift_variance(self.parameters()[name], shift)})

    def factors(self) -> tuple[Factor, ...]:
        if self.jump_intensity is None:
            return ()
        return (Jumps(self.jump_intensity, self.jump_log_mean, self.jump_log_std),)
