"""The reader's step from prices of either style to European prices, forwards and discounts."""

import numpy as np
import pandas as pd

from jheston.quotes.american.carry import Carry
from jheston.quotes.american.conversion import without_premiums
from jheston.quotes.american.fit import Fit, Problem, fit_american, preferred_style
from jheston.quotes.american.remarks import remark_on_close_call, remark_on_fit, remark_on_unconverted
from jheston.quotes.american.strikes import choose_strikes
from jheston.quotes.american.style import BENT_PARITY, DEAR_PUTS, Style, has_bent_parity, has_dear_puts
from jheston.quotes.context import title_spot
from jheston.quotes.forwards import find_forwards
from jheston.quotes.payouts import Payouts
from jheston.quotes.settings import Ledger, ReadingOptions
from jheston.quotes.table import Table


def european_prices(
    options: pd.DataFrame,
    are_vols: bool,
    style: Style,
    payouts: Payouts,
    table: Table,
    settings: ReadingOptions,
    ledger: Ledger,
) -> tuple[pd.DataFrame, pd.DataFrame, float | None]:
    """The options, the table of ``find_forwards``, and the spot if early exercise has fixed it."""
    as_european = Ledger()
    slices, pairs = find_forwards(options, are_vols, payouts, settings, as_european)
    may_be_mislabelled = style.is_american is False and not style.on_futures
    dear_puts = (style.is_american is None or may_be_mislabelled) and has_dear_puts(pairs, slices)
    if style.is_american is None and (dear_puts or has_bent_parity(pairs, slices)):
        style = style._replace(evidence=DEAR_PUTS if dear_puts else BENT_PARITY)
    if style.is_american is not False and style.evidence and not are_vols:
        problem, start = _problem(options, slices, style, payouts, table, settings)
        if len(problem.strikes.strike):
            fit = fit_american(problem, start)
            preferred = preferred_style(problem, fit)
            is_presumed = style.is_american or dear_puts
            if style.is_stated or preferred == "american" or (is_presumed and preferred != "european"):
                converted = without_premiums(options, fit)
                remark_on_fit(problem, fit, style, preferred, ledger)
                return converted, _slices(converted, fit, payouts, settings, ledger), fit.carry.spot
            if preferred is None:
                remark_on_close_call(fit, style, slices, ledger)
    ledger.notes += as_european.notes
    ledger.warnings += as_european.warnings
    remark_on_unconverted(style, are_vols, bool(pairs), dear_puts, settings, ledger)
    return options, slices, None


def _problem(
    options: pd.DataFrame,
    slices: pd.DataFrame,
    style: Style,
    payouts: Payouts,
    table: Table,
    settings: ReadingOptions,
) -> tuple[Problem, Carry]:
    """What is given, and a start from the quotes as if they were European."""
    slices = slices[slices.forward.notna()]
    options = options[options.time.isin(slices.index)]
    times, forwards = slices.index.to_numpy(), slices.forward.to_numpy()
    rates = -np.log(slices.discount.to_numpy()) / times
    rate_is_known = bool(options.rate.notna().any() or options.discount.notna().any())
    if not rate_is_known:
        # Early exercise ruins parity's rate, but the forwards still grow at about the right one.
        growth = np.log(forwards[-1] / forwards[0]) / max(times[-1] - times[0], 0.1)
        rates = np.full(len(times), np.clip(growth, 0, 0.1))
    yields = options.dividend.groupby(options.time).median().to_numpy()
    if settings.dividends is not None:
        # A list of dividends speaks only until the next would be due.
        gap = np.diff(payouts.times).max() if len(payouts.times) > 1 else 0.25
        is_covered = times < (payouts.times[-1] + gap if len(payouts.times) else np.inf)
        yields = np.where(np.isnan(yields) & is_covered, 0, yields)
    stated = slices.stated_spot.median() if slices.stated_spot.notna().any() else title_spot(table)
    problem = Problem(
        strikes=choose_strikes(options, slices),
        stated_spot=float(stated or np.nan),
        rate_is_known=rate_is_known,
        forwards_are_known="forward" in settings.columns,
        dividends_are_known=settings.dividends is not None or settings.dividend is not None,
        known_yields=np.full(len(times), np.nan) if style.on_futures else yields,
    )
    return problem, Carry(
        times=times,
        rates=rates,
        forwards=forwards,
        stale=np.zeros(len(times), bool),
        spot=np.nan,
        payouts=payouts,
        on_futures=style.on_futures,
    )


def _slices(
    converted: pd.DataFrame, fit: Fit, payouts: Payouts, settings: ReadingOptions, ledger: Ledger
) -> pd.DataFrame:
    """Stated forwards are judged as ever, now that parity holds. The fit gives the others."""
    carry = fit.carry
    priced = converted.assign(discount=carry.discount(converted.time.to_numpy()))
    slices, _ = find_forwards(priced, False, payouts, settings, ledger)
    errors = fit.parity.rate_errors if fit.parity else 0.0
    found = pd.DataFrame({"forward": carry.forwards, "stale": carry.stale, "error": errors}, carry.times)
    found, from_parity = found.reindex(slices.index), slices.spread > 0
    forward = found.forward.where(from_parity | found.forward.isna(), slices.forward)
    # An option that is in the money today has the larger premium, wherever the forward is.
    return slices.assign(
        forward=forward,
        stale=found.stale.eq(True) & from_parity,
        rate_error=found.error,
        money=forward if carry.on_futures else carry.spot,
    )
