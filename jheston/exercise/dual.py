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
    paths, random_rates = walker.discounts.shape[1], walker.branches.log_discount.any()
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
        gain = schedule.gain(row, state.spot)
        net = discount * np.maximum(gain, 0) - martingale
        if row == last:
            return np.maximum(best, net) - np.where(alive, net, taken)
        level = np.interp(state.place, np.arange(KNOTS), boundaries[row])
        stops = alive & (schedule.side * np.log(state.spot) >= level)
        # Unless rates are random, no best rule exercises anywhere else, so the bound may leave those out.
        chances = holding.allowed[row] & (gain > 0) if random_rates else holding.may_pay(row, state)
        best = np.where(chances | stops, np.maximum(best, net), best)
        taken, alive = np.where(stops, net, taken), alive & ~stops
        martingale -= discount * walker.expected(row, [holding])[0]
    raise AssertionError("the last row returns")
