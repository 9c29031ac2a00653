"""Double barriers and touches through the engine, on models whose steps are far from Brownian."""

import numpy as np
import pytest
import QuantLib as ql

import jheston as jh
from benchmarks.sweep.barrier_kinds import corridor_survival
from benchmarks.sweep.finite_differences import double_barrier_price
from tests.contracts import black_scholes as bs, quantlib
from tests.contracts.test_continuous import CARRY, HESTON, KEY, NO_CARRY, ROUGH, check

METHOD = jh.MonteCarlo(paths=2**15, steps=96, bias=False)
FEW_STEPS = jh.MonteCarlo(paths=2**16, steps=4, richardson=False, bias=False)


def test_a_knock_out_matches_finite_differences():
    contract = jh.DoubleBarrier(strike=4800.0, expiry=0.25, lower=4650.0, upper=5200.0, rebate=20.0)
    coarse, fine = (double_barrier_price(contract, HESTON, CARRY, 0.0, fineness) for fineness in (2, 4))
    check(jh.price(HESTON, contract, CARRY, METHOD, key=KEY), fine + (fine - coarse) / 3, 0.7)


def test_near_full_correlation_the_slope_in_sigma_is_milsteins_where_finite_differences_give_4_4():
    """From 1.6 million paths of 256 Milstein steps, with bridges and sigma bumped by 0.05: both ± 0.025."""
    model = jh.Heston(v0=0.078523, kappa=1.22, theta=0.10394, sigma=0.91245, rho=-0.999)
    terms = {"lower": 4767.73, "upper": 5421.066, "rebate": 59.76, "kind": "put"}
    contract = jh.DoubleBarrier(strike=4958.615, expiry=0.02072965, **terms)
    market = jh.Market(spot=5000.0, rate=0.05422, dividend=0.01176)
    found = jh.greeks(model, contract, market, METHOD.replace(paths=2**18, steps=16), key=KEY, order=1)
    check(found.price, 24.957, 0.1)
    check(found.model["sigma"], -4.858, 0.14)


@pytest.mark.parametrize(("lower", "upper", "life"), [(4750.0, 5250.0, 1.0), (4850.0, 5005.0, 1 / 12)])
def test_a_narrow_rough_corridor_matches_its_sine_series(lower, upper, life):
    """A call and a put that are struck at the two barriers pay the corridor's width if they survive."""
    model, terms = ROUGH.replace(rho=0.0), {"lower": lower, "upper": upper, "expiry": life}
    pair = [jh.DoubleBarrier(strike=lower, **terms), jh.DoubleBarrier(strike=upper, kind="put", **terms)]
    call, put = jh.price(model, pair, NO_CARRY, METHOD, key=KEY)
    exact = (upper - lower) * np.exp(-0.03 * life) * corridor_survival(model, 5000.0, lower, upper, life)
    assert abs(call.value + put.value - exact) < 3 * (call.error + put.error) < 0.09 * exact


@pytest.mark.parametrize("rho", [-0.72, 1.0])
def test_with_the_other_barrier_far_a_stopped_martingale_keeps_its_worth(rho):
    """As in ``at_barrier``. Each side has its own wedge."""
    down = jh.DoubleBarrier(strike=4900.0, lower=4900.0, upper=1e9, expiry=0.25)
    up = jh.DoubleBarrier(strike=5100.0, lower=1e-3, upper=5100.0, expiry=0.25, kind="put")
    model, method = (
        HESTON.replace(rho=rho, sigma=0.6),
        METHOD.replace(paths=2**16, steps=32, richardson=False),
    )
    for price in jh.price(model, [down, up], NO_CARRY, method, key=KEY):
        check(price, 100 * np.exp(-0.03 / 4), 1.6)


def test_in_and_out_make_a_vanilla():
    out = jh.DoubleBarrier(strike=5000.0, lower=4000.0, upper=5600.0, expiry=1.0, kind="put")
    market = jh.Market(spot=5000.0, rate=bs.RATE, dividend=bs.DIVIDEND)
    prices = jh.price(HESTON, [out, out.replace(knock="in")], market, METHOD, key=KEY)
    engine = ql.AnalyticHestonEngine(ql.HestonModel(quantlib.heston(5000.0, HESTON)))
    vanilla = quantlib.priced(ql.VanillaOption(quantlib.payoff("put", 5000.0), quantlib.YEAR), engine)
    assert abs(prices[0].value + prices[1].value - vanilla) < 3 * prices[1].error < 0.05 * vanilla
    assert prices[0].value > 3 * prices[1].error


def test_multilevel_agrees_on_unsmoothed_paths():
    contract = jh.DoubleBarrier(strike=4800.0, expiry=0.25, lower=4650.0, upper=5200.0, rebate=20.0)
    method = jh.Multilevel(samples=(2**15, 2**14), steps=16, conditional=False)
    smoothed = jh.price(HESTON, contract, CARRY, METHOD, key=KEY)
    check(jh.price(HESTON, contract, CARRY, method, key=KEY), smoothed.value, 2.0, errors=3.5)


def test_jumps_inside_a_step_match_a_simulation_with_no_steps():
    jumps = {"jump_intensity": 1.0, "jump_log_mean": -0.04, "jump_log_std": 0.06}
    model = jh.Bates(v0=0.01, kappa=1.0, theta=0.01, sigma=0.0, rho=-0.5, **jumps)
    contracts = [
        jh.Touch(expiry=1.0, lower=4500.0, upper=5500.0, kind=kind) for kind in ("no-touch", "one-touch")
    ]
    method = jh.QuasiMonteCarlo(paths=2**15, steps=16, bias=False)
    none, some = jh.price(model, contracts, CARRY, method, key=KEY)
    assert float(none.value + some.value) == pytest.approx(np.exp(-0.045))

    generator, paths, width = np.random.default_rng(0), 2**17, np.log(5500 / 4500)
    drift, turns = 0.03 - 0.005 - np.expm1(-0.04 + 0.06**2 / 2), np.arange(-3, 4)[:, None] * width
    gap, left, alive = np.full(paths, np.log(5000 / 4500)), np.ones(paths), np.ones(paths)
    while left.any():
        wait = np.minimum(generator.exponential(1.0, paths), left)
        after = gap + drift * wait + 0.1 * np.sqrt(wait) * generator.standard_normal(paths)
        start, end, variance = gap.clip(0, width), after.clip(0, width), 0.01 * wait + 1e-300
        images = np.exp(
            -2 * np.array([turns * (turns + end - start), (turns + start) * (turns + end)]) / variance
        )
        alive, left = alive * (images[0] - images[1]).sum(0), left - wait
        gap = after + (left > 0) * generator.normal(-0.04, 0.06, paths)
    bs.Mean(none.value, none.error).check(bs.mean(np.exp(-0.045) * alive), 0.003)


def test_every_first_derivative_is_that_of_the_price_on_skewed_steps():
    contract = jh.Touch(expiry=0.25, lower=4700.0, upper=5100.0, kind="no-touch")

    def greeks(model=HESTON, contract=contract, market=CARRY):
        return jh.greeks(model, contract, market, FEW_STEPS.replace(paths=2**14), key=KEY, order=1)

    shifts = {
        "delta": lambda h: greeks(market=CARRY.replace(spot=5000 + 100 * h)).price.value / 100,
        "theta": lambda h: greeks(contract=contract.replace(expiry=0.25 - h)).price.value,
        "rho": lambda h: greeks(market=CARRY.replace(rate=0.045 + h)).price.value,
        "model.rho": lambda h: greeks(HESTON.replace(rho=-0.72 + h)).price.value,
        "model.sigma": lambda h: greeks(HESTON.replace(sigma=1.2 + h)).price.value,
    }
    found = greeks().to_dict()
    for name, shifted in shifts.items():
        slope = (shifted(2e-3) - shifted(-2e-3)) / 4e-3
        assert abs(found[name].value - slope) < found[name].error < 0.15 * abs(slope), name
