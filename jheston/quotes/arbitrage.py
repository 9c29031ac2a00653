"""Quotes that are stale: they allow an arbitrage, and lie off the surface that their neighbours draw."""

import itertools

import numpy as np

from jheston.quotes.parity import median_slopes

_WINDOW = 11
_NEIGHBOURS = 3  # Expiries on each side.
_CALENDAR_SLACK = 0.02  # Of the vol, for the error of interpolating a smile.
_SLACK = 1e-6  # Of the forward.


def stale_quotes(strike: np.ndarray, bid: np.ndarray, ask: np.ndarray, vol: np.ndarray) -> np.ndarray:
    """Which of one expiry's quotes to drop. Strikes rise, and they and the call prices are over the forward.

    No call can be worth more than the lower convex hull of the asks. Where a bid is above it, the culprit
    is that bid or one of the two asks under it: whichever lies furthest from its neighbours' vols.
    """
    stale = np.zeros(len(strike), bool)
    distance = None
    while len(live := np.flatnonzero(~stale)) >= 4:
        corners = live[_lower_hull(strike[live], ask[live])]
        # A call is worth no more than the forward at strike 0, nor than any call of a lower strike.
        ceiling = np.interp(strike, np.r_[0, strike[corners]], np.minimum.accumulate(np.r_[1, ask[corners]]))
        above = live[bid[live] > ceiling[live] + _SLACK]
        if not len(above):
            break
        if distance is None:
            # Mids alone often break convexity by their rounding, so they must be far off to count.
            distance = _off_smile(np.log(strike), np.log(vol)) - np.where(ask > bid, 0.01, 0.1)
        right = np.minimum(np.searchsorted(corners, above), len(corners) - 1)
        cheapest = np.minimum(right, np.argmin(ask[corners]))
        suspects = np.stack([above, corners[np.maximum(right - 1, 0)], corners[cheapest]])
        culprits = suspects[np.argmax(distance[suspects], axis=0), np.arange(len(above))]
        worst = distance[culprits].max()
        if not worst > 0:
            break
        stale[culprits[distance[culprits] >= worst / 2]] = True
    return stale


def calendar_conflicts(
    time: np.ndarray, strike: np.ndarray, bid: np.ndarray, ask: np.ndarray, vol: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which quotes allow a calendar arbitrage, and which of those are to blame. Quotes are vols.

    Times rise, and strikes over the forward rise within each. At one such strike, total variance cannot
    fall with time. Of two that say otherwise, the culprit lies further from the other expiries' vols.
    """
    conflict, culprit = np.zeros((2, len(time)), bool)
    edges = [0, *(np.flatnonzero(np.diff(time)) + 1).tolist(), len(time)]
    expiries = [slice(*ends) for ends in itertools.pairwise(edges)]
    low, high = bid * np.sqrt(time) * (1 - _CALENDAR_SLACK), ask * np.sqrt(time) * (1 + _CALENDAR_SLACK)

    def across(values: np.ndarray, own: slice, other: slice) -> np.ndarray:
        return np.interp(strike[own], strike[other], values[other], left=np.nan, right=np.nan)

    for index, own in enumerate(expiries):
        earlier, later = expiries[:index][-_NEIGHBOURS:], expiries[index + 1 :][:_NEIGHBOURS]
        clashes = np.array(
            [across(low, own, other) > high[own] for other in earlier]
            + [across(high, own, other) < low[own] for other in later]
        )
        if clashes.any():
            vols = np.array([vol[own], *(across(vol, own, other) for other in earlier + later)])
            distance = np.abs(vols - np.nanmedian(vols, axis=0))
            conflict[own] = clashes.any(axis=0)
            culprit[own] = (clashes & (distance[0] > 1.5 * distance[1:])).any(axis=0)
    return conflict, culprit


def _lower_hull(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The corners of the lower convex hull of the points and (0, 1), that one left out."""
    xs, ys, hull = [0.0, *x.tolist()], [1.0, *y.tolist()], [0]
    for new in range(1, len(xs)):
        while len(hull) > 1:
            before, last = hull[-2:]
            if (ys[last] - ys[before]) * (xs[new] - xs[before]) < (ys[new] - ys[before]) * (
                xs[last] - xs[before]
            ):
                break
            hull.pop()
        hull.append(new)
    return np.array(hull[1:]) - 1


def _off_smile(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each point's distance from a repeated-median line through those around it."""
    width = min(_WINDOW, max(len(x) // 3 | 1, 5), len(x))
    windows = np.clip(np.arange(len(x)) - width // 2, 0, len(x) - width)[:, None] + np.arange(width)
    slope = np.median(median_slopes(x[windows], y[windows]), axis=-1)
    return np.abs(y - np.median(y[windows] - slope[:, None] * (x[windows] - x[:, None]), axis=-1))
