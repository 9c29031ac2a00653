"""Levels of the spot as levels of the part that a model drives, which lacks the dividends still to come.

An ``escrow`` is the value of those dividends, or None where the market has none.
"""

import jax.numpy as jnp

from jheston.record import Real

# No asset falls to this share of a level. The least is within float32's reach.
_NEGLIGIBLE, _LEAST = 1e-12, 1e-30


def less(level: Real, escrow: Real) -> Real:
    """The level of the driven part, which is 0 or less if the dividends alone keep the spot above it."""
    return level if escrow is None else level - escrow


def positive_less(level: Real, escrow: Real) -> Real:
    """The same for a logarithm to be taken, with a level that no path falls to in place of those."""
    if escrow is None:
        return level
    return jnp.where(level > escrow, level - escrow, jnp.maximum(_NEGLIGIBLE * level, _LEAST))
