"""Put-call parity with early exercise, as one robust regression over every expiry.

    call − put − (call's premium − put's premium) = discount · (forward − strike)

The premiums are taken as linear in the rate and in the weights of their additions.
"""

from typing import NamedTuple

import numpy as np

from jheston.quotes.american.carry import Carry
from jheston.quotes.american.strikes import Strikes
from jheston.quotes.parity import rate_prior

# Before any quote is seen, the weights lie between Black-Scholes's, which are 0, and Heston's.
_HESTON = np.array([1.0, 0.7, -0.7])
USUAL_WEIGHTS = _HESTON / 2
WEIGHT_PRIOR = np.outer(USUAL_WEIGHTS, USUAL_WEIGHTS) + np.diag([0.25, 0.25, 0.3]) ** 2
_WEIGHT_RANGE = np.array([[-0.25, -0.5, -1.2], [1.5, 1.5, 1.0]])
PREMIUM_ERROR, _PRICE_ERROR = 0.01, 1e-5  # Of the premium, and of the forward.
_TOGETHER = 4  # Neighbouring strikes err together, so this many count as one.
BORROW = 0.0025  # The standard deviation of the yield that known dividends leave unexplained.


class Parity(NamedTuple):
    """Errors are by expiry. Each pair has a miss, an expected ``noise``, and the premiums' part of that."""

    rates: np.ndarray
    forwards: np.ndarray
    weights: np.ndarray
    weight_covariance: np.ndarray
    rate_errors: np.ndarray
    forward_errors: np.ndarray
    misses: np.ndarray
    noise: np.ndarray
    doubts: np.ndarray

    def cost(self, noise: np.ndarray) -> float:
        """Like χ², but a stale quote adds little."""
        moved = self.weights - USUAL_WEIGHTS
        misfit = 5 * np.log1p((self.misses / noise) ** 2 / 4).sum() / _TOGETHER
        return float(misfit + moved @ np.linalg.solve(WEIGHT_PRIOR, moved))


def regress(
    strikes: Strikes,
    parts: np.ndarray,
    rate_slopes: np.ndarray,
    carry: Carry,
    weights: np.ndarray,
    rate_is_known: bool,
    known_yields: np.ndarray,
) -> Parity:
    """One step from ``carry`` and ``weights``.

    Args:
        parts: Of each premium in currency, by part, side and strike.
        rate_slopes: Of each premium at a fixed forward, by side and strike.
        known_yields: For each expiry, the yield beside the cash dividends, or NaN. Where it is known, the
            forward tells the rate too.
    """
    paired, times, count = strikes.paired, carry.times, len(carry.times)
    expiry, strike, spread = strikes.expiry[paired], strikes.strike[paired], strikes.spread[paired]
    mid, parts = strikes.mid[:, paired], parts[..., paired]
    premiums = parts[0] + np.tensordot(weights, parts[1:], 1)
    discount, forward = carry.discounts[expiry], carry.forwards[expiry]
    gap = mid[1] - mid[0] - premiums[1] + premiums[0] - discount * (forward - strike)
    # The miss, then its slopes in the expiry's rate and in each weight.
    in_rate = times[expiry] * discount * (strike - forward) + (rate_slopes[1] - rate_slopes[0])[paired]
    columns = np.array([gap, in_rate, *(parts[1:, 1] - parts[1:, 0])])
    at_once = np.outer([-1, 1], (forward if carry.on_futures else carry.spot) - strike)
    # Each price is taken from the other, or its own noise would choose its weight.
    prices = mid + np.outer([1, -1], gap)
    waiting = (1 - np.maximum(at_once, 0) / np.maximum(prices, 1e-12)).clip(0.001, 1)
    doubt = np.hypot(
        PREMIUM_ERROR * (np.abs(premiums) / np.sqrt(waiting)).sum(axis=0), _PRICE_ERROR * forward
    )

    # The unknowns are changes: in each rate, in each weight, in the spot's logarithm, and in the yield.
    rates, others = np.arange(count), slice(count, count + 3)
    prior, mean = np.zeros((count + 5, count + 5)), np.zeros(count + 5)
    if not rate_is_known:
        prior[:count, :count], mean[:count] = rate_prior(times), -carry.rates
    prior[others, others], mean[others] = WEIGHT_PRIOR, USUAL_WEIGHTS - weights
    prior[-2, -2], prior[-1, -1] = 0.01**2, BORROW**2

    misses = gap - _medians(gap, expiry)
    for _ in range(4):
        scale = 1.4826 * np.median(np.abs(misses) / spread) if len(gap) >= 5 + 2 * len(set(expiry)) else 0.5
        noise = np.hypot(max(scale, 0.02) * spread, doubt)
        trust = 1 / (noise * (1 + (misses / (3 * noise)) ** 2)) ** 2 / _TOGETHER
        total = np.bincount(expiry, trust, count)
        means = np.array([np.bincount(expiry, trust * row, count) for row in columns]) / np.maximum(
            total, 1e-300
        )
        miss, by_rate, *by_weight = centred = columns - means[:, expiry]
        sums = np.array([np.bincount(expiry, trust * by_rate * row, count) for row in centred])
        normal, pull = np.zeros_like(prior), np.zeros_like(mean)
        pull[:count], normal[rates, rates], normal[others, :count] = sums[0], sums[1], sums[2:]
        normal[:count, others] = sums[2:].T
        pull[others], normal[others, others] = (by_weight * trust) @ miss, (by_weight * trust) @ centred[2:].T
        forward_errors = 1 / np.sqrt(total) / carry.prepaid
        rows, targets = _carry_equations(carry, known_yields, means[0], forward_errors)
        normal, pull = normal + rows.T @ rows, pull + rows.T @ targets
        covariance = np.linalg.solve(np.eye(len(mean)) + prior @ normal, prior)
        change = mean + covariance @ (pull - normal @ mean)
        change[others] = (weights + change[others]).clip(*_WEIGHT_RANGE) - weights
        change[:count] = change[:count].clip(-0.05, 0.05)
        misses = miss - by_rate * change[expiry] - change[others] @ by_weight
    level = means[0] - means[1] * change[:count] - change[others] @ means[2:]
    return Parity(
        carry.rates + change[:count],
        carry.forwards * np.exp((level / carry.prepaid).clip(-0.1, 0.1)),
        weights + change[others],
        covariance[others, others],
        np.sqrt(np.maximum(np.diag(covariance)[:count], 0)),
        forward_errors,
        misses,
        noise,
        doubt,
    )


def _carry_equations(
    carry: Carry, known_yields: np.ndarray, levels: np.ndarray, forward_errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """That each forward is the spot less the known dividends, grown at the rate. Each is over its error."""
    times = carry.times
    used = np.isfinite(known_yields + forward_errors) & ~carry.stale
    rows = np.c_[np.diag(times), np.zeros((len(times), 3)), np.ones(len(times)), -times]
    targets = (known_yields - carry.yields) * times + levels / carry.prepaid
    errors = np.hypot(forward_errors, 1e-4 + BORROW / 2 * times)
    return (rows / errors[:, None])[used], (targets / errors)[used]


def _medians(values: np.ndarray, expiry: np.ndarray) -> np.ndarray:
    """For each value, the median of its expiry's. They are in order of expiry."""
    ordered = values[np.lexsort([values, expiry])]
    return ordered[(np.searchsorted(expiry, expiry) + np.searchsorted(expiry, expiry, side="right") - 1) // 2]
