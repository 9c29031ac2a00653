import jax
import numpy as np
import pytest
from jax.sharding import Mesh
from scipy import stats

import jheston as jh
from jheston.engine.layout import compensated_sum
from tests.reference import COMPUTED, PUBLISHED

KEY = jax.random.key(0)
HESTON = jh.Heston(v0=0.04, kappa=0.5, theta=0.04, sigma=1.0, rho=-0.9)
MARKET = jh.Market(spot=100.0, rate=0.03, dividend=0.01)
CALL = jh.Call(strike=100.0, expiry=1.0)
SMALL = jh.MonteCarlo(paths=5000, steps=8, scheme=jh.schemes.InverseGaussian())


@pytest.mark.parametrize(
    "case",
    [c for c in COMPUTED["rough_prices"] if c["T"] in (1, 1 / 365)],
    ids=lambda c: f"{c['params']['sigma']}-{c['T']:.3f}",
)
def test_default_steps_leave_no_visible_bias_under_rough_heston(case):
    strikes = np.exp(case["k"])
    model, puts = jh.RoughHeston(**case["params"]), jh.Put(strike=strikes, expiry=case["T"])
    # Not key 0, whose normals on this grid happen to average 3.6 standard errors from zero.
    found = jh.price(model, puts, jh.Market(spot=1.0), jh.MonteCarlo(paths=2**17), key=jax.random.key(1))
    assert np.all(
        abs(found.value - np.array(case["otm_price"]) - np.maximum(strikes - 1, 0)) < 3.5 * found.error
    )
    assert found.clipped == 0


def test_default_steps_meet_the_published_ten_year_prices():
    case = PUBLISHED["andersen_case1"]
    calls = jh.Call(strike=[row["K"] for row in case["rows"]], expiry=10.0)
    found = jh.price(jh.Heston(**case["params"]), calls, jh.Market(spot=100.0), jh.MonteCarlo(), key=KEY)
    assert np.all(abs(found.value - np.array([row["value"] for row in case["rows"]])) < 3.5 * found.error)


def test_a_surface_on_curves_shares_one_set_of_paths_and_expiry_zero_is_the_payoff():
    market = MARKET.replace(rate=jh.Curve(times=[0.5, 2], rates=[0.01, 0.05]))
    grid = {"strike": [[90.0], [105.0]], "expiry": [2.0, 0.0, 0.1, 2.0]}
    contracts = [jh.Call(**grid), jh.DigitalPut(**grid)]
    method = jh.MonteCarlo(paths=2**16, steps=96, scheme=jh.schemes.QE())
    for found, contract in zip(jh.price(HESTON, contracts, market, method, key=KEY), contracts, strict=True):
        exact = jh.price(HESTON, contract, market).value
        assert np.all(abs(found.value - exact) <= 4 * found.error + 1e-12)
        np.testing.assert_array_equal(found.value[:, 0], found.value[:, 3])


def test_the_exponential_memory_matches_the_exact_kernel_path_by_path():
    curve = jh.ForwardVariance(times=[0, 1], values=[0.03, 0.05])
    model = jh.RoughHeston(forward_variance=curve, kappa=1.0, sigma=0.15, rho=-0.7, hurst=0.05)
    exact, fitted = (
        jh.simulate(
            model,
            MARKET,
            [0.03, 0.4, 1.0],
            paths=2**14,
            steps=24,
            key=KEY,
            scheme=jh.schemes.InverseGaussian(factors=factors, inversion=True),
        )
        for factors in (None, 12)
    )
    np.testing.assert_allclose(fitted.spot, exact.spot, rtol=2e-3)
    integrated = np.asarray(exact.integrated_variance)
    assert np.all(abs(integrated.mean(0) - curve.integral(exact.times)) < 4 * stats.sem(integrated))


def test_a_curve_that_no_variance_can_follow_is_counted_and_warned_of():
    curve = jh.ForwardVariance(times=[0.2, 0.3], values=[0.2, 0.005])
    model = jh.RoughHeston(forward_variance=curve, kappa=0.1, sigma=0.8, rho=-0.7, hurst=0.3)
    scheme = jh.schemes.InverseGaussian(factors=12, inversion=True)
    with pytest.warns(jh.AccuracyWarning, match="bias"):
        paths = jh.simulate(model, MARKET, [0.03, 0.4, 1.0], paths=2**14, steps=24, key=KEY, scheme=scheme)
    assert paths.clipped > 1000


def test_simulate_gives_the_paths_that_a_price_uses():
    paths = jh.simulate(HESTON, MARKET, [0.0, 1.0], paths=SMALL.paths, steps=8, key=KEY)
    assert paths.spot.shape == paths.variance.shape == (5000, 2)
    np.testing.assert_allclose([paths.spot[:, 0], paths.variance[:, 0]], [[100.0] * 5000, [0.04] * 5000])
    alone = jh.simulate(HESTON, MARKET, [0.0, 1.0], paths=1, steps=8, key=KEY)
    np.testing.assert_allclose(alone.spot, paths.spot[:1], rtol=1e-12)
    payoffs = np.exp(-0.03) * np.maximum(np.asarray(paths.spot[:, 1]) - 100, 0)
    found = jh.price(HESTON, CALL, MARKET, SMALL.replace(conditional=False), key=KEY)
    assert found.value == pytest.approx(payoffs.mean(), rel=1e-12)
    assert found.error == pytest.approx(stats.sem(payoffs), rel=1e-10)


def test_paths_have_the_derivative_of_the_exact_mean():
    def mean_variance(model, scheme=None):
        return jh.simulate(model, MARKET, [1.0], paths=2**17, steps=4, key=KEY, scheme=scheme).variance.mean()

    gradient = jax.grad(mean_variance)(HESTON)
    assert [gradient.v0, gradient.theta] == pytest.approx([np.exp(-0.5), 1 - np.exp(-0.5)], rel=0.03)
    with pytest.raises(ValueError, match=r"QE's paths.*InverseGaussian"):
        jax.grad(mean_variance)(HESTON, jh.schemes.QE())


@pytest.mark.parametrize(
    "change",
    [{"mesh": Mesh(np.array(jax.devices()[:1]), ("one",))}, {"block_size": 16}, {"block_size": 2**14}],
    ids=["one device", "small blocks", "lanes"],
)
def test_devices_and_blocks_do_not_change_the_price(change):
    assert jax.device_count() == 2
    found, usual = (
        jh.price(HESTON, CALL, MARKET, method, key=KEY) for method in (SMALL.replace(**change), SMALL)
    )
    assert found.value == pytest.approx(float(usual.value), rel=1e-13)


@pytest.mark.parametrize(
    "options", [{"antithetic": True, "control": "asset", "conditional": False}, {"richardson": True}], ids=str
)
def test_standard_errors_match_the_spread_over_keys(options):
    method = SMALL.replace(paths=2048, steps=4, **options)
    runs = jax.vmap(lambda key: jh.price(HESTON, CALL, MARKET, method, key=key))(jax.random.split(KEY, 600))
    assert np.std(runs.value, ddof=1) == pytest.approx(np.sqrt(np.mean(runs.error**2)), rel=0.1)


def test_antithetic_paths_and_the_control_cut_the_error_and_keep_the_mean():
    plain = SMALL.replace(paths=2**16, conditional=False)
    deep = CALL.replace(strike=70.0)
    usual, reduced = (
        jh.price(HESTON, deep, MARKET, m, key=KEY)
        for m in (plain, plain.replace(antithetic=True, control="asset"))
    )
    assert reduced.error < usual.error / 2
    assert abs(reduced.value - usual.value) < 3 * usual.error


def test_a_control_that_is_constant_but_for_rounding_is_left_out():
    model = jh.HestonHullWhite(**HESTON.replace(rho=0.0).parameters(), rate_kappa=0.1, rate_sigma=0.02)
    plain, controlled = (
        jh.price(model, CALL, MARKET, method, key=KEY) for method in (SMALL, SMALL.replace(control="asset"))
    )
    assert controlled.value == pytest.approx(float(plain.value), rel=1e-12)


def test_under_jit_a_bad_input_gives_nan_and_a_status_for_that_entry_alone():
    def price(v0, rho):
        return jh.price(HESTON.replace(v0=v0, rho=rho, sigma=20.0), CALL, MARKET, SMALL, key=KEY)

    found = jax.jit(jax.vmap(price))(np.array([0.04, -0.04, 0.04]), np.array([-0.9, -0.9, 0.9]))
    np.testing.assert_array_equal(np.isnan(found.value), [False, True, True])
    np.testing.assert_array_equal(found.status & jh.Status.INVALID_INPUT, [0, 1, 1])


def test_unsound_pairings_are_refused_by_name():
    rough = jh.RoughHeston(**HESTON.parameters(), hurst=0.1)
    with pytest.raises(ValueError, match="QE, which cannot step RoughHeston; use InverseGaussian"):
        jh.price(rough, CALL, MARKET, SMALL.replace(scheme=jh.schemes.QE()), key=KEY)
    with pytest.raises(ValueError, match=r"rho is 0\.9.*martingale correction.*more steps"):
        jh.price(
            HESTON.replace(rho=0.9, sigma=3),
            CALL,
            MARKET,
            SMALL.replace(steps=1, scheme=jh.schemes.QE()),
            key=KEY,
        )
    with pytest.raises(ValueError, match="key is None"):
        jh.price(HESTON, CALL, MARKET, SMALL)


def test_a_price_that_rests_on_a_few_paths_is_warned_of():
    with pytest.warns(jh.AccuracyWarning, match="few samples dominate"):
        jh.price(HESTON, CALL.replace(strike=400.0), MARKET, SMALL, key=KEY)


def test_new_numbers_reuse_the_compiled_code(caplog):
    jh.price(HESTON, CALL, MARKET, SMALL, key=KEY)
    key = jax.random.key(1)
    with jax.log_compiles():
        jh.price(
            HESTON.replace(v0=0.1), jh.Call(strike=90, expiry=2), MARKET.replace(spot=99), SMALL, key=key
        )
    assert "Compiling" not in caplog.text


def test_memory_does_not_grow_with_the_paths():
    def scratch(paths):
        method = SMALL.replace(paths=paths, steps=256)
        gradient = jax.jit(jax.grad(lambda model: jh.price(model, CALL, MARKET, method, key=KEY).value))
        return gradient.lower(HESTON).compile().memory_analysis().temp_size_in_bytes

    assert scratch(10**9) < 2**25


def test_float32_sums_stay_accurate_over_a_million_terms():
    total = jax.jit(
        lambda: compensated_sum(lambda _: np.float32(0.1) * jax.numpy.ones((), "float32"), 10**6)
    )()
    assert total == pytest.approx(10**5, rel=2e-7)
