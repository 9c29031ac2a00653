import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jheston as jh
from tests.smoothing.cases import CALL, KEY, MARKET, assert_within_error, black

FOUR = jh.BlackScholes(vol=[0.4] * 4, correlation=0.3), jh.Market(spot=[100.0] * 4)


def margrabe(spot, vol, correlation):
    return black(spot[0], spot[1], jnp.sqrt(2 * (vol @ vol - 2 * correlation * vol[0] * vol[1])))


@pytest.mark.parametrize(("vol", "correlation"), [([0.3, 0.3], 0.5), ([0.4, 0.2], 0.9)])
def test_exchange_option_has_margrabes_greeks(vol, correlation):
    """Equal vols defeat a direction that raises both assets, and the other case a steepest one."""
    inputs = np.array([100.0, 95.0]), np.array(vol), correlation
    model, market = jh.BlackScholes(vol=vol, correlation=correlation), jh.Market(spot=inputs[0], rate=0.04)
    exchange = jh.Basket(strike=0.0, expiry=2.0, weights=[1, -1])
    greeks = jh.greeks(model, exchange, market, jh.QuasiMonteCarlo(paths=2**13), key=KEY)
    price, slopes, gamma = reference(*inputs)
    assert_within_error(greeks.price, price, 1e-9, largest_error=0.06)
    assert_within_error(greeks.delta, slopes[0], 1e-9, largest_error=2e-3)
    assert_within_error(greeks.gamma, gamma, 1e-9, largest_error=2e-4)
    assert_within_error(greeks.model["vol"], slopes[1], 1e-9, largest_error=1.5)
    assert_within_error(greeks.model["correlation"], slopes[2], 1e-9, largest_error=1.5)
    assert_within_error(greeks.vega, slopes[1].sum(), 1e-9, largest_error=1.5)


@jax.jit
def reference(*inputs):
    return margrabe(*inputs), jax.grad(margrabe, (0, 1, 2))(*inputs), jax.hessian(margrabe)(*inputs)


def test_the_papers_basket_and_parity():
    strikes = np.array([-5.0, 100.0, 140.0])
    baskets = [jh.Basket(strike=strikes, expiry=1.0, kind=kind) for kind in ("call", "put")]
    call, put = jh.price(FOUR[0], baskets, FOUR[1], jh.SparseGrid(tolerance=1e-5))
    assert call.value[1] == pytest.approx(11.04, abs=0.01)
    np.testing.assert_allclose(call.value - put.value, 100 - strikes, atol=2e-5)


def test_smoothing_eulers_basket_keeps_its_mean():
    basket = jh.Basket(strike=100.0, expiry=1.0, weights=[0.6, 0.5, -0.3, 0.2])
    method = jh.QuasiMonteCarlo(paths=2**14, steps=2, scheme=jh.schemes.Euler(), bias=False)
    smoothed = jh.price(FOUR[0], basket, FOUR[1], method, key=KEY)
    plain = jh.price(FOUR[0], basket, FOUR[1], method.replace(paths=2**18, conditional=False), key=KEY)
    assert_within_error(smoothed, plain.value, 4 * plain.error, largest_error=0.005)


def test_refusals():
    method = jh.MonteCarlo(paths=64)
    with pytest.raises(ValueError, match="weights has 2 entries"):
        jh.price(FOUR[0], jh.Basket(strike=1.0, expiry=1.0, weights=[1, 1]), FOUR[1], method, key=KEY)
    with pytest.raises(ValueError, match="at least one number other than 0"):
        jh.Basket(strike=1.0, expiry=1.0, weights=[0, 0])
    with pytest.raises(ValueError, match="use Basket"):
        jh.price(FOUR[0], CALL, FOUR[1], method, key=KEY)
    with pytest.raises(ValueError, match="4 asset"):
        jh.price(FOUR[0], CALL, MARKET, method, key=KEY)
    with pytest.raises(ValueError, match="several assets"):
        jh.price(FOUR[0], CALL, MARKET)
