"""Counter-based pseudo-random noise: a variate depends on the key, its path and its place alone."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jheston.configuration import float64_is_on
from jheston.noise.source import Draws
from jheston.numerics.arrays import computed_once
from jheston.numerics.elementary import normal_quantile

MAX_PATHS = 2**32 - 2**24  # Path numbers are 32 bits wide, and the top ones are kept for pilot runs.

_ASSET_STREAM = 2**31
_EXTRA_STREAM = 2**31 + 2**30


class PseudoRandom(NamedTuple):
    """Threefry noise for the paths with the given numbers, whichever block or device holds them.

    With ``antithetic``, each odd path mirrors the even one before it.
    """

    seed: jax.Array  # two 32-bit words, from ``seed_of``
    numbers: jax.Array  # uint32, one per path
    antithetic: bool = False

    @property
    def paths(self) -> int:
        return len(self.numbers)

    def step(self, index: jax.Array, count: int) -> Draws:
        first = jnp.asarray(index).astype(jnp.uint32) * count
        return Draws.from_uniforms(self._uniform(first + draw) for draw in range(count))

    def asset(self, rows: int, first: Any = 0) -> jax.Array:
        return normal_quantile(self._rows(_ASSET_STREAM, rows, first))

    def extra(self, rows: int, first: Any = 0) -> jax.Array:
        return self._rows(_EXTRA_STREAM, rows, first)

    def _rows(self, stream: int, rows: int, first: Any) -> jax.Array:
        return self._uniform(
            np.uint32(stream) + jnp.uint32(first) + jnp.arange(rows, dtype=jnp.uint32)[:, None]
        )

    def _uniform(self, place: jax.Array) -> jax.Array:
        high, low = threefry(self.seed, self.numbers >> 1 if self.antithetic else self.numbers, place)
        if self.antithetic:
            mirror = -(self.numbers & 1)
            high, low = high ^ mirror, low ^ mirror
        return computed_once(uniform_from_bits(high, low))


def more_uniforms(uniform: jax.Array, count: int) -> list[jax.Array]:
    """Uniforms that pass for independent of ``uniform`` and of each other: hashes of its bits.

    They serve rare events, which then take no coordinates from Sobol points. Each has 20 bits.
    """
    words = lax.bitcast_convert_type(lax.stop_gradient(uniform), jnp.uint32)
    low, high = (words[..., 0], words[..., 1]) if words.ndim > uniform.ndim else (words, words)
    hashes = [
        word for key in range(0, count, 2) for word in threefry(jnp.array([key, 0], jnp.uint32), low, high)
    ]
    return [computed_once(((word >> 12).astype(uniform.dtype) + 0.5) * 2.0**-20) for word in hashes[:count]]


def uniform_from_bits(high: jax.Array, low: jax.Array) -> jax.Array:
    """The midpoint of one of 2^52 equal cells of (0, 1), or of 2^23 in float32."""
    if not float64_is_on():
        return ((high >> 9).astype(float) + 0.5) * 2.0**-23
    bits = (high.astype(jnp.uint64) << 20) | (low >> 12).astype(jnp.uint64) | np.uint64(0x3FF << 52)
    return lax.bitcast_convert_type(bits, jnp.float64) - (1 - 2.0**-53)


def threefry(seed: Any, first: Any, second: Any) -> tuple[Any, Any]:
    """Threefry-2x32 with 20 rounds (Salmon et al., 2011), JAX's own generator, unrolled so that it fuses."""
    on_host = all(isinstance(each, np.ndarray) for each in (seed, first, second))
    return _threefry(seed[:, None], first, second) if on_host else _traced_threefry(seed, first, second)


def _threefry(seed: Any, first: Any, second: Any) -> tuple[Any, Any]:
    keys = (seed[0], seed[1], seed[0] ^ seed[1] ^ np.uint32(0x1BD11BDA))
    x, y = first + keys[0], second + keys[1]
    for group in range(1, 6):
        for turn in (13, 15, 26, 6) if group % 2 else (17, 29, 16, 24):
            x = x + y
            y = x ^ ((y << turn) | (y >> (32 - turn)))
        x, y = x + keys[group % 3], y + (keys[(group + 1) % 3] + group)
    return x, y


_traced_threefry = jax.jit(_threefry, inline=True)


def seed_of(key: Any, user: str) -> Any:
    """The two words of a JAX random key. ``user`` names what needs it, for the error."""
    dtype = getattr(key, "dtype", None)
    typed = dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key)
    if not (key.shape == () if typed else dtype == np.uint32 and key.shape == (2,)):
        raise ValueError(f"key is {key!r}; {user} needs one random key, such as key=jax.random.key(0)")
    words = jax.random.key_data(key) if typed else key
    return words if words.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)
