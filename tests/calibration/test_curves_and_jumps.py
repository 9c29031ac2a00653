import math

import numpy as np
import pytest
from scipy.integrate import quad

import jheston as jh
from jheston.calibration.curve_penalties import is_admissible, shortfall
from tests.calibration.surfaces import HESTON, bumped, recovered, synthetic

ROUGH = jh.RoughHeston(v0=0.03, kappa=1.0, theta=0.06, sigma=0.4, rho=-0.7, hurst=0.2)


@pytest.mark.parametrize("hurst", [0.1, 0.5])
def test_shortfall_is_the_fractional_derivative(hurst):
    times, values = np.array([0, 0.2, 0.5, 1.5]), np.array([0.09, 0.03, 0.05, 0.04])
    curve = jh.ForwardVariance(times=times, values=values)
    model = jh.RoughHeston(forward_variance=curve, kappa=0.7, sigma=0.4, rho=-0.7, hurst=hurst)
    alpha, step = hurst + 0.5, 1e-5

    def integral(end):
        if alpha == 1:
            return np.interp(end, times, values)
        # Substituting w = (end − s)^(1 − α) removes the singularity.
        kinks = (end - times[times < end]) ** (1 - alpha)
        area = quad(
            lambda w: np.interp(end - w ** (1 / (1 - alpha)), times, values),
            0,
            kinks[0],
            points=kinks[1:],
            epsabs=1e-13,
        )
        return area[0] / math.gamma(2 - alpha)

    derivative = np.array([(integral(end) - integral(end - step)) / step for end in times[1:]])
    np.testing.assert_allclose(
        shortfall(model), -(derivative / values[1:] + 0.7) * times[1:] ** alpha, rtol=2e-3
    )
    assert not is_admissible(model)


def test_a_curve_recovers_the_model_and_serves_the_next_day():
    quotes = synthetic(ROUGH)
    fit = jh.calibrate(jh.RoughHeston, quotes, curve=True)
    assert fit.rmse < 2e-4 and (np.diff(fit.model.forward_variance.values) > -1e-4).all()
    assert (fit.model.sigma, fit.model.hurst) == pytest.approx((0.4, 0.2), rel=0.1)
    later = jh.calibrate(fit, quotes[quotes.time < 3], pull=1e-3)
    assert later.model.forward_variance.times[-1] == 2 and later.rmse < 2e-4
    held = jh.calibrate(fit, quotes[quotes.time < 3], fixed=["forward_variance"])
    assert held.model.forward_variance == fit.model.forward_variance


def test_a_curve_stays_admissible_when_the_quotes_want_it_to_plunge():
    quotes = synthetic(ROUGH)
    fit = jh.calibrate(jh.RoughHeston, bumped(quotes, 0.08 * (quotes.time < 0.05)), curve=True)
    assert is_admissible(fit.model) and fit.settings.admissibility > 0.01


def test_jumps_are_recovered():
    truth = jh.Bates(**vars(HESTON), jump_intensity=0.4, jump_log_mean=-0.15, jump_log_std=0.1)
    quotes = synthetic(truth)
    assert recovered(jh.calibrate(jh.Heston, quotes, jumps=True), truth)
    rough = jh.calibrate(jh.RoughHeston, quotes, jumps=True)
    assert recovered(rough, truth) and rough.model.hurst == pytest.approx(0.5, abs=1e-3)
