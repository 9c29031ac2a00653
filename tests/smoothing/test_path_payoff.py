import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import multivariate_normal

import jheston as jh
from tests.smoothing.cases import DIGITAL, KEY, MARKET, PAPER, assert_within_error, black, chance_above

MODEL = jh.BlackScholes(vol=0.3)
FEW = jh.QuasiMonteCarlo(paths=2**10)


def digital(**changes):
    terms = {"function": lambda s, k: s[-1] > k, "boundary": lambda s, k: s[-1] - k, "params": 100.0}
    return jh.PathPayoff(**{"times": [1.0]} | terms | changes)


def value(contract, market=MARKET, model=MODEL, method=FEW):
    return jh.price(model, contract, market, method, key=KEY).value


def test_numerical_route_matches_the_closed_form_on_the_same_heston_paths():
    method = jh.MonteCarlo(paths=256, steps=4, scheme=jh.schemes.QE())
    own, built_in = jh.price(PAPER, [digital(), DIGITAL], MARKET, method, key=KEY)
    np.testing.assert_allclose((own.value, own.error), (built_in.value, built_in.error), rtol=1e-9)


def test_narrow_range_paid_late_has_exact_first_and_second_derivatives():
    def price(inputs):
        spot, low, high = inputs
        corridor = jh.PathPayoff(
            function=lambda s, p: (s[0] > p["low"]) & (s[0] < p["high"]),
            boundary=lambda s, p: (s[0] - p["low"]) * (s[0] - p["high"]),
            params={"low": low, "high": high},
            times=[1.0],
            payment=1.5,
        )
        return value(corridor, jh.Market(spot=spot, rate=0.05), method=jh.MonteCarlo(paths=16))

    def exact(inputs):
        return np.exp(-0.075) * chance_above(inputs[0] * np.exp(0.05), inputs[1:], 0.3) @ jnp.array([1, -1])

    def expansion(function):
        def slopes(inputs):
            return (jax.value_and_grad(function)(inputs)[1],) * 2

        return jax.jit(jax.jacfwd(slopes, has_aux=True))(np.array([100.0, 110.0, 110.5]))

    for ours, theirs in zip(expansion(price), expansion(exact), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-12)


def test_two_jumps_get_first_derivatives_and_no_second():
    def exact(spot):
        distances = np.log(spot / np.array([95, 105])) / (0.3 * np.sqrt([0.25, 1])) - 0.15 * np.sqrt(
            [0.25, 1]
        )
        return multivariate_normal(cov=[[1, 0.5], [0.5, 1]]).cdf(distances)

    both = jh.PathPayoff(
        function=lambda s: (s[0] > 95) & (s[1] > 105),
        boundary=lambda s: [s[0] - 95, s[1] - 105],
        times=[0.25, 1],
    )
    greeks = jh.greeks(MODEL, both, MARKET, jh.QuasiMonteCarlo(paths=2**12), key=KEY)
    assert_within_error(greeks.price, exact(100), largest_error=1e-3)
    assert_within_error(greeks.delta, exact(100.5) - exact(99.5), 1e-5, largest_error=1e-4)
    with pytest.raises(ValueError, match="a single smooth one for second derivatives"):
        _ = greeks.gamma


def test_a_spread_between_like_assets_is_smoothed_across_its_boundary():
    model, market = jh.BlackScholes(vol=[0.3, 0.3], correlation=0.5), jh.Market(spot=[100.0, 90.0])
    exchange = jh.PathPayoff(
        function=lambda s: jnp.maximum(s[0, 0] - s[0, 1], 0),
        boundary=lambda s: s[0, 0] - s[0, 1],
        times=[1.0],
    )
    estimate = jh.price(model, exchange, market, FEW, key=KEY)
    assert_within_error(estimate, black(100.0, 90.0, 0.3), largest_error=0.03)


def test_too_many_roots_leave_the_price_right_and_void_its_derivatives():
    def wave(s):
        return jnp.sin(20 * jnp.log(s[0] / 100) + 0.9)  # odd about the median

    stripes = jh.PathPayoff(function=lambda s: wave(s) > 0, boundary=wave, times=[1.0])
    method = jh.QuasiMonteCarlo(paths=2**13)
    price, delta = jax.jvp(lambda spot: value(stripes, jh.Market(spot=spot), method=method), (100.0,), (1.0,))
    assert price == pytest.approx(0.5, abs=0.01)
    assert np.isnan(delta)


def test_with_no_boundary_a_jump_is_refused_and_a_kink_gives_first_derivatives():
    with pytest.raises(ValueError, match=r"first derivatives of PathPayoff .* give it a boundary"):
        jax.grad(lambda strike: value(digital(boundary=None, params=strike)))(100.0)
    with pytest.raises(ValueError, match="first derivatives of PathPayoff"):
        jh.greeks(MODEL, digital(boundary=None), MARKET, FEW, key=KEY)

    def call(strike):
        terms = {"function": lambda s, k: jnp.where(s[0] > k, s[0] - k, 0), "smoothness": "continuous"}
        return value(digital(**terms, boundary=None, params=strike))

    assert jax.grad(call)(100.0) == pytest.approx(-float(chance_above(100.0, 100.0, 0.3)), abs=0.01)
    with pytest.raises(ValueError, match="second derivatives of PathPayoff"):
        jax.grad(jax.grad(call))(100.0)


def test_refusals():
    with pytest.raises(ValueError, match="pass it in params"):
        jax.grad(lambda strike: value(jh.PathPayoff(function=lambda s: s[0] > strike, times=[1.0])))(100.0)
    with pytest.raises(ValueError, match="boundary returned no real numbers"):
        value(digital(boundary=lambda s, k: s[-1] > k))
    for changes, message in [
        ({"function": 3}, "function is 3"),
        ({"times": [1.0, 0.5]}, "strictly increasing"),
        ({"payment": 0.5}, "payment is 0.5"),
        ({"params": np.nan}, "free of NaN"),
        ({"params": {"strike": "high"}}, "only numbers"),
    ]:
        with pytest.raises(ValueError, match=message):
            digital(**changes)
