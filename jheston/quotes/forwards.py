"""Each expiry's forward and discount, and the market that reproduces them."""

import numpy as np
import pandas as pd

from jheston.market import Curve, Dividends, Market
from jheston.quotes.errors import MAX_EXPIRIES, QuoteFileError
from jheston.quotes.parity import (
    Pairs,
    median_slopes,
    near_money,
    slice_discount,
    slice_forward,
    smooth_rates,
    without_placeholders,
)
from jheston.quotes.payouts import NO_PAYOUTS, Payouts, discounts_at
from jheston.quotes.settings import Ledger, ReadingOptions

_PAIRED = ("bid", "ask", "mid", "side", "time", "strike")


def market_from_forwards(
    times: np.ndarray,
    forwards: np.ndarray,
    discounts: np.ndarray,
    spot: float | None = None,
    payouts: Payouts = NO_PAYOUTS,
) -> Market:
    """The market whose curves give these forwards and discounts at increasing times."""
    times, forwards, discounts = (np.asarray(column, float) for column in (times, forwards, discounts))
    spot = implied_spot(times, forwards, discounts) if spot is None else spot
    rates = 0.0 - np.log(discounts) / times
    growth = np.log(forwards / spot) / times
    # A market discounts its cash dividends at the very growth that is sought.
    for _ in range(100 if len(payouts.times) else 0):
        growth = np.log(forwards / (spot - payouts.value_by(times, times, growth))) / times
    if len(payouts.times) and not payouts.amounts @ discounts_at(payouts.times, times, growth) < spot:
        raise QuoteFileError(f"the dividends are worth more than the spot, {spot:g}; check --dividends")
    return Market(
        spot=spot,
        rate=Curve(times=times, rates=rates),
        dividend=Curve(times=times, rates=rates - growth),
        dividends=Dividends(times=payouts.times, amounts=payouts.amounts) if len(payouts.times) else None,
    )


def implied_spot(times: np.ndarray, forwards: np.ndarray, discounts: np.ndarray) -> float:
    """The first forwards, carried back to today at the dividend yield of the first year's."""
    prepaid = np.log(forwards * discounts)
    count = min(max(np.searchsorted(times, times[0] + 1), 2), 100)
    slope = (
        np.median(median_slopes(times[:count], prepaid[:count])) if times[-1] - times[0] > 2 / 365 else 0.0
    )
    first = slice(3 if times[:3][-1] < 0.1 and len(times) > 2 else 1)
    return float(np.exp(np.median(prepaid[first] - slope * times[first])))


def find_forwards(
    frame: pd.DataFrame, are_vols: bool, payouts: Payouts, settings: ReadingOptions, ledger: Ledger
) -> tuple[pd.DataFrame, dict[int, Pairs]]:
    """A row per time, with ``forward`` (NaN where none can be had), ``discount``, ``spot`` and ``stale``.

    ``money`` is the strike that parts calls from puts, and ``paid`` today's value of the cash dividends.
    For the last checks there are also ``stated_spot``, ``rate_error``, and ``spread``: half that of the
    tightest pair, where the forward comes from parity. Beside the table are the pairs, by its rows.
    """
    given = frame.groupby("time")[["forward", "discount", "rate", "dividend", "spot"]].median()
    if len(given) > MAX_EXPIRIES:
        raise QuoteFileError(f"there are {len(given):,} expiries, more than the limit of {MAX_EXPIRIES:,}")
    times = given.index.to_numpy()
    if (wrong := given.discount[~given.discount.between(0.001, 2) & given.discount.notna()]).size:
        raise QuoteFileError(
            f"a discount is {wrong.iloc[0]:g}; it must be a factor such as 0.98, so mend the column or name "
            "another with --column discount=NAME"
        )
    rates = (-np.log(given.discount) / times).fillna(given.rate).to_numpy()
    forwards = given.forward.where(given.forward.between(1e-12, 1e12)).to_numpy(copy=True)
    pairs = {} if are_vols else _pairs(frame, times)
    near = {index: near_money(found) for index, found in pairs.items()}
    rate_errors = np.zeros(len(times))
    if np.isfinite(rates).any():
        rates = np.interp(times, times[np.isfinite(rates)], rates[np.isfinite(rates)])
    else:
        estimates = np.tile([1.0, np.inf], (len(times), 1))
        for index, found in near.items():
            estimates[index] = slice_discount(found)
        rates, rate_errors = smooth_rates(times, *estimates.T)
        if are_vols:
            rate_errors[:] = 0  # Vols and forwards fix a fit whatever the rate.
            ledger.notes.append(
                "Nothing gives discounts, so the interest rate is taken as 0. Set it with --rate."
            )
    discounts = np.exp(-rates * times)
    paid = payouts.value_by(times, times, rates)
    stated = np.isfinite(forwards)
    if (np.abs(frame.forward.to_numpy() / forwards[np.searchsorted(times, frame.time)] - 1) > 1e-4).any():
        ledger.notes.append("The forward varies within an expiry; its median is used.")
    parity, spread, scatter = np.full((3, len(times)), np.nan)
    for index, found in near.items():
        parity[index], spread[index] = slice_forward(found, discounts[index]), found.spread.min()
        if stated[index]:
            scatter[index] = np.median(np.abs(found.strike + found.gap / discounts[index] - parity[index]))
    parity[~(parity > 0)] = np.nan
    misses = np.abs(parity - forwards) - np.maximum(spread, 2 * scatter) - 5e-5 * parity
    if (misses > 0).any():
        insisted, worst = "forward" in settings.columns, np.nanargmax(misses / parity)
        both = f"{forwards[worst]:g} against {parity[worst]:g} at {365 * times[worst]:.0f} days"
        used = "they are used, as asked" if insisted else "parity's are used"
        if insisted or misses[worst] > 0.01 * parity[worst]:
            ledger.warnings.append(f"These quotes' stated forwards break put-call parity ({both}); {used}.")
        else:
            ledger.notes.append(f"The stated forwards break put-call parity ({both}), so {used}.")
        stated &= np.isnan(parity) | insisted
    forwards = np.where(stated, forwards, parity)
    spots = stated_spots = given.spot.where(given.spot.between(1e-12, 1e12)).to_numpy()
    if np.isnan(forwards).all():
        forwards, spots = _carried(frame, given, spots, discounts, paid, are_vols, ledger)
    elif not are_vols and np.isfinite(forwards).sum() > 1:
        spots = np.full(len(times), np.nan)
    stale = forward_spikes(times, forwards + paid / discounts) & np.isfinite(parity)
    found_out = {"forward": forwards, "discount": discounts, "spot": spots, "stale": stale}
    found_out |= {"money": forwards, "paid": paid}
    evidence = {"stated_spot": stated_spots, "rate_error": rate_errors, "spread": np.where(stated, 0, spread)}
    return pd.DataFrame(found_out | evidence, index=times), pairs


def _pairs(frame: pd.DataFrame, times: np.ndarray) -> dict[int, Pairs]:
    bid, ask, mid, side, time, strike = np.array([frame[name] for name in _PAIRED])
    quoted = ((bid > 0) & (ask >= bid)) | (mid > 0)
    mid, half = np.where(np.isnan(mid), (bid + ask) / 2, mid), np.nan_to_num((ask - bid) / 2)
    order = np.lexsort([side, strike, time])
    order = order[(quoted & (side != 0))[order]]
    # No option is repeated, so two in a row at one strike are its put and its call.
    paired = np.flatnonzero((np.diff(time[order]) == 0) & (np.diff(strike[order]) == 0))
    puts, calls = order[paired], order[paired + 1]
    slices = np.searchsorted(times, time[calls])
    strike, gap, spread = strike[calls], mid[calls] - mid[puts], half[calls] + half[puts]
    pairs = {}
    for index in np.unique(slices):
        rows = slice(*np.searchsorted(slices, [index, index + 1]))
        own = without_placeholders(Pairs(strike[rows], gap[rows], spread[rows]))
        # A locked or very tight quote must not outweigh the rest.
        floor = max(np.quantile(own.spread, 0.25), 1e-7 * own.strike.mean())
        pairs[int(index)] = own._replace(spread=np.maximum(own.spread, floor))
    return pairs


def _carried(
    frame: pd.DataFrame,
    given: pd.DataFrame,
    spots: np.ndarray,
    discounts: np.ndarray,
    paid: np.ndarray,
    are_vols: bool,
    ledger: Ledger,
) -> tuple[np.ndarray, np.ndarray]:
    """Forwards from the spot and its carry, where neither a column nor parity gives them."""
    if np.isnan(spots).all() and frame.log_moneyness.notna().any() and are_vols:
        spots = np.ones(len(spots))
        ledger.notes.append("There is no forward or spot, so the spot is taken as 1. Set it with --spot.")
    if np.isnan(spots).all() or not (are_vols or given.rate.fillna(given.discount).notna().any()):
        raise QuoteFileError(
            (
                "there is no forward column"
                if are_vols
                else "no strike has bids on both a call and a put, so put-call parity gives no forward"
            )
            + "; give --spot, --rate and --dividend, or name a column with --column forward=NAME"
        )
    if given.dividend.isna().any() and not paid.any():
        ledger.notes.append("Forwards come from the spot, with no dividend yield. Set one with --dividend.")
    growth = np.exp(-given.dividend.fillna(0.0).to_numpy() * given.index.to_numpy()) / discounts
    if paid[-1] >= (spot := np.nanmedian(spots)):
        raise QuoteFileError(f"the dividends are worth more than the spot, {spot:g}; check --dividends")
    return (spot - paid) * growth, spots


def forward_spikes(times: np.ndarray, forwards: np.ndarray) -> np.ndarray:
    """Forwards far off the line through their neighbours, as when a whole expiry is stale."""
    known = np.flatnonzero(np.isfinite(forwards))
    spikes = np.zeros(len(times), bool)
    if len(known) >= 5:
        x, y = times[known], np.log(forwards[known])
        windows = np.clip(np.arange(len(x)) - 2, 0, len(x) - 5)[:, None] + np.arange(5)
        slope = np.median(median_slopes(x[windows], y[windows]), axis=-1).clip(-0.5, 0.5)
        offsets = x[windows] - x[:, None]
        miss = y - np.median(y[windows] - slope[:, None] * offsets, axis=-1)
        spikes[known] = np.abs(miss) > 0.002 + 0.03 * np.median(np.abs(offsets), axis=-1)
    return spikes
