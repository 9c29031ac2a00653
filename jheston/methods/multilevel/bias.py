"""The bias that is left after the finest level, from the decay of the last corrections."""

from jheston.methods.multilevel.hierarchy import Hierarchy
from jheston.record import Real, array_module

SLOWEST_ORDER = 0.3
# The ratio of two corrections is known beforehand to about 1/6, so noisier evidence counts for little.
_CAUTION = 6.0
# Extrapolation is never trusted to take away more than nine tenths of the bias.
_LEAST_LEFT = 0.1


def remaining_bias(means: Real, errors: Real, hierarchy: Hierarchy) -> Real:
    """The size of the bias, from each level's mean and its standard error along the first axis."""
    xp, factor, order = array_module(means, errors), hierarchy.refinement, hierarchy.order
    means, errors = means[1:], errors[1:]
    if hierarchy.exact or not len(means):
        return xp.zeros(means.shape[1:])
    least = hierarchy.least_order
    likely, slowest = factor ** -min((least + order) / 2, 1), factor ** -min(least, SLOWEST_ORDER)
    if not hierarchy.richardson or len(means) == 1:
        return _tail(means, errors, factor**-order, likely, slowest)
    # The changes in the extrapolated estimate from level to level take the corrections' place.
    excess = hierarchy.excess
    changes = (1 + excess) * means[1:] - excess * means[:-1]
    errors = xp.hypot((1 + excess) * errors[1:], excess * errors[:-1])
    left = _tail(changes, errors, factor ** (-2 * order), likely, slowest)
    return xp.maximum(left, _LEAST_LEFT * excess * abs(means[-1]))


def _tail(terms: Real, errors: Real, fastest: float, likely: float, slowest: float) -> Real:
    """The sum of the terms to come, as a geometric series whose ratio is between the two bounds."""
    xp, last, ratio = array_module(terms, errors), abs(terms[-1]), likely
    if len(terms) > 1:
        before = abs(terms[-2])
        doubt = (_CAUTION * errors[-1]) ** 2 + errors[-2] ** 2 + 1e-30
        ratio = xp.clip((last * before + likely * doubt) / (before**2 + doubt), fastest, slowest)
        # A term may be small by accident, as where the bias changes sign.
        last = xp.maximum(last, fastest * before)
    return last * ratio / (1 - ratio)
