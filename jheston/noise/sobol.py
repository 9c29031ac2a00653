"""Sobol points under Owen's nested scrambling, a block at a time."""

import functools
import importlib.resources
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.noise.pseudo_random import threefry, uniform_from_bits
from jheston.numerics.arrays import computed_once
from jheston.record import Real

MAX_DIMENSIONS = 21201
_BITS = 32


@functools.lru_cache(maxsize=8)
def direction_numbers(dimensions: int) -> np.ndarray:
    """Joe and Kuo's (2008) numbers from SciPy's table, of shape (dimensions, 32), first digit highest."""
    table = importlib.resources.files("scipy") / "stats" / "_sobol_direction_numbers.npz"
    with table.open("rb") as file, np.load(file) as arrays:
        polynomials, initial = arrays["poly"][:dimensions], arrays["vinit"][:dimensions]
    degrees, each = np.frexp(polynomials)[1] - 1, np.arange(dimensions)
    odd = np.pad(initial.astype(np.int64), ((0, 0), (0, _BITS - initial.shape[1])))
    for bit in range(1, _BITS):
        following = odd[each, np.maximum(bit - degrees, 0)]
        for lag in range(1, min(bit, initial.shape[1]) + 1):
            present = (lag <= degrees) * (polynomials >> np.maximum(degrees - lag, 0) & 1)
            following = following ^ present * (odd[:, bit - lag] << lag)
        odd[:, bit] = np.where(bit < degrees, odd[:, bit], following)
    odd[:1] = 1
    return (odd << np.arange(_BITS - 1, -1, -1)).astype(np.uint32)


class Sobol(NamedTuple):
    """Some coordinates of the sequence. Digits are held in reverse, as the scrambling takes them."""

    ranks: Real  # 0 is the best
    directions: Real  # (coordinates, 32)

    @classmethod
    def build(cls, ranks: np.ndarray) -> "Sobol":
        table = direction_numbers(min(1 << max(int(ranks.max(initial=0)).bit_length(), 10), MAX_DIMENSIONS))
        return cls(ranks.astype(np.uint32), _reversed(table[ranks]))

    def uniforms(self, seed: jax.Array, scrambling: jax.Array, start: jax.Array, points: int) -> jax.Array:
        """A power of two ``points`` from ``start``, a multiple of it, as an array (coordinates, points).

        Each ``scrambling`` is a number, which with ``seed`` makes every point uniform on the cube.
        """
        chosen = (start >> jnp.arange(_BITS, dtype=jnp.uint32)) & 1
        digits = jax.lax.reduce(self.directions * chosen, np.uint32(0), jax.lax.bitwise_xor, (1,))[:, None]
        places = np.arange(points, dtype=np.uint32)
        for bit in range(points.bit_length() - 1):
            digits = digits ^ self.directions[:, bit, None] * (places >> bit & 1)
        shift, factor = (word[:, None] for word in threefry(seed, scrambling, jnp.asarray(self.ranks)))
        digits = _scrambled(digits, shift, factor)
        return computed_once(uniform_from_bits(_reversed(digits), digits * np.uint32(0x9E3779B1) + factor))


def _scrambled(digits: jax.Array, shift: jax.Array, factor: jax.Array) -> jax.Array:
    """Flip each bit by a hash of the bits below it (Burley, 2020), with Vegdahl's (2021) constants."""
    digits = digits ^ digits * np.uint32(0x3D20ADEA)
    digits = (digits + shift) * (factor | 1)
    digits = digits ^ digits * np.uint32(0x05526C56)
    return digits ^ digits * np.uint32(0x53A22864)


def _reversed(words: jax.Array | np.ndarray) -> jax.Array:
    for width, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0xFFFF)):
        words = (words >> width) & np.uint32(mask) | (words & np.uint32(mask)) << width
    return words  # type: ignore[return-value]
