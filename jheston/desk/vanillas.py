"""A book's calls, puts and digitals, without simulation, in batches of one size."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jheston.contracts.european import European
from jheston.desk.figures import Figure, Valued
from jheston.engine.grid import time_left
from jheston.market import Market
from jheston.methods.vanilla import VanillaMethod
from jheston.models.base import Model
from jheston.naming import kebab
from jheston.numerics.arrays import padded_to
from jheston.results import Estimate, Status

_BATCH = 64


class Vanillas:
    """The contracts that need no simulation, by their places in the book."""

    def __init__(
        self, model: Model, contracts: dict[int, Any], market: Market, method: VanillaMethod
    ) -> None:
        self.model, self.market, self.method = model, market, method
        self._terms = {
            number: each._unchecked(payment=each._payday)._padded(int)
            for number, each in sorted(contracts.items(), key=lambda item: item[1].expiry)
        }

    def valued(self, order: int) -> dict[int, Valued]:
        def greeks(batch: European) -> Any:
            return self.method.compute_greeks(self.model, (batch,), self.market, None, order)[0]

        method = kebab(type(self.method).__name__)
        return {
            number: Valued(each, {n: Figure.by_quadrature(e) for n, e in each.to_dict().items()}, method)
            for number, each in self._each(greeks)
        }

    def prices(self, model: Model, spots: Sequence[float], passed: float) -> dict[int, list[Figure]]:
        """Under another model and at each multiple of the spot, once some years have ``passed``."""
        found: dict[int, list[Figure]] = {number: [] for number in self._terms}
        for spot in spots:
            market = self.market._unchecked(spot=spot * self.market.spot)

            def price(batch: European, market: Market = market) -> Estimate:
                later = _later(batch, market, passed)
                return self.method.compute_prices(model, (later,), market._standing_still(passed), None)[0]

            for number, estimate in self._each(price):
                found[number].append(Figure.by_quadrature(estimate))
        return found

    def _each(self, work: Callable[[European], Any]) -> Iterator[tuple[int, Any]]:
        for digital in (False, True):
            numbers = [number for number, each in self._terms.items() if each._digital == digital]
            for first in range(0, len(numbers), _BATCH):
                yield from self._batch(work, numbers[first : first + _BATCH])

    def _batch(self, work: Callable[[European], Any], numbers: list[int]) -> Iterator[tuple[int, Any]]:
        """A batch has one status, and one solver for all its expiries. So one that is flagged is halved."""
        terms = padded_to(np.array([self._terms[number] for number in numbers], object), _BATCH)
        found = jax.device_get(work(jax.tree.map(lambda *leaves: np.stack(leaves, axis=-1), *terms)))
        if len(numbers) > 1 and any(each.status != Status.OK for each in _estimates(found)):
            for half in np.array_split(numbers, 2):
                yield from self._batch(work, half.tolist())
            return
        for place, number in enumerate(numbers):
            yield number, jax.tree.map(lambda leaf, place=place: leaf[place] if leaf.ndim else leaf, found)


def _later(batch: European, market: Market, passed: float) -> European:
    """The batch once some years have passed. One that expired on the way saw only the drops until then."""
    later = batch._unchecked(**{name: time_left(getattr(batch, name), passed) for name in batch.time_fields})
    if market.dividends is None:
        return later
    spots = market.spot - ~market.dividends._to_come(batch.expiry) @ market.dividends.amounts
    fixed = (later.expiry <= 0) & (batch.past_fixings == 0)
    return later._unchecked(past_fixings=np.where(fixed, spots, batch.past_fixings))


def _estimates(tree: Any) -> list[Estimate]:
    return jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Estimate))
