"""Steps of the Black-Scholes model: the exact one, and Euler's."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.paths import Brownian
from jheston.dynamics import ConstantVol, Move, Step
from jheston.noise.source import Draws, Source
from jheston.numerics.elementary import log
from jheston.schemes.base import Scheme


class _ConstantVol(Scheme):
    """The state is each asset's variance, which never moves."""

    derivative_order: ClassVar[int] = 2
    models: ClassVar[tuple[type, ...]] = (ConstantVol,)
    _smooth_in_noise: ClassVar[bool] = True
    known_within_steps: ClassVar[bool] = True

    def coefficients(self, model: ConstantVol, nodes: jax.Array) -> jax.Array:
        return jnp.sqrt(jnp.diff(nodes))[:, None, None] * model._mixing()

    def start(self, model: ConstantVol, nodes: jax.Array, paths: int) -> jax.Array:
        return jnp.broadcast_to(jnp.square(model.vol)[..., None], (*np.shape(model.vol), paths))


class _Exact(_ConstantVol):
    """Draws the assets from their exact law, so one step for each date is enough."""

    weak_order: ClassVar[float] = math.inf

    @property
    def _martingale(self) -> bool:
        return True

    def _default_steps(self, horizon: float, paths: int) -> int:
        return 1

    def draws(self, model: ConstantVol) -> int:
        return np.size(model.vol) - 1

    def step(self, model: ConstantVol, state: jax.Array, step: Step, draws: Draws) -> tuple[jax.Array, Move]:
        integrated = state * step.length
        if not np.ndim(model.vol):
            return state, Move(-integrated / 2, integrated, integrated)
        # The first normal is kept back: the clock is time, and the model's loadings scale it.
        drift = _mixed(step.coefficients[:, 1:], draws) - integrated / 2
        return state, Move(drift, jnp.full(state.shape[-1], step.length), integrated)

    def _brownian(self, model: ConstantVol, nodes: jax.Array, source: Source) -> Brownian | None:
        return Brownian(_covariance(model)) if np.ndim(model.vol) else None


class Euler(_ConstantVol):
    """Multiplies each asset by 1 + σΔW, as in (2.10) of Bayer, Ben Hammouda and Tempone (2020).

    An asset that would turn negative stays at zero, which counts as clipped.
    """

    weak_order: ClassVar[float] = 1
    smoothable: ClassVar[bool] = False
    _fixed_sizes: ClassVar[bool] = True

    def draws(self, model: ConstantVol) -> int:
        return np.size(model.vol)

    def step(self, model: ConstantVol, state: jax.Array, step: Step, draws: Draws) -> tuple[jax.Array, Move]:
        factor = 1 + _mixed(step.coefficients, draws).reshape(state.shape)
        least = float(jnp.finfo(factor.dtype).eps) ** 2
        clipped = (factor < least).astype(factor.dtype)
        return state, Move(log(jnp.maximum(factor, least)), None, state * step.length, clipped=clipped)

    def _brownian(self, model: ConstantVol, nodes: jax.Array, source: Source) -> Brownian:
        returns = jax.vmap(lambda mixing, number: _mixed(mixing, source.step(number, self.draws(model))))(
            self.coefficients(model, nodes), jnp.arange(len(nodes) - 1)
        )
        return Brownian(_covariance(model), returns, jnp.diff(nodes))


EXACT = _Exact()
EULER = Euler()


def _mixed(mixing: jax.Array, draws: Draws) -> jax.Array:
    if len(draws.normal) < 2:
        return mixing * draws.normal[0] if draws.normal else jnp.zeros(())
    return jnp.dot(mixing, jnp.stack(draws.normal), precision="highest")


def _covariance(model: ConstantVol) -> jax.Array:
    mixing = model._mixing()
    return jnp.dot(mixing, mixing.T, precision="highest")
