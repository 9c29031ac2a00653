"""Synthetic chains of American options, priced by QuantLib, with the European vol of each."""

import functools

import numpy as np
import pandas as pd
import QuantLib as ql

from tests.quotes.synthetic import quietly

TODAY = ql.Date(1, 3, 2024)
SPOT = 100.0
DAYS = (14, 49, 105, 196, 378, 730)
HESTON = (0.03, 2.0, 0.045, 0.6, -0.7)


def quarterly(first, amount):
    """Days and amounts."""
    return tuple((day, amount) for day in range(first, 731, 91))


def flat(time, k):
    return 0.2


def skewed(time, k):
    return np.sqrt(0.03 + 0.004 * time + 0.1 * (-0.7 * k + np.hypot(k, 0.15) - 0.15))


def _curve(rate):
    """``rate`` is flat, or the instantaneous rates today and in three years."""
    now, later = np.broadcast_to(rate, 2).tolist()
    curve = ql.ForwardCurve([TODAY, TODAY + 1095], [now, later], ql.Actual365Fixed())
    if now != later:
        days = range(0, 1096, 15)
        zeros = [now + (later - now) * day / 2190 for day in days]
        curve = ql.ZeroCurve([TODAY + day for day in days], zeros, ql.Actual365Fixed())
    return ql.YieldTermStructureHandle(curve)


def _price(side, strike, day, engine, american=True):
    exercise = ql.AmericanExercise(TODAY, TODAY + day) if american else ql.EuropeanExercise(TODAY + day)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), exercise)
    option.setPricingEngine(engine)
    return option.NPV()


def _premium(side, strike, day, engine, steps):
    """QuantLib's finite differences exercise only at their steps, so two step sizes are extrapolated."""
    coarse, fine = (
        _price(side, strike, day, engine(count)) - _price(side, strike, day, engine(count), american=False)
        for count in (steps, 2 * steps)
    )
    return 2 * fine - coarse


@functools.cache
def chain(rate, dividend=0.0, cash=(), smile=flat, days=DAYS, strikes=13, dynamics="black"):
    """A row per option, with its ``price``, and its true ``forward``, ``discount`` and ``european_vol``.

    The ``dynamics`` are "black", with each option at its own vol of ``smile`` and any ``cash`` escrowed;
    "drop", where the spot drops by the cash; "heston"; or "local", the local vol of the same Heston model.
    """
    ql.Settings.instance().evaluationDate = TODAY
    spot, rates, yields = ql.QuoteHandle(ql.SimpleQuote(SPOT)), _curve(rate), _curve(dividend)
    heston = ql.HestonModel(ql.HestonProcess(rates, yields, spot, *HESTON))
    local = _local_vol(heston, spot, rates, yields) if dynamics == "local" else None
    rows = []
    for day in days:
        time, discount = day / 365, rates.discount(TODAY + day)
        due = [(TODAY + when, amount) for when, amount in cash if when <= day]
        schedule = ql.DividendVector([when for when, _ in due], [amount for _, amount in due])
        escrow = sum(amount * rates.discount(when) for when, amount in due)
        forward = (SPOT - escrow) * yields.discount(TODAY + day) / discount
        width = smile(time, 0) * np.sqrt(time)
        for strike in (SPOT * np.exp(width * np.linspace(-2.2, 1.8, strikes))).round(1).tolist():
            vol = float(smile(time, np.log(strike / forward)))
            surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed())
            black = ql.BlackScholesMertonProcess(spot, yields, rates, ql.BlackVolTermStructureHandle(surface))
            for side in (ql.Option.Call, ql.Option.Put):
                european = ql.blackFormula(side, strike, forward, vol * np.sqrt(time), discount)
                if dynamics in ("heston", "local"):
                    european = _price(side, strike, day, ql.AnalyticHestonEngine(heston), american=False)
                engine = functools.partial(_engine, dynamics, local or black, heston, schedule)
                if dynamics == "drop" or (dynamics == "heston" and due):
                    outside = ql.Option.Call if strike > forward else ql.Option.Put
                    european = _price(outside, strike, day, engine(50, 200), american=False)
                    european += discount * max(side * (forward - strike), 0)
                if dynamics == "black" and not due and np.ndim(rate) == 0 and min(rate, dividend) >= 0:
                    price = _price(side, strike, day, ql.QdFpAmericanEngine(black))
                else:
                    price = european + _premium(side, strike, day, engine, 25 if dynamics == "heston" else 80)
                std = ql.blackFormulaImpliedStdDev(side, strike, forward, european, discount, 0, width, 1e-10)
                price = max(price, side * (SPOT - strike))
                kind = "C" if side == ql.Option.Call else "P"
                rows.append((day, kind, strike, price, forward, discount, std / np.sqrt(time)))
    return pd.DataFrame(
        rows, columns=["days", "type", "strike", "price", "forward", "discount", "european_vol"]
    )


def _engine(dynamics, process, heston, schedule, steps, nodes=150):
    if dynamics == "heston":
        return ql.FdHestonVanillaEngine(
            heston, schedule, steps, nodes // 2, 20, 0, ql.FdmSchemeDesc.Hundsdorfer()
        )
    kind = ql.FdBlackScholesVanillaEngine
    model = kind.Escrowed if dynamics == "black" and len(schedule) else kind.Spot
    return kind(
        process, schedule, steps, nodes, 0, ql.FdmSchemeDesc.Douglas(), dynamics == "local", 0.2, model
    )


def _local_vol(heston, spot, rates, yields):
    implied = ql.BlackVolTermStructureHandle(ql.HestonBlackVolSurface(ql.HestonModelHandle(heston)))
    exact = ql.NoExceptLocalVolSurface(implied, rates, yields, spot, 0.2)
    times = np.geomspace(0.003, 2.01, 30)
    strikes = [(SPOT * np.exp(0.2 * np.sqrt(t) * np.linspace(-4.5, 2, 40))).tolist() for t in times]
    vols = [
        [exact.localVol(t, strike, True) for strike in row] for t, row in zip(times, strikes, strict=True)
    ]
    table = ql.FixedLocalVolSurface(
        TODAY, times.tolist(), strikes, ql.Matrix(np.clip(vols, 0.04, 1.0).T.tolist()), ql.Actual365Fixed()
    )
    wide = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.3, ql.Actual365Fixed())
    )
    return ql.GeneralizedBlackScholesProcess(spot, yields, rates, wide, ql.LocalVolTermStructureHandle(table))


def quoted(true, noise=0.0, tick=None, spread=1.0, seed=0):
    """Bids and asks around the prices. ``noise`` moves each mid by up to that share of the half-spread."""
    half = spread * (0.005 + 0.003 * true.price)
    mid = true.price + noise * half * np.random.default_rng(seed).uniform(-1, 1, len(true))
    bid, ask = np.maximum(mid - half, 0), mid + half
    if tick:
        bid, ask = np.floor(bid / tick) * tick, np.ceil(ask / tick) * tick
    expiry = pd.Timestamp("2024-03-01") + pd.to_timedelta(true.days, "D")
    return true[["type", "strike"]].assign(bid=bid, ask=ask, expiry=expiry, quote_date="2024-03-01")


def by_date(cash):
    return {str(np.datetime64("2024-03-01") + day): amount for day, amount in cash}


def read(true, **keywords):
    return quietly(quoted(true), **{"exercise": "american"} | keywords)


def errors(found, true, frame=None):
    """The worst error of a vol and that of an expiry's rate, in points.

    Given the quotes' ``frame``, a vol is expected to be off by what the noise in its own mid is worth.
    """
    true = true.assign(noise=0.0 if frame is None else (frame.bid + frame.ask) / 2 - true.price)
    outside = true[(true.type == "C") == (true.strike >= found.market.spot)]
    quotes = found.quotes.assign(days=(365 * found.quotes.time).round().astype(int))
    both = quotes.merge(
        pd.concat([outside, true]).drop_duplicates(["days", "strike"]),
        on=["days", "strike"],
        suffixes=("_found", ""),
    )
    assert len(both) == len(quotes)
    expected = []
    for row in both.itertuples():
        side, root = ql.Option.Call if row.type == "C" else ql.Option.Put, np.sqrt(row.time)
        std = row.european_vol * root
        price = ql.blackFormula(side, row.strike, row.forward, std, row.discount) + row.noise
        expected.append(
            ql.blackFormulaImpliedStdDev(side, row.strike, row.forward, price, row.discount, 0, std, 1e-10)
            / root
        )
    rates = np.log(both.discount_found / both.discount) / both.time
    return 100 * (both.market_vol - expected).abs().max(), 100 * rates.abs().max()
