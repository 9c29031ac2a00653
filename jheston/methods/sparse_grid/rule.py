"""Sparse Gauss-Hermite rules as sums of differences: (3.1) of Bayer, Ben Hammouda and Tempone (2020).

Level l has 2l + 1 nodes, and all levels share the node 0. So an index adds only the product of its
levels' other nodes, called its cell here, and every difference is a combination of sums over cells.
"""

import functools
import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.record import Real

MAX_LEVEL = 24

# (dimension, level) for each level above 0, by dimension.
Index = tuple[tuple[int, int], ...]


def _hermite(level: int) -> tuple[np.ndarray, np.ndarray, float]:
    """The nodes other than 0, their weights, and the weight of 0."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(2 * level + 1)
    weights = weights / weights.sum()
    return np.delete(nodes, level), np.delete(weights, level), weights[level]


_LEVELS = [_hermite(level) for level in range(MAX_LEVEL + 1)]
# A node's code is its place here, so level l's codes start at l(l − 1) + 1.
NODES = np.concatenate([[0.0], *(nodes for nodes, _, _ in _LEVELS)])
_WEIGHTS = np.concatenate([[1.0], *(weights for _, weights, _ in _LEVELS)])


def cell_size(index: Index) -> int:
    return math.prod(2 * level for _, level in index)


def cell_codes(index: Index, dimensions: int) -> np.ndarray:
    """The codes of a cell's nodes, of shape (points, dimensions)."""
    codes = np.zeros((cell_size(index), dimensions), np.int16)
    codes[:, [dimension for dimension, _ in index]] = _product(tuple(level for _, level in index))
    return codes


@functools.lru_cache(maxsize=1024)
def _product(levels: tuple[int, ...]) -> np.ndarray:
    return np.array(list(itertools.product(*(range(n * (n - 1) + 1, n * (n + 1) + 1) for n in levels))))


def weights_of(codes: np.ndarray) -> np.ndarray:
    return _WEIGHTS[codes].prod(1)


def difference_terms(index: Index) -> list[tuple[Index, float]]:
    """The cells, with their factors, that make up the index's mixed difference."""
    terms: list[tuple[Index, float]] = [((), 1.0)]
    for dimension, level in index:
        parts: list[tuple[Index, float]] = [
            (((dimension, level),), 1.0),
            ((), _LEVELS[level][2] - _LEVELS[level - 1][2]),
        ]
        parts += [(((dimension, level - 1),), -1.0)] if level > 1 else []
        terms = [(cell + part, factor * sign) for cell, factor in terms for part, sign in parts]
    return terms


def moved(index: Index, dimension: int, change: int) -> Index:
    levels = dict(index)
    levels[dimension] = levels.get(dimension, 0) + change
    return tuple(sorted(pair for pair in levels.items() if pair[1]))


def parents(index: Index) -> Iterator[Index]:
    return (moved(index, dimension, -1) for dimension, _ in index)


def error_from(differences: Real) -> Real:
    """What the outermost differences say of the rest: their sum, and twice what random signs would give."""
    return abs(differences.sum(0)) + 2 * (differences**2).sum(0) ** 0.5


class SparseRule(NamedTuple):
    """Nodes and weights, with the outermost differences, which give the error's estimate.

    Attributes:
        codes: Places in ``NODES``, of shape (points, dimensions).
        cells: Each point's cell, in whose sum it has ``cell_weights``.
        differences: With ``terms`` and ``factors``, a sparse matrix from the cells' sums to the differences.
    """

    codes: Real
    weights: Real
    cells: Real
    cell_weights: Real
    differences: Real
    terms: Real
    factors: Real

    @classmethod
    def of(cls, indices: Sequence[Index], outermost: Collection[Index], dimensions: int) -> "SparseRule":
        numbers = {index: number for number, index in enumerate(indices)}
        entries = [
            (number, numbers[cell], factor, index in outermost)
            for index, number in numbers.items()
            for cell, factor in difference_terms(index)
        ]
        differences, terms, factors, outer = map(np.array, zip(*entries, strict=True))
        codes = np.concatenate([cell_codes(index, dimensions) for index in indices])
        cells = np.repeat(np.arange(len(indices)), [cell_size(index) for index in indices])
        own = weights_of(codes)
        weights = own * np.bincount(terms, factors)[cells]
        return cls(codes, weights, cells, own, differences[outer], terms[outer], factors[outer])

    def integrate(self, values: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The mean and its error, from values at the nodes along the first axis."""

        def scaled(weights: Real, rows: jax.Array) -> jax.Array:
            return jnp.reshape(weights, (-1,) + (1,) * (rows.ndim - 1)) * rows

        sums = jnp.zeros_like(values).at[self.cells].add(scaled(self.cell_weights, values))
        differences = jnp.zeros_like(values).at[self.differences].add(scaled(self.factors, sums[self.terms]))
        terms = scaled(self.weights, values)
        rounding = 16 * jnp.finfo(values.dtype).eps * abs(terms).sum(0)
        return terms.sum(0), error_from(jax.lax.stop_gradient(differences)) + jax.lax.stop_gradient(rounding)
