"""A last check of the chain, whatever its layout: against what else the file says, and against sense."""

import numpy as np
import pandas as pd

from jheston.numerics.implied import total_std_numpy
from jheston.quotes.columns import unsided
from jheston.quotes.context import title_spot
from jheston.quotes.errors import QuoteFileError, shown
from jheston.quotes.quote_time import QuoteTime
from jheston.quotes.quoted import Quoted, stated_vols
from jheston.quotes.settings import Ledger
from jheston.quotes.table import Table
from jheston.quotes.underlying import Product

_SAMPLE = 300
_VOLS, _RATES = (0.02, 3.0), (-0.05, 0.25)
# A spot may be stale by the first of these, and a forward may drift from it by the second each year.
_STALE_SPOT, _CARRY = 0.04, 0.25
_RATE_ERROR = 0.005
_PREMIUM_ERROR = 0.0015  # In vol.
_FORWARD_ERROR = 0.12  # Of the underlying's standard deviation at expiry.


def check_chain(
    quotes: pd.DataFrame,
    slices: pd.DataFrame,
    spot: float,
    table: Table,
    prices: Quoted | None,
    product: Product,
    when: QuoteTime,
    ledger: Ledger,
) -> None:
    """Warn of each contradiction, naming both sides. ``prices`` is None where the quotes were vols."""
    found = [
        prices and _against_own_vols(quotes, slices, spot, table, prices, ledger),
        _against_own_days(quotes, table, when),
        None if product.name == "VIX" else _carry(slices, spot, table),
        _vol_level(quotes),
        _rate(slices),
        _wide_forward(quotes, slices),
        _uncertain_premiums(quotes),
    ]
    ledger.warnings += [f"These quotes {problem}" for problem in found if problem]


def _against_own_vols(
    quotes: pd.DataFrame, slices: pd.DataFrame, spot: float, table: Table, prices: Quoted, ledger: Ledger
) -> str | None:
    name = next((name for meaning, name in table.names.items() if unsided(meaning).endswith("vol")), None)
    if name is None:
        return None
    some = quotes.iloc[:: 1 + len(quotes) // _SAMPLE]
    stated = stated_vols(table, prices, some)
    ours, theirs = some.market_vol.to_numpy()[stated > 0], stated[stated > 0]
    if not len(theirs):
        return None
    miss = float(np.median(np.abs(np.log(ours / theirs))))
    if miss < 0.1 or np.median(np.abs(ours - theirs)) < 0.01:
        return None
    if (slices.spread > 0).all() and np.median(
        np.abs(_without_carry(some, spot)[stated > 0] / theirs - 1)
    ) < 0.1:
        return None  # Parity vouches for the forwards, and some vendors ignore rates and dividends.
    both = f"vols of about {np.median(ours):.1%}, but column {shown(name)} has {np.median(theirs):.1%}"
    way_out = f"--price-unit, --as-of and --spot, or fit the file's vols with --column {shown('vol=' + name)}"
    if miss > np.log(3) and not 2 * _VOLS[0] < np.median(ours) < _VOLS[1]:
        raise QuoteFileError(f"the prices give {both}; check {way_out}")
    if len(theirs) > 3 and np.ptp(theirs) == 0 and np.ptp(ours) > 0.1 * np.median(ours):
        ledger.notes.append(f"The prices give {both} in every row, which is taken for a placeholder.")
        return None
    return f"give {both} (a typical quote differs by {np.expm1(miss):.0%}). Check {way_out}."


def _without_carry(quotes: pd.DataFrame, spot: float) -> np.ndarray:
    """The vols that the prices would have if the forward were the spot; 0 where they would have none."""
    strike, price, side, time = np.array([quotes.strike / spot, quotes.mid / spot, quotes.side, quotes.time])
    std = total_std_numpy(price - np.maximum(side * (1 - strike), 0), np.log(strike))
    return np.nan_to_num(std / np.sqrt(time))


def _against_own_days(quotes: pd.DataFrame, table: Table, when: QuoteTime) -> str | None:
    if when.moment is None or "days" not in table.names:
        return None
    if (counted := quotes[quotes.days.notna() & quotes.expiry.notna()]).empty:
        return None
    ours, theirs = 365 * counted.time.to_numpy(), counted.days.to_numpy()
    slack = 1.5 + 0.002 * ours
    differs = (theirs > ours + slack) | (theirs < ours - slack - when.lag)
    working = np.busday_count(when.moment.date(), counted.expiry.to_numpy().astype("datetime64[D]"))
    if differs.mean() < 0.2 or (np.abs(theirs - 0.98 * working) < 1.5 + 0.03 * working).all():
        return None
    first = np.argmax(differs)
    expiry, name = counted.expiry.iloc[first], table.names["days"]
    return (
        f"have {ours[first]:.1f} days from {when.moment:%Y-%m-%d} to {expiry:%Y-%m-%d}, but column "
        f"{shown(name)} has {theirs[first]:g}. Set the quote time with --as-of, or use the column with "
        f"--column {shown('days=' + name)}."
    )


def _carry(slices: pd.DataFrame, spot: float, table: Table) -> str | None:
    stated = slices.stated_spot.dropna()
    own = float(stated.median()) if len(stated) else title_spot(table)
    times, forwards = slices.index.to_numpy(), slices.forward.to_numpy()
    starts = [(own, 0.0, f"a stated spot of {own:g}")] if own else []
    starts.append((forwards[0], times[0], f"one of {forwards[0]:g} at {365 * times[0]:.0f} days"))
    for level, start, origin in starts:
        drift = np.log(forwards / level)
        excess = np.abs(drift) - _CARRY * (times - start) - (_STALE_SPOT if start == 0 else 0.02)
        if excess[worst := np.argmax(excess)] > 0:
            return (
                f"have a forward of {forwards[worst]:g} at {365 * times[worst]:.0f} days and {origin}: "
                f"a carry of {drift[worst] / (times[worst] - start):.0%} a year. The spot used is {spot:g}."
            )
    return None


def _vol_level(quotes: pd.DataFrame) -> str | None:
    typical = quotes.market_vol.median()
    if _VOLS[0] <= typical <= _VOLS[1]:
        return None
    return (
        f"have a median vol of {typical:.1%}, where {_VOLS[0]:.0%} to {_VOLS[1]:.0%} is plausible. "
        "Check the units of prices, strikes and times."
    )


def _rate(slices: pd.DataFrame) -> str | None:
    """Judged at the longest expiry, where the rate matters most."""
    time, last = slices.index[-1], slices.iloc[-1]
    rate = 0.0 - np.log(last.discount) / time
    if np.isinf(last.rate_error):
        return "leave the interest rate ill-determined: parity gives none, so 0 is used. Set it with --rate."
    if last.rate_error > _RATE_ERROR:
        return (
            f"leave the interest rate ill-determined: parity gives {rate:.2%} ± {last.rate_error:.2%} "
            f"to {365 * time:.0f} days. Set it with --rate."
        )
    if not _RATES[0] <= rate <= _RATES[1]:
        return (
            f"have an interest rate of {rate:.1%} to {365 * time:.0f} days, where {_RATES[0]:.0%} to "
            f"{_RATES[1]:.0%} is plausible. Set it with --rate."
        )
    return None


def _uncertain_premiums(quotes: pd.DataFrame) -> str | None:
    if "premium_error" not in quotes:
        return None
    uncertain = quotes[quotes.premium_error > np.fmax((quotes.ask_vol - quotes.bid_vol) / 2, _PREMIUM_ERROR)]
    if uncertain.empty:
        return None
    worst = uncertain.iloc[uncertain.premium_error.argmax()]
    return (
        f"do not tell what early exercise is worth under their skew. That leaves {len(uncertain):,} of their "
        f"vols uncertain beyond the spread: by {100 * worst.premium_error:.1f} points at a strike of "
        f"{worst.strike:g} and {365 * worst.time:.0f} days."
    )


def _wide_forward(quotes: pd.DataFrame, slices: pd.DataFrame) -> str | None:
    time, forward, spread = np.array([slices.index, slices.forward, slices.spread])
    vols = np.split(quotes.market_vol.to_numpy(), np.searchsorted(quotes.time, time[1:]))
    wide = np.flatnonzero(spread > _FORWARD_ERROR * forward * np.sqrt(time) * [vol.mean() for vol in vols])
    if not len(wide):
        return None
    return (
        f"are too wide to fix the forward of {len(wide)} of their {len(slices)} expiries: at "
        f"{365 * time[wide[0]]:.0f} days it is {forward[wide[0]]:g} ± {spread[wide[0]]:.3g}."
    )
