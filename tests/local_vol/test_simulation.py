import jax
import numpy as np
import pytest
from scipy.stats import norm

import jheston as jh
from tests.local_vol.cases import DISPLACED, MARKET, SHIFT, STEPPED, VOL, black

KEY = jax.random.key(3)


def agrees(found, exact):
    return (abs(found.value - exact) < 4 * found.error).all()


def test_one_step_spans_several_rows_exactly():
    paths = jh.simulate(STEPPED, MARKET, [0.75, 3.0], paths=2**16, steps=2, key=KEY)
    np.testing.assert_allclose(np.log(paths.spot).var(0), [0.0475, 0.13], rtol=0.02)
    np.testing.assert_allclose(paths.variance[0], [0.01, 0.04])


def test_continuous_barriers_have_their_closed_form():
    # With no drift, S + shift is lognormal, and the reflection principle gives the chance of a touch.
    forward, strike, barrier = (100 * SHIFT + each for each in (100, 95, 85))
    variance = VOL**2
    out = black(forward, strike, variance) - forward / barrier * black(barrier**2 / forward, strike, variance)
    gap = np.log(barrier / forward) / VOL
    touch = norm.cdf(gap + VOL / 2) + forward / barrier * norm.cdf(gap - VOL / 2)
    contracts = [
        jh.Barrier(strike=95.0, expiry=1.0, barrier=85.0, knock="down-and-out"),
        jh.Touch(expiry=1.0, lower=85.0),
    ]
    found = jh.price(
        DISPLACED, contracts, jh.Market(spot=100.0), jh.MonteCarlo(paths=2**17, bias=False), key=KEY
    )
    assert agrees(found[0], out) and agrees(found[1], touch)


@pytest.mark.parametrize("kind", [jh.Put, jh.DigitalPut])
def test_greeks_are_the_forward_equations(kind):
    model = jh.LocalVol(times=[0.4, 1], log_moneyness=[-0.2, 0, 0.2], vols=[[0.4, 0.3, 0.2], [0.3, 0.2, 0.2]])
    put, method = kind(strike=95.0, expiry=0.9), jh.MonteCarlo(paths=2**16, bias=False)
    found, exact = jh.greeks(model, put, MARKET, method, key=KEY), jh.greeks(model, put, MARKET)
    for name, each in exact.to_dict().items():
        assert agrees(found.to_dict()[name], each.value), name


def test_a_real_fit_is_repriced_on_a_fresh_key(chains):
    fit = jh.calibrate(jh.LocalVol, chains / "cboe_current_2022-06-10.csv")
    puts = jh.Put(strike=fit.market.spot * np.array([0.6, 0.8, 1.0, 1.15]), expiry=1.0)
    found = jh.price(fit.model, puts, fit.market, jh.MonteCarlo(paths=2**18, bias=False), key=KEY)
    assert agrees(found, jh.price(fit.model, puts, fit.market).value) and found.clipped == 0
