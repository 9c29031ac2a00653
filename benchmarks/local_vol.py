"""Local volatility: its fit to real files and its speed, beside QuantLib's Andreasen-Huge, and simulation.

The real quote files are read from the folder that JHESTON_CHAINS names. --quick uses the bundled chain.
"""

import functools
import time

import jax
import numpy as np
import QuantLib as ql

import jheston as jh
from benchmarks.calibration import files_like
from benchmarks.common import start, table
from jheston.calibration.response import response_to_quotes
from jheston.calibration.risk import risk_from_greeks
from jheston.numerics.forward_equation import OPTION
from jheston.numerics.implied import total_std_numpy
from jheston.numerics.vol_table import europeans

DATES = ("2011-01-24", "2019-06-26", "2020-03-20", "2022-06-10", "2023-02-15", "2026-01-30")
# Andreasen and Huge have a parameter for each quote, and whole chains take QuantLib minutes.
MOST_PEER_STRIKES = 30


def chains(quick, dates=DATES):
    for date in dates[: 1 if quick else None]:
        yield "demo" if quick else date, jh.read_chain(*files_like(date, quick))


def clocked(work, repeats=1):
    """The least wall and CPU seconds of several calls, and the result."""
    times = []
    for _ in range(repeats):
        begin = time.perf_counter(), time.process_time()
        result = work()
        times.append(np.subtract((time.perf_counter(), time.process_time()), begin))
    return *np.min(times, axis=0).tolist(), result


def log_moneyness(quotes):
    return np.log(quotes.strike / quotes.forward).to_numpy()


def quality(quotes, prices):
    """The RMSE in vol points and the share inside bid-ask, of out-of-the-money prices over the forward."""
    vols = total_std_numpy(prices, log_moneyness(quotes)) / np.sqrt(quotes.time)
    inside = vols.between(quotes.bid_vol, quotes.ask_vol).mean()
    return f"{100 * np.sqrt(np.mean((vols - quotes.market_vol).to_numpy() ** 2)):.3f} ({inside:.2%})"


def fits(quick):
    rows = []
    for date, chain in chains(quick):
        wall, cpu, fit = clocked(functools.partial(jh.calibrate, jh.LocalVol, chain), 3)
        rough_wall, rough_cpu, _ = clocked(functools.partial(jh.calibrate, jh.RoughHeston, chain), 3)
        quotes = fit.quotes
        finer, _ = europeans(fit.model._table(), quotes.time.to_numpy(), log_moneyness(quotes), OPTION, 8)
        own = f"{100 * fit.rmse:.3f} ({fit.inside_spread:.2%})"
        ratios = f"{wall / rough_wall:.1f}×", f"{cpu / rough_cpu:.1f}×"
        rows.append([date, f"{len(quotes):,}", own, quality(quotes, finer), wall, cpu, *ratios])
    header = "Date", "Quotes", "RMSE (inside)", "On an 8× grid", "Seconds", "CPU seconds"
    table("Local vol, compiled", [*header, "Against rough Heston", "In CPU time"], rows)


def andreasen_huge(quotes):
    """A calibration on a forward of 1. An hour is given to QuantLib as a day, so that no expiries merge."""
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 1950)
    flat, options = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed())),
        ql.CalibrationSet(),
    )
    for years, k, vol in zip(quotes.time, log_moneyness(quotes), quotes.market_vol, strict=True):
        payoff, hours = ql.PlainVanillaPayoff(side_of(k), float(np.exp(k))), hours_in(years)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + hours))
        options.push_back((option, ql.SimpleQuote(vol * np.sqrt(years * 365 / hours))))
    kind = ql.AndreasenHugeVolatilityInterpl
    surface = kind(options, ql.makeQuoteHandle(1.0), flat, flat, kind.CubicSpline, kind.CallPut)
    surface.calibrationError()
    return surface


def side_of(log_strike):
    return ql.Option.Put if log_strike < 0 else ql.Option.Call


def hours_in(years):
    return round(years * 365 * 24)


def thinned(quotes):
    def evenly(own):
        return own.index[np.unique(np.linspace(0, len(own) - 1, MOST_PEER_STRIKES).round().astype(int))]

    return quotes.loc[
        np.concatenate([evenly(own) for _, own in quotes.sort_values("strike").groupby("time")])
    ]


def peer(quick):
    for date, chain in chains(quick):
        quotes = chain.quotes[chain.quotes.time == chain.quotes.time.min()] if quick else chain.quotes
        fitted = thinned(quotes)
        wall, cpu, surface = clocked(functools.partial(andreasen_huge, fitted))
        points = zip(quotes.time, log_moneyness(quotes), strict=True)
        prices = [surface.optionPrice(hours_in(t) / 365, float(np.exp(k)), side_of(k)) for t, k in points]
        row = f"{len(fitted):,}", quality(quotes, np.array(prices)), wall, cpu
        header = "Quotes fitted", "RMSE (inside), on all", "Seconds", "CPU seconds"
        table(f"QuantLib's Andreasen-Huge, {date}", header, [row])


def simulation(quick):
    rows, method = [], jh.MonteCarlo(paths=2**12 if quick else 2**20)
    for date, chain in chains(quick, ["2022-06-10"]):
        fit = jh.calibrate(jh.LocalVol, chain)
        for number, expiry in enumerate((1.0,) if quick else (0.1, 1.0)):
            forward = fit.market.forward(expiry)
            std = fit.model.implied_vol(fit.market, forward, expiry).value * np.sqrt(expiry)
            puts = jh.Put(strike=forward * np.exp(std * np.linspace(-2, 1, 7)), expiry=expiry)
            exact = jh.price(fit.model, puts, fit.market).value
            found = jh.price(fit.model, puts, fit.market, method, key=jax.random.key(number))
            gaps = abs(found.value - exact)
            vols = np.subtract(*(jh.implied_vol(each, puts, fit.market) for each in (found.value, exact)))
            worst = 100 * abs(vols), gaps / found.error, gaps / (found.error + found.bias)
            rows.append([date, f"{expiry:g}", *(f"{each.max():.2f}" for each in worst)])
    header = "Date", "Years", "Worst gap (vol points)", "In standard errors", "In error plus bias"
    table("Simulation against the forward equation", header, rows)


def risk(quick):
    ((date, chain),), rows = chains(quick, ["2022-06-10"]), []
    expiries = (0.4,) if quick else (0.05, 0.15, 0.4, 0.7, 1.5, 3.0)
    for smoothing in (1.0, 0.2):
        fit = jh.calibrate(jh.LocalVol, chain, smoothing=smoothing)
        response = response_to_quotes(fit)
        for moneyness in (0.94, 1.0):
            rows.append([f"{smoothing:g}", f"{moneyness:.0%}"])
            for expiry in expiries:
                put = jh.Put(strike=moneyness * fit.market.forward(expiry), expiry=expiry)
                found = risk_from_greeks(
                    fit, jh.greeks(fit.model, put, fit.market, order=1), response=response
                )
                shares = found.buckets / found.total.value
                band = shares.loc[shares.sum(axis=1).idxmax()]
                own = band["97.5-102.5%" if moneyness == 1 else "90-97.5%"]
                rows[-1].append(f"{own:.0%} ({band.sum():.0%})")
    header = "smoothing", "Strike / forward", *(f"{each:g} years" for each in expiries)
    table(f"A put's risk in its own bucket (and band of expiries), {date}", header, rows)


SECTIONS = {"fits": fits, "peer": peer, "simulation": simulation, "risk": risk}

if __name__ == "__main__":
    arguments = start(__doc__, SECTIONS)
    for name in arguments.only:
        SECTIONS[name](arguments.quick)
