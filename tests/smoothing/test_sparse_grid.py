import jax
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.stats import norm

import jheston as jh
from jheston.methods.sparse_grid.rule import NODES
from jheston.methods.sparse_grid.search import Search
from tests.smoothing.cases import CALL, DIGITAL, KEY, MARKET, PAPER, PAPER_PRICES

METHOD = jh.SparseGrid(tolerance=2e-3, steps=4)


@settings(max_examples=20)
@given(st.lists(st.floats(-1, 1), min_size=1, max_size=5), st.floats(-2, 2))
def test_search_meets_its_tolerance_on_known_integrals(slopes, level):
    slopes = np.array(slopes) / np.arange(1, len(slopes) + 1)

    def integrand(z):
        return np.stack([np.exp(z @ slopes), norm.cdf(z @ slopes - level)], 1)

    search = Search(integrand, len(slopes))
    assert search.run(1e-5, 10**5)
    exact = [np.exp(slopes @ slopes / 2), norm.cdf(-level / np.sqrt(1 + slopes @ slopes))]
    np.testing.assert_allclose(search.value, exact, rtol=0, atol=1e-5)
    np.testing.assert_allclose(search.rule.weights @ integrand(NODES[search.rule.codes]), search.value)


def test_a_dimension_that_matters_only_away_from_the_centre_is_found():
    search = Search(lambda z: (z[:, :1] * z[:, 1:]) ** 2 + np.exp(z[:, :1]), 2)
    assert search.run(1e-8, 10**4)
    assert search.value == pytest.approx(1 + np.exp(0.5), abs=1e-8)


def test_the_papers_heston_prices():
    for estimate, exact in zip(jh.price(PAPER, [CALL, DIGITAL], MARKET, METHOD), PAPER_PRICES, strict=True):
        assert estimate.error <= METHOD.tolerance
        assert estimate.value == pytest.approx(exact, rel=0.005)


def test_error_covers_the_quadrature_for_far_strikes():
    model = jh.Heston(v0=0.04, kappa=1.5, theta=0.04, sigma=0.5, rho=-0.7)
    for strike in (60.0, 140.0):
        contracts = [CALL.replace(strike=strike), DIGITAL.replace(strike=strike)]
        rough, fine = (jh.price(model, contracts, MARKET, METHOD.replace(tolerance=t)) for t in (0.05, 3e-4))
        for ours, better in zip(rough, fine, strict=True):
            assert abs(ours.value - better.value) <= ours.error + better.error


def test_without_steps_the_error_covers_the_bias():
    estimates = jh.price(PAPER, [CALL, DIGITAL], MARKET, jh.SparseGrid(tolerance=0.02))
    for estimate, exact in zip(estimates, PAPER_PRICES, strict=True):
        assert abs(estimate.value - exact) <= estimate.error <= 0.02
    assert estimates[0].plan.steps == 8


def test_the_cap_on_work_is_kept_and_reported():
    with pytest.warns(jh.AccuracyWarning, match="not reached"):
        estimate, _ = jh.price(PAPER, [CALL, DIGITAL], MARKET, METHOD.replace(max_points=500))
    assert estimate.status == jh.Status.TOLERANCE_MISSED
    assert estimate.plan.points <= 500
    assert estimate.error > METHOD.tolerance


def test_the_plan_repeats_the_price_under_jit_and_grad():
    found = jh.price(PAPER, [CALL, DIGITAL], MARKET, METHOD)[0]

    def price(model, plan):
        estimate = jh.price(model, CALL, MARKET, plan)
        return estimate.value, estimate.error

    both = jax.jit(jax.value_and_grad(price, has_aux=True))
    (value, error), slopes = both(PAPER, found.plan)
    np.testing.assert_allclose((value, error), (found.value, found.error), rtol=1e-6)
    up, down = (both(PAPER.replace(v0=0.04 + shift), found.plan)[0][0] for shift in (1e-6, -1e-6))
    assert slopes.v0 == pytest.approx(float(up - down) / 2e-6, rel=1e-4)
    with pytest.raises(ValueError, match="plan was found for other noise"):
        jh.price(PAPER, jh.Asian(strike=100.0, fixings=[0.5, 1.0]), MARKET, found.plan)
    with pytest.raises(ValueError, match="another model than RoughHeston"):
        jh.price(jh.RoughHeston(**PAPER.parameters(), hurst=0.1), CALL, MARKET, found.plan)
    assert len(jax.eval_shape(jh.price, PAPER, [CALL, DIGITAL], MARKET, found.plan)) == 2


def test_greeks_of_eulers_digital():
    method = jh.SparseGrid(tolerance=1e-6, steps=8, scheme=jh.schemes.Euler())
    greeks = jh.greeks(jh.BlackScholes(vol=0.2), DIGITAL, MARKET, method, order=1)
    assert greeks.price.value == pytest.approx(norm.cdf(-0.1), rel=1e-3)
    assert greeks.delta.value == pytest.approx(norm.pdf(0.1) / 20, rel=3e-3)
    assert greeks.vega.value == pytest.approx(-norm.pdf(0.1) / 2, rel=0.05)
    assert greeks.delta.error < 1e-6
    assert greeks.price.plan.steps == 8


def test_refusals():
    with pytest.raises(ValueError, match=r"pass that result's \.plan"):
        jax.jit(lambda model: jh.price(model, CALL, MARKET, METHOD))(PAPER)
    for scheme in (jh.schemes.QE(), jh.schemes.Euler(), jh.schemes.InverseGaussian()):
        with pytest.raises(ValueError, match="not smooth in its noise"):
            jh.price(PAPER, CALL, MARKET, METHOD.replace(scheme=scheme))
    bates = jh.Bates(**PAPER.parameters(), jump_intensity=0.1, jump_log_mean=0.0, jump_log_std=0.1)
    with pytest.raises(ValueError, match="Bates has jumps"):
        jh.price(bates, CALL, MARKET, METHOD, key=KEY)
    with pytest.raises(ValueError, match="keeps a kink or a jump"):
        jh.price(PAPER, jh.PathPayoff(function=lambda s: s.max(), times=[0.5, 1.0]), MARKET, METHOD)
    with pytest.raises(ValueError, match="tolerance is None"):
        jh.SparseGrid(steps=4)
