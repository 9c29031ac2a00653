"""Synthetic smiles of one expiry, with strikes so far out that their prices are tiny."""

import functools

import mpmath
import numpy as np
import optax
import pandas as pd
import pytest
from scipy.optimize import least_squares

import jheston as jh
from jheston.calibration.fourier_pricer import FourierPricer
from jheston.calibration.objective import Objective, evaluate
from jheston.calibration.start import starting_model

pytestmark = pytest.mark.filterwarnings("ignore:.*do not identify")

STRIKES = [5220.3, 6090.4, 6960.4, 7830.5, 8265.5, 8483.0, 8700.5, 8918.0, 9135.6, 9570.6, 10440.6, 11310.7]
VOLS = [0.3669, 0.3082, 0.2218, 0.1799, 0.1393, 0.1156, 0.1019, 0.0923, 0.0915, 0.1086, 0.1237, 0.136]
MONTH = pd.DataFrame({"time": 0.083, "forward": 8686.10, "strike": STRIKES, "market_vol": VOLS})


def random_smile(seed):
    """A noisy SSVI smile, out to 6.8 of its own standard deviations."""
    random = np.random.default_rng(seed)
    time, level = np.exp(random.uniform(np.log(0.02), np.log(2))), random.uniform(0.09, 0.35)
    rho, bend = random.uniform(-0.85, 0.1), random.uniform(0.2, 1.1)
    puts, calls = np.linspace(1, 0, 8) ** 1.6, np.linspace(0.25, 1, 4) ** 1.6
    places = np.concatenate([-random.uniform(2, 14) * puts, random.uniform(2, 8) * calls])
    vols = level * np.sqrt((1 + rho * bend * places + np.hypot(bend * places + rho, np.sqrt(1 - rho**2))) / 2)
    vols *= 1 + random.choice([0, 0.01, 0.03]) * random.normal(size=len(vols))
    strikes = 100 * np.exp(places * level * np.sqrt(time))
    table = pd.DataFrame({"time": time, "forward": 100.0, "strike": strikes, "market_vol": vols})
    return table[abs(places) * level / vols < 6.8]


def scipys_rmse(fit, start):
    objective = Objective.of(FourierPricer.of(fit.quotes, 1e-14, start), start, fit.quotes, fit.settings)
    box, at = objective.coordinates, functools.cache(lambda *point: evaluate(objective, np.array(point)))
    found = least_squares(
        lambda point: objective.errors(at(*point).vols)[0],
        np.clip(box.point(start), box.lower + 1e-9, box.upper - 1e-9),
        lambda point: at(*point).jacobian,
        bounds=(box.lower, box.upper),
        gtol=1e-14,
        max_nfev=100,
    )
    return np.sqrt(np.mean(found.fun**2))


def test_a_month_with_far_strikes_reaches_its_minimum():
    fit = jh.calibrate(jh.Heston, MONTH)
    assert fit.converged and fit.rmse == pytest.approx(0.008118, abs=2e-6)

    # The farthest call, worth 1e-12 of the forward, by Lewis's integral in 30 digits.
    model, time, log_strike = fit.model, 0.083, mpmath.log(STRIKES[-1] / 8686.10)

    def integrand(u):
        z = 0.5 + 1j * u
        pull = model.kappa - z * model.rho * model.sigma
        root = mpmath.sqrt(pull**2 - z * (z - 1) * model.sigma * model.sigma)
        ratio, decay = (pull - root) / (pull + root), mpmath.exp(-root * time)
        mean = (pull - root) * time - 2 * mpmath.log((1 - ratio * decay) / (1 - ratio))
        today = (pull - root) * (1 - decay) / (1 - ratio * decay)
        exponent = (mean * model.kappa * model.theta + today * model.v0) / model.sigma / model.sigma
        return (mpmath.exp(exponent + (1 - z) * log_strike) / (z * (z - 1))).real

    with mpmath.workdps(30):
        edges = [0, 1, 3, 10, *range(30, 4000, 60)]
        price = 1 + mpmath.quad(integrand, edges, method="gauss-legendre") / mpmath.pi
        std = mpmath.mpf(fit.quotes.model_vol.iloc[-1] * np.sqrt(time))
        d1 = std / 2 - log_strike / std
        black = mpmath.ncdf(d1) - mpmath.exp(log_strike) * mpmath.ncdf(d1 - std)
    assert float(black / price) == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize("seed", [2, *range(17, 24), 30])
def test_scipy_finds_nothing_better(seed):
    fit = jh.calibrate(jh.Heston, random_smile(seed))
    guess = starting_model(jh.Heston, fit.quotes, curve=False, jumps=False)
    best = min(scipys_rmse(fit, each) for each in (fit.model, guess))
    # Below a basis point of vol, the rounding of prices near 1e-11 decides where either optimiser stops.
    assert fit.converged and fit.rmse < max(1.002 * best, 1e-4)


def test_more_iterations_are_advised_only_when_they_ran_out():
    with pytest.warns(jh.AccuracyWarning, match="after 10 iterations; raise max_iterations"):
        jh.calibrate(jh.Heston, MONTH, max_iterations=10)
    with pytest.warns(jh.AccuracyWarning, match="no more progress, so use the default optimiser"):
        jh.calibrate(jh.Heston, MONTH[3:9], optimizer=optax.sgd(0.0))
