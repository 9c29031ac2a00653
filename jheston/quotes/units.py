"""What the numbers are: prices or vols, decimals or percent, strikes or their thousandfold."""

import numpy as np
import pandas as pd

from jheston.quotes.columns import simplified
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.layout import missing
from jheston.quotes.options import Options
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.table import Table


def settle_units(options: Options, table: Table, settings: ReadingOptions, ledger: Ledger) -> Options:
    frame, are_vols = options
    if frame.moneyness.notna().any():
        scale = 100 if frame.moneyness.median() > 10 else 1
        frame = frame.assign(log_moneyness=np.log(frame.moneyness / scale))
        base = "spot" if frame.spot.notna().any() and frame.forward.isna().all() else "forward"
        if base == "spot":
            frame = frame.assign(strike=frame.spot * np.exp(frame.log_moneyness), log_moneyness=np.nan)
        ledger.notes.append(
            f"Column {shown(table.names['moneyness'])} is read as {'100 × ' * (scale > 1)}strike / {base}."
        )
    if not are_vols:
        frame, are_vols = _prices_or_vols(frame, table, settings, ledger)
    in_percent = False
    if are_vols:
        level = _level(frame)
        typical = level[level > 0].median()
        if typical > 300:
            raise QuoteFileError(
                f"the median vol is {typical:g}; it must be a decimal (0.2) or in percent (20)"
            )
        if in_percent := bool(typical > 3):
            frame = frame.assign(**{name: frame[name] / 100 for name in ("bid", "ask", "mid")})
            ledger.notes.append(f"Vols are read as percent (their median is {typical:.3g}).")
    for name in ("rate", "dividend"):
        largest = frame[name].abs().max()
        if largest > 0 and getattr(settings, name) is None:
            if largest > 0.25 or ("%" in table.names[name] and "%" not in str(table.cells[name][0])):
                frame = frame.assign(**{name: frame[name] / 100})
                ledger.notes.append(f"Column {shown(table.names[name])} is read as percent.")
            elif in_percent:
                ledger.notes.append(
                    f"Column {shown(table.names[name])} is read as decimals, unlike the vols."
                )
    given = {name: getattr(settings, name) for name in ("spot", "rate", "dividend")}
    frame = frame.assign(**{name: float(value) for name, value in given.items() if value is not None})
    if _in_thousandths(frame, table, are_vols):
        frame = frame.assign(strike=frame.strike / 1000)
        ledger.notes.append("Strikes are read as thousandths, as OptionMetrics writes them.")
    return Options(frame, are_vols)


def _level(frame: pd.DataFrame) -> pd.Series:
    return frame.mid.fillna((frame.bid.where(frame.bid > 0) + frame.ask) / 2)


def _steps(frame: pd.DataFrame) -> pd.DataFrame:
    """The change in the quote from each strike to the next, within one expiry and side."""
    place = frame.strike.fillna(np.exp(frame.log_moneyness))
    ordered = frame[["time", "side", "forward"]].assign(place=place, level=_level(frame))
    ordered = ordered[ordered.level > 0].sort_values(["time", "side", "place"])
    steps = ordered.assign(rise=ordered.level.diff(), run=ordered.place.diff())
    return steps[(ordered.time.diff() == 0) & (ordered.side.diff() == 0) & (steps.run > 0)]


def _prices_or_vols(
    frame: pd.DataFrame, table: Table, settings: ReadingOptions, ledger: Ledger
) -> tuple[pd.DataFrame, bool]:
    """Prices fall as options go out of the money. Vols, which some tables also head Bid and Ask, do not."""
    steps = _steps(frame)
    steps = steps[steps.rise != 0]
    may_be_vols = (
        not settings.columns.keys() & {"price", "call_price", "put_price"} and "price" not in table.cells
    )
    anchored = (
        frame[["forward", "spot", "log_moneyness"]].notna().to_numpy().any() or settings.spot is not None
    )
    if (frame.side != 0).any():
        falling = (steps.rise * steps.side < 0).groupby(steps.side).mean()
        if len(steps) < 4 or (falling > 0.6).all():
            return frame, False
        if len(falling) == 2 and (falling < 0.15).all():
            if "call_bid" in table.cells and simplified(table.names["call_bid"]) == simplified(
                table.names["put_bid"]
            ):
                ledger.notes.append(
                    "The puts are on the left and the calls on the right, as their prices show."
                )
                return frame.assign(side=-frame.side), False
            raise QuoteFileError("call prices rise with the strike and put prices fall; are the two swapped?")
        if not (may_be_vols and anchored and _smile_like(frame)):
            raise QuoteFileError(
                "the quotes do not behave like prices, with calls falling and puts rising with the strike; "
                "check the columns, and name them with --column bid=NAME or, for vols, --column bid_vol=NAME"
            )
    elif not (may_be_vols and anchored and _smile_like(frame)):
        outward = steps.rise * np.sign(steps.place - steps.run / 2 - steps.forward) < 0
        if len(steps) < 4 or outward.mean() < 0.9:
            raise missing(
                table, "type", " (call or put); if the quotes are vols, name them as bid_vol and ask_vol"
            )
        ledger.notes.append(
            "There is no call or put column; the prices are those of out-of-the-money options."
        )
        return frame.assign(side=np.where(frame.strike >= frame.forward, 1.0, -1.0)), False
    ledger.notes.append("The bids and asks are read as implied vols.")
    return frame, True


def _smile_like(frame: pd.DataFrame) -> bool:
    """Whether the quotes change too little across strikes to be prices."""
    steps = _steps(frame.assign(side=0.0))
    if not len(steps):
        return bool(_level(frame).max() < 3)
    # |d ln price / d ln strike| is above 1 for any put, and above 2 for any call near or out of the money.
    slope = (steps.rise / (steps.level - steps.rise / 2) / steps.run * steps.place).abs()
    return bool((slope * np.sqrt(steps.time.clip(lower=0))).median() < 3 and _level(frame).median() < 300)


def _in_thousandths(frame: pd.DataFrame, table: Table, are_vols: bool) -> bool:
    strikes = frame.strike.dropna()
    if not len(strikes) or (strikes % 10 != 0).mean() > 0.01 or strikes.median() < 1000:
        return False
    level = frame.forward.fillna(frame.spot)
    if level.notna().any():
        return bool(100 < (frame.strike / level).median() < 10_000)
    steps = _steps(frame)
    # Somewhere a price moves by a good part of the step in strike, unless that step is 1000 times too large.
    return not are_vols and bool((steps.rise.abs() / steps.run).quantile(0.95) < 0.003)
