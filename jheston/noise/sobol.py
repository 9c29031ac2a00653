"""Sobol points under Owen's nested scrambling, a block at a time."""

import functools
import importlib.resources
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.noise.pseudo_random import threefry, uniform_from_bits
from jheston.numerics.arrays import stored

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

    directions: jax.Array  # (coordinates, 32)
    first_block: jax.Array  # (coordinates, points)

    @classmethod
    def build(cls, coordinates: np.ndarray, block: int) -> "Sobol":
        """The coordinates with the given ranks, 0 being the best, in blocks of a power of two points."""
        directions = _reversed(
            direction_numbers(len(coordinates) and int(coordinates.max()) + 1)[coordinates]
        )
        points = np.zeros((len(coordinates), 1), np.uint32)
        for bit in range(block.bit_length() - 1):
            points = np.concatenate([points, points ^ directions[:, bit, None]], axis=1)
        return cls(directions, points)  # type: ignore[arg-type]

    def uniforms(self, scrambling: jax.Array, start: jax.Array) -> jax.Array:
        """The block of points from ``start``, a multiple of its size, as an array (coordinates, points).

        ``scrambling`` is one entry of ``draw_scramblings``. It makes each point uniform on the cube.
        """
        chosen = (start >> jnp.arange(_BITS, dtype=jnp.uint32)) & 1
        offset = jax.lax.reduce(self.directions * chosen, np.uint32(0), jax.lax.bitwise_xor, (1,))[:, None]
        shift, factor = scrambling[..., None]
        digits = _scrambled(self.first_block ^ offset, shift, factor)
        return stored(uniform_from_bits(_reversed(digits), digits * np.uint32(0x9E3779B1) + factor))


def draw_scramblings(seed: jax.Array, count: int, coordinates: int) -> jax.Array:
    """The random words of ``count`` independent scramblings, of shape (count, 2, coordinates)."""
    return jnp.stack(threefry(seed, *jnp.indices((count, coordinates), jnp.uint32, sparse=True)), axis=1)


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
