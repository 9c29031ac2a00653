"""Every built-in model, their subclasses and a user's own can be fitted."""

import dataclasses
import subprocess
import sys
from typing import ClassVar

import jax
import numpy as np
import pytest

import jheston as jh
from jheston.extending import Parameter, number
from jheston.models.catalogue import built_in_models
from tests.calibration.surfaces import HESTON, recovered, synthetic

RATES = {
    jh.HestonHullWhite: {"rate_kappa": 0.05, "rate_sigma": 0.02},
    jh.HestonCIR: {"r0": 0.02, "rate_kappa": 0.3, "rate_theta": 0.04, "rate_sigma": 0.15},
}


class Drifting(jh.Model):
    """Black-Scholes, with the variance v0 + slope·t."""

    calibrated: ClassVar = {"v0": Parameter(lower=1e-4, upper=1.0, start=0.1, offset=1e-3)}

    v0: float = number(above=0)
    slope: float = number(at_least=0)

    def log_characteristic(self, u, time):
        return -(self.v0 + self.slope * time / 2) * time * u * (u + 1j) / 2


def test_files_name_exactly_the_exported_models():
    exported = [getattr(jh, name) for name in jh.__all__]
    models = {each for each in exported if isinstance(each, type) and jh.Model in each.__mro__[1:]}
    assert set(built_in_models().values()) == models
    assert all(kind.calibrated for kind in models - {jh.Leveraged})  # which fits the model under it


def test_black_scholes_fits_the_mean_vol(noisy):
    assert jh.calibrate(jh.BlackScholes, noisy).model.vol == pytest.approx(noisy.market_vol.mean(), rel=1e-5)


@pytest.mark.parametrize("kind", RATES)
def test_random_rates_are_held(kind):
    truth = kind(**HESTON.parameters(), **RATES[kind])
    quotes = synthetic(truth)
    fit = jh.calibrate(kind, quotes, fixed=RATES[kind])
    assert recovered(fit, truth)
    assert jh.calibrate(truth.replace(v0=0.09), quotes).settings.fixed == tuple(RATES[kind])
    with pytest.warns(jh.AccuracyWarning, match="typical values were assumed: .*rate_sigma="):
        jh.calibrate(kind, quotes)
    freed = jh.calibrate(truth.replace(rate_sigma=0.01), quotes, bounds={"rate_sigma": (None, None)})
    assert recovered(freed, truth)


def test_a_subclass_is_fitted_as_itself(noisy, fit, tmp_path):
    class Tagged(jh.Heston):
        tag: float = number(default=7.0)

    found = jh.calibrate(Tagged, noisy)
    assert type(found.model) is Tagged and found.settings.fixed == ("tag",)
    assert found.model.parameters() == pytest.approx(fit.model.parameters() | {"tag": 7.0}, rel=1e-4)
    with pytest.raises(ValueError, match="a fit of Tagged cannot be saved"):
        found.save(tmp_path / "fit.json")
    assert not list(tmp_path.iterdir())
    with pytest.raises(ValueError, match="Tagged has none"):
        jh.calibrate(Tagged, noisy, jumps=True)


def test_a_users_model_with_a_transform(exact):
    quotes = exact.assign(market_vol=np.sqrt(0.04 + 0.01 * exact.time / 2))
    assert jh.calibrate(Drifting, quotes, fixed={"slope": 0.01}).model.v0 == pytest.approx(0.04, rel=1e-4)
    fit = jh.calibrate(Drifting(v0=0.1, slope=0.0), quotes, bounds={"slope": (0, 0.1)}, starts=2)
    assert recovered(fit, Drifting(v0=0.04, slope=0.01))
    with pytest.raises(ValueError, match="no starting value for slope"):
        jh.calibrate(Drifting, quotes)
    with pytest.raises(ValueError, match="needs both ends"):
        jh.calibrate(fit, quotes, bounds={"slope": (0, None)})
    with pytest.raises(ValueError, match="no parameter to fit"):
        jh.calibrate(jh.Model, quotes)


def test_heston_cev_is_fitted_by_simulation():
    truth = jh.Heston(v0=0.04, kappa=2.0, theta=0.06, sigma=0.4, rho=-0.6)
    quotes = synthetic(truth, times=(0.1, 0.5, 2.0))
    fit = jh.calibrate(jh.HestonCEV, quotes, fixed={"elasticity": 0.5}, key=jax.random.key(1))
    assert fit.settings.method.startswith("MonteCarlo") and 1e-5 < fit.rmse < 0.003
    assert fit.model.parameters() == pytest.approx(truth.parameters() | {"elasticity": 0.5}, rel=0.2)
    assert jh.calibrate(jh.HestonCEV, quotes).rmse < 0.003


@pytest.mark.parametrize(
    "model",
    [
        jh.BlackScholes(vol=0.2),
        jh.HestonCEV(**HESTON.parameters(), elasticity=0.7),
        *(kind(**HESTON.parameters(), **rates) for kind, rates in RATES.items()),
    ],
    ids=lambda model: type(model).__name__,
)
def test_every_model_is_saved(model, fit, tmp_path):
    dataclasses.replace(fit, model=model, settings=type(fit.settings)()).save(tmp_path / "fit.json")
    assert jh.load_fit(tmp_path / "fit.json").model == model


def test_a_second_process_compiles_nothing_and_imports_no_optimiser(fit, tmp_path):
    fit.save(tmp_path / "first.json")
    jh.calibrate(jh.Heston, synthetic(HESTON, times=(0.2, 0.7, 3.0), noise=0.002)).save(
        tmp_path / "second.json"
    )
    code = """
import sys, jax, jheston as jh
from jheston.calibration.risk import risk_from_greeks
jh.configure(cache="cache", devices=2)
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
fit = jh.load_fit(sys.argv[1])
assert "scipy.special" not in sys.modules
call, market = jh.Call(strike=100.0, expiry=1.0), jh.Market(spot=100.0)
jh.implied_vol(jh.price(fit.model, call, market).value, call, market)
risk_from_greeks(fit, jh.greeks(fit.model, call, market, order=1))
assert "optax" not in sys.modules
print(sum("compile" in name for name in events))
"""
    counts = [
        int(
            subprocess.run(
                [sys.executable, "-c", code, name], cwd=tmp_path, capture_output=True, check=True
            ).stdout
        )
        for name in ("first.json", "second.json")
    ]
    assert counts[0] > 0 and counts[1] == 0
