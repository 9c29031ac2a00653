"""Double barriers and touches on Black-Scholes paths."""

import jax
import numpy as np
import pytest

import jheston as jh
from tests.contracts import black_scholes as bs, quantlib

STRIKES = np.array([85.0, 100.0, 125.0])
CORRIDOR = {"lower": 80.0, "upper": 135.0, "expiry": 1.0}
OPTION = jh.DoubleBarrier(strike=STRIKES, **CORRIDOR)
BOND = np.exp(-bs.RATE)


def padded(contract):
    """The form that the engine prices, in which most of these tests share their compiled code."""
    return contract._padded(lambda count: count)


def price(contract, *arguments, **options):
    return bs.price(padded(contract), *arguments, **options)


def closed_form(contract, spot=bs.SPOT, vol=bs.VOL):
    options = [quantlib.double_barrier(contract, strike, spot, vol) for strike in np.ravel(contract.strike)]
    terms = {"paid": "at-hit"} if contract.knock == "out" else {"kind": "no-touch"}
    cash = jh.Touch(lower=contract.lower, upper=contract.upper, expiry=1.0, **terms)
    return np.squeeze(options) + (contract.rebate or 0) * quantlib.touch(cash, spot, vol)


def vanillas(kind, spot=bs.SPOT):
    return np.array([quantlib.vanilla(kind, strike, spot, bs.VOL) for strike in STRIKES])


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize("knock", ["out", "in"])
def test_every_double_barrier_matches_the_closed_form(knock, kind):
    for rebate in (None, 3.0):
        contract = OPTION.replace(knock=knock, kind=kind, rebate=rebate)
        price(contract).check(closed_form(contract), 0.09, slack=0.003)
        price(contract, smooth=False).check(closed_form(contract), 0.11, slack=0.003)


@pytest.mark.parametrize("levels", [{"lower": 80.0}, {"upper": 120.0}, {"lower": 80.0, "upper": 135.0}])
@pytest.mark.parametrize("terms", [{}, {"kind": "no-touch"}, {"paid": "at-hit"}])
def test_every_touch_matches_the_closed_form(levels, terms):
    contract = jh.Touch(expiry=1.0, notional=10.0, **levels, **terms)
    price(contract, paths=2**18).check(quantlib.touch(contract, bs.SPOT, bs.VOL), 0.009, slack=0.003)


def test_padding_changes_no_value():
    for contract in (
        OPTION.replace(knock="in", kind="put", rebate=3.0, payment=1.5),
        jh.Touch(expiry=1.0, lower=80.0, paid="at-hit", monitoring=[0.3, 0.6, 1.0]),
    ):
        draws = bs.draws_for(padded(contract), 64)
        paths = bs.quick_jit(bs.build)(padded(contract), draws)
        values = bs.quick_jit(lambda paths, *both: [each.payoff(paths, True) for each in both])
        np.testing.assert_allclose(*values(paths, contract, padded(contract)), atol=1e-12)


def test_greeks_match_the_closed_form_even_next_to_either_barrier():
    contract = OPTION.replace(strike=100.0)
    for spot in (100.0, 80.1, 134.9):
        exact = bs.differences(lambda *point: closed_form(contract, *point), spot)
        bs.greeks(contract, spot).check(exact, [0.001, 0.1, 2e-4, 0.06, 0.01, 5])


def test_the_last_day_has_the_greeks_of_the_payoff():
    last = OPTION.replace(strike=100.0, expiry=0.0)
    for spot, delta in ((90.0, 0), (100.0, 0), (110.0, 1), (135.0, 0)):
        np.testing.assert_allclose(bs.greeks(last, spot).value, [delta, 0, 0, 0, 0, 0], atol=1e-12)


def test_a_single_step_that_can_touch_both_levels_is_exact():
    contract = padded(jh.Touch(expiry=1.0, lower=88.0, upper=118.0, kind="no-touch"))
    for spot in (88.01, 100.0):
        exact = quantlib.touch(jh.Touch(expiry=1.0, lower=88.0, upper=118.0, kind="no-touch"), spot, bs.VOL)
        means = bs._batch_means(contract, bs.draws_for(contract, 2**16, steps=1), True, spot, bs.VOL, 0.5)
        bs.Mean.of(means).check(exact, 0.005 * exact)


def test_dates_match_a_direct_simulation():
    dates = {"monitoring": [-0.1, 0.0, 0.3, 0.6], "crossed": False}
    out = OPTION.replace(lower=85.0, upper=115.0, kind="put", rebate=2.0, payment=1.5, **dates)
    spot, discount = bs.spots([0.3, 0.6, 1.0]), np.exp(-bs.RATE * np.array([0.3, 0.6, 1.5]))
    alive = np.cumprod((spot[:2] > 85) & (spot[:2] < 115), axis=0)
    at_hit = discount[0] * (1 - alive[0]) + discount[1] * (alive[0] - alive[1])
    option = discount[2] * np.maximum(STRIKES[:, None] - spot[2], 0)
    for smooth in (True, False):
        price(out, smooth).check(bs.mean(alive[1] * option + 2 * at_hit), 0.09)
    knocked_in = (1 - alive[1]) * option + 2 * discount[2] * alive[1]
    price(out.replace(knock="in")).check(bs.mean(knocked_in), 0.09)

    touch = jh.Touch(expiry=1.0, lower=85.0, upper=115.0, paid="at-hit", **dates)
    price(touch).check(bs.mean(at_hit), 0.002)
    below = touch.replace(upper=None, paid="at-expiry", payment=1.5)
    price(below).check(bs.mean(discount[2] * (spot[:2] <= 85).any(0)), 0.002)

    # Today is a monitoring date, so a spot on a barrier pays now. A past date does not see it.
    for level in (85.0, 115.0):
        np.testing.assert_allclose(price(out, spot=level).value, 2.0)
        assert price(touch.replace(monitoring=[-0.2, -0.1, 0.3, 0.6]), spot=level).value < 0.9


def test_greeks_on_dates_match_bumped_prices():
    contract = padded(OPTION.replace(strike=95.0, upper=125.0, rebate=2.0, monitoring=[0.25, 0.5, 0.75, 1.0]))
    bs.greeks(contract).check(bs.bumped(contract), [1e-3, 0.1, 1e-4, 0.02, 0.02, 2.5])


@pytest.mark.parametrize("spot", [70.0, 80.0, 135.0, 150.0])
def test_a_spot_at_or_beyond_a_continuous_barrier(spot):
    np.testing.assert_allclose(price(OPTION.replace(rebate=3.0), spot=spot).value, 3.0)
    price(OPTION.replace(rebate=3.0, knock="in"), spot=spot).check(vanillas("call", spot), 0.13)
    for terms, worth in (({}, BOND), ({"paid": "at-hit"}, 1), ({"kind": "no-touch"}, 0)):
        np.testing.assert_allclose(price(jh.Touch(**CORRIDOR, **terms), spot=spot, paths=2**18).value, worth)


def test_a_level_that_was_crossed_earlier():
    crossed = OPTION.replace(rebate=3.0, crossed=True)
    assert not price(crossed).value.any()
    price(crossed.replace(knock="in")).check(vanillas("call"), 0.07)
    for terms, worth in (({}, BOND), ({"paid": "at-hit"}, 0), ({"kind": "no-touch"}, 0)):
        np.testing.assert_allclose(price(jh.Touch(crossed=True, **CORRIDOR, **terms)).value, worth)


def test_no_volatility_leaves_the_known_payoff():
    expected = BOND * np.maximum(bs.SPOT * np.exp(bs.RATE - bs.DIVIDEND) - STRIKES, 0)
    np.testing.assert_allclose(price(OPTION, vol=0.0).value, expected, atol=1e-12)
    np.testing.assert_allclose(price(OPTION.replace(upper=102.0), vol=0.0).value, 0, atol=1e-12)


def test_first_rows_that_have_collapsed_to_today_change_nothing():
    contract = OPTION.replace(rebate=3.0)
    form, rows = padded(contract), np.maximum(np.arange(-2, 9), 0)

    @bs.quick_jit
    def means(draws, uniform, spot):
        paths = bs.build(form, draws, spot)
        fine = paths.fine.take(rows)._replace(uniform=uniform)
        value = form.payoff(paths._replace(fine=fine, nodes=paths.nodes + 2), True)
        return value.reshape(3, bs.BATCHES, -1).mean(-1)

    noise = bs.draws_for(form, 2**16, steps=7), np.random.default_rng(0).random((len(rows), 2**16))
    for spot in (100.0, 133.0):
        bs.Mean.of(means(*noise, spot)).check(closed_form(contract, spot), 0.05, slack=0.005)
    np.testing.assert_allclose(means(*noise, 135.0), 3.0)


def test_second_derivatives_in_the_levels_are_refused():
    contract = jh.Touch(monitoring=[0.5, 1.0], **CORRIDOR)
    draws = bs.draws_for(contract, 64)

    def value(upper, draws):
        return bs.batch_means(contract.replace(upper=upper), draws, True, bs.SPOT, bs.VOL).mean()

    with pytest.raises(ValueError, match="second derivatives in this contract's barriers"):
        jax.eval_shape(jax.hessian(value), 135.0, draws)
