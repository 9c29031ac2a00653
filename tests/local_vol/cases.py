"""Local vols with known prices."""

import numpy as np
from scipy.stats import norm

import jheston as jh

MARKET = jh.Market(spot=100.0, rate=0.03, dividend=0.01)
# 0.3 for half a year, 0.1 for the next half, and then 0.2.
STEPPED = jh.LocalVol(times=[0.5, 1.0, 2.0], log_moneyness=[0.0], vols=[[0.3], [0.1], [0.2]])
# X = S/F follows dX = VOL·(X + SHIFT)dW, so X + SHIFT is lognormal.
VOL, SHIFT = 0.1, 1.0
_KNOTS = np.linspace(-3, 3, 241)
DISPLACED = jh.LocalVol(times=[1.0], log_moneyness=_KNOTS, vols=[VOL * (1 + SHIFT * np.exp(-_KNOTS))])


def stepped_variance(time):
    return np.interp(time, [0, 0.5, 1, 101], [0, 0.045, 0.05, 4.05])


def black(forward, strike, variance, sign=1, digital=False):
    below = np.log(forward / strike) / np.sqrt(variance) - np.sqrt(variance) / 2
    if digital:
        return norm.cdf(sign * below)
    return sign * (forward * norm.cdf(sign * (below + np.sqrt(variance))) - strike * norm.cdf(sign * below))


def displaced(strike, time, sign=1, digital=False, spot=100.0, rate=0.03):
    forward = spot * np.exp((rate - 0.01) * time)
    found = black(forward * (1 + SHIFT), strike + SHIFT * forward, VOL**2 * time, sign, digital)
    return np.exp(-rate * time) * found
