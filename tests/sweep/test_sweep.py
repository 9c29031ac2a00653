"""A slice of the sweep, and checks on its references and its verdict."""

import jax
import numpy as np
import pytest

import jheston as jh
from benchmarks.sweep.comparison import Comparison, compare
from benchmarks.sweep.families import FAMILIES
from benchmarks.sweep.finite_differences import barrier_price
from benchmarks.sweep.references import Bumps, by_differences, by_fourier
from benchmarks.sweep.squared_returns import expected_squares
from benchmarks.sweep.store import Store
from benchmarks.sweep.verdict import failures

BY_NAME = {family.name: family for family in FAMILIES}
SLICE = [
    ("knock-out-at-barrier/rough/short", "sobol"),
    ("autocall/bates/short", "monte-carlo"),
    ("one-fixing-asian/heston/short", "sobol"),
    ("variance-swap/curve/short", "monte-carlo"),
]
HESTON = jh.Heston(v0=0.0232, kappa=3.06, theta=0.0732, sigma=1.356, rho=-0.703)


def test_a_slice_meets_the_criterion():
    comparisons = []
    for family, method in SLICE:
        for number in range(5):
            trade = BY_NAME[family].trade(number)
            comparisons += compare(f"{family}/{number}", trade, trade.known(), method)
    assert failures(comparisons) == []


def test_the_trades_cover_the_ranges():
    trades = [family.trade(number) for family in FAMILIES for number in range(family.trades)]
    assert len(trades) >= 300 and len(BY_NAME) == len(FAMILIES)
    lives = [np.max(trade.contract.dates()) for trade in trades]
    assert (min(lives), max(lives)) == (1 / 365, 10)
    assert min(trade.model.parameters()["rho"] for trade in trades) == -0.999
    assert min(getattr(trade.model, "hurst", 1) for trade in trades) == 0.03


def test_expected_squares_are_the_transforms_second_moment_and_add_up_over_short_periods():
    jumps = {"jump_intensity": 0.2, "jump_log_mean": -0.1, "jump_log_std": 0.15}
    rough = jh.RoughHeston(v0=0.02, kappa=0.5, theta=0.1, sigma=0.45, rho=-0.7, hurst=0.05, **jumps)
    u = np.array([0.02, 0.04])
    near, far = 2 * (1 - jax.jit(rough.characteristic_function)(u, 2.0).real) / u**2
    assert expected_squares(rough, np.array([0, 2.0]), 0)[0] == pytest.approx(
        float(4 * near - far) / 3, rel=1e-4
    )

    integrated = HESTON.theta + (HESTON.v0 - HESTON.theta) * -np.expm1(-HESTON.kappa) / HESTON.kappa
    weekly, twice = (expected_squares(HESTON, np.linspace(0, 1, n + 1), 0).sum() for n in (50, 100))
    assert weekly > 1.003 * integrated
    assert 2 * twice - weekly == pytest.approx(integrated, rel=2e-4)


def test_finite_differences_with_a_barrier_out_of_reach_are_fouriers_within_their_error():
    market, terms = jh.Market(spot=100.0, rate=0.04, dividend=0.01), {"strike": 101.0, "expiry": 0.1}
    contract = jh.Barrier(barrier=160.0, rebate=0.0, **terms)

    def coarser(model, market, elapsed, fineness):
        return barrier_price(contract, model, market, elapsed, fineness / 2)

    exact = by_fourier(HESTON, jh.Call(**terms), market)
    known = by_differences(coarser, HESTON, market, Bumps(1.0, 0.008, 0.08, 0.01))
    assert known.keys() == exact.keys()
    for name, (value, error) in known.items():
        assert abs(value - exact[name][0]) < min(3 * error, 0.2 * abs(value)), name


def apart(errors, warned=False, method="sobol"):
    return Comparison("kind/0", method, "delta", 1 + 0.1 * errors, 0.1, 1.0, 0.0, 1e-10, warned)


def test_the_verdict_lets_nothing_flatter_it():
    good, nothing = [apart(2.9)] * 97, apart(0)._replace(value=0.0, error=0.0, known=0.0)
    assert failures([*good, apart(4.9), apart(-4.9), apart(50, warned=True)]) == []
    assert "beyond 5" in failures([*good, apart(-5.1)])[0]
    assert "beyond 5" in failures([*good, apart(np.nan)])[0]
    assert "beyond 5" in failures([*good, nothing._replace(known=1e-6)])[0]
    others = [nothing, apart(0, method="monte-carlo"), apart(0)._replace(value=None, error=None)] * 100
    assert "96.0%" in failures([*good, *[apart(3.1, warned=True)] * 4, *others])[0]
    assert failures([nothing]) == ["nothing was compared"]


def test_a_run_resumes_from_its_own_seed_and_remembers_references(tmp_path):
    Store(tmp_path, 0).add("kind/0", "sobol", 1.0, [apart(1)])
    assert Store(tmp_path, 0).results() == {("kind/0", "sobol"): [apart(1)]}
    assert Store(tmp_path, 1).results() == {}
    trade = FAMILIES[0].trade(0)
    known = Store(tmp_path, 0).known(trade)
    np.testing.assert_equal(Store(tmp_path, 0).known(trade._replace(known=pytest.fail)), known)


def test_a_call_that_only_rare_paths_reach_warns_of_every_number():
    name = "in-plus-out/leveraged-heston/short"
    trade = BY_NAME[name].trade(7)
    assert all(each.warned for each in compare(f"{name}/7", trade, trade.known(), "monte-carlo"))
