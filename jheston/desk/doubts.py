"""What a book's run warns of. One sentence covers all the trades that it is true of."""

import collections
from collections.abc import Iterator, Sequence

import numpy as np

from jheston.books.book import Book
from jheston.calibration.fit import Fit
from jheston.desk.ladders import Ladder
from jheston.desk.totals import Holding
from jheston.market import Market
from jheston.plausibility import far_levels
from jheston.quotes.dates import NEW_YORK
from jheston.quotes.errors import listed
from jheston.results import Status, meanings_of
from jheston.sensitivities import Greeks

# Common paths can leave a change so little error that a bias stands out which matters to nobody.
_TELLING_BIAS = 0.01


def about_inputs(fit: Fit | None, book: Book, holdings: Sequence[Holding], market: Market) -> Iterator[str]:
    for holding in holdings:
        for doubt in far_levels(holding.contract, market):
            yield f"{named(holding.ids)}: {doubt}"
    if fit is None:
        return
    if fit.as_of and book.as_of:
        days = [
            (each.astimezone(NEW_YORK) if each.tzinfo else each).date() for each in (book.as_of, fit.as_of)
        ]
        if days[0] != days[1]:
            yield f"the book's dates are counted from {days[0]}, but the fit's quotes are of {days[1]}"
    last = fit.quotes.time.max()
    if late := [
        name for each in holdings if np.max(each.contract.dates()) > last + 7 / 365 for name in each.ids
    ]:
        yield f"{named(late)}: the quotes end at {last:.3g} years, so the model is extrapolated"
    for warning in fit.warnings:
        yield f"the fit was made with a warning: {warning}"


def about_greeks(trades: dict[str, Greeks], total: Greeks) -> Iterator[str]:
    flagged: dict[str, tuple[dict[str, None], dict[str, None]]] = collections.defaultdict(lambda: ({}, {}))
    for trade, greeks in trades.items():
        for name, meaning in _flags(greeks):
            flagged[meaning][0][trade] = flagged[meaning][1][name] = None
    for meaning, (ids, names) in flagged.items():
        yield f"{named(list(ids))} ({', '.join(names)}): {meaning}"
    of_total = collections.defaultdict(list)
    for name, meaning in _flags(total):
        of_total[meaning].append(name)
    for meaning, own in of_total.items():
        yield f"the total ({', '.join(own)}): {meaning}"


def about_ladder(subject: str, ladder: Ladder | None) -> Iterator[str]:
    if ladder is not None:
        status, bias = ladder.status.to_numpy(), ladder.bias.to_numpy()
        slight = (bias > 2 * ladder.error.to_numpy()) & (bias < _TELLING_BIAS * abs(ladder.change.to_numpy()))
        for meaning in meanings_of(np.where(slight, status & ~int(Status.BIASED), status)):
            yield f"{subject}: {meaning}"


def named(ids: list[str]) -> str:
    return f"trade {ids[0]!r:.80}" if len(ids) == 1 else f"{len(ids):,} trades ({listed(ids)})"


def _flags(greeks: Greeks) -> Iterator[tuple[str, str]]:
    for name, estimate in greeks.to_dict().items():
        for meaning in meanings_of(np.asarray(estimate.status)):
            yield name, meaning
