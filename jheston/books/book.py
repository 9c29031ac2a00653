"""A book: signed amounts of contracts, by name."""

import collections
import dataclasses
import datetime as dt
import math
import numbers
from collections.abc import Iterator, Sequence

from jheston.contracts.base import Contract
from jheston.market import Dividends
from jheston.naming import kebab


@dataclasses.dataclass(frozen=True, kw_only=True)
class Trade:
    """An amount of one contract.

    Attributes:
        id: Its name, which no other trade of the book has.
        quantity: How many are held. A short position is negative.
        contract: A contract with a single price, or None once the trade has ended and is worth nothing.
        note: What the reader worked out about it, such as why it has ended.
    """

    id: str
    quantity: float = 1.0
    contract: Contract | None
    note: str = ""

    def __post_init__(self) -> None:
        if not isinstance(self.id, str) or not self.id.strip():
            raise ValueError(f"Trade: id is {self.id!r:.80}; it must be text, and not empty")
        amount = self.quantity
        if isinstance(amount, bool) or not isinstance(amount, numbers.Real) or not math.isfinite(amount):
            raise ValueError(f"Trade {self.id!r}: quantity is {amount!r:.80}; it must be a finite number")
        if not isinstance(self.contract, Contract | None):
            raise ValueError(f"Trade {self.id!r}: contract is {self.contract!r:.80}; it must be a Contract")

    @property
    def _type(self) -> str | None:
        """As in files."""
        return None if self.contract is None else kebab(type(self.contract).__name__)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Book:
    """Trades on one asset, from ``read_book`` or of your own making. Iterating gives the trades.

    Attributes:
        as_of: The moment from which the trades' dates were counted, if any were dates.
        warnings: What the reader doubted.
        dividends: Cash dividends for ``risk`` to use in place of the market's. A fit's forwards are kept.
    """

    trades: Sequence[Trade]
    as_of: dt.datetime | None = None
    warnings: tuple[str, ...] = ()
    dividends: Dividends | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "trades", tuple(self.trades))
        for trade in self.trades:
            if not isinstance(trade, Trade):
                raise ValueError(f"Book: trades has {trade!r:.80}; it must hold only Trades")
        if not isinstance(self.dividends, Dividends | None):
            raise ValueError(f"Book: dividends is {self.dividends!r:.80}; it must be Dividends, or None")
        counts = collections.Counter(trade.id for trade in self.trades)
        if repeated := [name for name, count in counts.items() if count > 1]:
            raise ValueError(f"Book: several trades have the id {repeated[0]!r}; each needs its own")

    def __len__(self) -> int:
        return len(self.trades)

    def __iter__(self) -> Iterator[Trade]:
        return iter(self.trades)

    def __repr__(self) -> str:
        return f"Book({len(self)} trades, as_of={self.as_of})"
