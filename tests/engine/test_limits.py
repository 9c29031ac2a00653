import jax
import numpy as np
import pytest

import jheston as jh
from jheston.books.catalogue import contract_types
from jheston.engine.plan import Problem
from jheston.methods.workload import widest_block
from jheston.plausibility import _LEVELS, warn_of_far_levels

HESTON = jh.Heston(v0=0.02, kappa=3, theta=0.05, sigma=1.2, rho=-0.72)
ROUGH = jh.RoughHeston(v0=0.02, kappa=0.3, theta=0.1, sigma=0.45, rho=-0.7, hurst=0.1)
MARKET, KEY = jh.Market(spot=3550.0), jax.random.key(0)
CALL = jh.Call(strike=3550, expiry=1)
DAILY = jh.Asian(strike=3550, fixings=np.arange(1, 30 * 365 + 1) / 365)
NOTE = jh.Autocall(fixings=[1, 2, 3], strike=3550, autocall_barrier=3550, coupon=0.05, knock_in_barrier=2100)


@pytest.mark.parametrize("scheme", [jh.schemes.Euler(), jh.schemes.HQE(), jh.schemes.InverseGaussian()])
def test_quadratic_schemes_have_fewer_steps_and_count_for_more_work(scheme):
    with pytest.raises(ValueError, match=r"30,000 steps of a scheme .* limit is 20,000"):
        jh.price(ROUGH, CALL, MARKET, jh.MonteCarlo(paths=64, steps=30_000, scheme=scheme), key=KEY)
    with pytest.raises(ValueError, match="path-steps"):
        jh.greeks(ROUGH, CALL, MARKET, jh.MonteCarlo(paths=10**8, steps=10_000, scheme=scheme), key=KEY)


@pytest.mark.parametrize(
    ("contract", "method"),
    [
        (CALL.replace(expiry=1e15), jh.MonteCarlo()),
        (CALL, jh.Multilevel(rmse=1, levels=10**12)),
        (CALL, jh.Multilevel(rmse=1, refinement=10**6)),
        (CALL, jh.Multilevel(samples=[64] * 30)),
    ],
)
def test_steps_that_follow_from_other_settings_are_limited_too(contract, method):
    with pytest.raises(ValueError, match="steps, and the limit is 2,000,000"):
        jh.price(HESTON, contract, MARKET, method, key=KEY)


def test_limits_on_simulated_values_dimensions_and_starts():
    with pytest.raises(ValueError, match="10,000,000,000 values"):
        jh.simulate(HESTON, MARKET, np.linspace(0, 1, 100), paths=10**8, key=KEY)
    with pytest.raises(ValueError, match="strike has 40 levels of nesting"):
        jh.Call(strike=np.ones([1] * 40), expiry=1)
    with pytest.raises(ValueError, match="1,000,000,000 starts"):
        jh.calibrate(jh.Heston, None, starts=10**9)


def test_large_real_jobs_are_within_the_limits():
    barrier = jh.Barrier(strike=3550, barrier=4000, expiry=5)
    for contract, method in [
        (DAILY, jh.MonteCarlo()),
        (DAILY, jh.MonteCarlo(scheme=jh.schemes.HQE())),
        (barrier, jh.MonteCarlo(paths=10**9)),
        (CALL, jh.MonteCarlo(paths=4 * 10**9)),
    ]:
        assert method._plan(Problem(ROUGH, (contract,), MARKET))[1] is True
    assert jh.Multilevel(rmse=1e-9)._settle(ROUGH, (DAILY,), MARKET)[1].steps(0) == 30 * 365
    assert jh.Multilevel(rmse=1e-12, budget=1e6).rmse == 1e-12


def test_long_paths_are_held_a_few_at_a_time():
    longest = jh.Asian(strike=100.0, fixings=np.arange(1, 50_001) / 5000)
    widths = [jh.MonteCarlo()._devices(widest_block([each], 11_000)).width for each in (CALL, longest)]
    assert widths[0] == 256 and widths[1] < 128


@pytest.mark.parametrize(
    ("contract", "message"),
    [
        (
            NOTE.replace(autocall_barrier=1.0, coupon_barrier=0.8, knock_in_barrier=0.6),
            "autocall_barrier 1, coupon_barrier 0.8, knock_in_barrier 0.6 are",
        ),
        (NOTE.replace(autocall_barrier=[1e6, 100, 95]), "autocall_barrier 100 is"),
        (jh.Barrier(strike=3550, barrier=1.2, expiry=1), "barrier 1.2"),
        (jh.Barrier(strike=3550, barrier=42_000, expiry=1), "barrier 42000"),
        (jh.DigitalPut(strike=[90, 100, 110], expiry=1), "strike 110"),
        (jh.Call(strike=3_550_000, expiry=1), "strike 3.55e"),
        (jh.Asian(strike=3550, fixings=[-1, 1], past_fixings=[0.98]), "past_fixings 0.98"),
        (jh.Lookback(expiry=1, past_extreme=0.9), "past_extreme 0.9"),
        (jh.Cliquet(fixings=[-1, 1], past_fixings=[1.0]), "past_fixings 1"),
        (jh.VarianceSwap(strike=0.2, fixings=[-1, 1], past_fixings=[100]), "past_fixings 100"),
        (jh.ForwardStart(start=1, expiry=2, moneyness=100), "moneyness 100"),
        (jh.Basket(strike=1, expiry=1), "strike 1"),
    ],
)
def test_levels_in_the_wrong_units_are_warned_of(contract, message):
    market = jh.Market(spot=[3000, 4000]) if isinstance(contract, jh.Basket) else MARKET
    with pytest.warns(jh.AccuracyWarning, match=message):
        warn_of_far_levels([contract], market)


def test_idioms_are_not_warned_of(recwarn):
    contracts = [
        NOTE.replace(autocall_barrier=1e6, coupon_barrier=0),
        NOTE.replace(autocall_barrier=[99_999, 3550, 3400], knock_in_barrier=1e-9),
        jh.Barrier(strike=1e-6, barrier=1e9, expiry=1),
        jh.Call(strike=np.geomspace(1, 1e6, 4), expiry=1),
        jh.Call(strike=0.01, expiry=1),
        jh.Call(strike=[], expiry=1),
        jh.Put(strike=300, expiry=10),
        jh.VarianceSwap(strike=0.2, fixings=[0, 1]),
        jh.Asian(fixings=[1, 2]),
    ]
    warn_of_far_levels(contracts, MARKET)
    warn_of_far_levels([jh.Basket(strike=5, expiry=1, weights=[1, -1])], jh.Market(spot=[4000, 3000]))
    jax.eval_shape(lambda each: warn_of_far_levels([each], MARKET), NOTE)
    assert not recwarn.list


def test_every_contract_says_which_of_its_fields_are_levels():
    assert all(issubclass(kind, (*_LEVELS, jh.PathPayoff)) for kind in contract_types().values())
