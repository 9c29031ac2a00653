import jax
import mpmath
import numpy as np
import pytest
from scipy import special

from jheston.numerics import elementary
from jheston.numerics.arrays import computed_once, increments, running_sum


def test_log_is_good_to_three_units_in_the_last_place():
    x = np.concatenate([np.geomspace(1e-307, 1e308, 20_001), 1 + np.linspace(-0.3, 0.45, 20_000)])
    assert np.all(np.abs(jax.jit(elementary.log)(x) - np.log(x)) <= 3 * np.spacing(np.abs(np.log(x))))


def test_log_keeps_the_special_values():
    found = jax.jit(elementary.log)(np.array([0.0, 1.0, np.inf, -1.0, np.nan]))
    np.testing.assert_array_equal(found, [-np.inf, 0.0, np.inf, np.nan, np.nan])


def test_normal_cdf_keeps_its_relative_accuracy_in_the_tail():
    x = np.linspace(-37, 9, 20_001)
    np.testing.assert_allclose(jax.jit(elementary.normal_cdf)(x), special.ndtr(x), rtol=5e-13)


def test_normal_quantile_is_accurate_to_the_last_uniform_in_both_tails():
    lower = np.geomspace(2.0**-53, 0.499, 10_000)
    u = np.concatenate([lower, 1 - lower])
    np.testing.assert_allclose(jax.jit(elementary.normal_quantile)(u), special.ndtri(u), rtol=2e-11)


def test_mills_defect_has_no_cancellation():
    x = np.geomspace(1e-3, 1e7, 60)
    with mpmath.workdps(60):
        exact = [float(1 - b * mpmath.ncdf(-b) / mpmath.npdf(b)) for b in map(mpmath.mpf, x)]
    np.testing.assert_allclose(jax.jit(elementary.mills_defect)(x), exact, rtol=1e-11)


@pytest.mark.parametrize("rate", [0.0, 1e-9, 0.049, 0.051, 3.0, 400.0])
def test_decayed_time_and_its_derivative_pass_through_rate_zero(rate):
    def integral(weight):
        return float(mpmath.quad(lambda s: weight(s) * mpmath.exp(-rate * s), [0, 0.01, 0.1, 2]))

    value, slope = jax.jit(jax.value_and_grad(elementary.decayed_time))(rate, 2.0)
    assert value == pytest.approx(integral(lambda s: 1), rel=1e-13)
    assert slope == pytest.approx(integral(lambda s: -s), rel=1e-12)
    twice = jax.jit(elementary.decayed_time_integral)(rate, 2.0)
    assert twice == pytest.approx(integral(lambda s: 2 - s), rel=1e-13)


def test_second_derivatives_of_the_fast_functions_survive_a_scan():
    def through_scan(x):
        step = lambda y, _: (computed_once(elementary.log(1 + y) * elementary.normal_cdf(x)), None)  # noqa: E731
        return jax.lax.scan(step, x, length=2)[0]

    def exact(x):
        return mpmath.log(1 + mpmath.log(1 + x) * mpmath.ncdf(x)) * mpmath.ncdf(x)

    for second in (jax.hessian(through_scan), jax.grad(jax.grad(through_scan))):
        assert jax.jit(second)(0.7) == pytest.approx(float(mpmath.diff(exact, 0.7, 2)), rel=1e-10)


def test_running_sum_and_increments_are_inverses():
    rows = np.random.default_rng(0).normal(size=(5, 3))
    np.testing.assert_allclose(running_sum(rows), rows.cumsum(0))
    np.testing.assert_allclose(increments(rows.cumsum(0)), rows)
