"""``.bias`` against the true bias, which Fourier prices give."""

import jax
import numpy as np
import pytest

import jheston as jh

HARD = jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
MILD = jh.Heston(v0=0.09, kappa=2.0, theta=0.04, sigma=0.3, rho=-0.7)
MARKET, KEY = jh.Market(spot=100.0), jax.random.key(0)
FIRST_ORDER = jh.schemes.InverseGaussian(inversion=True)
CALL = jh.Call(strike=110.0, expiry=2.0)


def miss(model, result):
    return abs(result.value - jh.price(model, CALL, MARKET).value)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (HARD, {"steps": 16, "scheme": FIRST_ORDER}),  # a coarser grid exists
        (HARD, {"steps": 15, "scheme": FIRST_ORDER}),  # only a finer one does
        (HARD, {"steps": 4}),
        (HARD, {"steps": 6}),
    ],
)
def test_too_few_steps_are_flagged_with_about_their_bias(model, options):
    with pytest.warns(jh.AccuracyWarning, match="biased"):
        result = jh.price(model, CALL, MARKET, jh.QuasiMonteCarlo(paths=2**17, **options), key=KEY)
    assert result.status == jh.Status.BIASED and miss(model, result) > 6 * result.error
    assert 0.4 < result.bias / miss(model, result) < 2.5


def test_the_flag_comes_out_of_jit():
    method = jh.QuasiMonteCarlo(paths=2**15, steps=8, scheme=jh.schemes.Euler())
    result = jax.jit(lambda model: jh.price(model, CALL, MARKET, method, key=KEY))(MILD)
    assert result.status == jh.Status.BIASED and result.bias > 6 * result.error


def test_steps_that_are_left_out_grow_until_no_bias_stands_out(monkeypatch):
    monkeypatch.setattr("jheston.methods.sampling.default_steps", lambda *_: 4)
    result = jh.price(HARD, CALL, MARKET, jh.QuasiMonteCarlo(), key=KEY)
    unrefined = jh.price(HARD, CALL, MARKET, jh.QuasiMonteCarlo(bias=False), key=KEY)
    assert result.status == 0 and miss(HARD, result) < 3 * result.error + result.bias
    assert unrefined.bias is None and miss(HARD, unrefined) > max(
        10 * unrefined.error, 3 * miss(HARD, result)
    )


def test_sound_results_are_left_alone():
    method = jh.MonteCarlo(paths=2**14, steps=64)
    results = [jh.price(HARD, CALL, MARKET, method, key=jax.random.key(seed)) for seed in range(40)]
    assert not any(each.status for each in results)
    assert np.median([each.bias / each.error for each in results]) < 1
    assert jh.price(HARD, CALL, MARKET, method.replace(bias=False), key=KEY).value == results[0].value


def test_what_takes_no_steps_or_exact_ones_has_none():
    assert jh.price(HARD, CALL, MARKET).bias == 0
    assert jh.price(jh.BlackScholes(vol=0.2), CALL, MARKET, jh.MonteCarlo(paths=64), key=KEY).bias == 0


@pytest.mark.parametrize(
    "method",
    [
        jh.QuasiMonteCarlo(steps=16, richardson=False),  # the first probe's noise is many errors
        jh.MonteCarlo(paths=2**19, steps=4, scheme=jh.schemes.QE()),  # 2 steps have the same bias as 4
    ],
)
def test_a_lone_grid_is_probed_until_a_gross_bias_is_ruled_out(method):
    model = jh.Heston(v0=0.02, kappa=3, theta=0.05, sigma=1.2, rho=-0.72)
    put, market = jh.Put(strike=5000.0, expiry=1.0), jh.Market(spot=5000.0, rate=0.045, dividend=0.015)
    known = jh.price(model, put, market).value
    for seed in range(4):
        with pytest.warns(jh.AccuracyWarning, match="biased"):
            result = jh.price(model, put, market, method, key=jax.random.key(seed))
        assert 0.4 < result.bias / abs(result.value - known) < 2.5
