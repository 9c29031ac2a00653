"""Inputs and closed forms that the smoothing tests share."""

import jax
import numpy as np
from jax.scipy.stats import norm

import jheston as jh

KEY = jax.random.key(5)
MARKET = jh.Market(spot=100.0)
CALL = jh.Call(strike=100.0, expiry=1.0)
DIGITAL = jh.DigitalCall(strike=100.0, expiry=1.0)
# Section 5.2 of Bayer, Ben Hammouda and Tempone (2020), with its call and its digital.
PAPER = jh.Heston(v0=0.04, kappa=1.0, theta=0.0025, sigma=0.1, rho=-0.9)
PAPER_PRICES = (6.332542, 0.514593)


def chance_above(forward, strike, std):
    return norm.cdf(jax.numpy.log(forward / strike) / std - std / 2)


def black(forward, strike, std):
    return forward * (1 - chance_above(strike, forward, std)) - strike * chance_above(forward, strike, std)


def assert_within_error(estimate, expected, bias=0.0, largest_error=np.inf):
    assert np.all(estimate.error <= largest_error), estimate
    assert np.all(abs(estimate.value - np.asarray(expected)) <= 4 * estimate.error + bias), (
        estimate,
        expected,
    )
