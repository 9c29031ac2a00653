"""A book of barriers and Asians under Heston by QuantLib, with its first-order Greeks by bumping."""

import time

import numpy as np
import QuantLib as ql

import jheston as jh
from benchmarks.common import table
from benchmarks.mixed_book import mixed_book
from benchmarks.peers import TODAY
from benchmarks.sweep.finite_differences import KNOCKS

MODEL = jh.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.9, rho=-0.7)
_PATHS, _STEPS_A_YEAR = 2048, 64
_KINDS = {"call": ql.Option.Call, "put": ql.Option.Put}


def compare(ours, market, count):
    """``ours(book, model)`` gives seconds and the risk. QuantLib's Heston barriers are continuous."""
    rows = []
    for kind, trades in (("asian", count), ("continuous-barrier", max(count // 5, 1))):
        book = mixed_book(trades, [kind])
        seconds, risk = ours(book, MODEL)
        frame, begin = risk.to_frame(), time.perf_counter()
        prices, errors, _ = np.array([_with_bumps(trade.contract, market) for trade in book]).T
        theirs, size = time.perf_counter() - begin, frame.quantity.abs().to_numpy()
        values, own_errors = (frame.value / frame.quantity).to_numpy(), frame.error.to_numpy() / size
        # Its paths, and so its time, go with the inverse square of its error.
        matched = theirs * np.mean((errors / own_errors) ** 2) if errors.any() else theirs
        gaps = abs(prices - values) / np.hypot(errors, own_errors)
        rows.append([f"{trades} {kind}", seconds, theirs, matched, matched / seconds, np.median(gaps)])
    header = ["Book", "Ours, s", "QuantLib, s", "At our error, s", "Ratio", "Median gap in price, in errors"]
    table("Heston, with first-order Greeks", header, rows)


def _with_bumps(contract, market):
    """The price, its error, and its delta. Eight one-sided bumps give all the first-order Greeks."""
    inputs = MODEL.parameters() | {"spot": market.spot, "rate": market.rate, "days": 0}
    price, error = _price(contract, market.dividend, **inputs)
    bumps = {name: 1e-3 * value or 1 for name, value in inputs.items()}
    slopes = {
        name: (_price(contract, market.dividend, **inputs | {name: inputs[name] + bump})[0] - price) / bump
        for name, bump in bumps.items()
    }
    return price, error, slopes["spot"]


def _price(contract, dividend, spot, rate, days, v0, kappa, theta, sigma, rho):
    today = ql.Settings.instance().evaluationDate = TODAY + days
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (rate, dividend)
    )
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(spot)), v0, kappa, theta, sigma, rho)
    payoff = ql.PlainVanillaPayoff(_KINDS[contract.kind], contract.strike)
    dates = [TODAY + round(365 * float(each)) for each in contract.dates()]
    exercise = ql.EuropeanExercise(dates[-1])
    if isinstance(contract, jh.Barrier):
        option = ql.BarrierOption(KNOCKS[contract.knock], contract.barrier, 0.0, payoff, exercise)
        option.setPricingEngine(ql.FdHestonBarrierEngine(ql.HestonModel(process)))
        return option.NPV(), 0.0
    option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, dates, payoff, exercise)
    settings = {"requiredSamples": _PATHS, "seed": 1, "timeStepsPerYear": _STEPS_A_YEAR}
    option.setPricingEngine(ql.MCDiscreteArithmeticAPHestonEngine(process, "pseudorandom", **settings))
    return option.NPV(), option.errorEstimate()
