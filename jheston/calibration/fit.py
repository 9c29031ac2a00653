"""The result of a calibration, and its file."""

import dataclasses
import datetime
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jheston import limits
from jheston.atomic import write_atomically
from jheston.calibration import fit_format
from jheston.calibration.settings import FitSettings
from jheston.market import Market
from jheston.models.base import Model
from jheston.models.local_vol import LocalVol
from jheston.quotes.decoding import text_lines


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Fit:
    """A calibrated model, with the market and the quotes that it was fitted to.

    Attributes:
        model: The fitted model.
        market: The spot, curves and cash dividends that give the quotes' forwards and discount factors.
        rmse: The unweighted root mean square of model vol less market vol, by finer prices than the search's.
        as_of: The time of the quotes, where it is known.
        quotes: A row per quote: ``expiry``, ``time``, ``strike``, ``forward``, ``discount``,
            ``bid_vol``, ``ask_vol``, ``market_vol`` and ``model_vol``.
        converged: Whether the optimiser stopped at a minimum.
        losses: The lowest loss so far, in vol, at each iteration. By default the loss is the RMSE.
        active_bounds: ``"lower"`` or ``"upper"`` for each parameter that ended on a bound.
        standard_errors: By parameter, were the quotes' errors independent. NaN where a parameter is
            fixed, on a bound or not identified.
        warnings: What the calibration warned of.
        settings: The objective's weights, bounds and penalties.
        local_vol: For ``Leveraged``, the local vol that it was calibrated to. Its ``losses``, ``settings``
            and ``standard_errors`` are those of the model under the leverage.
        noise: For ``Leveraged``, whose vols are simulated on fresh paths: the standard errors of ``rmse``,
            of ``inside_spread`` and of a typical ``model_vol``, by those names.
    """

    model: Model
    market: Market
    rmse: float
    as_of: datetime.datetime | None
    quotes: pd.DataFrame
    converged: bool
    losses: np.ndarray
    active_bounds: dict[str, str]
    standard_errors: dict[str, Any]
    warnings: tuple[str, ...]
    settings: FitSettings
    local_vol: LocalVol | None = None
    noise: dict[str, float] | None = None
    _response: fit_format.Response | None = None

    @property
    def inside_spread(self) -> float | None:
        """The share of two-sided quotes whose model vol is within bid and ask; None if there are none."""
        quotes = self.quotes.dropna(subset=["bid_vol", "ask_vol"])
        if not (quotes.ask_vol > quotes.bid_vol).any():
            return None
        return float(quotes.model_vol.between(quotes.bid_vol, quotes.ask_vol).mean())

    def to_dict(self) -> dict[str, Any]:
        """The content of the fit's file, in JSON's types."""
        return fit_format.encode(self)

    def to_json(self) -> str:
        """The text of the fit's file: strict JSON, with a line for each key."""
        lines = (f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in self.to_dict().items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole fit for ``load_fit``. If writing fails, an earlier file stays as it was."""
        write_atomically(Path(path), self.to_json().encode())

    def __repr__(self) -> str:
        rmse = "unknown" if math.isnan(self.rmse) else f"{self.rmse:.5f}"
        return (
            f"Fit({self.model!r}, rmse={rmse}, quotes={len(self.quotes)}, "
            f"converged={self.converged}, active_bounds={self.active_bounds})"
        )


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Read what ``Fit.save`` wrote. A damaged file, or one in a newer format, raises ``ValueError``."""
    with Path(path).open("rb") as file:
        data = file.read(limits.FIT_BYTES + 1)
    if len(data) > limits.FIT_BYTES:
        raise ValueError(f"{path} is larger than the limit of {limits.FIT_BYTES // 2**20} MB for a saved fit")
    try:
        content = json.loads(text_lines(data).read())
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"{path} is damaged, or is not a saved fit: it is not valid JSON ({error})"
        ) from None
    try:
        return Fit(**fit_format.decode(content))
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path} cannot be read as a fit: {error}") from None
