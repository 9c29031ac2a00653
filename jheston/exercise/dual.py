"""How much a better rule could gain, by the dual of Rogers (2002) and of Haugh and Kogan (2004).

For any martingale M from 0, the mean of max(discounted gain − M) is above the price. Here M's step is the
fitted value's, less its mean over the branches. The rule's own gain less M has the rule's price as its mean,
so the gap between the two is measured path by path, with little noise.
"""

import numpy as np

from jheston.exercise.forecast import KNOTS
from jheston.exercise.values import Holding
from jheston.exercise.walker import Walker


def gaps(holding: Holding, boundaries: np.ndarray, walker: Walker) -> np.ndarray:
    """For each path."""
    schedule, last = holding.schedule, len(boundaries) - 1
    paths = walker.discounts.shape[1]
    martingale, best, taken, alive = (
        np.zeros(paths),
        np.full(paths, -np.inf),
        np.zeros(paths),
        np.ones(paths, bool),
    )
    for row in range(last + 1):
        state, discount = walker.on(row), walker.discounts[row]
        if row:
            martingale += discount * holding.value(row, state)
        net = discount * np.maximum(schedule.gain(row, state.spot), 0) - martingale
        if row == last:
            return np.maximum(best, net) - np.where(alive, net, taken)
        level = np.interp(state.place, np.arange(KNOTS), boundaries[row])
        stops = alive & (schedule.side * np.log(state.spot) >= level)
        # No best rule exercises anywhere else, so the bound may leave those chances out.
        best = np.where(holding.may_pay(row, state) | stops, np.maximum(best, net), best)
        taken, alive = np.where(stops, net, taken), alive & ~stops
        martingale -= discount * walker.expected(row, [holding])[0]
    raise AssertionError("the last row returns")
