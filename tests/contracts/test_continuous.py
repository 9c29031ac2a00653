"""Barriers and extremes that are watched all the time, on models whose steps are far from Brownian."""

import jax
import numpy as np
import pytest

import jheston as jh
from jheston.engine.plan import Problem
from tests.contracts import black_scholes as bs, quantlib

KEY = jax.random.key(0)
HESTON = jh.Heston(v0=0.02, kappa=3, theta=0.05, sigma=1.2, rho=-0.72)
ROUGH = jh.RoughHeston(v0=0.02, kappa=0.3, theta=0.1, sigma=0.45, rho=-0.7, hurst=0.1)
NO_CARRY = jh.Market(spot=5000.0, rate=0.03, dividend=0.03)
CARRY = jh.Market(spot=5000.0, rate=0.045, dividend=0.015)
DISCOUNT = np.exp(-0.03)
# The identities hold on any grid, and few steps leave the most to happen inside each.
FEW_STEPS = jh.MonteCarlo(paths=2**17, steps=8, richardson=False, bias=False)


def at_barrier(level):
    """With no carry and no jump across, it pays a stopped martingale: it is worth the discounted distance."""
    knock, kind = ("up-and-out", "put") if level > 5000 else ("down-and-out", "call")
    return jh.Barrier(strike=level, barrier=level, expiry=1.0, knock=knock, kind=kind)


def check(estimate, expected, precision, errors=3.0):
    assert np.all(estimate.error <= precision), estimate
    assert np.all(abs(estimate.value - expected) <= errors * estimate.error), (estimate, expected)


@pytest.mark.parametrize("model", [HESTON, ROUGH], ids=["heston", "rough"])
@pytest.mark.parametrize("level", [4750.0, 4975.0, 5005.0, 5100.0])
def test_a_knock_out_struck_at_its_barrier_is_worth_its_distance(model, level):
    worth = DISCOUNT * abs(5000 - level)
    for rho in (-1.0, -0.72, 0.4):
        price = jh.price(model.replace(rho=rho), at_barrier(level), NO_CARRY, FEW_STEPS, key=KEY)
        check(price, worth, 0.03 * worth, errors=3.5)


def test_every_greek_of_it_is_that_of_the_distance():
    greeks = jh.greeks(ROUGH, at_barrier(4900.0), NO_CARRY, FEW_STEPS.replace(paths=2**16), key=KEY)
    known = {"price": (100 * DISCOUNT, 1.0), "delta": (DISCOUNT, 0.006), "theta": (3 * DISCOUNT, 0.6)}
    limits = {"gamma": 2e-4, "vega": 6, "vanna": 0.4, "volga": 300, "model.hurst": 3, "model.sigma": 2}
    known |= {name: (0, limit) for name, limit in (limits | {"model.rho": 2}).items()}
    for name, (value, precision) in known.items():
        check(greeks.to_dict()[name], value, precision)


@pytest.mark.parametrize(
    "method",
    [
        jh.QuasiMonteCarlo(paths=2**16, steps=8),
        jh.Multilevel(samples=(2**17, 2**16)),
        FEW_STEPS.replace(conditional=False),
    ],
    ids=["sobol", "multilevel", "sampled"],
)
def test_the_other_methods_agree(method):
    check(jh.price(HESTON, at_barrier(4900.0), NO_CARRY, method, key=KEY), 100 * DISCOUNT, 2.5)


def test_a_near_barrier_and_a_rebate_match_finite_differences():
    """QuantLib 1.44's FdHestonBarrierEngine, extrapolated from grids up to 200 × 400 × 100."""
    up = jh.Barrier(strike=4500.0, barrier=5050.0, expiry=1.0)
    down = jh.Barrier(strike=5200.0, barrier=4900.0, expiry=1.0, knock="down-and-out", rebate=100.0)
    prices = jh.price(HESTON, [up, down], CARRY, jh.QuasiMonteCarlo(paths=2**16, steps=64), key=KEY)
    check(prices[0], 3.42, 0.06)
    check(prices[1], 174.44, 0.6)


def test_a_rebate_next_to_the_barrier_is_paid_at_once():
    contract = jh.Barrier(strike=100.0, barrier=90.0, expiry=1.0, knock="down-and-out", rebate=3.0)
    market, method = jh.Market(spot=90.005, rate=0.05), jh.MonteCarlo(paths=2**16, steps=64)
    check(jh.price(jh.BlackScholes(vol=0.2), contract, market, method, key=KEY), 3.003892, 3e-5)


def test_a_lookback_is_the_integral_of_the_chances_of_touching():
    """A put on the lowest value has that chance as its slope in the strike."""
    market = NO_CARRY.replace(rate=0.0, dividend=0.0)

    def value(strike):
        put = jh.Lookback(strike=strike, expiry=1.0, kind="put")
        return jh.price(ROUGH, put, market, FEW_STEPS, key=KEY).value

    lookback = bs.quick_jit(value)
    for level in (4200.0, 4900.0):
        # A knock-in that is worth nothing pays its rebate on the paths that never touch.
        untouched = jh.Barrier(strike=2e4, barrier=level, expiry=1.0, knock="down-and-in", rebate=1.0)
        chance = 1 - jh.price(ROUGH, untouched, market, FEW_STEPS, key=jax.random.key(1)).value
        assert float(lookback(level + 5) - lookback(level - 5)) / 10 == pytest.approx(
            float(chance), abs=0.005
        )


def exact_jump_diffusion(model, level, paths=2**19):
    """The chance of never falling to ``level`` and the last value, jump by jump, with no steps."""
    generator = np.random.default_rng(0)
    drift = (
        0.03 - model.v0 / 2 - model.jump_intensity * np.expm1(model.jump_log_mean + model.jump_log_std**2 / 2)
    )
    gap, left, alive = np.full(paths, np.log(5000 / level)), np.ones(paths), np.ones(paths)
    while left.any():
        wait = np.minimum(generator.exponential(1 / model.jump_intensity, paths), left)
        after = gap + drift * wait + np.sqrt(model.v0 * wait) * generator.standard_normal(paths)
        product = np.maximum(gap, 0) * np.maximum(after, 0)
        alive, left = alive * -np.expm1(-2 * product / (model.v0 * wait + 1e-300)), left - wait
        gap = after + (left > 0) * generator.normal(model.jump_log_mean, model.jump_log_std, paths)
    return alive, level * np.exp(gap)


def test_jumps_inside_a_step():
    method, level = FEW_STEPS.replace(steps=64), 4900.0
    jumps = {"jump_intensity": 3.0, "jump_log_mean": 0.08, "jump_log_std": 0.008}
    away = jh.Bates(**HESTON.parameters(), **jumps)
    check(jh.price(away, at_barrier(level), NO_CARRY, method, key=KEY), 100 * DISCOUNT, 1.2)
    for mean in (-0.05, 0.03):
        model = away.replace(sigma=0.0, theta=0.02, jump_log_mean=mean, jump_log_std=0.06)
        alive, spot = exact_jump_diffusion(model, level)
        exact = bs.mean(np.exp(-0.045) * alive * np.maximum(spot - level, 0))
        price = jh.price(model, at_barrier(level), CARRY, method, key=KEY)
        bs.Mean(price.value, price.error).check(exact, 1.5)


@pytest.mark.parametrize("scheme", [jh.schemes.QE(), jh.schemes.Euler()], ids=["qe", "euler"])
def test_a_scheme_that_cannot_watch_its_steps_says_so(scheme):
    method = FEW_STEPS.replace(scheme=scheme)
    if isinstance(scheme, jh.schemes.QE):
        with pytest.warns(jh.AccuracyWarning, match="cannot watch a barrier"):
            assert jh.price(HESTON, at_barrier(4900.0), NO_CARRY, method, key=KEY).status == jh.Status.BIASED
    # Euler's steps are Brownian, and so are any scheme's with no correlation.
    model = HESTON.replace(rho=0.0) if isinstance(scheme, jh.schemes.QE) else HESTON
    check(jh.price(model, at_barrier(4900.0), NO_CARRY, method, key=KEY), 100 * DISCOUNT, 1.0)


NOTE = jh.Autocall(
    fixings=[0.25, 0.5, 0.75, 1.0],
    strike=100.0,
    autocall_barrier=104.0,
    coupon=0.02,
    coupon_barrier=95.0,
    knock_in_barrier=85.0,
    continuous_knock_in=True,
    notional=100.0,
)
BS_MARKET = jh.Market(spot=bs.SPOT, rate=bs.RATE, dividend=bs.DIVIDEND)


def note_price(note, conditional=True, spot=bs.SPOT):
    method = jh.MonteCarlo(paths=2**16, steps=8, conditional=conditional)
    price = jh.price(jh.BlackScholes(vol=bs.VOL), note, BS_MARKET.replace(spot=spot), method, key=KEY)
    return bs.Mean(price.value, price.error)


def test_a_continuous_knock_in_matches_a_direct_simulation():
    spot = bs.spots(NOTE.fixings)
    gaps = np.maximum(np.log(np.vstack([np.full(spot.shape[1], bs.SPOT), spot]) / 85), 0)
    untouched = (-np.expm1(-2 * gaps[:-1] * gaps[1:] / (bs.VOL**2 / 4))).prod(0)
    loss = 100 * np.exp(-bs.RATE) * (spot < 104).all(0) * (1 - untouched) * np.maximum(1 - spot[-1] / 100, 0)
    protected = note_price(NOTE.replace(knock_in_barrier=None, continuous_knock_in=False))
    loss = bs.mean(loss)
    for conditional in (True, False):
        expected = bs.Mean(protected.value - loss.value, np.hypot(protected.error, loss.error))
        note_price(NOTE, conditional).check(expected, 0.07)


def test_a_note_that_is_never_called_is_a_bond_less_a_knock_in_put():
    note = NOTE.replace(autocall_barrier=1e6, coupon=0.0)
    put = jh.Barrier(strike=100.0, barrier=85.0, expiry=1.0, knock="down-and-in", kind="put")
    exact = bs.differences(lambda *point: -quantlib.barrier(put, 100.0, *point), 87.0)
    method = jh.MonteCarlo(paths=2**15, steps=4)
    greeks = jh.greeks(jh.BlackScholes(vol=bs.VOL), note, BS_MARKET.replace(spot=87.0), method, key=KEY)
    check(greeks.price, 100 * np.exp(-bs.RATE) - quantlib.barrier(put, 100.0, 87.0, bs.VOL), 0.04)
    for name, index, precision in (
        ("delta", 0, 0.003),
        ("vega", 1, 0.2),
        ("gamma", 2, 3e-4),
        ("volga", 5, 5),
    ):
        check(getattr(greeks, name), exact[index], precision, errors=3.5)


def test_a_continuous_knock_in_under_heston_is_the_barrier_put():
    note = jh.Autocall(
        fixings=[0.5, 1.0],
        strike=5200.0,
        autocall_barrier=1e7,
        coupon=0.0,
        knock_in_barrier=4900.0,
        continuous_knock_in=True,
        notional=5200.0,
    )
    put = jh.Barrier(strike=5200.0, barrier=4900.0, expiry=1.0, knock="down-and-in", kind="put")
    prices = jh.price(HESTON, [note, put], CARRY, FEW_STEPS.replace(paths=2**12), key=KEY)
    assert float(prices[0].value + prices[1].value) == pytest.approx(5200 * np.exp(-0.045), rel=1e-9)


def test_a_live_note_knows_what_was_touched():
    live = NOTE.replace(fixings=[-0.25, 0.25, 0.5, 1.0], past_fixings=[97.0])
    knocked = note_price(live.replace(crossed=True))
    assert note_price(live).value > knocked.value + 0.06
    # A recorded fixing below the barrier is a touch. This one also misses its coupon.
    below = live.replace(past_fixings=[80.0])
    note_price(below).check(note_price(below.replace(crossed=True)), 0.06)
    note_price(live, spot=84.0).check(note_price(live.replace(crossed=True), spot=84.0), 0.08)
    # Once the last fixing is past, today's spot no longer counts.
    ended = NOTE.replace(fixings=[-0.1], past_fixings=[90.0], payment=[0.1], coupon=0.0)
    for record, repaid in ((90.0, 100.0), (80.0, 80.0)):
        price = note_price(ended.replace(past_fixings=[record]), spot=70.0)
        assert float(price.value) == pytest.approx(repaid * np.exp(-0.1 * bs.RATE))


def test_a_continuous_knock_in_needs_a_level_and_no_dates():
    with pytest.raises(ValueError, match="continuous_knock_in and crossed need a level"):
        NOTE.replace(knock_in_barrier=None)
    with pytest.raises(ValueError, match="needs knock_in_monitoring left out"):
        NOTE.replace(knock_in_monitoring=[0.5])


def test_the_slope_in_sigma_is_right_where_the_steps_have_no_skew_yet():
    def slope(sigma):
        def price(sigma):
            method = FEW_STEPS.replace(paths=2**16)
            return jh.price(HESTON.replace(sigma=sigma), at_barrier(4950.0), NO_CARRY, method, key=KEY).value

        return jax.jvp(price, (sigma,), (1.0,))[1]

    # Its error is about 0.7, and the first step's part of it 34.
    np.testing.assert_allclose(bs.quick_jit(jax.vmap(slope))(np.array([0, 1e-5, 1e-3])), 0, atol=2.5)


def test_frequent_jumps_get_more_steps_by_default():
    def steps(intensity):
        model = jh.Bates(**HESTON.parameters(), jump_intensity=intensity, jump_log_mean=0, jump_log_std=0.02)
        return jh.MonteCarlo()._plan(Problem(model, (at_barrier(4900.0),), CARRY))[0].grid.steps

    assert (steps(1), steps(60)) == (96, 240)
