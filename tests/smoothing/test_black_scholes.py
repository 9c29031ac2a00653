import jax
import numpy as np
import pytest
from scipy.stats import norm

import jheston as jh
from jheston.engine.plan import Simulation
from jheston.record import validate
from jheston.schemes.black_scholes import EULER
from tests.smoothing.cases import CALL, DIGITAL, KEY, MARKET, assert_within_error, black

CORRELATION = np.array([[1, -0.5, 0.2], [-0.5, 1, 0.4], [0.2, 0.4, 1]])
TWO_STEPS = jh.SparseGrid(tolerance=1e-7, steps=2, scheme=jh.schemes.Euler(), richardson=False)


def test_fourier_and_simulation_both_give_blacks_formula():
    model, market = jh.BlackScholes(vol=0.4), jh.Market(spot=100.0, rate=0.05, dividend=0.02)
    call = jh.Call(strike=np.array([70.0, 120.0]), expiry=2.0)
    exact = np.exp(-0.1) * black(100 * np.exp(0.06), call.strike, 0.4 * np.sqrt(2))
    for method in (None, jh.MonteCarlo(paths=64)):
        np.testing.assert_allclose(jh.price(model, call, market, method, key=KEY).value, exact, rtol=1e-8)


def test_simulated_assets_have_the_models_law():
    vol, market = np.array([0.2, 0.3, 0.5]), jh.Market(spot=[100.0, 50.0, 10.0], rate=0.03)
    model = jh.BlackScholes(vol=vol, correlation=CORRELATION)
    paths = jh.simulate(model, market, [0.5, 2.0], paths=2**15, key=KEY)
    assert paths.spot.shape == paths.variance.shape == (2**15, 2, 3)
    returns = np.log(paths.spot[:, 1] / paths.spot[:, 0]) / (vol * np.sqrt(1.5))
    np.testing.assert_allclose(np.cov(returns.T), CORRELATION, atol=0.025)
    np.testing.assert_allclose(returns.mean(0), (0.03 - vol**2 / 2) * np.sqrt(1.5) / vol, atol=0.02)


def test_euler_is_smoothed_numerically_to_its_own_law():
    """Given the first of two steps, the asset is normal, which gives the prices by another route."""
    first = np.linspace(-4.5, 9, 4001)
    mean, weights = 100 * (1 + 0.2 * first), norm.pdf(first) * (first[1] - first[0])
    strikes = np.array([[90.0], [130.0]])
    above = (mean - strikes) / (0.2 * mean)
    call = 0.2 * mean * (norm.pdf(above) + above * norm.cdf(above)) @ weights
    contracts = [kind(strike=strikes[:, 0], expiry=1.0) for kind in (jh.Call, jh.Put, jh.DigitalPut)]
    prices = jh.price(jh.BlackScholes(vol=0.2 * np.sqrt(2)), contracts, MARKET, TWO_STEPS)
    expected = (call, call - 100 + strikes[:, 0], 1 - norm.cdf(above) @ weights)
    np.testing.assert_allclose([each.value for each in prices], expected, atol=2e-5)


def test_closed_forms_are_never_applied_to_eulers_paths():
    asian = jh.Asian(strike=100.0, fixings=[0.5, 1.0])
    assert Simulation.plan(EULER, [CALL, DIGITAL], 4, True).smooth
    assert not Simulation.plan(EULER, [DIGITAL, asian], 4, True).smooth
    method = jh.MonteCarlo(paths=64, steps=4, scheme=jh.schemes.Euler())
    with pytest.raises(ValueError, match="DigitalCall would miss a jump"):
        jh.greeks(jh.BlackScholes(vol=0.2), [DIGITAL, asian], MARKET, method, key=KEY)


def test_euler_counts_the_paths_that_it_stops_at_zero():
    method = jh.QuasiMonteCarlo(
        paths=2**12, steps=1, scheme=jh.schemes.Euler(), conditional=False, bias=False
    )
    estimate = jh.price(jh.BlackScholes(vol=0.5), CALL, MARKET, method, key=KEY)
    assert_within_error(estimate, 50 * norm.pdf(0), largest_error=0.05)
    assert estimate.clipped == pytest.approx(2**12 * norm.cdf(-2), abs=8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"vol": 0.0}, "vol is 0"),
        ({"vol": 0.2, "correlation": 0.5}, "left out for one asset"),
        ({"vol": [0.2, 0.3], "correlation": CORRELATION}, r"shape \(3, 3\)"),
        ({"vol": [0.2, 0.3], "correlation": [[1, 0.5], [0.4, 1]]}, "symmetric"),
        ({"vol": [0.2, 0.3, 0.4], "correlation": -0.6}, "positive definite"),
    ],
)
def test_bad_parameters(arguments, message):
    with pytest.raises(ValueError, match=message):
        jh.BlackScholes(**arguments)


def test_a_traced_correlation_is_checked_too():
    def valid(correlation):
        return validate(jh.BlackScholes(vol=[0.2, 0.3, 0.4], correlation=correlation))

    assert jax.jit(jax.vmap(valid))(np.array([0.3, -0.6])).tolist() == [True, False]
