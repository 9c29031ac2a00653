"""Refusals, and the arithmetic of the driver. Nothing here simulates."""

import types

import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

import jheston as jh
from jheston.engine.grid import build_grid
from jheston.engine.noise import LegNoise
from jheston.methods.multilevel.bias import remaining_bias
from jheston.methods.multilevel.couplings import coupling_for
from jheston.methods.multilevel.defaults import default_scheme, default_steps
from jheston.methods.multilevel.driver import samples_per_variance
from jheston.noise.source import Tabulated

MODEL = jh.Heston(v0=0.04, kappa=2.0, theta=0.04, sigma=0.3, rho=-0.5)
CALL = jh.Call(strike=100.0, expiry=1.0)
ASIAN = jh.Asian(strike=100.0, expiry=1.0)
schemes = jh.schemes


@pytest.mark.parametrize(
    ("contract", "options", "message"),
    [
        (CALL, {"rmse": None}, "rmse is None"),
        (CALL, {"rmse": -1}, "rmse is -1; it must be a concrete, finite number above 0"),
        (CALL, {"rmse": "0.1"}, "rmse is '0.1'"),
        (CALL, {"budget": float("nan")}, "budget is nan"),
        (CALL, {"samples": (1000, 1000)}, "left out when samples"),
        (CALL, {"rmse": None, "samples": (1000, 10)}, "whole numbers from 64"),
        (CALL, {"rmse": None, "samples": (1000,)}, "the bias is unknown"),
        (CALL, {"budget": 1e8, "procedure": "pilot"}, "unless rmse alone"),
        (CALL, {"scheme": schemes.QE()}, "do not telescope; use NCI"),
        (CALL, {"scheme": schemes.NCIQE()}, "do not telescope; use NCI"),
        (CALL, {"scheme": schemes.NCI(), "coupling": "antithetic"}, "NinomiyaVictoir"),
        (CALL, {"scheme": schemes.GilesSzpruch(), "refinement": 4}, "2 for antithetic"),
        (CALL, {"scheme": schemes.NinomiyaVictoir(), "control": "asset"}, "not an exact martingale"),
        (CALL, {"control": "deterministic-variance"}, "driven by normal variates"),
        (CALL, {"scheme": schemes.Euler(), "control": "second-order"}, "at least 16 steps"),
        (ASIAN, {"scheme": schemes.Euler(), "control": "deterministic-variance"}, "calls, puts and digitals"),
        (ASIAN, {"coupling": "path-independent"}, "continuous contract"),
    ],
)
def test_unsound_requests_are_refused(contract, options, message):
    with pytest.raises(ValueError, match=message):
        method = jh.Multilevel(**{"rmse": 0.1} | options)
        jh.price(MODEL, contract, jh.Market(spot=100.0), method, key=jax.random.key(0))


def test_defaults_stay_where_the_scheme_and_its_derivatives_are_sound():
    assert default_scheme(MODEL, (CALL,)) == schemes.NCI()
    for changes in ({"sigma": 0.0}, {"kappa": 0.0}, {"v0": 0.0}):
        assert default_scheme(MODEL.replace(**changes), (CALL,)) == schemes.InverseGaussian(inversion=True)
    assert default_steps(schemes.NCI(), MODEL, (CALL.replace(expiry=10.0),), 4) == 64
    assert default_steps(schemes.InverseGaussian(), MODEL.replace(rho=0.9, sigma=10.0), (CALL,), 4) == 8


def test_antithetic_noise_is_that_of_the_four_fine_and_two_coarse_paths():
    normals = np.arange(1.0, 7.0).reshape(2, 3, 1)
    source = Tabulated(normals, np.zeros((1, 1)), np.zeros((1, 1)))
    coupling = coupling_for(schemes.NinomiyaVictoir(), None)
    legs = coupling.legs(build_grid(np.ones(1), 1), 2)
    noises = [LegNoise(source, 2, leg.factor, leg.swapped, leg.face, coupling.coin) for leg in legs]
    draws = np.array(jax.jit(lambda: [noise.step(0, 3).normal for noise in noises])())[..., 0].T
    assert draws[:, :4].tolist() == [[1, 4, 1, 4], [2, 5, 2, 5], [3, 3, -3, -3]]
    assert draws[:, 4:] == pytest.approx(np.array([[5 / 2**0.5] * 2, [7 / 2**0.5] * 2, [3, -3]]))
    assert [leg.weight for leg in legs] == [0.25] * 4 + [-0.5] * 2


@given(arrays(float, (4, 3), elements=st.floats(1e-6, 1e3)), arrays(float, 4, elements=st.floats(1, 1e4)))
def test_allocation_meets_every_variance_and_is_the_cheapest_for_one(variances, costs):
    assert ((variances / samples_per_variance(variances, costs)[:, None]).sum(0) <= 1 + 1e-9).all()
    cost = samples_per_variance(variances[:, :1], costs) @ costs
    assert cost == pytest.approx(np.sqrt(variances[:, 0] * costs).sum() ** 2)


@given(st.floats(0.1, 1), st.sampled_from([2, 4]), st.floats(0.01, 100), st.booleans())
def test_bias_of_a_power_law_is_not_underestimated(order, factor, scale, richardson):
    """The scheme claims an order from 0.1 to 1, and converges at ``order``."""
    biases = scale * float(factor) ** (-order * np.arange(4))
    means, excess = np.diff(5 - biases, prepend=0), 1 / (factor - 1)
    hierarchy = types.SimpleNamespace(
        refinement=factor, order=1, least_order=0.1, exact=False, richardson=richardson, excess=excess
    )
    true = abs(biases[-1] - richardson * excess * means[-1])
    found = remaining_bias(means, np.full(4, 1e-9), hierarchy)
    assert true * (1 - 1e-6) <= found <= max(true, 0.1 * biases[-1]) * (1 + 1e-6)
