"""What the reader says of early exercise: what it did, and what the quotes could not tell."""

import numpy as np
import pandas as pd

from jheston.quotes.american.fit import Fit, Problem
from jheston.quotes.american.regression import BORROW
from jheston.quotes.american.style import DEAR_PUTS, Style
from jheston.quotes.settings import Ledger, ReadingOptions

_GIVE = "Give them with --dividends DATE=AMOUNT, or a yield with --dividend."
_NOTABLE_YIELD, _NOTABLE_RATE = 0.007, 0.005
_UNSETTLED = 1e-3  # In vol.


def remark_on_fit(problem: Problem, fit: Fit, style: Style, preferred: str | None, ledger: Ledger) -> None:
    carry, parity = fit.carry, fit.parity
    rate = f"{carry.rates[-1]:.2%} to {365 * carry.times[-1]:.0f} days"
    if problem.rate_is_known or not parity:
        source = f"at the given interest rate of {rate}"
    else:
        source = f"at an interest rate of {rate} (± {parity.rate_errors[-1]:.2%}), which was fitted with them"
        source += " and to the given dividends" * fit.uses_yields
    ledger.notes.append(
        f"These are American options{' on futures' * carry.on_futures} ({style.evidence}). Their vols are "
        f"European: the value of early exercise is taken off, {source}. "
        "Turn that off with --exercise european."
    )
    if fit.is_steady:
        ledger.notes.append(f"The prices show a steady dividend yield, of {carry.yields[-1]:.2%}.")
    found = [_misfit(problem, fit, preferred), None if carry.on_futures else _dividends(problem, fit)]
    ledger.warnings += [f"These quotes {problem}" for problem in found if problem]


def remark_on_close_call(fit: Fit, style: Style, as_european: pd.DataFrame, ledger: Ledger) -> None:
    """Either style fits, and they are read as European."""
    time, american = fit.carry.times[-1], fit.carry.rates[-1]
    european = -np.log(as_european.discount[time]) / time
    if abs(american - european) > _NOTABLE_RATE:
        ledger.warnings.append(
            f"These quotes are read as European, but may be of American options ({style.evidence}). "
            f"The interest rate would then be {american:.2%}, not {european:.2%}. Say which with --exercise."
        )


def remark_on_unconverted(
    style: Style, are_vols: bool, has_pairs: bool, dear_puts: bool, settings: ReadingOptions, ledger: Ledger
) -> None:
    if settings.exercise == "european":
        doubt = f", though {DEAR_PUTS}" * dear_puts
        ledger.notes.append(f"The options are read as European, as asked{doubt}.")
    elif dear_puts:
        ledger.warnings.append(
            f"These quotes are read as European, but appear to be of American options ({DEAR_PUTS}). "
            "If they are, add --exercise american."
        )
    elif style.is_american and are_vols:
        (ledger.notes if settings.exercise else ledger.warnings).append(
            f"These quotes are vols of American options ({style.evidence}), and are used as they are. "
            "That is right if their source allowed for early exercise; if it used Black's formula, "
            "read the prices."
        )
    elif style.is_american and has_pairs:
        ledger.warnings.append(
            f"These quotes may be of American options ({style.evidence}), but they keep put-call parity, "
            "so they are read as European. Say which they are with --exercise."
        )
    elif style.is_american is None and not (are_vols or has_pairs):
        ledger.notes.append(
            "Nothing shows whether the options are American, so they are read as European. "
            "If they are American, add --exercise american."
        )


def _misfit(problem: Problem, fit: Fit, preferred: str | None) -> str | None:
    if preferred == "european":
        return "keep put-call parity better than American options can. Try --exercise european."
    advice = "Check --rate, --spot and the dividends."
    if not fit.change < _UNSETTLED:
        return f"do not settle on one value of early exercise: vols still move by {fit.change:.1%}. {advice}"
    if fit.parity:
        spread = problem.strikes.spread[problem.strikes.paired]
        share = np.mean(np.abs(fit.parity.misses) > spread + 3 * fit.parity.doubts)
        if share > 0.2:
            return (
                f"do not fit as American options: at {share:.0%} of the strikes, call less put misses by "
                f"more than its spread. {advice}"
            )
    return None


def _dividends(problem: Problem, fit: Fit) -> str | None:
    carry, parity = fit.carry, fit.parity
    if not parity:
        if problem.dividends_are_known or np.isfinite(problem.known_yields).any():
            return None
        return f"have no pair of a call and a put to tell the dividends, so none are assumed. {_GIVE}"
    days = f"{365 * carry.times[-1]:.0f} days"
    if fit.spot_is_estimated:
        return (
            f"have one expiry and no spot that fits it. Early exercise suggests {carry.spot:.5g}, "
            "which is used. Give --spot, and the dividends with --dividends or --dividend."
        )
    if problem.dividends_are_known:
        extra = carry.yields[-1] - np.nan_to_num(problem.known_yields[-1])
        error = np.hypot(parity.rate_errors[-1], BORROW) + 1e-4 / carry.times[-1]
        if abs(extra) < 2.5 * error:
            return None
        return (
            f"imply a yield of {extra:.2%} to {days} beyond the given dividends, and it is used. A dividend "
            "may be missing or wrong, or the shares may be costly to borrow."
        )
    if fit.schedule:
        return (
            f"come with no dividends, so these are estimated: {carry.payouts.amounts[0]:.3g} every "
            f"{fit.schedule.period} days, the first in about {365 * carry.payouts.times[0]:.0f} days. "
            "If that is wrong, so are the vols and forwards of the expiries just after an ex-date. " + _GIVE
        )
    if fit.has_payout and not fit.is_steady:
        return (
            f"imply dividends of {carry.yields[-1]:.2%} a year to {days}, but not their dates, so a steady "
            f"yield is assumed. Calls are then too dear at expiries just after an ex-date. {_GIVE}"
        )
    if not fit.has_payout and carry.yields[-1] + 2 * parity.rate_errors[-1] > _NOTABLE_YIELD:
        return (
            f"do not tell whether dividends are paid: their yield to {days} is {carry.yields[-1]:.2%} ± "
            f"{parity.rate_errors[-1]:.2%}, and the rate and the calls' vols depend on it. {_GIVE}"
        )
    return None
