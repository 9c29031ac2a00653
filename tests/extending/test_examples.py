"""The two classes in examples/, against values that owe nothing to the engine."""

import ast
import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pandas as pd
import pytest

import jheston as jh
from examples import range_accrual, three_halves
from examples.range_accrual import RangeAccrual
from examples.three_halves import ThreeHalves

KEY, MARKET = jax.random.key(0), jh.Market(spot=100.0, rate=0.03)
TRUTH = ThreeHalves(v0=0.04, kappa=20.0, theta=0.08, sigma=5.0, rho=-0.7)
NOTE = RangeAccrual(lower=90.0, upper=110.0, fixings=[0.25, 0.5, 1.0], coupon=2.0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_HEIGHTS = 3 * (_NODES + 1)  # u = sinh(height)/2, which crowds the nodes near the poles


def characteristic(model, u, time):
    """E exp(iu·ln(S/F)), from Carr and Sun (2007)."""
    square, drift = model.sigma**2, model.kappa * model.theta
    shift = 0.5 + (model.kappa - 1j * u * model.rho * model.sigma) / square
    alpha = mpmath.sqrt(shift**2 + (1j * u + u * u) / square) - shift
    gamma = 2 * (alpha + shift) + 1
    x = 2 * drift / (square * model.v0 * np.expm1(drift * time))
    return complex(mpmath.gammaprod([gamma - alpha], [gamma]) * x**alpha * mpmath.hyp1f1(alpha, gamma, -x))


@functools.cache
def _terms(model, time):
    u = np.sinh(_HEIGHTS) / 2
    values = np.array([characteristic(model, each - 0.5j, time) for each in u.tolist()])
    return u, values * 3 * _WEIGHTS * np.cosh(_HEIGHTS) / 2 / (u * u + 0.25)


def lewis_call(model, strike, time, spot=100.0, rate=0.03):
    (u, terms), forward = _terms(model, time), spot * np.exp(rate * time)
    integral = (terms * np.exp(-1j * u * np.log(strike / forward))).real.sum()
    return np.exp(-rate * time) * (forward - np.sqrt(forward * strike) * integral / np.pi)


def close(estimate, exact):
    return abs(estimate.value - exact) < 4 * estimate.error


@pytest.mark.parametrize("module", [range_accrual, three_halves])
def test_examples_are_short_and_use_only_public_names(module):
    source = Path(module.__file__).read_text(encoding="utf-8")
    assert len(source.splitlines()) < 100
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("jheston"):
            assert node.module == "jheston.extending"
            assert {alias.name for alias in node.names} <= set(jh.extending.__all__)
        assert not (isinstance(node, ast.Attribute) and node.attr.startswith("_"))
        assert not (isinstance(node, ast.FunctionDef) and node.name.startswith("_"))


def test_three_halves_greeks_match_its_characteristic_function():
    def value(spot=0.0, vol=0.0, time=0.0, **shifts):
        moved = {name: getattr(TRUTH, name) + shift for name, shift in shifts.items()}
        return lewis_call(TRUTH.replace(**{"v0": (0.2 + vol) ** 2} | moved), 105.0, 1.0 - time, 100.0 + spot)

    def slope(name, step=1e-3, **at):
        return (value(**{name: step}, **at) - value(**{name: -step}, **at)) / (2 * step)

    exact = {
        "price": value(),
        "delta": slope("spot"),
        "vega": slope("vol"),
        "theta": slope("time"),
        "gamma": (value(spot=0.1) - 2 * value() + value(spot=-0.1)) / 0.01,
        "vanna": (slope("vol", spot=0.1) - slope("vol", spot=-0.1)) / 0.2,
        "volga": (value(vol=1e-3) - 2 * value() + value(vol=-1e-3)) / 1e-6,
    } | {f"model.{name}": slope(name, 1e-4) for name in TRUTH.parameters()}
    call, method = jh.Call(strike=105.0, expiry=1.0), jh.MonteCarlo(paths=2**16, steps=64)
    found = jh.greeks(TRUTH, call, MARKET, method, key=KEY).to_dict()
    assert found["price"].error < 0.005 * exact["price"]
    assert not {name: (found[name], value) for name, value in exact.items() if not close(found[name], value)}


def test_three_halves_is_recovered_by_simulation():
    time = np.repeat([0.25, 0.5, 1.0, 2.0], 7)
    forward = 100 * np.exp(0.03 * time)
    calls = jh.Call(
        strike=forward * np.exp(np.tile(np.linspace(-0.3, 0.2, 7), 4) * np.sqrt(time)), expiry=time
    )
    prices = [lewis_call(TRUTH, *pair) for pair in zip(calls.strike, time, strict=True)]
    vols = np.asarray(jh.implied_vol(prices, calls, MARKET))
    quotes = pd.DataFrame({"time": time, "strike": calls.strike, "forward": forward, "market_vol": vols})

    fit = jh.calibrate(ThreeHalves, quotes, method=jh.MonteCarlo(paths=2**14, steps=64), key=KEY)
    assert fit.converged and fit.rmse < 0.003
    assert fit.model.parameters() == pytest.approx(TRUTH.parameters(), rel=0.25)
    # The reported vols are the fitted model's own, and not the search's, whose noise it has absorbed.
    prices = [lewis_call(fit.model, *pair) for pair in zip(calls.strike, time, strict=True)]
    np.testing.assert_allclose(fit.quotes.model_vol, jh.implied_vol(prices, calls, MARKET), atol=0.004)
    with pytest.raises(ValueError, match="a fit of ThreeHalves cannot be saved"):
        fit.to_json()
    with pytest.raises(ValueError, match="Fourier: ThreeHalves has no characteristic function"):
        jh.calibrate(ThreeHalves, quotes, method=jh.Fourier())


def test_range_accrual_matches_black_scholes():
    def exact(spot, vol):
        def above(level):
            spread = vol * np.sqrt(NOTE.fixings)
            return jax.scipy.special.ndtr((jnp.log(spot / level) + 0.03 * NOTE.fixings) / spread - spread / 2)

        return 2 * (np.exp(-0.03 * NOTE.fixings) * (above(90.0) - above(110.0))).sum()

    model, method = jh.BlackScholes(vol=0.2), jh.MonteCarlo(paths=2**14)
    found = jh.greeks(model, NOTE, MARKET, method, key=KEY)
    assert found.price.value == pytest.approx(float(exact(100.0, 0.2)), rel=1e-9)
    assert found.vega.value == pytest.approx(float(jax.grad(exact, 1)(100.0, 0.2)), rel=1e-9)
    assert found.gamma.value == pytest.approx(float(jax.hessian(exact)(100.0, 0.2)), rel=1e-9)
    sampled = method.replace(conditional=False)
    assert close(jh.price(model, NOTE, MARKET, sampled, key=KEY), exact(100.0, 0.2))
    with pytest.raises(ValueError, match="derivatives of RangeAccrual"):
        jh.greeks(model, NOTE, MARKET, sampled, key=KEY)


def test_range_accrual_matches_fourier_digitals_under_heston():
    model = jh.Heston(v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
    digitals = jh.DigitalCall(strike=[[90.0], [110.0]], expiry=NOTE.fixings)
    exact = jh.greeks(model, digitals, MARKET, order=1).to_dict()
    found = jh.greeks(model, NOTE, MARKET, jh.MonteCarlo(paths=2**15, steps=64), key=KEY, order=1).to_dict()
    for name, each in exact.items():
        assert close(found[name], 2 * (each.value[0] - each.value[1]).sum()), name
