"""The values in QuantLib's test-suite/hestonslvmodel.cpp (commit 2a13d455), to its tolerances."""

import jax
import numpy as np
import pandas as pd
import pytest

import jheston as jh

KEY = jax.random.key(2)
SOBOL = jh.QuasiMonteCarlo(paths=2**16, bias=False)


def leveraged(model, market, times, vols):
    """Calibrated to ``vols`` of the strike and the time, with the model held."""
    time = np.repeat(times, 25)
    forward = np.asarray(market.forward(time))
    strike = forward * np.exp(0.28 * np.sqrt(time) * np.tile(np.linspace(-3.5, 2.2, 25), len(times)))
    quotes = pd.DataFrame({"time": time, "strike": strike, "forward": forward})
    quotes["market_vol"] = vols(strike, time)
    return jh.calibrate(model, quotes, fixed=list(model.parameters()), leverage=True, particles=2**16).model


# The widest barriers are at 5 and 195, which few paths touch.
@pytest.mark.filterwarnings("ignore:.*implausibly far", "ignore:.*a few samples dominate")
def test_double_no_touches_over_black_scholes():
    market = jh.Market(spot=100.0, rate=0.02, dividend=0.01)
    target = jh.Heston(v0=0.09, kappa=1, theta=0.06, sigma=0.8, rho=-0.8)

    def vols(strike, time):
        calls = jh.Call(strike=strike, expiry=time)
        return np.asarray(jh.implied_vol(jh.price(target, calls, market).value, calls, market))

    model = leveraged(target.replace(sigma=0.72), market, np.linspace(0.1, 1, 10) ** 2, vols)
    known = [0.0334, 0.1141, 0.1319, 0.0957, 0.0464, 0.0058, -0.0192, -0.0293, -0.0297]
    known += [-0.0251, -0.0192, -0.0134, -0.0084, -0.0045, -0.0015, 0.0005, 0.0017, 0.002]
    variance, turns = vols(100.0, 1.0) ** 2, np.pi * np.arange(1, 200)
    for distance, excess in zip(range(10, 100, 5), known, strict=True):
        lower, upper = 100.0 - distance, 100.0 + distance
        # Black-Scholes by its sine series.
        width, place, tilt = np.log(upper / lower), np.log(100 / lower), 0.5 - 0.01 / variance
        waves = turns / width
        weights = 2 / width * waves * (1 - np.cos(turns) * np.exp(-tilt * width)) / (tilt**2 + waves**2)
        decay = np.exp(tilt * place - (tilt**2 + waves**2) * variance / 2 - 0.02)
        touch = jh.Touch(expiry=1.0, lower=lower, upper=upper, kind="no-touch")
        found = jh.price(model, touch, market, SOBOL.replace(paths=2**14), key=KEY)
        assert abs(found.value - weights * decay @ np.sin(waves * place) - excess) < 0.01, distance


def test_the_forward_smile_over_a_flat_surface():
    market = jh.Market(spot=100.0, rate=0.05, dividend=0.02)
    heston = jh.Heston(v0=0.09, kappa=2, theta=0.06, sigma=0.6, rho=-0.75)
    model = leveraged(heston, market, [0.25, 0.5, 1.0, 2.0], lambda strike, time: 0.3)
    known = {
        "put": {0.5: 0.37804, 0.7: 0.346608, 0.8: 0.330682, 0.9: 0.314978},
        "call": {1: 0.300399, 1.1: 0.287273, 1.25: 0.272916, 1.5: 0.26518, 1.75: 0.268663, 2: 0.277052},
    }
    for kind, vols in known.items():
        options = jh.ForwardStart(moneyness=list(vols), start=1.0, expiry=2.0, kind=kind)
        found = jh.price(model, options, market, SOBOL, key=KEY)
        vol, higher = (jh.implied_vol(found.value + each, options, market) for each in (0, found.error))
        assert (abs(vol - np.array(list(vols.values()))) < 0.002 + 2 * (higher - vol)).all(), kind
