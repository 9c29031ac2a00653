"""What holding the underlying earns and costs, which decides when exercise pays."""

import dataclasses

import numpy as np

from jheston.quotes.payouts import Payouts, discounts_at


@dataclasses.dataclass(frozen=True, kw_only=True)
class Carry:
    """A zero rate and a forward for each expiry. What ``payouts`` leave of a forward unexplained is a yield.

    ``stale`` expiries say nothing of that yield. With ``on_futures``, exercise delivers the forward itself.
    """

    times: np.ndarray
    rates: np.ndarray
    forwards: np.ndarray
    stale: np.ndarray
    spot: float
    payouts: Payouts
    on_futures: bool

    @property
    def discounts(self) -> np.ndarray:
        return np.exp(-self.rates * self.times)

    @property
    def prepaid(self) -> np.ndarray:
        """Today's value of the underlying delivered at each expiry."""
        return self.forwards * self.discounts

    @property
    def yields(self) -> np.ndarray:
        return np.log((self.spot - self.paid_by(self.times)) / self.prepaid) / self.times

    @property
    def is_one_expiry(self) -> bool:
        return bool(np.ptp(self.times) <= 2 / 365)

    def discount(self, time: np.ndarray) -> np.ndarray:
        return discounts_at(time, self.times, self.rates)

    def paid_by(self, time: np.ndarray) -> np.ndarray:
        return self.payouts.value_by(time, self.times, self.rates)

    def exercise_terms(self, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Exercising a call pays ``share`` · X + ``escrow`` − ``cash`` · strike / forward.

        That is over the prepaid forward, where X is a martingale from 1. ``dates`` has a column for each
        expiry, which ends on it. ``escrow`` holds the dividends that are paid later, and by expiry.
        """
        cash = self.discount(dates) / self.discounts
        if self.on_futures:
            return cash, np.zeros_like(cash), cash
        kept = discounts_at(dates, self.times[~self.stale], self.yields[~self.stale])
        paid = self.paid_by(dates)
        return kept / kept[-1], (paid[-1] - paid) / self.prepaid, cash
