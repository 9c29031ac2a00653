import warnings

import jax
import numpy as np
import optax
import pytest
from hypothesis import given, strategies as st

import jheston as jh
from jheston.calibration.coordinates import Coordinates, join, resolve_bounds
from jheston.calibration.fourier_pricer import FourierPricer
from jheston.calibration.objective import Objective
from jheston.calibration.settings import FitSettings
from jheston.record import validate
from tests.calibration.surfaces import HESTON, bumped, dax, random_truth, recovered, synthetic
from tests.reference import PUBLISHED


def numbers(model):
    return join(model, model.parameters())


@pytest.mark.parametrize("kind", [jh.Heston, jh.RoughHeston])
def test_recovers_random_truths(kind):
    random = np.random.default_rng(1)
    truths = [random_truth(kind, random) for _ in range(20)]
    assert all(recovered(jh.calibrate(kind, synthetic(truth)), truth) for truth in truths)


def test_reaches_quantlibs_dax_figure():
    published = PUBLISHED["dax_2002_07_05"]["rows"][0]
    fit = jh.calibrate(jh.Heston, dax())
    assert len(fit.quotes) * (100 * fit.rmse) ** 2 == pytest.approx(published["value"], abs=published["tol"])
    assert fit.inside_spread is None


def test_the_fit_describes_itself(fit, noisy):
    calls = jh.Call(strike=noisy.strike.to_numpy(), expiry=noisy.time.to_numpy())
    vols = jh.implied_vol(jh.price(fit.model, calls, fit.market).value, calls, fit.market)
    np.testing.assert_allclose(fit.quotes.model_vol, vols, atol=1e-6)
    assert fit.rmse == pytest.approx(np.sqrt(np.mean((vols - noisy.market_vol.to_numpy()) ** 2)), rel=1e-5)
    assert fit.inside_spread == np.mean((noisy.bid_vol <= np.array(vols)) & (noisy.ask_vol >= np.array(vols)))
    assert fit.losses[-1] == pytest.approx(fit.rmse, rel=1e-3) and (np.diff(fit.losses) <= 0).all()
    assert fit.converged and not fit.active_bounds and not fit.warnings


@pytest.mark.parametrize("optimizer", [optax.lbfgs(), optax.adam(0.05)], ids=["lbfgs", "adam"])
def test_other_optimisers_reach_the_same_minimum(optimizer, noisy, fit):
    assert jh.calibrate(jh.Heston, noisy, optimizer=optimizer).rmse == pytest.approx(fit.rmse, rel=1e-4)
    limits = {"bounds": {"sigma": (None, 0.5)}, "fixed": {"kappa": 2.0}}
    bounded = jh.calibrate(jh.Heston, noisy, optimizer=optimizer, **limits)
    assert bounded.active_bounds == {"sigma": "upper"}
    assert bounded.rmse == pytest.approx(jh.calibrate(jh.Heston, noisy, **limits).rmse, rel=1e-4)


def test_fixed_values_and_bounds_are_exact(exact):
    fit = jh.calibrate(jh.Heston, exact, fixed={"theta": 0.07}, bounds={"rho": (-0.5, None)})
    assert (fit.model.theta, fit.model.rho, fit.active_bounds) == (0.07, -0.5, {"rho": "lower"})
    assert np.isnan([fit.standard_errors["theta"], fit.standard_errors["rho"]]).all()
    assert jh.calibrate(HESTON.replace(kappa=0), exact, fixed=["kappa", "theta"]).model.kappa == 0
    assert jh.calibrate(HESTON, exact, fixed=list(HESTON.parameters())).model == HESTON


def test_a_heston_surface_puts_hurst_on_its_bound(exact):
    assert jh.calibrate(jh.RoughHeston, exact).model.hurst == pytest.approx(0.5, abs=1e-4)
    steeper = bumped(exact, 0.3 * (exact.market_vol - 0.2) * (exact.time > 0.3))
    assert jh.calibrate(jh.RoughHeston, steeper).active_bounds["hurst"] == "upper"


def test_each_weighting_minimises_its_own_loss(noisy):
    time, vol = noisy.time, noisy.market_vol
    d1 = np.log(noisy.forward / noisy.strike) / (vol * time**0.5) + vol * time**0.5 / 2
    rules = {
        "spread": (noisy.ask_vol - noisy.bid_vol) ** -2,
        "vega": noisy.discount * noisy.forward * time**0.5 * np.exp(-(d1**2) / 2),
    }
    for rule, weights in rules.items():
        fit = jh.calibrate(jh.Heston, noisy, weights=rule)
        loss = np.average((fit.quotes.model_vol - vol) ** 2, weights=weights) ** 0.5
        assert fit.losses[-1] == pytest.approx(loss, rel=1e-3)
        np.testing.assert_allclose(
            numbers(jh.calibrate(jh.Heston, noisy, weights=weights).model), numbers(fit.model)
        )


def test_the_robust_loss_shrugs_off_outliers(exact):
    spoilt = bumped(exact, 0.1 * (exact.index % 20 == 3))
    plain, robust = (jh.calibrate(jh.Heston, spoilt, robust=scale) for scale in (None, 5e-4))
    assert abs(plain.quotes.model_vol - exact.market_vol).max() > 5e-3
    assert abs(robust.quotes.model_vol - exact.market_vol).max() < 2e-4


def test_a_warm_start_is_short_and_a_pull_holds_it(fit, noisy):
    tomorrow = bumped(noisy, 0.01)
    free, pulled, held = (jh.calibrate(fit, tomorrow, pull=pull) for pull in (0, 0.02, 10))
    assert fit.model.v0 < held.model.v0 < pulled.model.v0 < free.model.v0
    np.testing.assert_allclose(numbers(held.model), numbers(fit.model), rtol=1e-4)
    assert len(jh.calibrate(fit, noisy).losses) == 1


def test_several_starts_escape_a_dead_one(exact):
    dead = HESTON.replace(kappa=100, sigma=1e-3, rho=0.999)
    assert recovered(jh.calibrate(dead, exact, starts=3), HESTON)


def test_warns_when_it_stops_short(exact):
    with pytest.warns(jh.AccuracyWarning, match="stopped short of a minimum after 2 iterations"):
        assert not jh.calibrate(jh.Heston, exact, max_iterations=2).converged


@pytest.mark.parametrize(
    "start", [{"v0": 1e-4, "theta": 1e-4}, {"v0": 9, "sigma": 15, "rho": 0.99}, {"sigma": 0}]
)
def test_survives_wild_starts(start, exact):
    assert recovered(jh.calibrate(HESTON.replace(**start), exact), HESTON)


def test_a_quote_with_no_vol_never_lowers_the_loss(fit):
    objective = Objective.of(FourierPricer.of(fit.quotes, 1e-5, HESTON), fit.model, fit.quotes, fit.settings)
    vols, none = objective.market_vols.copy(), np.zeros(0)
    losses = []
    for vol in (vols[3], 0.0, 20.0, np.nan, np.inf):
        vols[3] = vol
        losses.append(objective._value(vols, none))
    assert 0 == losses[0] < losses[1] < losses[2] < losses[3] == losses[4] < np.inf


def test_standard_errors_match_the_scatter_over_noise(exact):
    random = np.random.default_rng(2)
    fits = [jh.calibrate(HESTON, bumped(exact, random.normal(0, 0.002, len(exact)))) for _ in range(150)]
    scatter = np.std([numbers(fit.model) for fit in fits], axis=0)
    np.testing.assert_allclose(
        np.mean([join(fit.model, fit.standard_errors) for fit in fits], axis=0), scatter, rtol=0.2
    )


def test_warns_when_the_quotes_do_not_identify_the_model(exact):
    with pytest.warns(jh.AccuracyWarning, match=r"one expiry\) do not identify v0, kappa, theta"):
        jh.calibrate(jh.Heston, exact[exact.time == 0.5])
    with pytest.warns(jh.AccuracyWarning, match=r"flat\) do not identify .*kappa"):
        flat = jh.calibrate(jh.Heston, exact.assign(market_vol=0.2))
    assert flat.rmse < 1e-5 and np.isnan(flat.standard_errors["kappa"])
    assert jh.calibrate(HESTON, exact[exact.time == 0.5], fixed=["kappa", "theta"]).converged


def test_another_day_compiles_nothing(fit):
    days = [
        jh.read_chain(jh.demo_chain()),
        fit.quotes[::3],
        fit.quotes.sample(9000, replace=True, random_state=0),
    ]
    compiled = []

    def listen(event, *_, **__):
        compiled.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        for quotes in days:
            jh.calibrate(fit, quotes, weights="vega", robust=0.01, pull=1e-3, fixed={"kappa": 2})
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not [event for event in compiled if "compile" in event]


@given(st.lists(st.floats(0, 1), min_size=9, max_size=9))
def test_every_point_of_the_box_is_a_valid_model(shares):
    model = jh.RoughHeston(**vars(HESTON), hurst=0.1, jump_intensity=1, jump_log_mean=0, jump_log_std=0.1)
    settings = FitSettings(bounds=resolve_bounds(model, (), {}))
    box = Coordinates.of(model, settings)
    point = box.lower + np.array(shares) * (box.upper - box.lower)
    found = box.checked_model(point, settings)
    assert validate(found)
    np.testing.assert_allclose(box.point(found), point, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": jh.Market}, "it must be a model, its class"),
        ({"curve": True}, "needs RoughHeston"),
        ({"fixed": {"hurst": 0.1}}, "fixed names 'hurst'"),
        ({"fixed": {"rho": -2}}, "rho is -2"),
        ({"fixed": {"rho": [0.1, 0.2]}}, "rho has shape"),
        ({"bounds": {"rho": (0.5, 0.1)}}, "lower < upper"),
        ({"bounds": {"sigma": (-1, 1)}}, "outside the model's range"),
        ({"bounds": {"rho": (0, 1)}, "fixed": ["rho"]}, "must name free parameters"),
        ({"weights": "gamma"}, "weights is 'gamma'"),
        ({"weights": [1, 2]}, "weights has 2 entries"),
        ({"weights": -np.ones(63)}, "at least 0"),
        ({"robust": True}, "robust is True"),
        ({"pull": 0.1}, "nothing to pull towards"),
        ({"starts": 0}, "starts is 0"),
        ({"optimizer": "adam"}, "must be an Optax optimiser"),
        ({"method": "fast"}, "method is 'fast'"),
    ],
)
def test_refuses_bad_options(options, message, exact):
    with pytest.raises(ValueError, match=message):
        jh.calibrate(**{"model": jh.Heston, "quotes": exact} | options)


def test_refuses_bad_quotes(exact):
    cases = {
        "no rows": exact[:0],
        "must be a decimal vol": exact.assign(market_vol=20.0),
        "strike is nan in row 2": exact.assign(strike=exact.strike.where(exact.index != 2)),
        "one number for each time": exact.assign(forward=exact.strike),
    }
    for message, quotes in cases.items():
        with pytest.raises(ValueError, match=message):
            jh.calibrate(jh.Heston, quotes)


def test_works_in_single_precision(noisy, fit):
    with jax.enable_x64(False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "float64 is off")
        single = jh.calibrate(jh.Heston, noisy)
    np.testing.assert_allclose(numbers(single.model), numbers(fit.model), rtol=0.01)
