"""A forward variance curve."""

from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jheston.record import Real, Record, Rule, increasing, number


class ForwardVariance(Record):
    """The expected variance ξ(t) = E[V(t)]: linear between ``times``, and flat outside them."""

    times: Real = number(at_least=0, ndim=1)
    values: Real = number(at_least=0, ndim=1)

    def _check_structure(self) -> None:
        times, values = np.shape(self.times), np.shape(self.values)
        if not times or times[-1:] != values[-1:] or times[-1] == 0:
            raise ValueError(
                f"ForwardVariance: times has shape {times} and values {values}; "
                "they must be lists of one length, not empty"
            )

    def _rules(self) -> Iterator[Rule]:
        yield from super()._rules()
        yield increasing("times", self.times)

    def __call__(self, time: Real) -> jax.Array:
        """ξ at ``time``."""
        return jnp.interp(jnp.asarray(time), jnp.asarray(self.times), jnp.asarray(self.values))

    def integral(self, time: Real) -> jax.Array:
        """∫ξ from 0 to ``time``: the variance swap's fair total variance."""
        time = jnp.asarray(time)
        past_knot = jnp.maximum(time[..., None] - self.times, 0)
        return self.values[0] * time + jnp.sum(past_knot**2 * self._bends(), -1) / 2

    def _bends(self) -> jax.Array:
        """The change of slope at each knot."""
        return jnp.diff(jnp.pad(jnp.diff(jnp.asarray(self.values)) / jnp.diff(jnp.asarray(self.times)), 1))
