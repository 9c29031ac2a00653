"""What is particular to single schemes: their papers' formulas and figures."""

import math

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import special, stats

import jheston as jh
from jheston.dynamics import Step
from jheston.noise.source import Draws
from jheston.numerics.mittag_leffler import mittag_leffler
from tests.schemes.walking import assert_mean, normals, walked

WILD = {"v0": 0.04, "kappa": 0.5, "theta": 0.04, "sigma": 1.0, "rho": -0.9}
ROUGH = jh.RoughHeston(v0=0.04, kappa=0.3, theta=0.04, sigma=0.4, rho=-0.7, hurst=0.1)
UNEVEN = np.array([0, 0.1, 0.15, 0.4, 0.41, 0.6, 0.7, 0.9, 1.0])


def calls(moves, forward=100.0):
    """Each path's at-the-money call, given its variance."""
    std = np.sqrt(moves.variance[-1]) + 1e-12
    low = (np.log(forward / 100) + moves.drift[-1]) / std
    return 100 * (np.exp(low * std + std**2 / 2) * stats.norm.cdf(low + std) - stats.norm.cdf(low))


def plus(x):
    return np.maximum(x, 0)


@pytest.mark.parametrize(
    ("fix", "functions"),
    [
        ("full-truncation", (np.array, plus, plus)),
        ("partial-truncation", (np.array, np.array, plus)),
        ("reflection", (abs, abs, abs)),
        ("absorption", (plus, plus, plus)),
    ],
)
def test_eulers_fixes_follow_lords_table_and_count_what_they_fix(fix, functions):
    variance, fixed = np.full(64, 0.04), 0
    for length, (normal,) in zip(np.diff(UNEVEN), np.array(normals(8, 1, 64)), strict=True):
        carried, reverting, diffusing = (function(variance) for function in functions)
        fixed += (variance < 0).sum()
        variance = carried + 0.5 * (0.04 - reverting) * length + np.sqrt(diffusing * length) * normal

    for model in jh.Heston(**WILD), jh.RoughHeston(**WILD, hurst=0.5):
        moves, found = walked(jh.schemes.Euler(fix=fix), model, UNEVEN, 64)
        np.testing.assert_allclose(found[-1], functions[2](variance), atol=1e-9)
        assert moves.clipped[-1].sum() == fixed > 0


def test_an_unknown_fix_is_refused():
    with pytest.raises(ValueError, match=r"fix is 'floor'.*'full-truncation'"):
        jh.schemes.Euler(fix="floor")


def test_rough_euler_is_the_volterra_sum():
    variance, increments = np.full(64, 0.04), []
    for i, (normal,) in enumerate(np.array(normals(8, 1, 64)), 1):
        length, used = UNEVEN[i] - UNEVEN[i - 1], plus(variance)
        increments.append(0.3 * (0.04 - used) * length + 0.4 * np.sqrt(used * length) * normal)
        variance = 0.04 + (UNEVEN[i] - UNEVEN[:i]) ** -0.4 / math.gamma(0.6) @ np.array(increments)
    np.testing.assert_allclose(
        walked(jh.schemes.Euler(), ROUGH, UNEVEN, 64)[1][-1], plus(variance), atol=1e-9
    )


@pytest.mark.parametrize("scheme", [jh.schemes.Euler(), jh.schemes.HQE()], ids=["Euler", "HQE"])
def test_the_mean_variance_follows_a_curve(scheme):
    curve = jh.ForwardVariance(times=[0.1, 0.5, 1.0], values=[0.04, 0.09, 0.07])
    model = jh.RoughHeston(kappa=2.0, sigma=0.08, rho=-0.7, hurst=0.2, forward_variance=curve)
    assert_mean(walked(scheme, model, UNEVEN, 2**14)[1], np.interp(UNEVEN, curve.times, curve.values), 1e-5)


def test_hqe_gives_the_exact_variance_of_a_rough_variance_on_uneven_steps():
    # At v0 = theta it is σ²θ∫k², with k the resolvent kernel.
    def kernel(time):
        return time**-0.4 * sum((-2 * time**0.6) ** n * mpmath.rgamma(0.6 * n + 0.6) for n in range(60))

    exact = 0.05**2 * 0.04 * float(mpmath.quad(lambda root: 5 * root**4 * kernel(root**5) ** 2, [0, 1]))
    variance = walked(jh.schemes.HQE(), ROUGH.replace(kappa=2.0, sigma=0.05), UNEVEN, 2**18)[1][-1]
    assert_mean((variance - 0.04) ** 2, exact)


def test_hqe_converges_to_the_fourier_price():
    # QuantLib's test case, at a rate of 3%.
    exact = 8.336634 * math.exp(0.03)
    moves, _ = walked(jh.schemes.HQE(), ROUGH, np.linspace(0, 1, 9), 2**18)
    coarse = calls(moves, 100 * math.exp(0.03))
    fine = calls(walked(jh.schemes.HQE(), ROUGH, np.linspace(0, 1, 65), 2**16)[0], 100 * math.exp(0.03))
    assert 0.15 < exact - coarse.mean() < 0.3
    assert_mean(fine, exact, 0.04)


@pytest.mark.parametrize(
    ("name", "bias", "interval"), [("Euler", 2.048, 0.027), ("KahlJaeckel", 18.457, 0.12)]
)
def test_the_published_bias_at_four_steps_a_year(name, bias, interval):
    # Van Haastrecht and Pelsser (2010), Table 3.
    moves, _ = walked(getattr(jh.schemes, name)(), jh.Heston(**WILD), np.linspace(0, 10, 41), 2**16)
    assert_mean(calls(moves), 13.08467 + bias, interval, errors=3.0)


@pytest.mark.parametrize(("steps", "bias"), [(2, -2.13e-2), (4, -5.25e-3)])
def test_alfonsis_branch_has_the_bias_of_its_whole_tree(steps, bias):
    model = jh.Heston(v0=0.3, kappa=0.1, theta=0.4, sigma=2.0, rho=-0.5)
    nodes = np.arange(5) / steps
    variance = walked(jh.schemes.NinomiyaVictoir(), model, nodes, 2**19)[1][steps]
    assert_mean(np.exp(-variance), 0.8915304718 + bias, 5e-5)


@jax.jit
def splitting_step(model, length, normal):
    scheme = jh.schemes.NinomiyaVictoir()
    half = jax.tree.map(lambda leaf: leaf[0], scheme.coefficients(model, length * np.arange(2)))
    return scheme.step(
        model, model.v0 + 0 * normal[0], Step(0, 0.0, length, half), Draws.from_normals(normal)
    )


@given(
    *[st.just(0.0) | st.floats(1e-6, high) for high in (1, 10, 1, 5)], st.floats(-1, 1), st.floats(1e-4, 2)
)
def test_splitting_never_makes_the_variance_negative(v0, kappa, theta, sigma, rho, length):
    model = jh.Heston(v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=rho)
    after, move = jax.device_get(
        splitting_step(model, length, 2 * np.random.default_rng(0).normal(size=(3, 64)))
    )
    assert np.isfinite(move.drift).all()
    assert min(after.min(), move.integrated_variance.min()) >= -1e-5 * sigma**2 * length


def test_one_ornstein_uhlenbeck_process_keeps_its_sign():
    model = jh.Heston(v0=0.0025, kappa=1.0, theta=0.0025, sigma=0.1, rho=-0.9)
    process, drift = np.full(64, 0.05), 0
    for length, (normal, _) in zip(np.diff(UNEVEN), np.array(normals(8, 2, 64)), strict=True):
        drift += -0.9 * process * math.sqrt(length) * normal - process**2 * length / 2
        process = math.exp(-length / 2) * process + 0.05 * math.sqrt(-math.expm1(-length)) * normal
    moves, variance = walked(jh.schemes.OrnsteinUhlenbeck(), model, UNEVEN, 64)
    assert process.min() < 0
    np.testing.assert_allclose(variance[-1], process**2, atol=1e-14)
    np.testing.assert_allclose(moves.drift[-1], drift, atol=1e-14)


def test_a_scheme_for_another_model_names_one_that_works():
    method, call = jh.MonteCarlo(scheme=jh.schemes.HQE()), jh.Call(strike=1.0, expiry=1.0)
    with pytest.raises(ValueError, match="HQE, which cannot step Heston; use InverseGaussian"):
        jh.price(jh.Heston(**WILD), call, jh.Market(spot=1.0), method, key=jax.random.key(0))


@given(st.floats(0, 1e3))
def test_mittag_leffler_matches_its_closed_forms(x):
    found = jax.jit(mittag_leffler)(np.array([[0.5], [1], [1]]), np.array([[1], [1], [2.0]]), x)
    np.testing.assert_allclose(found, [special.erfcx(x), math.exp(-x), special.exprel(-x)], atol=1e-10)
