"""What the numbers are: decimals or percent, spots or forwards, strikes, ratios or their thousandfold."""

import numpy as np
import pandas as pd

from jheston.quotes.columns import unsided
from jheston.quotes.deltas import with_outright_vols, with_strikes
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.exchange import Exchange
from jheston.quotes.forwards import implied_spot
from jheston.quotes.price_units import in_currency, is_in_underlying
from jheston.quotes.quoted import Quoted
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.shapes import mid_quotes, prices_or_vols, refuse_grid_of_prices, strike_steps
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
    frame = _spot_or_forward(frame, table, exchange, settings, ledger)
    frame = _with_moneyness(frame, table, settings, ledger)
    if "delta" in frame:
        if not are_vols:
            raise table.missing("strike", otherwise="or if the quotes are vols by delta, name them as vol")
        frame = with_outright_vols(frame, ledger)
    elif not are_vols:
        frame, are_vols = prices_or_vols(frame, table, settings, ledger)
    elif table.is_grid and not any(unsided(meaning) == "vol" for meaning in settings.columns):
        refuse_grid_of_prices(frame)
    in_percent = False
    if are_vols:
        level = mid_quotes(frame)
        typical = level[level > 0].median()
        if typical > 300:
            raise QuoteFileError(
                f"the median vol is {typical:g}; it must be a decimal (0.2) or in percent (20), "
                "so mend the column or name another with --column vol=NAME"
            )
        if in_percent := bool(typical > 3):
            frame = frame.assign(**{name: frame[name] / 100 for name in ("bid", "ask", "mid")})
            ledger.notes.append(f"Vols are read as percent (their median is {typical:.3g}).")
        elif typical > 1 and "delta" in frame:
            ledger.warnings.append(
                f"These quotes' median vol, {typical:.3g}, is read as {typical:.0%}. "
                f"If it is {typical:.3g}%, write the vols with percent signs."
            )
    stated_rates = frame[["rate", "dividend"]].abs().max()
    for name in ("rate", "dividend"):
        largest = stated_rates[name]
        if largest > 0 and getattr(settings, name) is None:
            if largest > 300:
                raise QuoteFileError(
                    f"column {shown(table.names[name])} reaches {largest:g}, which is no {name}; "
                    f"give one with --{name}"
                )
            has_signs = table.mostly(name, lambda text: text.endswith("%"))
            if largest > 0.25 or ("%" in table.names[name] and not has_signs):
                frame = frame.assign(**{name: frame[name] / 100})
                ledger.notes.append(f"Column {shown(table.names[name])} is read as percent.")
            elif in_percent and not has_signs and (largest > 0.08 or stated_rates.max() > 0.25):
                ledger.warnings.append(
                    f"These quotes' column {shown(table.names[name])} is read as decimals, up to "
                    f"{largest:.1%}, unlike the vols. If it is {largest:g}%, write it with percent signs, "
                    f"or give --{name}."
                )
            elif in_percent and not has_signs:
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
    values = frame[meaning]
    is_difference = values.min() < 0
    scale = 100 if (values.abs().max() > 2 if is_difference else values.median() > 10) else 1
    ratio = values / scale + is_difference
    of_spot = meaning == "spot_moneyness" or (frame.spot.notna().any() and frame.forward.isna().all())
    base, name = "spot" if of_spot else "forward", table.names[meaning]
    formula = f"(strike − {base}) / {base}" if is_difference else f"strike / {base}"
    note = f"Column {shown(name)} is read as {'100 × ' * (scale > 1)}{formula}."
    if not of_spot:
        ledger.notes.append(f"{note} For strike / spot, use --column {shown('spot_moneyness=' + name)}.")
        return frame.assign(log_moneyness=np.log(ratio))
    ledger.notes.append(note)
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
