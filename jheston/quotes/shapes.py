"""How quotes change from strike to strike, which shows whether they are vols, calls or puts."""

import numpy as np
import pandas as pd

from jheston.quotes.columns import simplified, unsided
from jheston.quotes.errors import QuoteFileError
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.table import Table


def mid_quotes(frame: pd.DataFrame) -> pd.Series:
    return frame.mid.fillna((frame.bid.where(frame.bid > 0) + frame.ask) / 2)


def strike_steps(frame: pd.DataFrame) -> pd.DataFrame:
    """The change in the quote from each strike to the next, within one expiry and side."""
    columns = {name: frame[name].to_numpy() for name in ("time", "side", "forward")}
    columns["place"] = frame.strike.fillna(np.exp(frame.log_moneyness)).to_numpy()
    columns["level"] = mid_quotes(frame).to_numpy()
    order = np.lexsort([columns[name] for name in ("place", "side", "time")])
    order = order[columns["level"][order] > 0]
    change = {name: np.diff(columns[name][order]) for name in ("time", "side", "place", "level")}
    within = (change["time"] == 0) & (change["side"] == 0) & (change["place"] > 0)
    steps = {name: column[order[1:][within]] for name, column in columns.items()}
    return pd.DataFrame(steps | {"rise": change["level"][within], "run": change["place"][within]})


def refuse_grid_of_prices(frame: pd.DataFrame) -> None:
    steps = strike_steps(frame)
    one_way = len(steps) > 0 and abs(np.sign(steps.rise).mean()) > 0.9
    if one_way and (_range(frame).max() > 6 or not _smile_like(frame)):
        side = "call" if steps.rise.median() < 0 else "put"
        raise QuoteFileError(
            f"the grid's cells change across strikes more like prices than vols; settle it with "
            f"--column {side}_price=cells or --column vol=cells"
        )


def _range(frame: pd.DataFrame) -> pd.Series:
    """By expiry, the highest quote over the lowest."""
    by_time = mid_quotes(frame).where(lambda mid: mid > 0).groupby(frame.time)
    return by_time.max() / by_time.min()


def prices_or_vols(
    frame: pd.DataFrame, table: Table, settings: ReadingOptions, ledger: Ledger
) -> tuple[pd.DataFrame, bool]:
    """Prices fall as options go out of the money. Vols, which some tables also head Bid and Ask, do not."""
    steps = strike_steps(frame)
    if len(steps) > 3 and not steps.rise.any() and (frame.side != 0).any() and frame.bid.isna().all():
        raise QuoteFileError(
            "the prices are the same at every strike, so they are no options'; "
            "name the quotes with --column price=NAME or --column vol=NAME"
        )
    steps = steps[steps.rise != 0]
    named = {unsided(meaning) for meaning in settings.columns}
    may_be_vols = not (named | table.cells.keys()) & {"price", "last"}
    anchored = (
        frame[["forward", "spot", "log_moneyness"]].notna().to_numpy().any() or settings.spot is not None
    )
    if (frame.side != 0).any():
        falling = (steps.rise * steps.side < 0).groupby(steps.side).mean()
        if len(steps) < 4 or (falling > 0.6).all():
            _refuse_multiplied(frame, steps)
            return frame, False
        if len(falling) == 2 and (falling < 0.15).all():
            if _sides_headed_alike(table):
                ledger.notes.append(
                    "The puts are on the left and the calls on the right, as their prices show."
                )
                return frame.assign(side=-frame.side), False
            raise QuoteFileError(
                "call prices rise with the strike and put prices fall, so the two are swapped; "
                "mend the file, or name the sides with --column call_bid=NAME, and likewise call_ask, "
                "put_bid and put_ask"
            )
        if not (may_be_vols and anchored and _smile_like(frame)):
            raise QuoteFileError(
                "the quotes do not behave like prices, with calls falling and puts rising with the strike; "
                "check the columns, and name them with --column bid=NAME or, for vols, --column bid_vol=NAME"
            )
    elif side := _only_side(frame, steps, may_be_vols and anchored, settings):
        _refuse_multiplied(frame, steps.assign(side=side))
        ledger.notes.append(
            f"There is no call or put column; the prices {'fall' if side > 0 else 'rise'} with the strike, "
            f"so they are of {'calls' if side > 0 else 'puts'}."
        )
        return frame.assign(side=side), False
    elif not (may_be_vols and anchored and _smile_like(frame)):
        outward = steps.rise * np.sign(steps.place - steps.run / 2 - steps.forward) < 0
        if len(steps) < 4 or outward.mean() < 0.9:
            raise table.missing(
                "type",
                " (call or put)",
                "or name the quotes as call_bid and call_ask, put_bid and put_ask, or bid_vol and ask_vol",
            )
        ledger.notes.append(
            "There is no call or put column; the prices are those of out-of-the-money options."
        )
        return frame.assign(side=np.where(frame.strike >= frame.forward, 1.0, -1.0)), False
    ledger.notes.append("The bids and asks are read as implied vols.")
    return frame, True


def _sides_headed_alike(table: Table) -> bool:
    """Whether only their order tells the columns of calls from those of puts."""
    names = {meaning: simplified(name) for meaning, name in table.names.items()}
    first = next((meaning for meaning in ("bid", "price", "last") if f"call_{meaning}" in names), None)
    return first is not None and names[f"call_{first}"] == names.get(f"put_{first}")


def _refuse_multiplied(frame: pd.DataFrame, steps: pd.DataFrame) -> None:
    """No price moves faster than the strike. The median is of signed slopes, so stale prices cancel."""
    slopes = -(steps.side * steps.rise / steps.run).to_numpy()
    if len(slopes) >= 4 and (slope := np.median(slopes)) > 2 and frame.strike.notna().any():
        raise QuoteFileError(
            f"the prices change {slope:.3g} times as fast as the strikes, so they are of whole contracts or "
            "in cents; name prices in the strikes' unit with --column price=NAME, or divide these"
        )


def _only_side(
    frame: pd.DataFrame, steps: pd.DataFrame, may_be_vols: bool, settings: ReadingOptions
) -> float:
    """1 if the quotes can only be prices of calls, -1 if of puts, and otherwise 0."""
    side = -float(np.sign(steps.rise.median())) if len(steps) >= 4 else 0.0
    if not side or (side * steps.rise < 0).mean() < 0.9 or frame.duplicated(["time", "strike"]).mean() > 0.3:
        return 0.0
    level = frame.forward.fillna(frame.spot if settings.spot is None else settings.spot)
    intrinsic = side * (level - frame.strike)
    deep = intrinsic > 0.05 * level
    covered = deep.any() and (mid_quotes(frame) > 0.7 * intrinsic)[deep].mean() > 0.9
    if deep.any() and not covered:
        return 0.0
    if not _smile_like(frame):
        return side
    # Deep in the money, prices change as slowly as vols do; but they span a greater range.
    return side if (covered or not may_be_vols) and _range(frame).median() > 4 else 0.0


def _smile_like(frame: pd.DataFrame) -> bool:
    """Whether the quotes change too little across strikes to be prices."""
    steps = strike_steps(frame.assign(side=0.0))
    if not len(steps):
        return bool(mid_quotes(frame).max() < 3)
    # |d ln price / d ln strike| is above 1 for any put, and above 2 for any call near or out of the money.
    slope = (steps.rise / (steps.level - steps.rise / 2) / steps.run * steps.place).abs()
    return bool((slope * np.sqrt(steps.time.clip(lower=0))).median() < 3 and mid_quotes(frame).median() < 300)
