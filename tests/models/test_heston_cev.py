import jax
import numpy as np
import pytest
from scipy import linalg

import jheston as jh
from tests.schemes.walking import assert_mean, quick_jit, walked

HESTON = {"v0": 0.06, "kappa": 2.0, "theta": 0.04, "sigma": 0.5, "rho": -0.7}
NODES = np.linspace(0, 1, 129)
CALL, MARKET, KEY = jh.Call(strike=100.0, expiry=1.0), jh.Market(spot=100.0), jax.random.key(0)
both_schemes = pytest.mark.parametrize("scheme", [None, jh.schemes.Euler()], ids=["default", "Euler"])


@both_schemes
def test_an_elasticity_of_one_half_gives_hestons_paths(scheme):
    found, expected = (
        walked(scheme, model, NODES, 2**15)[0].drift[-1]
        for model in (jh.HestonCEV(**HESTON, elasticity=0.5), jh.Heston(**HESTON))
    )
    np.testing.assert_allclose(found, expected, atol=1e-7)


@both_schemes
def test_an_elasticity_of_one_has_its_exact_moments(scheme):
    # (1, E V, E V²) solves a linear system.
    exact = linalg.expm([[0, 0, 0], [0.08, -2, 0], [0, 0.16, 0.25 - 4]]) @ [1, 0.06, 0.06**2]
    moves, variance = walked(scheme, jh.HestonCEV(**HESTON, elasticity=1.0), NODES, 2**15)
    assert_mean(variance[-1], exact[1], 5e-5)
    assert_mean((variance[-1] - exact[1]) ** 2, exact[2] - exact[1] ** 2)
    assert_mean(np.exp(moves.drift[-1] + moves.variance[-1] / 2), 1)


def test_the_derivative_in_the_elasticity_matches_a_difference():
    method = jh.MonteCarlo(paths=2**12, steps=8, scheme=jh.schemes.InverseGaussian(inversion=True))

    @quick_jit
    @jax.value_and_grad
    def price(elasticity):
        return jh.price(jh.HestonCEV(**HESTON, elasticity=elasticity), CALL, MARKET, method, key=KEY).value

    assert price(0.7)[1] == pytest.approx(float(price(0.701)[0] - price(0.699)[0]) / 0.002, rel=1e-4)


def test_a_strict_local_martingale_is_refused():
    with pytest.raises(ValueError, match=r"rho is 0\.3; it must be at most 0"):
        jh.HestonCEV(**{**HESTON, "rho": 0.3}, elasticity=0.8)


def test_fourier_and_hestons_own_schemes_are_refused():
    model = jh.HestonCEV(**HESTON, elasticity=0.8)
    with pytest.raises(ValueError, match="MonteCarlo"):
        jh.price(model, CALL, MARKET)
    with pytest.raises(ValueError, match="use InverseGaussian"):
        jh.price(model, CALL, MARKET, jh.MonteCarlo(scheme=jh.schemes.QE()), key=KEY)
