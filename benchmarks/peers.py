"""The real chain, and QuantLib set up to price it, for the benchmarks that compare the two."""

import os
from pathlib import Path

import numpy as np
import QuantLib as ql

import jheston as jh

TODAY = ql.Date(15, 2, 2023)
DAYS_A_YEAR = 365.25  # as in the file, so that its times are whole days


def real_chain():
    """The SPX quotes of 2023-02-15."""
    folder = os.environ.get("JHESTON_CHAINS")
    if not folder:
        raise SystemExit("Set JHESTON_CHAINS to the folder that holds ivtable_gatheral_2023-02-15.csv")
    return jh.read_chain(Path(folder) / "ivtable_gatheral_2023-02-15.csv")


def quantlib_model(model):
    """QuantLib's twin of a ``Heston`` or a ``RoughHeston``, with a forward of 1 and no rates."""
    ql.Settings.instance().evaluationDate = TODAY
    flat = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.0, ql.Actual36525()))
    numbers = (float(getattr(model, name)) for name in ("v0", "kappa", "theta", "sigma", "rho"))
    process = ql.HestonProcess(flat, flat, ql.QuoteHandle(ql.SimpleQuote(1.0)), *numbers)
    hurst = getattr(model, "hurst", None)
    return ql.HestonModel(process) if hurst is None else ql.RoughHestonModel(process, float(hurst))


def quantlib_options(times, moneyness):
    """The out-of-the-money option at each time and strike over forward."""
    return [
        ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put if strike < 1 else ql.Option.Call, float(strike)),
            ql.EuropeanExercise(TODAY + round(time * DAYS_A_YEAR)),
        )
        for time, strike in zip(times, moneyness, strict=True)
    ]


def quantlib_pricer(options, engine):
    """A function that prices the options. Use each once: options and engines keep their results."""
    for option in options:
        option.setPricingEngine(engine)
    return lambda: np.array([option.NPV() for option in options])
