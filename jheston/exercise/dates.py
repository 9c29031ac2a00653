"""The rows on which an option is looked at, and those on which each of its rules may exercise."""

import math
from typing import NamedTuple

import numpy as np

from jheston.contracts.american import American, Bermudan
from jheston.engine.dividends import DROP
from jheston.market import Market
from jheston.record import Real, array_module, concrete_if_known

# Numbers of rows that fill a padded length. The second is for a life of more than so many years.
_ROWS, MORE_ROWS, _LONG = 40, 104, 2.5


class Dates(NamedTuple):
    """``times`` starts with today's 0, and has the derivatives of the contract's dates.

    Attributes:
        allowed: Over (rules, rows).
        weights: Of each rule's price.
    """

    times: Real
    allowed: np.ndarray
    weights: np.ndarray


def bermudan_dates(option: Bermudan) -> Dates:
    """Rows between the exercises keep the steps of the fit short."""
    known = concrete_if_known(option.exercises)
    times, ends = _cut(option.exercises[known > 0], _ROWS, 1)
    allowed = np.isin(np.arange(len(times)), ends)
    allowed[0] = (known == 0).any()
    return Dates(times, np.stack([allowed] * 2), np.array([1.0, 0.0]))


def american_dates(option: American, market: Market, rows: int | None = None) -> Dates:
    """A Bermudan's shortfall is in proportion to the gap between its dates, so two of them cancel it."""
    xp, life = (
        array_module(option.expiry, market.dividends and market.dividends.times),
        concrete_if_known(option.expiry),
    )
    knots = xp.atleast_1d(option.expiry)[: int(life > 0)]
    if market.dividends is not None:
        # A call gains by exercise just before a drop, and a put just after.
        dates = market.dividends.times * (1 - DROP * (option.kind == "call"))
        knots = xp.concatenate([dates[concrete_if_known(dates) < life * (1 - DROP / 2)], knots])
    times, _ = _cut(knots, rows or (_ROWS if life <= _LONG else MORE_ROWS), 2)
    every = np.arange(len(times))
    return Dates(times, np.stack([every >= 0, every % 2 == 0]), np.array([2.0, -1.0]))


def _cut(knots: Real, rows: int, multiple: int) -> tuple[Real, np.ndarray]:
    """From 0, about so many even steps that end on each knot, and the knots' rows among them."""
    xp, known = array_module(knots), concrete_if_known(knots)
    if not len(known):
        return np.zeros(1), np.zeros(1, int)
    gaps, units = np.diff(known, prepend=0), rows // multiple
    counts = np.maximum(np.floor(gaps / known[-1] * units + 1e-9), 1).astype(int)
    while counts.sum() > max(units, len(known)):
        counts[np.where(counts > 1, gaps / np.maximum(counts - 1, 1), math.inf).argmin()] -= 1
    ends = multiple * counts.cumsum()
    shares = np.array(
        [np.interp(np.arange(ends[-1] + 1), [0, *ends], [0, *unit]) for unit in np.eye(len(ends))]
    )
    return xp.dot(knots, shares), ends
