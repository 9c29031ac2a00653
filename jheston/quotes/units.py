"""What the numbers are: prices or vols, decimals or percent, strikes or their thousandfold."""

import numpy as np
import pandas as pd

from jheston.quotes.columns import simplified, unsided
from jheston.quotes.deltas import with_outright_vols, with_strikes
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.exchange import Exchange
from jheston.quotes.forwards import implied_spot
from jheston.quotes.price_units import in_currency, is_in_underlying
from jheston.quotes.quoted import Quoted
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.steps import mid_quotes, strike_steps
from jheston.quotes.table import Table


def settle_units(
    frame: pd.DataFrame,
    table: Table,
    quoted: Quoted,
    exchange: Exchange,
    settings: ReadingOptions,
    ledger: Ledger,
) -> tuple[pd.DataFrame, bool]:
    """The options with decimal vols or prices in the strike's currency, and whether they are vols."""
    are_vols = quoted.are_vols
    frame = _with_moneyness(
        _spot_or_forward(frame, table, exchange, settings, ledger), table, settings, ledger
    )
    if "delta" in frame:
        if not are_vols:
            raise table.missing("strike", otherwise="or if the quotes are vols by delta, name them as vol")
        frame = with_outright_vols(frame, ledger)
    elif not are_vols:
        frame, are_vols = _prices_or_vols(frame, table, settings, ledger)
    elif table.is_grid and not any(unsided(meaning) == "vol" for meaning in settings.columns):
        _refuse_grid_of_prices(frame)
    in_percent = False
    if are_vols:
        level = mid_quotes(frame)
        typical = level[level > 0].median()
        if typical > 300:
            raise QuoteFileError(
                f"the median vol is {typical:g}; it must be a decimal (0.2) or in percent (20)"
            )
        if in_percent := bool(typical > 3):
            frame = frame.assign(**{name: frame[name] / 100 for name in ("bid", "ask", "mid")})
            ledger.notes.append(f"Vols are read as percent (their median is {typical:.3g}).")
        elif typical > 1 and "delta" in frame:
            ledger.warnings.append(
                f"These quotes' median vol, {typical:.3g}, is read as {typical:.0%}. "
                f"If it is {typical:.3g}%, write the vols with percent signs."
            )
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
    if "delta" in frame:
        frame = with_strikes(frame, settings, ledger)
    elif not are_vols and is_in_underlying(frame, table, quoted, settings):
        frame = in_currency(frame, ledger)
    elif _in_thousandths(frame, are_vols):
        frame = frame.assign(strike=frame.strike / 1000)
        ledger.notes.append("Strikes are read as thousandths, as OptionMetrics writes them.")
    return frame, are_vols


def _spot_or_forward(
    frame: pd.DataFrame, table: Table, exchange: Exchange, settings: ReadingOptions, ledger: Ledger
) -> pd.DataFrame:
    """An underlying price that belongs to its expiry is that expiry's forward."""
    meaning = "underlying_price" if "underlying_price" in frame else "spot"
    levels = frame[meaning].where(frame[meaning] > 0)
    if levels.isna().all() or meaning == "spot" in settings.columns:
        return frame
    if frame.forward.isna().all() and (exchange.never_closes or levels.min() < levels.max()):
        by_time = np.log(levels).groupby(frame.time).median().dropna()
        times, logs = by_time.index.to_numpy(), by_time.to_numpy()
        if exchange.never_closes and meaning == "underlying_price":
            is_forward = len(times) == 1 or (len(times) > 1 and np.ptp(logs) > 1e-4)
        else:
            # A spot that was fetched anew for each expiry only jitters.
            is_forward = len(times) > 1 and np.ptp(logs) > max(0.002 * np.ptp(times), 0.003 / len(times))
            is_forward = is_forward and abs(np.corrcoef(times, logs)[0, 1]) > 0.8
        if is_forward:
            ledger.notes.append(f"Column {shown(table.names[meaning])} is read as each expiry's forward.")
            return frame.assign(forward=levels, spot=np.nan if meaning == "spot" else frame.spot)
    return frame.assign(spot=frame.spot.fillna(levels))


def _with_moneyness(
    frame: pd.DataFrame, table: Table, settings: ReadingOptions, ledger: Ledger
) -> pd.DataFrame:
    meaning = next(
        (m for m in ("moneyness", "spot_moneyness") if m in frame and frame[m].notna().any()), None
    )
    if meaning is None:
        return frame
    is_difference = frame[meaning].min() < 0
    scale = (
        100
        if frame[meaning].abs().quantile(1 if is_difference else 0.5) > (2 if is_difference else 10)
        else 1
    )
    ratio = frame[meaning] / scale + is_difference
    of_spot = meaning == "spot_moneyness" or (frame.spot.notna().any() and frame.forward.isna().all())
    note = f"Column {shown(table.names[meaning])} is read as {'100 × ' * (scale > 1)}"
    note += "(strike − {0}) / {0}." if is_difference else "strike / {0}."
    if not of_spot:
        other = shown("spot_moneyness=" + table.names[meaning])
        ledger.notes.append(f"{note.replace('{0}', 'forward')} For strike / spot, use --column {other}.")
        return frame.assign(log_moneyness=np.log(ratio))
    ledger.notes.append(note.replace("{0}", "spot"))
    if settings.spot is not None:
        frame = frame.assign(spot=float(settings.spot))
    elif frame.spot.isna().all():
        forwards = frame.forward[(frame.forward > 0) & (frame.time > 0)].groupby(frame.time).median()
        if forwards.empty:
            raise QuoteFileError("strikes are given against the spot, and there is none; give it with --spot")
        spot = implied_spot(forwards.index.to_numpy(), forwards.to_numpy(), np.ones(len(forwards)))
        ledger.notes.append(f"The spot, {spot:g}, is carried back from the forwards. Set it with --spot.")
        frame = frame.assign(spot=spot)
    return frame.assign(strike=frame.spot * ratio)


def _refuse_grid_of_prices(frame: pd.DataFrame) -> None:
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


def _prices_or_vols(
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
    elif side := _only_side(frame, steps, may_be_vols and anchored, settings):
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


def _in_thousandths(frame: pd.DataFrame, are_vols: bool) -> bool:
    strikes = frame.strike.dropna()
    if not len(strikes) or (strikes % 10 != 0).mean() > 0.01 or strikes.median() < 1000:
        return False
    level = frame.forward.fillna(frame.spot)
    if level.notna().any():
        return bool(100 < (frame.strike / level).median() < 10_000)
    steps = strike_steps(frame)
    # Somewhere a price moves by a good part of the step in strike, unless that step is 1000 times too large.
    return not are_vols and bool((steps.rise.abs() / steps.run).quantile(0.95) < 0.003)
