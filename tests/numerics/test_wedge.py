import hypothesis
import hypothesis.strategies as st
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ive

from jheston.contracts.bridges import Bridges
from jheston.numerics.wedge import wedge_survival
from tools.fit_wedge import exact_root

CORRELATIONS = [-0.999, -0.72, 0.3, 0.72, 0.97, 0.999]


def chance(angle, clearance, start, end):
    weights, rates, least_end = wedge_survival(angle, *np.broadcast_arrays(clearance, start), np)
    return (weights * np.exp(-rates * end)).sum(0) * (end > least_end)


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_images_and_diffraction_add_up_to_the_bessel_series(correlation):
    """The wedge's heat kernel by its eigenfunctions (Iyengar, 1985), where their sum does not cancel."""
    clearance, start, end = np.exp(np.random.default_rng(0).uniform(-4, 1.3, (3, 600)))
    angle = np.arccos(correlation)
    along, order = (start + clearance * correlation) / np.sin(angle), np.pi / angle
    bearing, z = np.arctan2(clearance, along), np.hypot(clearance, along) * end / np.sin(angle)
    sound = (z * (1 - np.cos(bearing)) < 15) & (z < 3000)
    bearing, z, n = bearing[sound], z[sound], np.arange(1, 400)[:, None]
    terms = n * np.sin(n * order * bearing) * ive(n * order, z)
    series = 2 * order**2 / (z * np.sin(bearing)) * np.exp(z * (1 - np.cos(bearing))) * terms.sum(0)
    assert sound.sum() > 300
    np.testing.assert_allclose(chance(angle, clearance, start, end)[sound], series, atol=1e-3)


@hypothesis.given(st.floats(0.01, 3.13), *[st.floats(0.01, 5)] * 3)
def test_survival_is_a_chance_that_grows_with_the_room(angle, clearance, start, end):
    room = np.array([0, 0.1, 1, 30])
    chances = chance(angle, clearance, start + room, end + room)
    assert chances[0] > -2e-3 and np.all(np.diff(chances) > -2e-3) and chances[-1] == pytest.approx(1)
    assert abs(chance(angle, clearance, np.zeros(1), end)) < 2e-3


def test_a_far_hit_or_an_unrelated_one_leaves_a_brownian_bridge():
    start, end = np.array([0.1, 0.5, 2.0]), np.array([1.5, 0.5, 0.1])
    for angle, clearance in ((np.pi / 2, 0.3), (0.7, 1e4), (2.5, 1e4)):
        np.testing.assert_allclose(
            chance(angle, clearance, start, end), -np.expm1(-2 * start * end), atol=5e-4
        )


@pytest.mark.parametrize("correlation", CORRELATIONS)
def test_the_fitted_peak_is_the_exact_one(correlation):
    generator, angle, steps = np.random.default_rng(1), np.arccos(correlation), 1500
    shape = np.exp(generator.uniform(-5, 2, steps))
    length = generator.wald(1, shape)
    clearance, exponential = np.sqrt(shape / length), generator.exponential(size=steps)
    rise = correlation * (length - 1) * clearance + np.sin(angle) * generator.standard_normal(steps)
    reach = Bridges(jnp.ones(steps), 1 / (1 + clearance), angle).reach(exponential, jnp.asarray(rise))
    exact = exact_root(angle, clearance, rise, exponential) ** 2 / 2
    errors = np.sqrt(rise**2 / 4 + reach) - np.sqrt(rise**2 / 4 + exact)
    assert abs(errors.mean()) < 1.5e-3 and errors.std() < 0.01


@pytest.mark.parametrize("skew", [None, 0.6])
def test_holding_a_reach_in_place_moves_its_derivative_into_the_score(skew):
    ranks = np.linspace(0.002, 2.2, 1100)
    exponential, rise, weights = (
        ranks**4,
        jnp.full(len(ranks), 0.3),
        0.002 * 4 * ranks**3 * np.exp(-(ranks**4)),
    )

    def means(shift):
        def bridges(shift):
            ones = jnp.ones(len(ranks))
            return Bridges(ones + shift, skew and (skew + shift / 3) * ones, skew and 0.8 - shift)

        moved, score = bridges(shift).holding(exponential, rise)
        reaches = [bridges(shift).reach(exponential + each, rise) for each in (0, moved)]
        plain, held = (jnp.tanh(each) for each in reaches)
        return jnp.stack([plain, held, held * (1 + score)]) @ weights

    plain, held, scored = np.asarray(jax.jit(jax.jacfwd(means))(0.0))
    assert plain > 0.2 and abs(held) < 0.01 * plain
    assert scored == pytest.approx(plain, rel=1e-4)
