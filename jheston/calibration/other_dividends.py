"""A fit's market, with the cash dividends of a contract file or a book in place of its own."""

import numpy as np

from jheston.calibration.fit import Fit
from jheston.market import Curve, Dividends, Market

_DAY, _MOST_PASSES = 1 / 365, 200
# A share of the vols that is lost in any bid-ask.
_SLIGHT = 1e-3


def market_with(dividends: Dividends | None, market: Market, fit: Fit | None) -> tuple[Market, list[str]]:
    """The market to price in, and any doubt about it. None leaves the market as it is.

    Quoted forwards have every dividend in them already, so the yield gives way to keep them.
    """
    if dividends is None or _alike(dividends, market.dividends):
        return market, []
    if fit is None or fit.quotes.empty:
        return market.replace(dividends=dividends), []
    times, first = np.unique(fit.quotes["time"].to_numpy(), return_index=True)
    forwards = fit.quotes["forward"].to_numpy()[first]
    changed = _through(forwards, times, market.replace(dividends=dividends))
    shares = (changed._known_escrow(times) - market._known_escrow(times)) / forwards
    if abs(shares).max() < _SLIGHT:
        return changed, []
    return changed, [
        "the model was fitted without these dividends; the quotes' forwards are kept, but their vols move "
        f"by up to {abs(shares).max():.1%} of themselves. To avoid that, calibrate with the same dividends"
    ]


def _alike(listed: Dividends, own: Dividends | None) -> bool:
    """Two readers may put an ex-date at different hours."""
    if own is None or np.shape(listed.amounts) != np.shape(own.amounts):
        return own is None and not len(listed.times)
    return bool((abs(listed.times - own.times) < _DAY / 2).all()) and np.allclose(listed.amounts, own.amounts)


def _through(forwards: np.ndarray, times: np.ndarray, market: Market) -> Market:
    """The market with the yield that gives these forwards. The dividends' value depends on it in turn."""
    rates = market._unchecked(dividend=0.0)._carry(times, np)._accrued(times) / times
    yields = np.zeros(len(times))
    for _ in range(_MOST_PASSES):
        market = market._unchecked(dividend=Curve(times=times, rates=yields))
        # Today's spot, less today's value of the dividends up to each time.
        later = market._known_escrow(times) * np.exp((yields - rates) * times)
        left = market.spot - market._known_escrow(np.zeros(1)) + later
        if not (left > 0).all():
            break
        before, yields = yields, rates - np.log(forwards / left) / times
        if abs((yields - before) * times).max() < 1e-13:
            return market.replace()
    raise ValueError("dividends are too large for any yield to give the fit's forwards; check their amounts")
