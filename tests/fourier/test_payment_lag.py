"""Calls, puts and digitals that are paid after their expiry."""

import jax
import numpy as np
import pytest
from scipy.stats import norm

import jheston as jh

KEY = jax.random.key(0)
PARAMETERS = {"v0": 0.0217, "kappa": 3.92, "theta": 0.059, "sigma": 1.58, "rho": -0.74}
HESTON = jh.Heston(**PARAMETERS)
# The forward rate is 2% for half a year, and 8% after that.
MARKET = jh.Market(spot=100.0, rate=jh.Curve(times=[0.5, 1.0], rates=[0.02, 0.05]), dividend=0.01)
BATCH = {
    "strike": np.array([95.0, 100.0, 105.0, 103.0, 103.0]),
    "expiry": np.array([0.25, 0.25, 0.75, 0.0, 0.0]),
    "payment": np.array([0.25, 1.0, 0.8, 0.0, 0.75]),
}
ONE_GRID = {"richardson": False, "bias": False}
UNPAID = {"strike": 103.0, "expiry": -0.1, "past_fixings": [97.0]}


def values(greeks):
    return {name: np.asarray(each.value) for name, each in greeks.to_dict().items()}


def assert_within_errors(found, exact):
    for name, estimate in found.to_dict().items():
        np.testing.assert_array_less(abs(estimate.value - exact[name]), 4 * estimate.error + 1e-9, name)


def test_a_lag_discounts_the_price_and_its_greeks():
    put = jh.Put(**BATCH)
    plain = values(jh.greeks(HESTON, put.replace(payment=None), MARKET))
    factor = np.exp(-np.array([0, 0.045, 0.004, 0, 0.03]))
    expected = {name: factor * value for name, value in plain.items()}
    expected["rho"] -= (BATCH["payment"] - BATCH["expiry"]) * expected["price"]
    expected["theta"] += np.array([0, 0.06, 0, 0, 0]) * expected["price"]
    expected["theta"][-1] = 0.08 * expected["price"][-1]  # today's fixing stays put
    for name, value in values(jh.greeks(HESTON, put, MARKET)).items():
        np.testing.assert_allclose(value, expected[name], rtol=1e-9, atol=1e-11, err_msg=name)
    np.testing.assert_allclose(jh.price(HESTON, put, MARKET).value, expected["price"], atol=2e-8)


def test_simulation_gives_fouriers_greeks():
    method = jh.MonteCarlo(paths=2**14, steps=128, bias=False)
    found = jh.greeks(HESTON, jh.Put(**BATCH), MARKET, method, key=KEY, order=1)
    assert_within_errors(found, values(jh.greeks(HESTON, jh.Put(**BATCH), MARKET)))
    assert found.price.error.max() < 0.15


@pytest.mark.parametrize(
    ("model", "method", "order"),
    [(HESTON, jh.Fourier(), 2), (jh.BlackScholes(vol=0.2), jh.MonteCarlo(paths=64), 1)],
)
def test_one_that_has_expired_is_a_bond(model, method, order):
    for payment, discount, rate in [(0.75, np.exp(-0.03), 0.08), (0.0, 1.0, 0.02)]:
        put, value = jh.Put(payment=payment, **UNPAID), 6 * discount
        expected = {"price": value, "theta": rate * value, "rho": -payment * value}
        for name, each in values(jh.greeks(model, put, MARKET, method, key=KEY, order=order)).items():
            assert each == pytest.approx(expected.get(name, 0), abs=1e-10), name


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (HESTON, jh.MonteCarlo(paths=2**14, steps=256, control="asset", **ONE_GRID)),
        (HESTON, jh.MonteCarlo(paths=2**14, steps=256, control="deterministic-variance", **ONE_GRID)),
        (jh.BlackScholes(vol=0.2), jh.Multilevel(rmse=0.05)),
        (jh.BlackScholes(vol=0.2), jh.SparseGrid(tolerance=1e-6)),
        (
            jh.BlackScholes(vol=0.2),
            jh.MonteCarlo(paths=2**10, steps=128, scheme=jh.schemes.Euler(), bias=False),
        ),
    ],
)
def test_other_methods_and_controls_give_fouriers_prices(model, method):
    contract = jh.Call(strike=[95.0, 105.0], expiry=0.25, payment=np.array([[0.25], [1.0]]))
    found, exact = jh.price(model, contract, MARKET, method, key=KEY), jh.price(model, contract, MARKET)
    assert found.value.shape == (2, 2) and found.error.max() < 0.06
    np.testing.assert_array_less(abs(found.value - exact.value), 4 * found.error + 5e-3)


def test_under_a_random_rate_fourier_refuses_a_lag_and_simulation_has_its_convexity():
    speed, vol, market = 0.1, 0.1, jh.Market(spot=100.0, rate=0.03)
    model = jh.HestonHullWhite(rate_kappa=speed, rate_sigma=vol, **PARAMETERS)
    lagged = jh.Put(strike=100.0, expiry=2.0, payment=4.0)
    with pytest.raises(ValueError, match=r"payment is 4.*HestonHullWhite has a random interest rate"):
        jh.price(model, lagged, market)
    on_time = jh.price(model, lagged.replace(payment=2.0), market).value
    np.testing.assert_allclose(on_time, jh.price(model, lagged.replace(payment=None), market).value, 1e-12)

    # The payment's measure lowers ln S by the covariance of the rate's integrals before and after expiry.
    span = -np.expm1(-2 * speed) / speed
    shifted = market.replace(spot=100 * np.exp(-(vol**2) * span**3 / 2))
    exact = np.exp(-0.06) * jh.price(model, lagged.replace(payment=None), shifted).value
    found = jh.price(model, lagged, market, jh.MonteCarlo(paths=2**16, steps=64, bias=False), key=KEY)
    assert abs(found.value - exact) < 4 * found.error < abs(np.exp(-0.06) * on_time - exact) / 2


def test_traced_dates_give_their_derivatives():
    def price(expiry, payment):
        contract = jh.DigitalCall(strike=100.0, expiry=expiry, payment=payment)
        return jh.price(jh.BlackScholes(vol=0.2), contract, jh.Market(spot=100.0, rate=0.04)).value

    slopes = jax.jit(jax.grad(price, (0, 1)))(1.0, 1.5)
    np.testing.assert_allclose(
        slopes, np.exp(-0.06) * np.array([0.05 * norm.pdf(0.1), -0.04 * norm.cdf(0.1)])
    )
