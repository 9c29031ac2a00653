"""How a rough scheme remembers its past shocks: exactly, or through a sum of exponentials."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp

from jheston.dynamics import ForSecondOrder
from jheston.numerics.arrays import computed_once
from jheston.numerics.custom_derivative import custom_derivative
from jheston.numerics.derivatives import saved_for_reverse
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
    """Keeps one decaying total for each exponential, so cost is linear in the steps.

    A reverse pass that stored those totals at every step would spend most of its time on them. So they
    decay on a frozen clock, with the true clock's derivatives moved into the weights by which shocks
    enter and leave, and only their projections on the weights' three derivatives are kept.
    """

    factors: int

    def coefficients(self, alpha: Real, nodes: jax.Array) -> Any:
        frozen = jax.lax.stop_gradient(nodes)
        taken = jnp.diff(frozen) > 0  # padding repeats the last node, and steps that have passed the first
        # A run of short steps, as before a near date, reads the kernel at short lags. A lone one hardly does.
        runs = jnp.min(frozen[4:] - frozen[:-4], initial=jnp.inf, where=taken[3:] & taken[:-3])
        shortest = jnp.minimum(runs / 2, frozen[-1] / (4 * taken.sum()))
        (rates, weights), (_, slopes) = jax.jvp(
            lambda alpha: exponential_sum(alpha, frozen[-1], shortest, self.factors),
            (jnp.asarray(alpha, float),),
            (jnp.ones(()),),
        )
        wait, following = nodes[1:] - frozen[:-1], jnp.diff(nodes[1:], append=nodes[-1])
        waited, during = jnp.exp(-rates * wait[:, None]), decayed_time(rates, following[:, None])
        leaving = weights * waited * during
        # Its derivatives in alpha, in the wait and in the length of the step that reads it.
        jacobian = slopes * waited * during, -rates * leaving, weights * waited * (1 - rates * during)
        inputs = jnp.stack(jnp.broadcast_arrays(alpha, wait, following), axis=1)
        decay = jnp.exp(-rates * jnp.diff(frozen)[:, None])
        entering = jnp.exp(rates * (nodes[:-1] - frozen[1:])[:, None])
        # The latest shock has the largest weight, and gets the exact one.
        latest = fractional_power(jnp.diff(nodes) + following, alpha) - fractional_power(
            jnp.diff(nodes), alpha
        )
        return decay, entering, latest, inputs, ForSecondOrder((leaving, jacobian))

    def start(self, nodes: jax.Array, paths: int) -> jax.Array:
        return jnp.zeros((self.factors, paths))

    def push(
        self, state: jax.Array, shock: jax.Array, number: jax.Array, coefficients: Any
    ) -> tuple[jax.Array, jax.Array]:
        decay, entering, latest, inputs, leaving = coefficients
        earlier = _read(inputs, *leaving.values, state)
        # Only if the new totals wait for that reading does XLA write them in place, and not to a copy.
        added = jnp.einsum("i,p->ip", entering, computed_once(shock + 0 * earlier), precision="highest")
        return earlier + latest * shock, decay[:, None] * state + added


@custom_derivative
def _read(
    inputs: jax.Array, weights: jax.Array, jacobian: tuple[jax.Array, ...], state: jax.Array
) -> jax.Array:
    """weights·state, where ``weights`` is a function of ``inputs`` with the given Jacobian."""
    return _weighted_sum(weights, state)


@_read.def_sparse_jvp
def _read_jvp(primals: tuple[jax.Array, ...], tangents: tuple[Real, ...]) -> tuple[jax.Array, jax.Array]:
    (_, weights, jacobian, state), value = primals, _read(*primals)
    terms = [] if tangents[3] is None else [_weighted_sum(weights, tangents[3])]
    if tangents[0] is not None:
        projections = (saved_for_reverse(_weighted_sum(row, state)) for row in jacobian)
        terms += map(jnp.multiply, tangents[0], projections)
    return value, sum(terms[1:], terms[0]) if terms else jnp.zeros_like(value)


def _weighted_sum(weights: jax.Array, state: jax.Array) -> jax.Array:
    """One vector at a time: a product of two matrices keeps XLA from running a loop as one kernel."""
    return jnp.dot(weights, state, precision="highest")
