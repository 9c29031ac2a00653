import dataclasses

import numpy as np
import pytest

import jheston as jh
from jheston.calibration.risk import risk_from_greeks
from tests.calibration.surfaces import HESTON, bumped, greeks_of

PUT = jh.Put(strike=90.0, expiry=0.75)


def by_bumping(value, model, quotes, direction, options):
    up, down = (jh.calibrate(model, bumped(quotes, shift * direction), **options) for shift in (2e-4, -2e-4))
    return (value(up) - value(down)) / 4e-4


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "vega"},
        {"weights": "spread", "robust": 0.005},
        {"fixed": {"kappa": 3.0}, "bounds": {"sigma": (None, 0.6)}},
        {"pull": 0.02, "weights": "vega", "fixed": {"rho": -0.3}},
    ],
    ids=str,
)
def test_matches_bumping_and_recalibrating(options, noisy, tmp_path):
    # A surface that the model fits badly, so that the Gauss-Newton matrix is not the Hessian.
    quotes = bumped(noisy, 0.03 * np.sin(3 * np.log(noisy.time)))
    jh.calibrate(HESTON, quotes, **options).save(tmp_path / "fit.json")
    fit = jh.load_fit(tmp_path / "fit.json")
    risk = jh.quote_risk(fit, PUT, expiry_edges=[0.5], moneyness_edges=[0.9])

    def value(refit):
        return jh.price(refit.model, PUT, fit.market).value

    short, low = quotes.time <= 0.5, quotes.strike <= 0.9 * quotes.forward
    expected = [
        [by_bumping(value, HESTON, quotes, a & b, options) for b in (low, ~low)] for a in (short, ~short)
    ]
    np.testing.assert_allclose(risk.buckets, expected, atol=2e-3 * np.abs(expected).max())
    assert risk.total.value == pytest.approx(risk.quotes.sensitivity.sum())
    assert (list(risk.buckets.index), list(risk.buckets.columns)) == (["<=0.5y", ">0.5y"], ["<=90%", ">90%"])


def test_matches_bumping_through_a_curve_and_its_penalties(noisy):
    quotes = bumped(noisy, 0.03 * (noisy.time < 0.05))
    fit = jh.calibrate(jh.RoughHeston, quotes, curve=True)
    slopes = {"sigma": 1.0, "forward_variance": np.linspace(2, 0, len(fit.model.forward_variance.times))}
    risk = risk_from_greeks(fit, greeks_of(fit, slopes))

    def value(refit):
        return refit.model.sigma + refit.model.forward_variance.values @ slopes["forward_variance"]

    for direction in (quotes.time == 0.04, quotes.strike < 80):
        expected = by_bumping(value, jh.RoughHeston, quotes, direction, {"curve": True})
        assert risk.quotes.sensitivity[direction].sum() == pytest.approx(expected, rel=0.01)


def test_errors_carry_the_covariance_of_the_greeks(fit):
    names = list(fit.model.parameters())
    draws = np.random.default_rng(0).normal(size=(7, 1)) * np.arange(1, 6) + np.eye(7, 5)
    risk = risk_from_greeks(fit, greeks_of(fit, {}, dict(zip(names, draws.T, strict=True))))
    each = [risk_from_greeks(fit, greeks_of(fit, dict(zip(names, draw, strict=True)))) for draw in draws]
    np.testing.assert_allclose(risk.bucket_errors**2, sum(one.buckets**2 for one in each))
    np.testing.assert_allclose(risk.quotes.error**2, sum(one.quotes.sensitivity**2 for one in each))
    assert risk.total.error**2 == pytest.approx(sum(one.total.value**2 for one in each))


def test_a_refused_derivative_matters_only_if_the_quotes_move_its_parameter(fit, noisy):
    def less_kappa(fit):
        return greeks_of(fit, {"v0": 2.0, "kappa": 1.0, "rho": 3.0}, draws)._without(["model.kappa"], "why")

    draws = {name: np.arange(2.0) + place for place, name in enumerate(fit.model.parameters())}
    with pytest.raises(ValueError, match=r"needs the derivative in kappa.*why"):
        risk_from_greeks(fit, less_kappa(fit))
    fixed = jh.calibrate(HESTON, noisy, fixed={"kappa": 3.0})
    whole = risk_from_greeks(fixed, greeks_of(fixed, {"v0": 2.0, "rho": 3.0}, draws))
    np.testing.assert_allclose(risk_from_greeks(fixed, less_kappa(fixed)).quotes.error, whole.quotes.error)
    np.testing.assert_allclose(risk_from_greeks(fixed, less_kappa(fixed)).buckets, whole.buckets)


def test_refuses_what_would_be_wrong(fit, exact):
    with pytest.warns(jh.AccuracyWarning):
        flat = jh.calibrate(jh.Heston, exact.assign(market_vol=0.2))
    cases = {
        "do not minimise": dataclasses.replace(fit, model=HESTON),
        "do not identify": flat,
        "holds no quotes": dataclasses.replace(fit, quotes=fit.quotes[:0]),
    }
    for message, unsound in cases.items():
        with pytest.raises(ValueError, match=message):
            jh.quote_risk(unsound, PUT)
    with pytest.raises(ValueError, match="expiry_edges is"):
        jh.quote_risk(fit, PUT, expiry_edges=[1, 0.5])
