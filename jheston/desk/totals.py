"""From contracts to positions, and from positions to the book."""

import collections
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jheston.books.book import Book
from jheston.contracts.base import Contract
from jheston.desk.figures import Figure, Valued, combined, scaled
from jheston.market import Market
from jheston.models.base import Model
from jheston.sensitivities import SECOND_ORDER, Greeks, assemble

# A net amount below this share of the gross one is rounding, as in 0.1 + 0.2 − 0.3.
_FLAT = 1e-15


class Holding(NamedTuple):
    """All the trades in one contract, which is priced once."""

    contract: Contract
    ids: list[str]
    amount: float


def holdings_of(book: Book) -> list[Holding]:
    trades = collections.defaultdict(list)
    for trade in book:
        if trade.contract is not None:
            trades[trade.contract].append(trade)
    holdings = []
    for contract, own in trades.items():
        net, gross = math.fsum(each.quantity for each in own), math.fsum(abs(each.quantity) for each in own)
        holdings.append(
            Holding(contract, [each.id for each in own], net if abs(net) > _FLAT * gross else 0.0)
        )
    return holdings


def position(unit: Greeks, amount: float, model: Model) -> Greeks:
    greeks = unit._changed(unit.to_dict(), lambda each: scaled(each, amount))
    noise = unit._model_noise and {name: amount * each for name, each in unit._model_noise.items()}
    ordered = {name: greeks.model[name] for name in model.parameters() if name in greeks.model}
    return greeks._unchecked(model=ordered, _model_noise=noise)


def total_of(held: Sequence[tuple[Holding, Valued]], model: Model, market: Market, order: int) -> Greeks:
    """What nets to nothing adds nothing: no error, and no refusal."""
    held = [(holding, valued) for holding, valued in held if holding.amount]
    spots = np.shape(market.spot)
    shapes = {"price": (), "delta": spots, "vega": (), "theta": (), "rho": ()}
    shapes |= dict(zip(SECOND_ORDER, (spots * 2, spots, ()), strict=True)) if order == 2 else {}
    shapes |= {f"model.{name}": np.shape(value) for name, value in model.parameters().items()}
    figures = {
        name: combined([(h.amount, v.figures[name]) for h, v in held if name in v.figures], shape)
        for name, shape in shapes.items()
    }
    by_parameter = {name: figures.pop(f"model.{name}") for name in model.parameters()}
    estimates = {name: each.finished for name, each in figures.items()}
    total = assemble(estimates | {"model": {name: each.finished for name, each in by_parameter.items()}})
    total = total._unchecked(_model_noise=_noise_of(by_parameter))
    for holding, valued in held:
        for name, reason in valued.greeks.refused.items():
            total = total._without([name], f"it is refused for trade {holding.ids[0]!r}: {reason}")
    return total


def _noise_of(by_parameter: dict[str, Figure]) -> dict[str, np.ndarray] | None:
    """The batches' deviations, and one more for each entry's bound. None if nothing was simulated."""
    batches = max((len(each.deviations) for each in by_parameter.values()), default=0)
    if not batches:
        return None
    noise, first = {}, batches
    rows = batches + sum(np.size(each.bound) for each in by_parameter.values())
    for name, each in by_parameter.items():
        size, shape = np.size(each.bound), np.shape(each.bound)
        noise[name] = np.zeros((rows, *shape))
        noise[name][: len(each.deviations)] = each.deviations
        noise[name][first : first + size] = np.diag(np.ravel(each.bound)).reshape(size, *shape)
        first += size
    return noise
