"""What the rough schemes that step the instantaneous variance have in common."""

import math
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jheston.dynamics import RoughVariance
from jheston.record import Real, concrete, number
from jheston.schemes.base import Scheme
from jheston.schemes.memory import ExactMemory

# About the least ``hurst`` of a fit to real quotes.
_ROUGHEST = 0.03


class Convolving(Scheme):
    """A scheme that knows its model's ``hurst``, on which its order depends.

    Its weights miss the kernel's integral near the singularity by h^(hurst + 1/2), which is its best order.
    """

    _fixed_sizes: ClassVar[bool] = True

    hurst: Real = number()

    @property
    def _least_hurst(self) -> float:
        known = concrete(self.hurst)
        return _ROUGHEST if known is None else float(known)

    def _best_order(self, limit: float) -> Real:
        return self.hurst + 0.5

    def _default_steps(self, horizon: float, paths: int) -> int:
        """They grow slowly, since the cost goes with their square."""
        return math.ceil(256 * math.sqrt(max(horizon, 1) * min(max(paths / 2**18, 1 / 16), 4)))

    def start(self, model: RoughVariance, nodes: jax.Array, paths: int) -> "ConvolutionState":
        today = model.v0 if model.forward_variance is None else model.forward_variance(0.0)
        return ConvolutionState(
            jnp.full(paths, today, float), jnp.zeros(paths), jnp.zeros((len(nodes), paths))
        )


def hurst_of(model: RoughVariance) -> Real:
    """The model's ``hurst`` as a setting, with no derivative."""
    known = concrete(model.hurst)
    return jax.lax.stop_gradient(model.hurst) if known is None else known


class ConvolutionState(NamedTuple):
    variance: jax.Array
    past: jax.Array  # what all shocks so far add to the variance on the last step's end
    sums: jax.Array  # the same for every node


def convolved(
    state: ConvolutionState, shock: jax.Array, number: jax.Array, weights: jax.Array
) -> ConvolutionState:
    """Take in the shock of step ``number``, which has one of ``weights`` on each node."""
    return ConvolutionState(state.variance, *ExactMemory().push(state.sums, shock, number, weights))
