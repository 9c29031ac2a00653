"""Forwards and discounts from put-call parity, call − put = discount · (forward − strike)."""

from typing import NamedTuple

import numpy as np

_NEAREST = 41
_WIDE = 10  # Times the spread of the tight pairs.
_TUKEY = 4.685
# The prior on the instantaneous rate: its standard deviation today, and that of its change over a year.
_RATE_LEVEL, _RATE_DRIFT = 0.05, 0.01


class Pairs(NamedTuple):
    """One expiry's strikes with both sides quoted: call less put, and half its bid-ask spread."""

    strike: np.ndarray
    gap: np.ndarray
    spread: np.ndarray


def near_money(pairs: Pairs) -> Pairs:
    """The pairs nearest the forward, which are the freshest and the least touched by early exercise."""
    guesses = pairs.strike + pairs.gap
    forward = _median(guesses[np.argsort(np.abs(pairs.gap))[:9]])
    distance = np.abs(pairs.strike - forward)
    keep = distance <= max(np.sort(distance)[:_NEAREST][-1], 0.1 * forward)
    return Pairs(*(column[keep] for column in pairs))


def without_placeholders(pairs: Pairs) -> Pairs:
    """Leave out pairs far wider than the tight ones, where they are numerous enough to outvote them."""
    near = near_money(pairs)
    tightest = np.sort(near.spread[near.spread > 0])[:3]
    if not len(tightest):
        return pairs
    # One or two tight pairs may be flukes, so they overrule only those that are wide by any measure.
    limit = min(_WIDE * tightest[-1], max(_WIDE * tightest[0], 0.005 * _median(near.strike)))
    if np.mean(near.spread > limit) < 0.25:
        return pairs
    return Pairs(*(column[pairs.spread <= limit] for column in pairs))


def slice_discount(pairs: Pairs) -> tuple[float, float]:
    """One expiry's discount and its standard error: Siegel's repeated median, then Tukey's biweight."""
    strike, gap, spread = pairs
    if len(strike) < 2:
        return 1.0, np.inf
    some = slice(None, None, 1 + len(strike) // 100)
    discount = -float(_median(median_slopes(strike[some], gap[some])))
    centred = strike - _median(strike)
    level = _median(gap + discount * centred)
    for _ in range(4):
        weight, scale = _weights(gap - level + discount * centred, spread)
        middle = np.average(centred, weights=weight)
        leverage = weight @ (centred - middle) ** 2
        if not leverage > 0:
            return 1.0, np.inf
        discount = -(weight * (centred - middle)) @ gap / leverage
        level = np.average(gap + discount * centred, weights=weight)
    if not 0.02 < discount < 2:
        return 1.0, np.inf
    # Few pairs say little about their own scatter, and neighbouring strikes err together.
    scale = max(scale, 0.5) if len(strike) < 5 else scale
    return float(discount), float(scale * np.sqrt(min(len(strike), 9) / leverage))


def smooth_rates(
    times: np.ndarray, discounts: np.ndarray, errors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Zero rates that follow each expiry's discount as far as its error warrants, and their errors.

    This is the posterior mean where the instantaneous rate is a Brownian motion, with Student errors.
    A one-day discount, whose error is hundreds of percent as a rate, takes the rate of its neighbours.
    """
    known = np.isfinite(errors)
    if not known.any():
        return np.zeros_like(times), np.full_like(times, np.inf)
    prior = rate_prior(times)
    rates = -np.log(discounts[known]) / times[known]
    stated = variance = (errors / (discounts * times))[known] ** 2 + 1e-16
    for _ in range(6):
        inverse = np.linalg.inv(prior[np.ix_(known, known)] + np.diag(variance))
        pull = inverse @ rates
        # How far each rate lies from what the others predict, in their joint standard deviations.
        miss, spread = pull / np.diag(inverse), 1 / np.diag(inverse) - variance + stated
        variance = stated + np.maximum(miss**2 - 9 * spread, 0) * 9
    explained = np.einsum("ij,ij->i", prior[:, known] @ inverse, prior[:, known])
    return prior[:, known] @ pull, np.sqrt(np.maximum(np.diag(prior) - explained, 0))


def rate_prior(times: np.ndarray) -> np.ndarray:
    """The covariance of zero rates before any quote is seen."""
    early, late = np.minimum.outer(times, times), np.maximum.outer(times, times)
    return _RATE_LEVEL**2 + _RATE_DRIFT**2 * (early / 2 - early**2 / (6 * late))


def slice_forward(pairs: Pairs, discount: float) -> float:
    """The forward that most pairs agree on, given the discount."""
    forwards = pairs.strike + pairs.gap / discount
    forward = _median(forwards[np.argsort(np.abs(pairs.gap))[:15]])
    for _ in range(4):
        forward = np.average(forwards, weights=_weights(forwards - forward, pairs.spread)[0])
    return float(forward)


def median_slopes(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Along the last axis, each point's median slope to the others. ``x`` has no repeats."""
    others = (np.arange(x.shape[-1])[:, None] + np.arange(1, x.shape[-1])) % x.shape[-1]
    return _median((y[..., others] - y[..., None]) / (x[..., others] - x[..., None]))


def _median(values: np.ndarray) -> np.ndarray:
    """Along the last axis. On rows this short, NumPy's own spends most of its time on preliminaries."""
    ordered, count = np.sort(values), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def _weights(residual: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, float]:
    ratio = residual / spread
    scale = max(1.4826 * float(_median(np.abs(ratio))), 1e-9)
    return np.maximum(1 - (ratio / (_TUKEY * max(scale, 0.05))) ** 2, 0) ** 2 / spread**2, scale
