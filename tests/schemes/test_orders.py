"""The orders that one step's sampled transform cannot show: those above 2, and the rough schemes'."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jheston as jh
from jheston.contracts.lognormal import expected_vanilla
from jheston.dynamics import Step
from jheston.engine.plan import plan_simulation
from jheston.models.base import scheme_for
from jheston.noise.source import Draws
from jheston.schemes.transition import NextVariance
from tests.schemes.walking import quick_jit, walked

ROUGH = jh.RoughHeston(v0=0.02, kappa=0.3, theta=0.1, sigma=0.45, rho=-0.7, hurst=0.1)
CALL = jh.Call(strike=100.0, expiry=1.0)


def slope(errors, ratio=2):
    return math.log(errors[0] / errors[1], ratio)


def step_of(scheme, model, nodes):
    coefficients, tables = scheme.coefficients(model, nodes), scheme.tables(model, nodes)

    def step(number):
        own = jax.tree.map(lambda leaf: leaf[number], coefficients)
        return Step(number, nodes[number], nodes[number + 1] - nodes[number], own, tables)

    return step


@functools.partial(quick_jit, static_argnums=2)
def skew(scheme, model, steps):
    """The third cumulant of ∫√V dW over a year, to first order in sigma, where v0 = theta.

    The integral is then quadratic in the normals, and that cumulant is three times its variance times
    its curvature along its own direction. Three paths give it exactly.
    """
    nodes = jnp.linspace(0, 1, steps + 1)
    normals = jnp.zeros((scheme.draws(model), 3)).at[0].set(jnp.array([-1, 0, 1]) / math.sqrt(steps))
    step, draws = step_of(scheme, model, nodes), Draws.from_uniforms(jax.scipy.special.ndtr(normals))

    def advance(state, number):
        state, move = scheme.step(model, state, step(number), draws)
        return state, (move.drift + move.integrated_variance / 2) / model.rho

    totals = jax.lax.scan(advance, scheme.start(model, nodes, 3), jnp.arange(steps))[1].sum(0)
    return 3 * model.v0 * totals @ jnp.array([1, -2, 1])


@pytest.mark.parametrize("hurst", [0.03, 0.1, 0.25])
@pytest.mark.parametrize("public", [jh.schemes.Euler(), jh.schemes.HQE()], ids=["Euler", "HQE"])
def test_away_from_zero_a_rough_order_is_hurst_and_a_half(public, hurst):
    model, alpha = ROUGH.replace(theta=0.02, sigma=1e-3, hurst=hurst), hurst + 0.5
    terms = np.arange(30)
    exact = 3 * model.sigma * model.v0 * (-model.kappa) ** terms @ special.rgamma(alpha * (terms + 1) + 2)
    scheme = scheme_for(model, public)
    errors = [skew(scheme, model, steps) / exact - 1 for steps in (128, 256)]
    # An error of first order has not quite faded at the lowest hurst.
    assert -0.05 < slope(errors) - scheme._best_order(math.inf) < (0.15 if hurst < 0.1 else 0.08)
    fine, coarse = plan_simulation(scheme, [CALL], 256, True, True).weights
    assert abs(fine * errors[1] + coarse * errors[0]) < min(
        0.35 * abs(errors[1]), abs(2 * errors[1] - errors[0])
    )
    assert scheme.weak_order == (alpha if isinstance(public, jh.schemes.HQE) else 2 * hurst)


@pytest.mark.parametrize("hurst", [0.03, 0.1, 0.2])
def test_near_zero_rough_eulers_order_falls_towards_twice_hurst(hurst):
    model, errors = ROUGH.replace(hurst=hurst), []
    exact = jh.price(model, CALL, jh.Market(spot=100.0)).value
    for steps in (4, 32):
        moves = walked(jh.schemes.Euler(), model, np.linspace(0, 1, steps + 1), 2**16)[0]
        calls = expected_vanilla(math.log(100) + moves.drift[-1], moves.variance[-1], 100.0, 1)
        asset = np.exp(moves.drift[-1] + moves.variance[-1] / 2)
        errors.append(np.polyfit(asset - 1, calls, 1)[1] - exact)
    assert 0 < slope(errors, 8) - scheme_for(model, jh.schemes.Euler()).weak_order < 0.15


def test_extrapolation_follows_a_traced_hurst():
    def weights(hurst):
        scheme = scheme_for(ROUGH.replace(hurst=hurst), jh.schemes.HQE())
        return plan_simulation(scheme, [CALL], 8, True, True).weights

    np.testing.assert_allclose(jax.jit(weights)(0.2), weights(0.2))


# Given a step's ends, these schemes differ from the exact one only in the law of ∫V dt. So a step's error
# has the order of the first wrong cumulant, which Gauss's rule finds with no noise.
STEEP = jh.Heston(v0=0.2, kappa=3.0, theta=0.2, sigma=0.6, rho=-0.7)
SHAPE = 2 * STEEP.kappa * STEEP.theta / STEEP.sigma**2
LENGTHS = (1 / 16, 1 / 32)


def exact_cumulants(length, end, counts, chances):
    """The first three of ∫V dt, from Glasserman and Kim's series, given the law of the Bessel count."""
    waves = (2 * np.pi * np.arange(1, 10**6)) ** 2
    scales = 2 * (STEEP.sigma * length) ** 2 / ((STEEP.kappa * length) ** 2 + waves)
    arrivals = (STEEP.v0 + end) * 2 * waves * scales / (STEEP.sigma**4 * length**3)
    powers = [scales**order for order in (1, 2, 3)]
    # The mean's series converges like 1/n, so its tail is added.
    tail = [1e6 * scales[-1], 0, 0]
    first, second, third = (
        math.factorial(n - 1) * (SHAPE + 2 * counts) * (power.sum() + rest)
        + math.factorial(n) * (arrivals @ power + arrivals[-1] * rest)
        for n, power, rest in zip((1, 2, 3), powers, tail, strict=True)
    )
    gap = first - chances @ first
    return np.array([first, second + gap**2, third + 3 * second * gap + gap**3]) @ chances


@quick_jit
def integrals(scheme, length, end, count, uniforms):
    step, ones = step_of(scheme, STEEP, jnp.stack([0.0, length]))(0), jnp.ones(uniforms.shape[1])
    after = NextVariance(end * ones, 0 * ones, count * ones, 0 * ones)
    scaled = scheme._scaled_integral(STEEP, step, STEEP.v0 * ones, after, Draws.from_uniforms(uniforms))[0]
    return scaled * (STEEP.sigma * length) ** 2 / 2


def cumulants(values, weights):
    gap = values - weights @ values
    return np.array([values, gap**2, gap**3]) @ weights


def normal_rule(points):
    normals, weights = special.roots_hermitenorm(points)
    kept = abs(normals) < 7.5
    return special.ndtr(normals[kept]), weights[kept] / weights[kept].sum()


def typical_end(length):
    return STEEP.v0 + 2 * STEEP.sigma * math.sqrt(STEEP.v0 * length)


@pytest.mark.parametrize(("match_mean", "wrong"), [(True, 1), (False, 0)])
def test_smiths_first_wrong_cumulant_has_the_declared_order_plus_one(match_mean, wrong):
    scheme, (uniforms, weights), errors = jh.schemes.Smith(match_mean=match_mean), normal_rule(200), []
    for length in LENGTHS:
        end, counts = typical_end(length), np.arange(400)
        half = (
            STEEP.kappa * math.sqrt(STEEP.v0 * end) / (STEEP.sigma**2 * math.sinh(STEEP.kappa * length / 2))
        )
        logs = 2 * counts * math.log(half) - special.gammaln(counts + 1) - special.gammaln(counts + SHAPE)
        found = cumulants(np.asarray(integrals(scheme, length, end, 0.0, uniforms[None])), weights)
        errors.append(found - exact_cumulants(length, end, counts, special.softmax(logs)))
    errors = abs(np.array(errors))
    assert slope(errors[:, wrong]) - 1 == pytest.approx(scheme.weak_order, abs=0.3)
    assert (errors[:, :wrong] < 1e-5 * STEEP.v0 * LENGTHS[1]).all()


def test_the_gamma_expansions_first_wrong_cumulant_has_the_declared_order_plus_one():
    # The terms that are drawn are exact, so the remainder alone has the whole error.
    scheme, (uniforms, weights), errors = (
        jh.schemes.GammaExpansion(terms=0, form="glasserman-kim"),
        normal_rule(40),
        [],
    )
    pairs = np.stack(np.meshgrid(uniforms, uniforms)).reshape(2, -1)
    for length in LENGTHS:
        end, count = typical_end(length), round(2 * STEEP.v0 / (STEEP.sigma**2 * length))
        values = np.asarray(integrals(scheme, length, end, float(count), pairs))
        exact = exact_cumulants(length, end, np.array([count]), np.ones(1))
        found = cumulants(values, np.outer(weights, weights).ravel())
        np.testing.assert_allclose(found[:2], exact[:2], rtol=1e-6)
        errors.append(found[2] - exact[2])
    assert slope(errors) - 1 == pytest.approx(scheme.weak_order, abs=0.3)
