"""What ``risk`` returns."""

import dataclasses

import pandas as pd

from jheston.books.book import Book
from jheston.calibration.risk import QuoteRisk
from jheston.desk.ladders import Ladder
from jheston.sensitivities import Greeks


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Risk:
    """A book's value, Greeks and scenarios.

    Attributes:
        book: The trades.
        trades: By id, the Greeks of each position: those of its contract, times its quantity.
        total: The book's. Its errors allow for the paths that trades share. It lacks any Greek that was
            refused for one of its positions, and ``total.refused`` names that trade.
        quote_risk: The book's risk to the quotes, or None with the reason in ``refused``.
        spot_vol_ladder: The change in value, with a row for each shift of the spot and a column for each of
            the vol.
        days_ladder: The same as days pass with the market standing still, in one column.
        methods: By id, what priced the trade, or "ended".
        refused: The reason for whatever else was left out, by name.
        warnings: All that the run warned of, and what the book's reader doubted.
    """

    book: Book
    trades: dict[str, Greeks]
    total: Greeks
    quote_risk: QuoteRisk | None
    spot_vol_ladder: Ladder | None
    days_ladder: Ladder | None
    methods: dict[str, str]
    refused: dict[str, str]
    warnings: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each trade, by id, so that a column adds up to the book's total.

        The columns are ``type``, ``quantity`` and ``method``; ``value``, ``error`` and ``bias``; each Greek
        with its own, as in ``delta``, ``delta_error`` and ``delta_bias``; and ``note``. NaN stands for a
        Greek that was refused, or a bias that was not estimated.
        """
        rows = []
        for trade in self.book:
            greeks = self.trades[trade.id]
            row = {"type": trade._type or "", "quantity": trade.quantity, "method": self.methods[trade.id]}
            for name, value, error, bias, _ in greeks._rows():
                labels = (
                    ("value", "error", "bias") if name == "price" else (name, f"{name}_error", f"{name}_bias")
                )
                row |= zip(labels, (value, error, bias), strict=True)
            rows.append(row)
        widest = max(rows, key=len)
        columns = list(widest | {name: None for row in rows for name in row})
        frame = pd.DataFrame(rows, pd.Index([trade.id for trade in self.book], name="id"), columns)
        return frame.assign(note=[trade.note for trade in self.book])

    def __repr__(self) -> str:
        price = self.total.price
        return f"Risk({len(self.book)} trades, value={float(price.value):.8g} ± {float(price.error):.2g})"
