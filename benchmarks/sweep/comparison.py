"""One trade by one method, against what is known."""

import warnings
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np

import jheston as jh
from benchmarks.sweep.kinds import Trade
from benchmarks.sweep.references import Known

METHODS = {"monte-carlo": jh.MonteCarlo(), "sobol": jh.QuasiMonteCarlo()}
# Of a trade's size: what float64 leaves of a sum over paths and steps, or of a difference of prices.
_ROUNDING = 1e-10


class Comparison(NamedTuple):
    """One number. ``value`` and ``error`` are None if it was refused."""

    trade: str
    method: str
    quantity: str
    value: float | None
    error: float | None
    known: float
    known_error: float
    rounding: float
    warned: bool
    biased: bool = False

    @property
    def errors_apart(self) -> float:
        gap = (self.value - self.known) / np.linalg.norm([self.error, self.known_error, self.rounding])
        return float(gap) if np.isfinite([gap, self.error]).all() else np.inf

    @property
    def trivial(self) -> bool:
        """Zero by both, as for a barrier out of reach. Such numbers would flatter the share that is right."""
        return self.value is not None and max(abs(self.value), abs(self.known), self.error) <= self.rounding


def compare(
    name: str, trade: Trade, known: Known, method: str, seed: int = 0, steps: int | None = None
) -> Iterator[Comparison]:
    key = jax.random.fold_in(jax.random.key(seed), zlib.crc32(name.encode()))
    with warnings.catch_warnings():
        # Only a number's own status excuses it.
        warnings.simplefilter("ignore", jh.AccuracyWarning)
        greeks = jh.greeks(
            trade.model, trade.contract, trade.market, METHODS[method].replace(steps=steps), key=key, order=1
        )
    found = greeks.to_dict()
    for quantity, (values, errors) in known.items():
        rounding = _ROUNDING * trade.size / (trade.market.spot if quantity == "delta" else 1)
        for index, exact in np.ndenumerate(values):
            value, error, status = None, None, 0
            if quantity not in greeks.refused:
                each = found[quantity]
                value, error, status = (
                    float(np.broadcast_to(part, np.shape(values))[index])
                    for part in (each.value, each.error, each.status)
                )
            label, exact_error = (
                quantity + (str(list(index)) if index else ""),
                float(np.asarray(errors)[index]),
            )
            yield Comparison(
                name,
                method,
                label,
                value,
                error,
                float(exact),
                exact_error,
                rounding,
                bool(status),
                bool(int(status) & jh.Status.BIASED),
            )
