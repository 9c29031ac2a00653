"""Continuous averages that do not begin today, and floating strikes that are exercised later."""

import jax
import numpy as np
import pytest
import QuantLib as ql
from scipy.stats import norm

import jheston as jh
from tests.contracts import black_scholes as bs, quantlib

KEY = jax.random.key(0)
MODEL, MARKET = jh.BlackScholes(vol=bs.VOL), jh.Market(spot=bs.SPOT, rate=bs.RATE, dividend=bs.DIVIDEND)
SOBOL = jh.QuasiMonteCarlo(paths=2**12, steps=128, bias=False)


def exchange(first, second, variance):
    """E max(X − Y, 0) for lognormals with these means, whose log ratio has this variance."""
    above = np.log(first / second) / np.sqrt(variance) + np.sqrt(variance) / 2
    return first * norm.cdf(above) - second * norm.cdf(above - np.sqrt(variance))


def continuous_geometric_call(asian, spot=bs.SPOT, vol=bs.VOL, elapsed=0.0):
    """Time that passes adds today's spot to the average so far."""
    span, end = asian.expiry - asian.start, asian.expiry - elapsed
    begin, past = max(asian.start - elapsed, 0), max(-asian.start, 0) / span
    share, drift = (end - begin) / span, bs.RATE - bs.DIVIDEND - vol**2 / 2
    mean = (
        past * np.log(asian.past_average or 1) + (1 - past) * np.log(spot) + share * drift * (begin + end) / 2
    )
    variance = (share * vol) ** 2 * (begin + (end - begin) / 3)
    average, discount = np.exp(mean + variance / 2), np.exp(-bs.RATE * (asian.payment - elapsed))
    if asian.strike is not None:
        return discount * exchange(average, asian.strike, variance)
    apart = variance + vol**2 * (end - share * (begin + end))
    return discount * exchange(spot * np.exp((bs.RATE - bs.DIVIDEND) * end), average, apart)


@pytest.mark.parametrize("strike", [98.0, None])
def test_a_geometric_average_that_has_begun_or_is_yet_to_has_the_closed_forms_greeks(strike):
    for dates in ({"start": -0.5, "past_average": 93.0}, {"start": 0.4}):
        asian = jh.Asian(strike=strike, expiry=1.0, payment=1.2, average="geometric", **dates)
        found = jh.greeks(MODEL, asian, MARKET, SOBOL, key=KEY).to_dict()

        def exact(*point, asian=asian, **time):
            return continuous_geometric_call(asian, *point, **time)

        expected = dict(
            zip(["delta", "vega", "gamma", "vanna", "", "volga"], bs.differences(exact), strict=True)
        )
        expected |= {"price": exact(), "theta": (exact(elapsed=1e-5) - exact(elapsed=-1e-5)) / 2e-5}
        for name in found.keys() & expected.keys():
            assert found[name].value == pytest.approx(expected[name], rel=1e-3, abs=1e-6), (name, dates)


def test_an_arithmetic_average_that_has_begun_is_a_share_of_quantlibs_new_one():
    asian = jh.Asian(strike=98.0, start=-0.5, expiry=1.0, past_average=93.0)
    option = ql.ContinuousAveragingAsianOption(
        ql.Average.Arithmetic, quantlib.payoff("call", (98 * 1.5 - 93 / 2)), quantlib.YEAR
    )
    so_far = ql.QuoteHandle(ql.SimpleQuote(0.0))
    levy = ql.ContinuousArithmeticAsianLevyEngine(
        quantlib.black_scholes(bs.SPOT, 0.05), so_far, quantlib.TODAY
    )
    # Levy's lognormal is close only at a low vol.
    found = jh.price(MODEL.replace(vol=0.05), asian, MARKET, SOBOL, key=KEY)
    assert found.value == pytest.approx(quantlib.priced(option, levy) / 1.5, abs=2e-3)


def test_a_floating_strike_that_is_exercised_later_matches_the_closed_form():
    asian = jh.Asian(fixings=[-0.2, 0.2, 0.6], past_fixings=[92.0], expiry=1.0, average="geometric")

    def exact(spot, vol):
        times = np.array([0.2, 0.6])
        mean = np.log(92 * spot**2) / 3 + (bs.RATE - bs.DIVIDEND - vol**2 / 2) * times.sum() / 3
        variance = vol**2 * np.minimum.outer(times, times).sum() / 9
        forward, apart = spot * np.exp(bs.RATE - bs.DIVIDEND), variance + vol**2 * (1 - 2 * times.sum() / 3)
        return np.exp(-bs.RATE) * exchange(forward, np.exp(mean + variance / 2), apart)

    for smooth in (True, False):
        bs.price(asian, smooth).check(exact(bs.SPOT, bs.VOL), 0.08)
    bs.greeks(asian).check(bs.differences(exact), [1e-3, 0.2, 1e-5, 2e-3, 2e-3, 0.3])


def test_an_arithmetic_strike_that_is_exercised_later_matches_quantlib():
    dates = [quantlib.TODAY + days for days in (73, 219, 365)]
    option = ql.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, 92.0, 1, dates, quantlib.payoff("put", 0), quantlib.YEAR
    )
    process = quantlib.black_scholes(bs.SPOT, bs.VOL)
    engine = ql.MCDiscreteArithmeticASEngine(process, "lowdiscrepancy", requiredSamples=2**16 - 1)
    terms = {"kind": "put", "past_fixings": [92.0], "expiry": 1.0}
    found = jh.price(MODEL, jh.Asian(fixings=[-0.2, 0.2, 0.6, 1.0], **terms), MARKET, SOBOL, key=KEY)
    assert found.value == pytest.approx(quantlib.priced(option, engine), abs=3e-3)
    # Once the averaging is over, it is a vanilla.
    found = jh.price(MODEL, jh.Asian(fixings=[-0.2], **terms), MARKET, SOBOL, key=KEY)
    assert found.value == pytest.approx(quantlib.vanilla("put", 92, bs.SPOT, bs.VOL), rel=1e-9)


def test_one_that_has_ended_is_worth_what_is_unpaid():
    ended = {"expiry": -0.1, "payment": 0.5}
    contracts = [
        jh.Asian(fixings=[-0.4, -0.2], past_fixings=[90.0, 96.0, 97.0], **ended),
        jh.Asian(start=-1.0, past_average=93.0, past_fixings=[97.0], **ended),
        jh.Asian(start=-1.0, past_average=93.0, strike=89.0, **ended),
    ]
    for found in jh.price(MODEL, contracts, MARKET, SOBOL, key=KEY):
        assert found.value == pytest.approx(4 * np.exp(-bs.RATE / 2), rel=1e-12)
