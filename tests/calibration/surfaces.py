"""Synthetic and published surfaces, as tables of clean quotes."""

import numpy as np
import pandas as pd

import jheston as jh
from tests.reference import PUBLISHED

MARKET = jh.Market(spot=100.0, rate=0.03, dividend=0.01)
HESTON = jh.Heston(v0=0.04, kappa=1.5, theta=0.06, sigma=0.7, rho=-0.65)
TIMES = (0.04, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0)


def synthetic(model, times=TIMES, strikes=9, noise=0.0, seed=0):
    """The model's vols, from two standard deviations below the forward to one above, with a spread."""
    time = np.repeat(times, strikes)
    forward, discount = 100 * np.exp(0.02 * time), np.exp(-0.03 * time)
    strike = forward * np.exp(np.tile(np.linspace(-2, 1, strikes), len(times)) * np.sqrt(model.v0 * time))
    calls = jh.Call(strike=strike, expiry=time)
    vol = np.asarray(jh.implied_vol(jh.price(model, calls, MARKET).value, calls, MARKET))
    random = np.random.default_rng(seed)
    vol, spread = vol + noise * random.standard_normal(len(vol)), random.uniform(0.002, 0.01, len(vol))
    columns = {"time": time, "strike": strike, "forward": forward, "discount": discount}
    return pd.DataFrame(columns | {"bid_vol": vol - spread, "ask_vol": vol + spread, "market_vol": vol})


def random_truth(kind, random):
    ranges = {
        "v0": (0.01, 0.16),
        "kappa": (0.3, 5),
        "theta": (0.02, 0.16),
        "sigma": (0.2, 1.5),
        "rho": (-0.9, 0.3),
    }
    ranges |= {"hurst": (0.05, 0.45)} if kind is jh.RoughHeston else {}
    return kind(**{name: random.uniform(*ends) for name, ends in ranges.items()})


def recovered(fit, truth):
    """Whether every parameter is within 1%, or within 0.001 if that is more."""
    found = fit.model.parameters()
    return all(
        abs(found[name] - true) < max(0.01 * abs(true), 1e-3) for name, true in truth.parameters().items()
    )


def dax():
    """Sepp's DAX vols of 5 July 2002, as QuantLib's test suite sets them up."""
    case = PUBLISHED["dax_2002_07_05"]
    market = case["market"]
    days, strike = (grid.ravel() for grid in np.meshgrid(case["option_days"], case["strikes"]))
    discount = np.exp(-np.interp(days, market["curve_days"], market["zero_rates"]) * days / 365)
    columns = {"time": days / 365, "strike": strike, "forward": market["S0"] / discount, "discount": discount}
    return pd.DataFrame(columns | {"market_vol": np.ravel(case["vols"])})


def bumped(quotes, shifts):
    return quotes.assign(**{name: quotes[name] + shifts for name in ("bid_vol", "ask_vol", "market_vol")})


def greeks_of(fit, slopes, draws=None):
    """The Greeks of a made-up price that is linear in the parameters."""
    nothing = jh.Estimate(value=0.0, error=0.0)
    model = {
        name: jh.Estimate(value=slopes.get(name, 0 * value), error=0 * value)
        for name, value in fit.model.parameters().items()
    }
    market = dict.fromkeys(("price", "delta", "vega", "theta", "rho"), nothing)
    return jh.Greeks(**market, model=model, _second={}, _model_noise=draws)
