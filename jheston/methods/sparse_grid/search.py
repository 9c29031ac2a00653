"""The search for a sparse rule: Gerstner and Griebel's (2003), with many indices refined in each round."""

from collections.abc import Callable, Sequence

import numpy as np

from jheston.methods.sparse_grid.rule import (
    MAX_LEVEL,
    NODES,
    Index,
    SparseRule,
    cell_codes,
    cell_size,
    difference_terms,
    error_from,
    moved,
    parents,
    weights_of,
)

# The leading dimension is always taken to this level, whose nodes reach 3.75, to see payoffs in the tails.
_LEADING_LEVEL = 4


class Search:
    """Differences of an integrand that maps normals (points, dimensions) to values (points, outputs).

    Attributes:
        differences: Every difference that has been taken, in order. They add up to the integral.
        outermost: The indices that have not been refined.
    """

    def __init__(self, integrand: Callable[[np.ndarray], np.ndarray], dimensions: int) -> None:
        self._integrand, self._dimensions = integrand, dimensions
        self._sums: dict[Index, np.ndarray] = {}
        self.differences: dict[Index, np.ndarray] = {}
        self.outermost: dict[Index, None] = {}
        self.points = 0

    @property
    def value(self) -> np.ndarray:
        return np.sum(list(self.differences.values()), axis=0)

    @property
    def error(self) -> np.ndarray:
        return error_from(np.array([0 * self.differences[()], *map(self.differences.get, self.outermost)]))

    @property
    def rule(self) -> SparseRule:
        return SparseRule.of(list(self.differences), self.outermost, self._dimensions)

    def run(self, tolerance: float, max_points: int) -> bool:
        """Refine until the error is within the tolerance. Return whether that fitted in ``max_points``."""
        self.add([()])
        while np.isfinite(self.error).all():
            chosen = self._doubtful() or self._largest(tolerance)
            if not chosen:
                return bool(self.error.max() <= tolerance)
            if not self._refine(chosen, max_points):
                return False
        return False

    def add(self, indices: Sequence[Index]) -> None:
        """Take the differences of indices whose parents come before them, in one batch."""
        if not indices:
            return
        codes = np.concatenate([cell_codes(index, self._dimensions) for index in indices])
        starts = np.cumsum([0, *map(cell_size, indices[:-1])])
        sums = np.add.reduceat(weights_of(codes)[:, None] * self._integrand(NODES[codes]), starts)
        self._sums.update(zip(indices, sums, strict=True))
        for index in indices:
            cells, factors = zip(*difference_terms(index), strict=True)
            self.differences[index] = np.dot(factors, [self._sums[cell] for cell in cells])
            self.outermost[index] = None
        self.points += len(codes)

    def _doubtful(self) -> list[Index]:
        """Indices whose small size says nothing yet about what lies beyond them."""
        leading = [(), *(((0, level),) for level in range(1, _LEADING_LEVEL))]
        return [index for index in leading if index in self.outermost]

    def _largest(self, tolerance: float) -> list[Index]:
        """The indices with the most error for their work, up to half of the error."""
        error = self.error
        indices = [index for index in self.outermost if all(level < MAX_LEVEL for _, level in index)]
        sizes = np.array([abs(self.differences[index])[error.argmax()] for index in indices])
        if error.max() <= tolerance or not indices or error_from(sizes) < error.max() / 4:
            return []
        order = np.argsort(-sizes / np.sqrt([cell_size(index) for index in indices]), kind="stable")
        enough = np.searchsorted(sizes[order].cumsum(), sizes.sum() / 2) + 1
        return [indices[place] for place in order[:enough]]

    def _refine(self, chosen: list[Index], max_points: int) -> bool:
        """Add every child of each index, with the ancestors that it lacks. Return whether all fitted.

        Waiting for all of a child's parents, as is usual, hides it behind any that is small by chance.
        """
        waiting: dict[Index, None] = {}
        room = max_points - self.points
        for index in chosen:
            family: dict[Index, None] = {}
            for dimension in range(self._dimensions):
                self._gather(moved(index, dimension, 1), family, waiting)
            room -= sum(map(cell_size, family))
            if room < 0:
                break
            del self.outermost[index]
            waiting |= family
        self.add(list(waiting))
        return room >= 0

    def _gather(self, index: Index, family: dict[Index, None], waiting: dict[Index, None]) -> None:
        if not (index in self.differences or index in family or index in waiting):
            for parent in parents(index):
                self._gather(parent, family, waiting)
            family[index] = None
