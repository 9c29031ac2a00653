import numpy as np
import pytest
from scipy.stats import multivariate_normal

import jheston as jh
from tests.smoothing.cases import KEY, MARKET, PAPER, assert_within_error

PAIR = jh.BlackScholes(vol=[0.2, 0.3], correlation=-0.6), jh.Market(spot=[100.0, 50.0], rate=0.05)
POINTS = np.array([[100.0, 50.0], [120.0, 40.0], [90.0, -1.0]])


def test_simulated_density_matches_fourier():
    market, points = jh.Market(spot=100.0, rate=0.05), np.array([-1.0, 70.0, 100.0, 125.0])
    times = np.array([[0.5], [1.0]])
    exact = jh.density(PAPER, market, points, times)
    simulated = jh.density(PAPER, market, points, times, jh.QuasiMonteCarlo(paths=2**15, steps=32), key=KEY)
    assert exact.value.shape == (2, 4)
    assert (exact.value[:, 2] > 0.02).all()
    assert_within_error(simulated, exact.value, 1e-5, largest_error=1e-4)


def test_joint_density_is_lognormal():
    covariance, spot = np.array([[0.04, -0.036], [-0.036, 0.09]]), PAIR[1].spot
    law = multivariate_normal(np.log(spot) + 2 * (0.05 - np.diag(covariance) / 2), 2 * covariance)
    estimate = jh.density(*PAIR, POINTS, 2.0, jh.MonteCarlo(paths=16), key=KEY)
    np.testing.assert_allclose(estimate.value, [*law.pdf(np.log(POINTS[:2])) / POINTS[:2].prod(1), 0])


def test_joint_density_of_two_euler_steps_by_root_finding():
    """The reference conditions on the first step, where the method conditions on the bridge."""
    step = multivariate_normal(cov=np.array([[0.04, -0.036], [-0.036, 0.09]]) / 2)
    axis = np.linspace(-0.95, 1.2, 301)
    first = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    middle = PAIR[1].spot * np.exp(0.05) * (1 + first)
    weights = step.pdf(first) * (axis[1] - axis[0]) ** 2 / middle.prod(1)
    exact = [step.pdf(point / middle - 1) @ weights for point in POINTS[:2]]
    method = jh.SparseGrid(tolerance=1e-11, steps=2, scheme=jh.schemes.Euler(), richardson=False)
    np.testing.assert_allclose(jh.density(*PAIR, POINTS, 1.0, method).value, [*exact, 0], rtol=1e-5)


def test_refusals():
    method = jh.MonteCarlo(paths=64, steps=2, scheme=jh.schemes.QE())
    with pytest.raises(ValueError, match="time is 0"):
        jh.density(PAPER, MARKET, 100.0, 0.0)
    with pytest.raises(ValueError, match="must broadcast"):
        jh.density(PAPER, MARKET, [90.0, 100.0], [1.0, 2.0, 3.0])
    with pytest.raises(ValueError, match="conditional=True"):
        jh.density(PAPER, MARKET, 100.0, 1.0, method.replace(conditional=False), key=KEY)
    with pytest.raises(ValueError, match="rho is -1"):
        jh.density(PAPER.replace(rho=-1.0), MARKET, 100.0, 1.0, method, key=KEY)
    with pytest.raises(ValueError, match="last axis must run over the 2 assets"):
        jh.density(*PAIR, [1.0, 2.0, 3.0], 1.0, jh.MonteCarlo(paths=16), key=KEY)
