import dataclasses

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st

import jheston as jh

HESTON = jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: HESTON.replace(rho=1.5), r"rho is 1\.5.*at least -1, at most 1"),
        (lambda: HESTON.replace(v0=float("nan")), "v0 is nan.*finite"),
        (lambda: HESTON.replace(kappa="fast"), "kappa is 'fast'.*a number"),
        (lambda: jh.RoughHeston(**HESTON.parameters(), hurst=0.0), r"hurst is 0\..*above 0, at most 0\.5"),
        (lambda: jh.RoughHeston(kappa=1, sigma=1, rho=0, hurst=0.1), "v0 is None.*forward_variance"),
        (lambda: jh.Call(strike=[90, -1], expiry=1), "strike is -1.0 at index 1"),
        (lambda: jh.Call(strike=[1, 2], expiry=[1, 2, 3]), "must broadcast"),
        (lambda: jh.Market(spot=0), "spot is 0"),
        (lambda: jh.Curve(times=[2, 1], rates=[0, 0]), "times is 1.0 at index 1.*increasing"),
        (lambda: jh.MonteCarlo(paths=0), "paths is 0.*whole number"),
        (lambda: jh.MonteCarlo(steps=2.5), r"steps is 2\.5"),
        (lambda: jh.MonteCarlo(paths=9, antithetic=True), "paths is 9.*even"),
        (lambda: jh.MonteCarlo(scheme=jh.schemes.QE), r"scheme is .*QE\(\)"),
        (lambda: jh.schemes.QE(weights=(1, 1)), "weights is .*add up to 1"),
        (lambda: jh.price(jh.Market(spot=1), jh.Call(strike=1, expiry=1), HESTON), "model is Market"),
        (lambda: jh.simulate(HESTON, jh.Market(spot=1), [], paths=8, key=None), "times has shape"),
        (lambda: jh.configure(devices=0), "devices is 0"),
    ],
)
def test_bad_input_names_the_field_the_value_and_what_is_allowed(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_records_are_keyword_only_immutable_and_hashable():
    with pytest.raises(TypeError):
        jh.Market(100.0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        HESTON.v0 = 1.0
    strikes = np.array([90.0, 100.0])
    call = jh.Call(strike=strikes, expiry=1)
    strikes[0] = 0
    assert call == jh.Call(strike=[90, 100], expiry=1.0) != jh.Put(strike=[90, 100], expiry=1.0)
    assert len({HESTON, HESTON.replace(v0=0.04), HESTON.replace(v0=0.05)}) == 2


def test_a_gradient_is_a_record_that_breaks_the_rules_but_cannot_be_priced():
    gradient = jax.grad(lambda model: -model.v0)(HESTON)
    assert isinstance(gradient, jh.Heston)
    assert gradient.v0 == -1
    with pytest.raises(ValueError, match="v0 is -1"):
        jh.price(gradient, jh.Call(strike=1, expiry=1), jh.Market(spot=1))


def test_a_batch_of_models_asks_for_vmap():
    with pytest.raises(ValueError, match=r"v0 has shape \(2,\).*vmap"):
        jh.price(HESTON.replace(v0=[0.04, 0.09]), jh.Call(strike=1, expiry=1), jh.Market(spot=1))


@given(st.lists(st.floats(-0.05, 0.2), min_size=3, max_size=3))
def test_a_curve_meets_its_zero_rates_and_keeps_forward_rates_flat_between(rates):
    times = np.array([0.5, 1.0, 3.0])
    market = jh.Market(spot=100, rate=jh.Curve(times=times, rates=rates), dividend=0.01)
    asked = np.array([0, 0.25, 0.5, 2.0, 3.0, 5.0])
    last_forward = (3 * rates[2] - rates[1]) / 2
    accrued = np.interp(asked, [0, *times, 5], [0, *(times * rates), 3 * rates[2] + 2 * last_forward])
    np.testing.assert_allclose(market.discount(asked), np.exp(-accrued), rtol=1e-13)
    np.testing.assert_allclose(market.forward(asked), 100 * np.exp(accrued - 0.01 * asked), rtol=1e-13)
