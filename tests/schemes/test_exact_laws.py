"""One step of the schemes that draw the exact variance, against its known laws."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given, strategies as st
from scipy import special, stats

import jheston as jh
from jheston.dynamics import Step
from jheston.noise.source import Draws
from jheston.schemes import NCI, NCIQE, BroadieKaya, DriftInterpolation, GammaExpansion, Smith
from jheston.schemes.bridged import Bridge
from tests.schemes.walking import assert_mean, quick_jit

REPLICATES, POINTS = 16, 2**12
CASE_I = jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
FELLER = jh.Heston(v0=0.06, kappa=3.0, theta=0.04, sigma=0.3, rho=-0.7)
FEW_DEGREES = CASE_I.replace(theta=0.025)  # 0.05 degrees of freedom
# (λ, μ) in E exp(−λV′ − μ∫V dt/h)
LOADS = np.array([(20.0, 0.0), (0.0, 3.0), (0.0, 40.0), (10.0, 10.0)])


@functools.cache
def sobol(draws):
    points = [stats.qmc.Sobol(draws, rng=seed).random(POINTS) for seed in range(REPLICATES)]
    return np.concatenate(points).T + 2.0**-31


def one_step(scheme, model, length, uniforms):
    nodes = jnp.stack([0.0, length])
    coefficients = jax.tree.map(lambda leaf: leaf[0], scheme.coefficients(model, nodes))
    tables = scheme.tables(*jax.lax.stop_gradient((model, nodes)))
    step = Step(jnp.array(0), nodes[0], length, coefficients, tables)
    return scheme.step(
        model, scheme.start(model, nodes, uniforms.shape[1]), step, Draws.from_uniforms(uniforms)
    )


def stepped(scheme, model, length):
    return jax.device_get(_stepped(scheme, model, length, sobol(scheme.draws(model))))


_stepped = quick_jit(one_step)


def replicates(samples):
    return samples.reshape(*samples.shape[:-1], REPLICATES, POINTS).mean(-1)


def exact_transforms(model, length, loads):
    """Lamberton and Lapeyre's joint Laplace transform of the variance and its integral."""
    end, integral = loads[:, 0], loads[:, 1] / length
    kappa, noise = model.kappa, model.sigma**2
    root = np.sqrt(kappa**2 + 2 * noise * integral)
    sinh, cosh = np.sinh(root * length / 2), np.cosh(root * length / 2)
    denominator = root * cosh + (kappa + noise * end) * sinh
    slope = (end * (root * cosh - kappa * sinh) + 2 * integral * sinh) / denominator
    level = (root * np.exp(kappa * length / 2) / denominator) ** (2 * kappa * model.theta / noise)
    return level * np.exp(-model.v0 * slope)


def variance_law(model, length):
    scale = model.sigma**2 * -np.expm1(-model.kappa * length) / (4 * model.kappa)
    degrees = 4 * model.kappa * model.theta / model.sigma**2
    return stats.ncx2(degrees, model.v0 * np.exp(-model.kappa * length) / scale, scale=scale)


@pytest.mark.parametrize("scheme", [NCI(), DriftInterpolation(martingale=False, weights=(0.25, 0.75))])
@pytest.mark.parametrize(
    ("model", "length"), [(FEW_DEGREES, 1.0), (FEW_DEGREES, 1 / 200), (FELLER, 1 / 365), (FELLER, 5.0)]
)
def test_the_next_variance_is_non_central_chi_squared(scheme, model, length):
    chances = np.array([1e-3, 0.05, 0.3, 0.5, 0.7, 0.95, 0.999])
    levels = variance_law(model, length).ppf(chances)
    below = stepped(scheme, model, length)[0] <= levels[:, None]
    assert_mean(replicates(below), chances, 1e-5, errors=5)


def test_the_uncorrected_step_is_equation_4_1():
    m, h = CASE_I, 0.5
    after, move = stepped(DriftInterpolation(martingale=False, weights=(0.25, 0.75)), m, h)
    shared, ratio = h * (m.kappa * m.rho / m.sigma - 0.5), m.rho / m.sigma
    drift = -ratio * m.kappa * m.theta * h + (0.25 * shared - ratio) * m.v0 + (0.75 * shared + ratio) * after
    np.testing.assert_allclose(move.drift, drift, atol=1e-13)
    np.testing.assert_allclose(move.variance, h * (1 - m.rho**2) * (0.25 * m.v0 + 0.75 * after), rtol=1e-13)


@pytest.mark.parametrize("rho", [-0.9, 0.05, 0.4])
def test_the_corrected_step_is_equation_4_13(rho):
    m, h = CASE_I.replace(rho=rho), 1.0
    after, move = stepped(NCI(), m, h)
    law = variance_law(m, h)
    load = h / 2 * (m.kappa * rho / m.sigma - rho**2 / 2) + rho / m.sigma
    (degrees, centre), rate = law.args, law.kwds["scale"] * load
    log_mgf = rate * centre / (1 - 2 * rate) - degrees / 2 * np.log(1 - 2 * rate)
    np.testing.assert_allclose(move.drift + move.variance / 2, load * after - log_mgf, atol=1e-12)


@pytest.mark.parametrize("centre", [1.0, 3.5, 4.0, 4.5, 30.0])
def test_nci_qe_keeps_two_moments_and_the_martingale_across_its_switch(centre):
    model = CASE_I.replace(v0=0.04 * centre / variance_law(CASE_I, 0.05).args[1])
    law, (after, move) = variance_law(model, 0.05), stepped(NCIQE(), model, 0.05)
    samples = np.stack([after, (after - law.mean()) ** 2, np.exp(move.drift + move.variance / 2)])
    assert_mean(replicates(samples), [law.mean(), law.var(), 1], errors=5)


@pytest.mark.parametrize(
    ("scheme", "bias"), [(BroadieKaya(), 0), (GammaExpansion(terms=2, form="glasserman-kim"), 2e-4)]
)
@pytest.mark.parametrize(("model", "length"), [(CASE_I, 1.0), (FELLER, 2.0), (FELLER, 1e-3)])
def test_the_joint_law_of_the_variance_and_its_integral(scheme, bias, model, length):
    after, move = stepped(scheme, model, length)
    samples = np.exp(-LOADS @ np.stack([after, move.integrated_variance / length]))
    assert_mean(replicates(samples), exact_transforms(model, length, LOADS), bias, errors=5)


@pytest.mark.parametrize("scheme", [NCI(), BroadieKaya(), GammaExpansion(terms=2, form="glasserman-kim")])
@pytest.mark.parametrize("changes", [{"v0": 0.0}, {"kappa": 0.0}, {"v0": 0.0, "theta": 0.0}, {"sigma": 0.0}])
def test_edges_of_the_parameters(scheme, changes):
    model = FELLER.replace(**changes)
    after, move = stepped(scheme, model, 0.25)
    mean = model.theta + (model.v0 - model.theta) * np.exp(-model.kappa / 4)
    assert_mean(replicates(np.stack([after, np.exp(move.drift + move.variance / 2)])), [mean, 1], 1e-7, 5)


def moved(model, shift):
    """Every parameter of the variance, and the step, a little way along one direction."""
    rates = {"v0": 1.0, "kappa": -0.5, "theta": 0.7, "sigma": 0.6}
    changes = {name: getattr(model, name) * (1 + rate * shift) for name, rate in rates.items()}
    return model._unchecked(**changes), 0.5 + 0.2 * shift


@quick_jit
def expansion(scheme, model, loads, uniforms):
    def transforms(shift):
        shifted, length = moved(model, shift)
        after, move = one_step(scheme, shifted, length, uniforms)
        return replicates(jnp.exp(move.score - loads @ jnp.stack([after, move.integrated_variance / length])))

    (value, slope), (_, curvature) = jax.jvp(lambda s: jax.jvp(transforms, (s,), (1.0,)), (0.0,), (1.0,))
    return jnp.stack([value, slope, curvature])


@pytest.mark.parametrize("model", [CASE_I, FELLER.replace(v0=0.5)])
def test_two_derivatives_of_the_gamma_expansion(model):
    scheme, loads = GammaExpansion(terms=1), LOADS * (1, 0.25)  # mild, as one term leaves a bias
    low, middle, high = (exact_transforms(*moved(model, shift), loads) for shift in (-1e-3, 0, 1e-3))
    exact = np.stack([middle, (high - low) / 2e-3, (high - 2 * middle + low) / 1e-6])
    found = np.asarray(expansion(scheme, model, loads, sobol(scheme.draws(model))))
    assert_mean(found, exact, 2e-4, errors=5)
    assert found.std(-1).max() < 0.04


@given(st.floats(0, 30))
@example(0.999)
@example(1.0)
def test_the_bridges_sums(a):
    rates = a**2 + (np.pi * np.arange(1, 10_001)) ** 2
    exact = [(1 / rates).sum() + 1 / (np.pi**2 * 10_000.5), (rates**-2).sum(), (rates**-3).sum()]
    np.testing.assert_allclose(jax.jit(Bridge.over)(a, 2.0).sums, exact, rtol=1e-9)


@pytest.mark.parametrize(("model", "length"), [(CASE_I, 1.0), (FELLER, 1.0), (FELLER, 0.02)])
def test_smiths_cache_follows_his_transform_with_its_bessel_functions(model, length):
    after, move = stepped(Smith(blend=0.5, match_mean=False), model, length)
    blend, noise = (model.v0 + after) / 4 + np.sqrt(model.v0 * after) / 2, model.sigma**2
    order = 2 * model.kappa * model.theta / noise - 1

    def factor(root):
        """Equation (3.3) of van Haastrecht and Pelsser is this at γ(a), over this at κ."""
        density = root / np.sinh(root * length / 2)
        argument = 2 * blend * density / noise
        exponent = argument * (1 - np.cosh(root * length / 2))
        return density * np.exp(exponent) * special.ive(order, argument)

    loads = np.array([[3.0], [40.0]]) / length
    exact = factor(np.sqrt(model.kappa**2 + 2 * noise * loads)) / factor(model.kappa)
    assert_mean(replicates(np.exp(-loads * move.integrated_variance) - exact), 0, 2e-5, errors=5)
