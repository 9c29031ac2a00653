"""How a rough scheme remembers its past shocks: exactly, or through a sum of exponentials."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from jheston.numerics.elementary import decayed_time
from jheston.numerics.power_kernel import exponential_sum, fractional_power
from jheston.record import Real


class Memory(Protocol):
    """Sums Σ_j shock_j·∫K(t − t_j)dt over the next step, for shocks placed at the start of their steps."""

    def coefficients(self, alpha: Real, nodes: jax.Array) -> Any:
        """What ``push`` needs, with a first axis over the steps."""

    def start(self, nodes: jax.Array, paths: int) -> jax.Array: ...

    def push(
        self, state: jax.Array, shock: jax.Array, number: jax.Array, coefficients: Any
    ) -> tuple[jax.Array, jax.Array]:
        """Take in the shock of step ``number``. Return the next step's sum, and the new state."""


class ExactMemory:
    """Keeps the sum for every later step, so cost grows with the square of the steps."""

    def coefficients(self, alpha: Real, nodes: jax.Array) -> jax.Array:
        return jnp.diff(fractional_power(nodes - nodes[:-1, None], alpha))

    def start(self, nodes: jax.Array, paths: int) -> jax.Array:
        return jnp.zeros((len(nodes) - 1, paths))

    def push(
        self, state: jax.Array, shock: jax.Array, number: jax.Array, coefficients: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        # The state enters linearly, so a reverse pass need not keep a copy of it for every step.
        state = state + jnp.einsum("i,p->ip", coefficients, shock, precision="highest")
        return jax.lax.dynamic_index_in_dim(state, number + 1, keepdims=False), state


class ExponentialMemory(NamedTuple):
    """Keeps one decaying total for each exponential, so cost is linear in the steps."""

    factors: int

    def coefficients(self, alpha: Real, nodes: jax.Array) -> tuple[jax.Array, jax.Array]:
        lengths = jnp.diff(nodes)
        # A rare, very short step has too small a shock to be worth resolving.
        shortest = jnp.maximum(lengths.min(), lengths.mean() / 32)
        rates, weights = exponential_sum(alpha, shortest, nodes[-1], self.factors)
        following = jnp.append(lengths[1:], lengths[-1])[:, None]
        return jnp.exp(-rates * lengths[:, None]), weights * decayed_time(rates, following)

    def start(self, nodes: jax.Array, paths: int) -> jax.Array:
        return jnp.zeros((self.factors, paths))

    def push(
        self, state: jax.Array, shock: jax.Array, number: jax.Array, coefficients: tuple[jax.Array, jax.Array]
    ) -> tuple[jax.Array, jax.Array]:
        decay, weights = coefficients
        state = decay[:, None] * (state + shock)
        return jnp.dot(weights, state, precision="highest"), state
