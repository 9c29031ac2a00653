"""Tables of the early-exercise premium, from which any option's is read at any vol.

The premium is Black-Scholes's at the option's own vol, plus three additions, each with a weight. One smile
allows them all, but they show in put-call parity. The first is what the surface's local vol adds. The others
are in proportion to the premium of puts and of calls: they stand for a vol that moves of itself.
"""

from typing import NamedTuple

import numpy as np

from jheston.quotes.american.carry import Carry
from jheston.quotes.american.lattice import STRIKES, Lattice, exercise_premiums, strike_index
from jheston.quotes.american.surface import Surface

_FLAT_VOLS = np.array([0.7, 1.0, 1.7])  # Over the vol at the money.


class Premiums(NamedTuple):
    """Each table is by expiry, side and strike, and is over the chance of ending in the money."""

    stds: np.ndarray
    flat: np.ndarray
    additions: np.ndarray

    def parts(self, expiry: np.ndarray, side: np.ndarray, k: np.ndarray, std: np.ndarray) -> np.ndarray:
        """The flat vol's premium and the three additions, over the prepaid forward."""
        local, random = _read(self.additions, expiry, side, k / self.stds[expiry]).T
        parts = [self._flat(expiry, side, k, std), local, random * (side < 0), random * (side > 0)]
        return np.array(parts) * _chance(side, k / std)

    def shifted(self, start: "Premiums", end: "Premiums") -> "Premiums":
        """These tables, changed by as much as ``end`` differs from ``start``."""
        flat, additions = self.flat + end.flat - start.flat, self.additions + end.additions - start.additions
        return Premiums(self.stds, flat, additions)

    def _flat(self, expiry: np.ndarray, side: np.ndarray, k: np.ndarray, std: np.ndarray) -> np.ndarray:
        x = (self.stds[expiry] / std).clip(0.3, 1.8)
        a, b, c = 1 / _FLAT_VOLS
        low, middle, high = np.moveaxis(_read(self.flat, expiry, side, k / std), -1, 0)
        first, second = (middle - low) / (b - a), (high - middle) / (c - b)
        return np.maximum(low + (x - a) * (first + (x - b) * (second - first) / (c - a)), 0)


def tabulate(carry: Carry, surface: Surface, lattice: Lattice) -> Premiums:
    count, stds = len(carry.times), np.sqrt(surface.levels)
    dates, paid = lattice.dates(carry)
    terms = np.array([*carry.exercise_terms(dates), paid / carry.prepaid])
    shares = np.diff(dates, axis=0)[:, None] / carry.times * np.ones((len(lattice.nodes), 1))
    variances = [shares * (vol * stds) ** 2 for vol in _FLAT_VOLS]
    variances.append(surface.step_variances(dates, np.outer(lattice.nodes, stds)))
    units = np.outer([*_FLAT_VOLS, 1], stds).ravel()
    found = exercise_premiums(
        lattice, units, np.concatenate(variances, axis=-1), np.tile(dates, 4), np.tile(terms, 4)
    )
    found = found.reshape(2, len(STRIKES), 4, count).transpose(3, 0, 1, 2)
    expiry, side, place = np.meshgrid(np.arange(count), [-1.0, 1.0], STRIKES, indexing="ij")
    tables = Premiums(stds, found[..., :3] / _chance(side, place)[..., None], found[..., 3:])
    k = place * stds[expiry]
    std = surface.std(expiry, k)
    chance, local = _chance(side, k / std), found[..., 3]
    random = _random_vol_addition(carry, surface, expiry, side, k, local)
    additions = np.stack([local / chance - tables._flat(expiry, side, k, std), random / chance], axis=-1)
    # The lattice's far tails are too coarse to compare the two models in.
    return tables._replace(additions=np.where((side * k / std < 3)[..., None], additions, 0))


def _random_vol_addition(
    carry: Carry, surface: Surface, expiry: np.ndarray, side: np.ndarray, k: np.ndarray, premium: np.ndarray
) -> np.ndarray:
    """A rule of thumb for the shape of Heston's premium less that of its local vol. The quotes give the size.

    It vanishes under a flat smile, for an option about to be exercised, and for a call with one chance to be.
    """
    share, escrow, cash = (term[0, expiry] for term in carry.exercise_terms(np.outer([0, 1], carry.times)))
    at_once = np.maximum(side * (share + escrow - cash * np.exp(k)), 0)
    waiting = np.maximum(premium + black_price(side, k, surface.std(expiry, k)) - at_once, 1e-12)
    wandering = surface.vol_of_vol**2 * np.sqrt(np.minimum(carry.times, 3) / 2)
    dividends = carry.payouts.count_by(carry.times)[expiry]
    chances = np.where((side > 0) & (dividends > 0), 1 - 1 / np.maximum(dividends, 1), 1)
    return premium * waiting / (waiting + np.abs(premium) / 2) * wandering[expiry] * chances


def black_price(side: np.ndarray, k: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Over the prepaid forward."""
    return side * (_chance(side, k / std - std / 2) - np.exp(k) * _chance(side, k / std + std / 2))


def _chance(side: np.ndarray, place: np.ndarray) -> np.ndarray:
    from scipy.special import ndtr  # slow to import

    return ndtr(-side * place)


def _read(table: np.ndarray, expiry: np.ndarray, side: np.ndarray, place: np.ndarray) -> np.ndarray:
    """By the cubic through the four nearest strikes, and constant beyond the last."""
    index = np.nan_to_num(strike_index(place)).clip(0, len(STRIKES) - 1)
    first = (index.astype(int) - 1).clip(0, len(STRIKES) - 4)
    a, b, c, d = ((index - first - offset)[..., None] for offset in range(4))
    start = (2 * expiry + (side > 0)) * len(STRIKES) + first
    rows = table.reshape(-1, table.shape[-1])
    weights = (-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6)
    return np.sum([weight * rows.take(start + n, axis=0) for n, weight in enumerate(weights)], axis=0)
