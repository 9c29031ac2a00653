"""How a book's value changes in scenarios."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jheston.desk.figures import Figure, combined
from jheston.market import Market
from jheston.models.base import Model
from jheston.record import validate
from jheston.results import Estimate
from jheston.waiting import waiting

_MOST_RUNGS = 41
# (model, multiples of the spot, years passed) -> the book's value at each of those spots
Revaluation = Callable[[Model, Sequence[float], float], list[Figure]]


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Ladder:
    """Changes in a book's value from today's, on common random numbers, in tables of one shape.

    Attributes:
        change: The value in the scenario, with the cash that was paid on the way, less today's value.
        error: That of the change.
        bias: What the time steps may add to it, or NaN where that was not estimated.
        status: ``Status`` bits.
    """

    change: pd.DataFrame
    error: pd.DataFrame
    bias: pd.DataFrame
    status: pd.DataFrame


class Rungs(NamedTuple):
    spots: tuple[float, ...]
    vols: tuple[float, ...]
    days: tuple[float, ...]

    @classmethod
    def checked(cls, spots: Any, vols: Any, days: Any) -> "Rungs":
        return cls(
            _numbers("spot_shifts", spots, -1, 10, "shares of the spot, such as -0.1 for a fall of 10%"),
            _numbers("vol_shifts", vols, -1, 1, "changes in vol, such as 0.05 for five points"),
            _numbers("days", days, 0, 36500, "calendar days"),
        )

    def check_against(self, market: Market) -> None:
        """Cash dividends stay as the spot moves, so it cannot fall below their value."""
        if market.dividends is None or not self.spots:
            return
        share = float(np.max(market._dividends_today(market.dividends.times, np).sum(-1) / market.spot))
        if 1 + self.spots[0] <= share:
            raise ValueError(
                f"spot_shifts has {self.spots[0]:g}; each must be above {share - 1:.4g}, where the spot "
                "would be no more than the value of its dividends"
            )


def ladders(revalue: Revaluation, model: Model, rungs: Rungs) -> tuple[Ladder | None, Ladder | None, dict]:
    """That of spot and vol; that of days; and the reason for each vol that was left out."""
    if not any(rungs):
        return None, None, {}
    shifts, columns, refused = sorted({0.0, *rungs.spots}), {}, {}
    spots = [1 + shift for shift in shifts]
    with waiting("scenarios"):
        unmoved = revalue(model, spots, 0.0)
    today = unmoved[shifts.index(0)]

    def change(figure: Figure) -> Estimate:
        return combined([] if figure is today else [(1, figure), (-1, today)]).finished

    for vol in sorted({0.0, *rungs.vols}):
        try:
            moved = _with_vol(model, vol)
        except ValueError as error:
            refused[f"vol shift {vol:+g}"] = str(error)
            continue
        with waiting(f"scenarios with a vol shift of {vol:+g}"):
            columns[vol] = list(map(change, revalue(moved, spots, 0.0) if vol else unmoved))
    later = []
    for days in rungs.days:
        with waiting(f"the scenario after {days:g} days"):
            later.append(change(revalue(model, [1.0], days / 365)[0]))
    by_market = _ladder(columns, pd.Index(shifts, name="spot shift"), "vol shift")
    by_days = _ladder({0.0: later}, pd.Index(rungs.days, name="days"), "spot shift") if later else None
    return by_market if rungs.spots or rungs.vols else None, by_days, refused


def _ladder(columns: dict[float, list[Estimate]], index: pd.Index, across: str) -> Ladder:
    def table(field: str, kind: type = float) -> pd.DataFrame:
        cells: dict[float, Any] = {
            name: np.array([getattr(e, field) for e in each], kind) for name, each in columns.items()
        }
        return pd.DataFrame(cells, index).rename_axis(columns=across)

    return Ladder(
        change=table("value"), error=table("error"), bias=table("bias"), status=table("status", int)
    )


def _with_vol(model: Model, shift: float) -> Model:
    if not shift:
        return model
    if not model.has_vega:
        raise model._lacks("shift_vol")
    moved, beyond = (model.shift_vol(np.float64(each)) for each in (shift, shift * (1 + 1e-3)))
    # A vol that has gone through 0 comes back up, as its square is the parameter.
    for name, value in model.parameters().items():
        change = np.asarray(moved.parameters()[name]) - value
        if np.any(change * (np.asarray(beyond.parameters()[name]) - value - change) < 0) or np.any(
            change * shift < 0
        ):
            raise ValueError(f"it would take the vol of {name} below 0")
    validate(moved)
    return moved


def _numbers(name: str, values: Any, above: float, most: float, what: str) -> tuple[float, ...]:
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if numbers.ndim != 1 or len(numbers) > _MOST_RUNGS or not ((numbers > above) & (numbers <= most)).all():
        raise ValueError(
            f"{name} is {values!r:.80}; it must be a list of up to {_MOST_RUNGS} {what}, "
            f"each above {above:g} and at most {most:g}"
        )
    return tuple(np.unique(numbers + 0.0).tolist())
