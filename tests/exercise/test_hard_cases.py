"""Where a rule is at its weakest. Black-Scholes values are from Crank-Nicolson steps, and good to 0.001."""

import jax
import numpy as np
import pytest

import jheston as jh

KEY, SOBOL = jax.random.key(0), jh.QuasiMonteCarlo(bias=False)
FLAT, PUT = jh.BlackScholes(vol=0.2), jh.American(strike=100, expiry=1, kind="put")


def test_a_random_rate_gives_a_bound_above_a_rule_that_sees_it():
    """Least squares on the spot and the rate, out of sample, gives 20.417. The European is worth 19.747."""
    model = jh.HestonHullWhite(
        v0=0.0225, kappa=1, theta=0.0225, sigma=0.01, rho=0, rate_kappa=0.05, rate_sigma=0.01
    )
    with pytest.warns(jh.AccuracyWarning, match="exercise rule"):
        found = jh.price(
            model, PUT.replace(strike=110, expiry=5), jh.Market(spot=100), SOBOL.replace(paths=2**13), key=KEY
        )
    assert found.upper_bound.value > 20.417


@pytest.mark.parametrize(
    ("option", "rate", "dividend"),
    [
        (jh.American(strike=15, expiry=0.25), 0.05, 0.01),
        (PUT.replace(strike=300, expiry=7 / 365), 0.02, 0.04),
    ],
)
def test_a_boundary_past_the_table_is_found(option, rate, dividend):
    found = jh.price(FLAT, option, jh.Market(spot=100, rate=rate, dividend=dividend), SOBOL, key=KEY)
    assert float(found.value) == pytest.approx(abs(option.strike - 100), abs=1e-9)


def test_a_spot_just_short_of_the_boundary_is_held_and_its_greeks_warn():
    with pytest.warns(jh.AccuracyWarning, match="too near the spot"):
        found = jh.greeks(FLAT, PUT, jh.Market(spot=81.3, rate=0.05), SOBOL, key=KEY, order=1)
    assert abs(found.price.value - 18.7034) < 3 * found.price.error < 0.02 and not found.price.status


def test_a_little_further_vegas_bias_covers_its_miss():
    vega = jh.greeks(FLAT, PUT, jh.Market(spot=86, rate=0.05), jh.QuasiMonteCarlo(), key=KEY, order=1).vega
    assert abs(vega.value - 19.26) < vega.bias + vega.error < 0.8


def test_under_local_vol_a_ladder_has_a_rule_for_each_spot():
    knots = np.linspace(-1.5, 1.5, 39)
    model = jh.LocalVol(times=[1.0], log_moneyness=knots, vols=[0.2 * np.exp(-0.75 * np.tanh(2 * knots))])
    book = [jh.Trade(id="put", quantity=1, contract=PUT.replace(strike=110))]
    shifts = {"spot_shifts": [-0.1], "vol_shifts": [], "days": []}
    risk = jh.risk(
        (model, jh.Market(spot=100, rate=0.05)), book, SOBOL.replace(paths=2**19), key=KEY, order=1, **shifts
    )
    change, error = (np.ravel(each)[0] for each in (risk.spot_vol_ladder.change, risk.spot_vol_ladder.error))
    assert abs(change - 8.390) < 3 * error + 0.01 < 0.13
