"""Prices in units of the underlying, as on Deribit: Black's undiscounted price over the forward."""

import numpy as np
import pandas as pd

from jheston.numerics.implied import total_std_numpy
from jheston.quotes.errors import QuoteFileError
from jheston.quotes.forwards import implied_spot
from jheston.quotes.quoted import Quoted, stated_vols
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.shapes import mid_quotes, strike_steps
from jheston.quotes.table import Table

_SAMPLE = 400


def is_in_underlying(frame: pd.DataFrame, table: Table, quoted: Quoted, settings: ReadingOptions) -> bool:
    """As the user or the vendor says; or as the file's own vols do; or by how slowly prices change."""
    unit = settings.price_unit or table.vendor.price_unit
    if unit == "currency":
        return False
    price = mid_quotes(frame)
    if not (price > 0).any() or frame.strike.isna().all():
        return bool(unit)
    level = frame.forward.fillna(frame.spot).fillna(frame.strike.median())
    # No call is worth more than its underlying, and no put more than its strike.
    too_dear = (price > np.where(frame.side > 0, 1.05, 1.05 * np.maximum(frame.strike / level, 3))).mean()
    if unit and too_dear > 0.2:
        raise QuoteFileError(
            f"prices reach {price.max():g}, more than an option is worth in units of its underlying; "
            "use --price-unit currency"
        )
    if unit or too_dear > 0.02:
        return bool(unit)
    forward = _forwards(frame).fillna(level)
    outside = (frame.side * (frame.strike - forward) >= 0) & (price > 0) & (frame.time > 0)
    some = frame.assign(price=price, forward=forward)[outside].iloc[:: 1 + len(frame) // _SAMPLE]
    as_units, as_currency = (
        total_std_numpy(some.price / scale, np.log(some.strike / some.forward)) / np.sqrt(some.time)
        for scale in (1.0, some.forward)
    )
    stated = stated_vols(table, quoted, some)
    misses = [np.abs(np.log(vols / stated)).median() for vols in (as_units, as_currency)]
    if min(misses) < 0.1 and max(misses) > 2 * min(misses) + 0.05:
        return bool(misses[0] < misses[1])
    # Near the money, a price in currency moves by about half the step in strike.
    steps, typical = strike_steps(frame), forward.median()
    spans_the_money = frame.strike.min() < 1.1 * typical and frame.strike.max() > 0.9 * typical
    steepest = (steps.rise.abs() / steps.run).quantile(0.95)
    return bool(
        spans_the_money and typical > 4 and steepest < min(0.15, 4 / typical) and as_units.median() < 4
    )


def in_currency(frame: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Where no rate is given, the underlying is taken to earn nothing, so that discount = spot / forward."""
    forward, spot = _forwards(frame), frame.spot.where(frame.spot > 0).median()
    known = forward[frame.time > 0].groupby(frame.time).median().dropna()
    if known.empty and np.isnan(spot):
        raise QuoteFileError(
            "the prices are in units of the underlying, and nothing gives its price; give --spot, --rate "
            "and --dividend, or if they are in the strike's currency, --price-unit currency"
        )
    ledger.notes.append("Prices are read in units of the underlying. If not, use --price-unit currency.")
    discount = frame.discount.fillna(np.exp(-frame.rate * frame.time))
    if discount.isna().all() and not known.empty:
        if np.isnan(spot):
            spot = implied_spot(known.index.to_numpy(), known.to_numpy(), np.ones(len(known)))
        discount = spot * np.exp(-frame.dividend.fillna(0.0) * frame.time) / forward
        frame = frame.assign(discount=discount)
        ledger.notes.append("The interest rate is taken from the forwards' carry. Set it with --rate.")
    scale = (forward * discount).fillna(spot * np.exp(-frame.dividend.fillna(0.0) * frame.time))
    return frame.assign(**{name: frame[name] * scale for name in ("bid", "ask", "mid")})


def _forwards(frame: pd.DataFrame) -> pd.Series:
    """Each option's forward: as stated, or by call − put = 1 − strike / forward near the money."""
    keys = [frame.time, frame.strike]
    call, put = (mid_quotes(frame).where(frame.side == side).groupby(keys).median() for side in (1, -1))
    pairs = (call - put)[(call > 0) & (put > 0)].rename("gap").reset_index()
    nearest = pairs.sort_values("gap", key=np.abs).groupby("time").head(5)
    parity = (nearest.strike / (1 - nearest.gap)).where(nearest.gap < 1).groupby(nearest.time).median()
    stated = frame.forward.where(frame.forward > 0).groupby(frame.time).transform("median")
    found = frame.time.map(parity).astype(float)
    # A column that parity contradicts must not scale every price.
    return stated.mask((found / stated - 1).abs() > 0.005).fillna(found)
