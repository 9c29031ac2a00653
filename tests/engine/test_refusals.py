"""A refusal takes away only the Greeks that it concerns, and those that it leaves are right."""

import jax
import numpy as np
import pytest

import jheston as jh
from jheston.engine.plan import Problem
from jheston.engine.soundness import sound_greeks

KEY = jax.random.key(1)
MARKET = jh.Market(spot=5000.0, rate=0.045, dividend=0.015)
DIFFUSION = {"v0": 0.02, "kappa": 3.0, "theta": 0.05, "sigma": 1.2, "rho": -0.72}
HESTON = jh.Heston(**DIFFUSION)
BATES = jh.Bates(**DIFFUSION, jump_intensity=0.15, jump_log_mean=-0.12, jump_log_std=0.1)
TWO_DAYS = jh.Put(strike=5000.0, expiry=2 / 365)
METHOD = jh.MonteCarlo(paths=2**17, steps=16)
IN_THE_MODEL = {"vega", "theta", *(f"model.{name}" for name in DIFFUSION)}


def checked_greeks(model, contract, method, slack=0.0):
    found = jh.greeks(model, contract, MARKET, method, key=KEY, order=1)
    exact = jh.greeks(model, contract, MARKET, order=1).to_dict()
    assert found.to_dict().keys() | found.refused.keys() == exact.keys()
    for name, estimate in found.to_dict().items():
        allowed = 4 * estimate.error + slack * abs(exact[name].value) + 1e-9
        assert abs(estimate.value - exact[name].value) < allowed, name
    return found


def test_two_days_of_bates_lose_only_the_intensity():
    greeks = checked_greeks(BATES, TWO_DAYS, METHOD)
    assert list(greeks.refused) == ["model.jump_intensity"]
    with pytest.raises(ValueError, match=r"model.jump_intensity was not computed.*0.15.*Fourier"):
        greeks.model["jump_intensity"]
    with pytest.raises(KeyError):
        greeks.model["hurst"]
    assert "model.jump_intensity" not in repr(greeks)
    assert jax.tree.map(float, greeks.model).keys() == BATES.parameters().keys() - {"jump_intensity"}
    assert jax.tree.map(np.asarray, greeks).refused == greeks.refused


def test_with_no_jumps_at_all_the_rest_is_exact_and_unwarned():
    greeks = checked_greeks(BATES.replace(jump_intensity=0.0), TWO_DAYS, METHOD)
    assert list(greeks.refused) == ["model.jump_intensity"]


def test_a_run_in_which_hardly_any_path_jumps_is_warned_about():
    with pytest.warns(jh.AccuracyWarning, match="error may be too small"):
        greeks = jh.greeks(BATES.replace(jump_intensity=1e-4), TWO_DAYS, MARKET, METHOD, key=KEY, order=1)
    assert all(each.status & jh.Status.UNRELIABLE_ERROR for each in greeks.to_dict().values())


def test_autodiff_loses_only_the_intensity():
    method = jh.MonteCarlo(paths=2**16, steps=2, richardson=False, bias=False)

    def price(model):
        return jh.price(model, TWO_DAYS, MARKET, method, key=KEY).value

    with pytest.raises(ValueError, match=r"jump_intensity is 0\.15"):
        jax.grad(lambda intensity: price(BATES.replace(jump_intensity=intensity)))(0.15)
    with pytest.warns(jh.AccuracyWarning, match=r"NaN.*jump_intensity is 0\.15"):
        gradient = jax.grad(price)(BATES)
    assert [name for name, slope in gradient.parameters().items() if np.isnan(slope)] == ["jump_intensity"]
    exact = jh.greeks(BATES, TWO_DAYS, MARKET, order=1).model["v0"].value
    assert abs(gradient.v0 / exact - 1) < 0.05


def test_under_jit_only_the_refused_greek_is_nan():
    def intensity_hidden(intensity):
        model = BATES.replace(jump_intensity=intensity)
        sound = sound_greeks(METHOD._plan(Problem(model, (TWO_DAYS,), MARKET))[0], model, [TWO_DAYS], 1)
        return sound.without_refused([exact])[0]

    exact = jh.greeks(BATES, TWO_DAYS, MARKET, order=1)
    found = jax.jit(intensity_hidden)(0.15).to_dict()
    assert [name for name, each in found.items() if np.isnan(each.value)] == ["model.jump_intensity"]


@pytest.mark.parametrize(
    ("scheme", "changes", "refused"),
    [
        (None, {"kappa": 0.0}, {"model.kappa", "model.theta"}),
        (None, {"theta": 0.0, "v0": 0.0}, IN_THE_MODEL),
        (jh.schemes.NCI(), {"theta": 0.0}, {"model.kappa", "model.theta"}),
        (jh.schemes.NCI(), {"v0": 0.0}, {"model.v0", "vega"}),
    ],
)
def test_a_scheme_out_of_its_range_keeps_the_greeks_that_are_right(scheme, changes, refused):
    method = jh.MonteCarlo(paths=2**15, steps=48, scheme=scheme)
    greeks = checked_greeks(HESTON.replace(**changes), jh.Put(strike=4900.0, expiry=0.25), method, slack=0.01)
    assert greeks.refused.keys() == refused
    if "vega" in refused:
        with pytest.raises(ValueError, match="vega was not computed"):
            _ = greeks.vega


def test_a_scheme_with_no_derivative_in_the_model_keeps_delta_gamma_and_rho():
    heston, put = HESTON.replace(sigma=0.1), TWO_DAYS.replace(expiry=0.25)
    method = jh.MonteCarlo(paths=2**12, steps=16, scheme=jh.schemes.HQE())
    greeks = jh.greeks(jh.RoughHeston(**heston.parameters(), hurst=0.5), put, MARKET, method, key=KEY)
    exact, above = (jh.greeks(heston, put, MARKET.replace(spot=spot), order=1) for spot in (5000.0, 5000.01))
    expected = {name: getattr(exact, name).value for name in ("price", "delta", "rho")}
    expected["gamma"] = (above.delta.value - exact.delta.value) / 0.01
    assert greeks.to_dict().keys() == expected.keys()
    assert greeks.refused.keys() == IN_THE_MODEL | {"model.hurst", "vanna", "volga"}
    for name, estimate in greeks.to_dict().items():
        assert abs(estimate.value - expected[name]) < 4 * estimate.error, name
