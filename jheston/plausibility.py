"""Warnings about contracts that are valid, but look as if their levels were typed in the wrong units."""

import math
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from jheston.contracts.american import Exercisable
from jheston.contracts.asian import Asian
from jheston.contracts.autocall import Autocall
from jheston.contracts.barrier import Barrier
from jheston.contracts.base import Contract
from jheston.contracts.basket import Basket
from jheston.contracts.cliquet import Cliquet
from jheston.contracts.double_barrier import DoubleBarrier
from jheston.contracts.european import European
from jheston.contracts.forward_start import ForwardStart
from jheston.contracts.lookback import Lookback
from jheston.contracts.path_payoff import PathPayoff
from jheston.contracts.touch import Touch
from jheston.contracts.variance_swap import OnRealisedVariance
from jheston.market import Market
from jheston.record import concrete
from jheston.results import AccuracyWarning

# The fields that are in the asset's units.
_LEVELS: dict[type[Contract], tuple[str, ...]] = {
    European: ("strike", "past_fixings"),
    Exercisable: ("strike",),
    Asian: ("strike", "past_fixings", "past_average"),
    Autocall: ("strike", "autocall_barrier", "coupon_barrier", "knock_in_barrier", "past_fixings"),
    Barrier: ("strike", "barrier", "past_fixings"),
    DoubleBarrier: ("strike", "lower", "upper", "past_fixings"),
    Touch: ("lower", "upper"),
    Basket: ("strike",),
    Cliquet: ("past_fixings",),
    ForwardStart: ("past_fixings",),
    Lookback: ("strike", "past_fixings", "past_extreme"),
    OnRealisedVariance: ("past_fixings",),
    PathPayoff: ("past_fixings",),
}
# The factor from spot that is far, for lives of up to a year. It grows with the root of the life.
_FAR = 10.0


def warn_of_far_levels(contracts: Sequence[Contract], market: Market) -> None:
    for contract in contracts:
        for doubt in far_levels(contract, market):
            warnings.warn(f"{type(contract).__name__}: {doubt}", AccuracyWarning, stacklevel=3)


def far_levels(contract: Contract, market: Market) -> Iterator[str]:
    names = next((names for kind, names in _LEVELS.items() if isinstance(contract, kind)), ())
    spot = _underlying(contract, market)
    if not names or spot is None:
        return
    dates = concrete(contract.dates())
    factor = _FAR * math.sqrt(1 if dates is None else dates.max(initial=1))
    far = {name: _far_level(name, concrete(getattr(contract, name)), spot, factor) for name in names}
    if found := [f"{name} {level:g}" for name, level in far.items() if level is not None]:
        yield (
            f"{', '.join(found)} {'is' if len(found) == 1 else 'are'} implausibly far from the spot of "
            f"{spot:g}; levels are in the asset's units, not fractions or percentages of it"
        )
    if isinstance(contract, ForwardStart):
        moneyness = concrete(contract.moneyness)
        if moneyness is not None and moneyness.size and moneyness.min() > factor:
            yield f"moneyness {moneyness.min():g} is implausibly far from 1, which is at the money"


def _underlying(contract: Contract, market: Market) -> float | None:
    """Today's value of what the levels refer to. None if it is traced, or if a spread makes it no guide."""
    spot = concrete(market.spot)
    if spot is None or not isinstance(contract, Basket):
        return None if spot is None or spot.ndim else float(spot)
    weights = np.full(spot.shape, 1 / spot.size) if contract.weights is None else concrete(contract.weights)
    if weights is None or weights.shape != spot.shape or (weights < 0).any():
        return None
    return float((weights * spot).sum()) or None


def _far_level(name: str, levels: np.ndarray | None, spot: float, factor: float) -> float | None:
    """The level nearest to spot, if all of them are far on one side of it."""
    if levels is None:
        return None
    # A level next to 0 stands for "always" and a huge barrier for "never". Neither is a slip of units.
    meant = levels < min(0.1, spot / 50)
    if name.endswith(("barrier", "upper")):
        meant |= levels >= (
            spot * factor if name == "autocall_barrier" else min(100 * spot, max(99_999, 10 * spot))
        )
    levels = levels[~meant]
    if levels.size and levels.max() < spot / factor:
        return float(levels.max())
    return float(levels.min()) if levels.size and levels.min() > spot * factor else None
