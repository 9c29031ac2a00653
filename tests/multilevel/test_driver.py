"""Accuracy, budgets and plans, nearly all on the three levels that one Heston call compiles."""

import io

import jax
import numpy as np
import pytest
from jax.sharding import Mesh

import jheston as jh
from jheston.compiling import compilations
from jheston.methods.multilevel import driver
from jheston.report.convergence import convergence

MODEL = jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
MARKET = jh.Market(spot=100.0)
CALL = jh.Call(strike=100.0, expiry=1.0)
EXACT, D_V0, D_SIGMA = 4.403384, 60.21, -2.708  # by Fourier inversion
PUTS = jh.Put(strike=np.array([70.0, 100.0]), expiry=1.0)
EULER = jh.Multilevel(rmse=1, steps=1, scheme=jh.schemes.Euler(), conditional=False)
KEY = jax.random.key(0)


def price(key=KEY, model=MODEL, **options):
    return jh.price(model, CALL, MARKET, jh.Multilevel(**options), key=key)


def test_meets_the_error_and_reports_its_parts():
    result = price(rmse=0.002)
    assert result.status == 0
    assert 0.001 < result.error <= 0.002
    assert abs(result.value - EXACT) < 3 * result.error
    assert result.error == pytest.approx(np.hypot(result.standard_error, result.bias))
    table = result.levels
    assert result.value == pytest.approx(table.mean.sum())
    assert table.steps.tolist() == [4, 16, 64]
    assert table.cost.tolist() == [4, 20, 80]
    assert (table.check < 1).all()
    assert result.cost >= table.samples @ table.cost
    assert (result.alpha, result.beta, result.gamma) == pytest.approx((1.9, 1.7, 1), abs=0.35)
    assert str(table).splitlines()[2].split()[:2] == ["1", "16"]


def test_realised_error_is_within_the_request():
    results = [price(jax.random.key(seed), rmse=0.01, pilot=1024) for seed in range(30)]
    realised = np.sqrt(np.mean([(each.value - EXACT) ** 2 for each in results]))
    assert realised < 1.2 * 0.01
    assert realised == pytest.approx(np.mean([each.error for each in results]), rel=0.35)


def test_levels_are_added_as_needed_and_each_compiles_once():
    def run(vol, rmse, key):
        before = compilations.copy()
        result = jh.price(jh.BlackScholes(vol=vol), PUTS, MARKET, EULER.replace(rmse=rmse), key=key)
        jh.price(jh.BlackScholes(vol=vol), PUTS, MARKET, result.plan, key=key)
        return result, compilations - before

    other_key = jax.random.key(1)
    result, compiled = run(0.6, 0.1, KEY)
    assert compiled["sum_paths"] <= len(result.levels.steps) > 3
    assert result.levels.mean.shape == (len(result.levels.steps), 2)
    assert (result.error <= 0.1).all()
    assert (abs(result.value - [8.3404, 23.5823]) < 3 * result.error).all()  # Black and Scholes
    assert len(convergence(result).axes) == 6
    assert not run(0.5, 0.2, other_key)[1]


def test_the_plan_repeats_the_price():
    result = price(rmse=0.005)
    assert result.plan.samples == tuple(result.levels.samples)
    again = jh.price(MODEL, CALL, MARKET, result.plan, key=KEY)
    assert again.value == pytest.approx(result.value, rel=1e-12)
    assert again.error == pytest.approx(result.error, rel=1e-2)


def test_a_budget_is_spent_but_not_passed():
    small, large = price(budget=1e6), price(budget=4e6)
    assert 0.97e6 < small.cost <= 1e6
    assert 3.9e6 < large.cost <= 4e6
    assert large.error < 0.6 * small.error
    table = large.levels
    marginal = table.variance / (table.cost * table.samples**2.0)
    assert marginal == pytest.approx(marginal[0], rel=0.3)
    with pytest.raises(ValueError, match="budget is 1000; it must be at least"):
        price(budget=1000)


def test_a_time_budget_ends():
    result = price(seconds=0.2, budget=2e7)
    assert abs(result.value - EXACT) < 4 * result.error
    assert result.levels.samples[0] > 4096


def test_stopping_short_is_reported(monkeypatch):
    monkeypatch.setattr(driver, "_SHORT_RUN", 10**5)
    for options in ({"rmse": 1e-3, "budget": 1e6}, {"rmse": 1e-7}):
        with pytest.warns(jh.AccuracyWarning, match="not reached"):
            result = price(levels=3, **options)
        assert result.status == jh.Status.TOLERANCE_MISSED
        assert result.cost <= 1e6
        assert abs(result.value - EXACT) < 4 * result.error


def test_pilot_procedure_splits_the_error_evenly():
    result = price(rmse=0.003, procedure="pilot", pilot=8192)
    assert result.standard_error == pytest.approx(0.003 / np.sqrt(2), rel=0.08)
    assert abs(result.value - EXACT) < 3 * result.error
    table = result.levels
    assert table.samples[1] / table.samples[0] == pytest.approx(
        np.sqrt(table.variance[1] / table.variance[0] / 5), rel=0.1
    )


def test_an_exact_scheme_needs_one_level_on_any_devices():
    def on(devices):
        method = jh.Multilevel(rmse=0.05, conditional=False, mesh=Mesh(np.array(devices), ("paths",)))
        return jh.price(jh.BlackScholes(vol=0.2), CALL, MARKET, method, key=KEY)

    one, every = on(jax.devices()[:1]), on(jax.devices())
    assert one.plan.samples == every.plan.samples
    assert one.value == pytest.approx(every.value, rel=1e-13)
    assert (len(one.plan.samples), one.bias) == (1, 0)
    assert abs(one.value - 7.965567) < 3 * one.error


def test_a_plan_fits_its_control_under_jit():
    plan = jh.Multilevel(samples=[4096], conditional=False, control="asset")

    def value(vol):
        result = jh.price(jh.BlackScholes(vol=vol), CALL, MARKET, plan, key=KEY)
        return result.value, result

    (_, result), vega = jax.jit(jax.value_and_grad(value, has_aux=True))(0.2)
    assert result.levels.variance[0] < 0.3 * result.levels.fine_variance[0]
    assert abs(result.value - 7.965567) < 3 * result.error
    assert vega == pytest.approx(39.695, rel=0.05)


def test_greeks_find_the_plan_and_differentiate_it():
    method = jh.Multilevel(rmse=0.025, levels=2)
    greeks = jh.greeks(MODEL, CALL, MARKET, method, key=KEY, order=1)
    for name, exact in (("v0", D_V0), ("sigma", D_SIGMA)):
        estimate = greeks.model[name]
        assert abs(estimate.value - exact) < 3.5 * estimate.error < 0.15 * abs(exact)
        assert np.linalg.norm(greeks._model_noise[name]) == pytest.approx(estimate.error)
    assert len(greeks.price.plan.samples) == 2


def test_a_plan_works_under_jit_and_grad():
    plan = EULER.replace(rmse=None, samples=(4096, 2048), richardson=True)

    def value(spot):
        result = jh.price(jh.BlackScholes(vol=0.6), PUTS, jh.Market(spot=spot), plan, key=KEY)
        return result.value[1], result

    (traced, result), slope = jax.jit(jax.value_and_grad(value, has_aux=True))(100.0)
    eager = value(100.0)[1]
    assert traced == pytest.approx(eager.value[1], rel=1e-10)
    assert eager.value == pytest.approx([1, 4 / 3] @ eager.levels.mean)
    assert np.asarray(result.error) == pytest.approx(eager.error, rel=0.02)
    assert slope == pytest.approx(-0.3821, abs=0.04)  # −Φ(−0.3)


@pytest.mark.parametrize("transform", [jax.jit, jax.grad])
def test_choosing_levels_under_a_transformation_is_refused(transform):
    with pytest.raises(ValueError, match="pass the result's plan"):
        transform(lambda v0: price(model=MODEL.replace(v0=v0), rmse=0.01).value)(0.04)
    with pytest.raises(ValueError, match="pass the result's plan"):
        jax.jit(lambda: price(rmse=0.01).value)()


def test_convergence_plots_several_runs():
    runs = [price(rmse=rmse) for rmse in (0.004, 0.01)]
    figure = convergence(runs)
    figure.savefig(io.BytesIO(), dpi=30)
    assert figure.axes[0].lines[1].get_ydata() == pytest.approx(runs[0].levels.variance[1:])
    assert figure.axes[5].lines[1].get_ydata()[1] == pytest.approx(runs[0].cost * runs[0].error ** 2)
    with pytest.raises(ValueError, match="Multilevel"):
        convergence(jh.Estimate(value=1.0, error=0.0))
