"""A market with large dividends, and its escrowed Black-Scholes spot in plain NumPy."""

import numpy as np
import pytest

import jheston as jh

SPOT, RATE, YIELD, VOL = 100.0, 0.08, 0.02, 0.35
# One falls on a fixing, one between two, one on the expiry, and one long after it.
EX_DATES, AMOUNTS = np.array([0.25, 0.6, 1.0, 2.0]), np.array([6.0, 5.0, 4.0, 20.0])
MODEL = jh.BlackScholes(vol=VOL)


def market(spot=SPOT, rate=RATE, elapsed=0.0):
    dividends = jh.Dividends(times=EX_DATES - elapsed, amounts=AMOUNTS)
    return jh.Market(spot=spot, rate=rate, dividend=YIELD, dividends=dividends)


def escrow(times):
    waits = EX_DATES - np.asarray(times, float)[..., None]
    return ((waits > 1e-12) * AMOUNTS * np.exp(-(RATE - YIELD) * waits)).sum(-1)


def driven(times, paths=2**18):
    """The spot less the escrow, over (times, paths), in antithetic pairs."""
    times = np.asarray(times, float)[:, None]
    normals = np.random.default_rng(0).standard_normal((len(times), paths // 2))
    motion = np.cumsum(np.sqrt(np.diff(times, axis=0, prepend=0)) * np.hstack([normals, -normals]), axis=0)
    return (SPOT - escrow(0)) * np.exp((RATE - YIELD - VOL**2 / 2) * times + VOL * motion)


def spots(times):
    return driven(times) + escrow(times)[:, None]


class Watched:
    """The spot over a year, with each step's highest and lowest value drawn from its Brownian bridge."""

    def __init__(self, steps=100, paths=2**17):
        self.times = np.linspace(0, 1, steps + 1)
        own, random = driven(self.times, paths), np.random.default_rng(1)
        self.spot, self.middle = own + escrow(self.times)[:, None], (self.times[1:] + self.times[:-1]) / 2
        rise, owed = np.diff(np.log(own), axis=0), escrow(self.middle)[:, None]
        self.mean = ((own[1:] + own[:-1]) / 2 + owed).mean(0)

        def extreme(side):
            reach = np.sqrt(rise**2 + 2 * VOL**2 / steps * random.exponential(size=rise.shape))
            return own[:-1] * np.exp((rise + side * reach) / 2) + owed

        self.high, self.low = extreme(1), np.minimum(extreme(-1), self.spot[1:])


def agrees(estimate, samples, errors=4):
    pairs = np.reshape(samples, (2, -1)).mean(0)
    error = np.hypot(estimate.error, pairs.std() / np.sqrt(len(pairs)))
    assert abs(estimate.value - pairs.mean()) < errors * error, (estimate, pairs.mean(), error)


def near(wanted, **tolerances):
    return pytest.approx(np.asarray(wanted), **tolerances)
