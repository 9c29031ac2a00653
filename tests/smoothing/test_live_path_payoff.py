"""``PathPayoff`` with recorded fixings, and with payments on several dates."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import jheston as jh

KEY = jax.random.key(0)
MODEL, MARKET = jh.BlackScholes(vol=0.25), jh.Market(spot=100.0, rate=0.05, dividend=0.02)
SOBOL = jh.QuasiMonteCarlo(paths=2**10)
LIVE = {"times": [-0.5, -0.2, 0.5, 1.0], "past_fixings": [95.0, 104.0], "payment": [-0.1, 0.6, 1.5]}


def above_first(spot):
    return spot[1:] - spot[0]


def coupons(spot):
    return jnp.where(above_first(spot) > 0, jnp.array([7.0, 2.0, 3.0]), 0)


def test_coupons_on_a_recorded_level_are_a_strip_of_digitals_without_the_one_that_was_paid():
    digitals = jh.DigitalCall(strike=95.0, expiry=[0.5, 1.0], payment=[0.6, 1.5])
    exact = jh.greeks(MODEL, digitals, MARKET, order=1).to_dict()
    note = jh.PathPayoff(function=coupons, boundary=above_first, **LIVE)
    for name, found in jh.greeks(MODEL, note, MARKET, SOBOL, key=KEY, order=1).to_dict().items():
        expected = np.array([2, 3]) @ exact[name].value
        assert abs(found.value - expected) < 4 * found.error + 1e-9 < 0.03 * abs(expected), name


def test_a_call_on_the_lead_of_one_asset_since_a_recorded_date_is_margrabes():
    def lead(spot):
        performance = spot[-1] / spot[0]
        return performance[0] - performance[1]

    note = jh.PathPayoff(
        function=lambda spot: [spot[0, 1], jnp.maximum(lead(spot), 0)],
        boundary=lead,
        times=[-0.5, 1.0],
        past_fixings=[[95.0, 52.0]],
        payment=[0.0, 1.5],
    )
    model, market = jh.BlackScholes(vol=[0.2, 0.3], correlation=0.5), jh.Market(spot=[100.0, 50.0], rate=0.05)
    found = jh.price(model, note, market, SOBOL, key=KEY)
    first, second, std, lag = 100 / 95, 50 / 52, np.sqrt(0.07), np.exp(-0.025)
    above = np.log(first / second) / std + std / 2
    margrabe = first * norm.cdf(above) - second * norm.cdf(above - std)
    assert found.value == pytest.approx(52 + lag * margrabe, abs=2e-4)


def test_recorded_values_are_seen_exactly_once_all_are_past():
    note = jh.PathPayoff(
        function=lambda spot: jnp.stack([spot == 3712.4, spot > 3712.4]),
        boundary=lambda spot: spot - 3712.4,
        times=[-0.5, -0.2],
        past_fixings=[3712.4, 3800.0],
        payment=[0.0, 1.0],
    )
    found = jh.greeks(MODEL, note, MARKET.replace(spot=3700.0), SOBOL, key=KEY, order=1)
    np.testing.assert_allclose(found.price.value, [1, np.exp(-0.05)])
    np.testing.assert_allclose(found.theta.value, [0, 0.05 * np.exp(-0.05)], atol=1e-14)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"past_fixings": [95.0]}, "times is -0.2 at index 1.*past_fixings"),
        ({"past_fixings": [95.0] * 3}, "times is 0.5 at index 2.*at most 0"),
        ({"past_fixings": [95.0] * 5}, "no longer than times"),
        ({"past_fixings": [[95.0, 96.0]] * 2}, r"must have shape \(2,\)"),
        ({"payment": [0.1, 0.2, 0.6]}, "the last payment is 0.6"),
        ({"payment": [0.6, 1.5]}, r"returned shape \(3,\).*each of the 2"),
        ({"times": [-0.5, -0.2], "payment": None}, "unless payment is still to come"),
        ({"times": [-0.5, -0.2], "payment": [-0.1]}, "at least 0"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(ValueError, match=message):
        jh.price(MODEL, jh.PathPayoff(function=coupons, **LIVE | terms), MARKET, SOBOL, key=KEY)
