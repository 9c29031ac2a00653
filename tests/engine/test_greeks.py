"""The default method's derivatives, against Fourier values computed apart from jheston."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jheston as jh
from tests.reference import COMPUTED

KEY = jax.random.key(3)
MARKET = jh.Market(spot=1.0)
CONTRACTS = {"call": jh.Call(strike=1.0, expiry=1.0), "digital call": jh.DigitalCall(strike=1.0, expiry=1.0)}
DEFAULT = jh.MonteCarlo(paths=2**18)
HESTON = jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
ROUGH = jh.RoughHeston(v0=0.04, kappa=0.3, theta=0.04, sigma=0.4, rho=-0.7, hurst=0.1)
CALL = CONTRACTS["call"]
cases = pytest.mark.parametrize(
    "case", COMPUTED["sensitivities"], ids=lambda c: f"{c['contract']}-{c['params']['kappa']}"
)


def model_of(case):
    params = dict(case["params"])
    return jh.Heston(**params) if params["hurst"] == 0.5 and params.pop("hurst") else jh.RoughHeston(**params)


@functools.cache
def greeks_of(model):
    order = 2 if isinstance(model, jh.RoughHeston) else 1
    return dict(
        zip(
            CONTRACTS,
            jh.greeks(model, list(CONTRACTS.values()), MARKET, DEFAULT, key=KEY, order=order),
            strict=True,
        )
    )


@jax.jit
def plain_gradient(model, weights):
    def total(model):
        prices = jh.price(model, list(CONTRACTS.values()), MARKET, DEFAULT, key=KEY)
        return jnp.stack([price.value for price in prices]) @ weights

    return jax.grad(total)(model)


def near(estimate, exact, share=0.02):
    return abs(estimate.value - exact) <= 3 * estimate.error + share * abs(exact)


@cases
def test_greeks_meet_the_reference_sensitivities(case):
    greeks = greeks_of(model_of(case))[case["contract"]]
    assert near(greeks.price, case["value"], share=0)
    for name, exact in case["derivatives"].items():
        assert near(greeks.model[name], exact), name
    if case["contract"] == "call":
        assert greeks.model["v0"].error < 0.015 * case["derivatives"]["v0"]


@cases
def test_plain_grad_gives_the_same_numbers(case):
    model = model_of(case)
    gradient = plain_gradient(model, np.array([name == case["contract"] for name in CONTRACTS], float))
    for name, estimate in greeks_of(model)[case["contract"]].model.items():
        assert getattr(gradient, name) == pytest.approx(float(estimate.value), rel=1e-8)


@pytest.mark.parametrize("name", CONTRACTS)
def test_market_greeks_match_differences_of_fourier_prices(name):
    def price(spot=0.0, vol=0.0, elapsed=0.0, rate=0.0):
        contract, market = CONTRACTS[name].replace(expiry=1 - elapsed), jh.Market(spot=1 + spot, rate=rate)
        return float(jh.price(ROUGH.replace(v0=(0.2 + vol) ** 2), contract, market).value)

    def slope(function, argument, h=2e-3):
        return lambda **at: (
            (
                function(**at | {argument: at.get(argument, 0) + h})
                - function(**at | {argument: at.get(argument, 0) - h})
            )
            / (2 * h)
        )

    delta, vega = slope(price, "spot"), slope(price, "vol")
    exact = {"delta": delta, "vega": vega, "theta": slope(price, "elapsed"), "rho": slope(price, "rate")}
    exact |= {"gamma": slope(delta, "spot"), "vanna": slope(delta, "vol"), "volga": slope(vega, "vol")}
    for greek, function in exact.items():
        assert near(getattr(greeks_of(ROUGH)[name], greek), function(), share=0.01), greek


def test_hessians_agree_between_forward_and_reverse_mode():
    method = jh.MonteCarlo(paths=256, steps=4, scheme=jh.schemes.InverseGaussian(factors=6, inversion=True))

    def price(x):
        model = ROUGH.replace(v0=0.04 + x / 10, hurst=0.1 + x)
        return jh.price(model, CALL.replace(expiry=1 + x), MARKET.replace(spot=1 + x), method, key=KEY).value

    both = jax.jit(lambda x: jax.jvp(jax.grad(price), (x,), (1.0,)))
    assert both(0.0)[1] == pytest.approx(float(both(1e-5)[0] - both(-1e-5)[0]) / 2e-5, rel=1e-5)


def first(model=HESTON, contract=CALL, **options):
    method = jh.MonteCarlo(paths=64, steps=2, scheme=jh.schemes.InverseGaussian(), **options)
    return lambda spot: jh.price(model, contract, MARKET.replace(spot=spot), method, key=KEY).value


@pytest.mark.parametrize(
    ("derivative", "message"),
    [
        (jax.grad(first(contract=CONTRACTS["digital call"], conditional=False)), "first.*conditional=True"),
        (jax.hessian(first(conditional=False)), "second derivatives of Call"),
        (jax.grad(first(model=HESTON.replace(rho=-1.0))), "rho is -1"),
        (jax.grad(lambda kappa: first(model=HESTON.replace(kappa=kappa - 1))(1.0)), "kappa·theta is 0"),
    ],
)
def test_a_derivative_that_would_be_wrong_is_refused(derivative, message):
    with pytest.raises(ValueError, match=message):
        derivative(1.0)


def test_under_jit_a_refused_derivative_is_nan_and_the_price_is_kept():
    value, gradient = jax.jit(jax.value_and_grad(lambda model: first(model)(1.0)))(HESTON.replace(rho=-1.0))
    assert np.isfinite(value)
    assert np.isnan(gradient.rho)


def test_an_unsmoothed_gamma_is_refused_rather_than_zero():
    method = jh.MonteCarlo(paths=2**14, steps=2, scheme=jh.schemes.InverseGaussian(), conditional=False)
    greeks = jax.eval_shape(lambda: jh.greeks(HESTON, CALL, MARKET, method, key=KEY))
    assert "delta" in greeks.to_dict()
    with pytest.raises(ValueError, match=r"gamma was not computed.*kink"):
        _ = greeks.gamma
