import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy.special import ndtr

import jheston as jh
from jheston.methods.implied_vol import VolStatus
from jheston.numerics import black
from jheston.numerics.implied import total_std, total_std_numpy

MARKET = jh.Market(spot=100.0, rate=0.03, dividend=0.01)


def exact_price(log_strike, std):
    with mpmath.workdps(60):
        k, s, side = mpmath.mpf(log_strike), mpmath.mpf(std), 1 if log_strike >= 0 else -1
        return float(
            side
            * (mpmath.ncdf(side * (s / 2 - k / s)) - mpmath.exp(k) * mpmath.ncdf(-side * (s / 2 + k / s)))
        )


def black_scholes(sign, strike, expiry, vol, spot=100.0, rate=0.03, cdf=ndtr, xp=np):
    forward, std = spot * xp.exp((rate - 0.01) * expiry), vol * xp.sqrt(expiry)
    d1 = xp.log(forward / strike) / std + std / 2
    return xp.exp(-rate * expiry) * sign * (forward * cdf(sign * d1) - strike * cdf(sign * (d1 - std)))


def test_near_machine_precision_out_to_thirty_deviations():
    random = np.random.default_rng(0)
    std = 10 ** random.uniform(-7, 0.9, 600)
    log_strike = std * np.r_[random.uniform(-30, 30, 300), 10 ** random.uniform(-8, 0.5, 299), 0]
    price = np.array([exact_price(*pair) for pair in zip(log_strike, std, strict=True)])

    conditioning = 1 + price / (std * black.vega(log_strike, std, np))
    for solve in (total_std_numpy, jax.jit(total_std)):
        assert np.max(np.abs(solve(price, log_strike) / std - 1) / conditioning) < 1e-14


@given(st.floats(-8, 8), st.floats(1e-4, 5))
def test_round_trip(deviations, std):
    price = exact_price(deviations * std, std)
    assert total_std_numpy(price, deviations * std) == pytest.approx(std, rel=1e-12)


@pytest.mark.parametrize(("kind", "sign"), [(jh.Call, 1), (jh.Put, -1)])
def test_recovers_vols_on_a_grid(kind, sign):
    strike, expiry = np.array([70.0, 100.0, 140.0]), np.array([[0.5], [10.0]])
    vol = jh.implied_vol(black_scholes(sign, strike, expiry, 0.3), kind(strike=strike, expiry=expiry), MARKET)
    np.testing.assert_allclose(vol, np.full((2, 3), 0.3), rtol=1e-13)


def test_derivatives_undo_those_of_the_price():
    def round_trip(x):
        vol, strike, expiry, spot, rate = x
        price = black_scholes(1, strike, expiry, vol, spot, rate, jax.scipy.special.ndtr, jnp)
        market = jh.Market(spot=spot, rate=rate, dividend=0.01)
        return jh.implied_vol(price, jh.Call(strike=strike, expiry=expiry), market)

    cases = np.array(
        [
            [0.2, 120, 1, 100, 0.03],
            [0.2, 80, 1, 100, 0.03],
            [1.5, 110, 9, 100, 0],
            [2, 90, 9, 100, 0.01],
            [0.2, 100, 1, 100, 0.01],
        ]
    )
    slopes, curvatures = jax.jit(jax.vmap(lambda x: jax.jvp(jax.grad(round_trip), (x,), (x,))))(cases)
    np.testing.assert_allclose(slopes, np.tile([1, 0, 0, 0, 0], (5, 1)), atol=1e-11)
    np.testing.assert_allclose(curvatures, 0, atol=1e-8)


def test_a_bad_entry_says_why_and_spoils_no_other():
    prices = np.array([25.0, 10.0, 101.0, 25.0, np.nan, 0.0])
    calls = jh.Call(strike=[80, 80, 80, 80, 80, 200], expiry=[1, 1, 1, 0, 1, 1])

    def total(prices, market):
        vol, status = jh.implied_vol(prices, calls, market, return_status=True)
        return jnp.nansum(vol), (vol, status)

    (by_price, by_market), (vol, status) = jax.jit(jax.grad(total, (0, 1), has_aux=True))(prices, MARKET)
    assert [VolStatus(code).name for code in status.tolist()] == [
        "OK",
        "BELOW_INTRINSIC",
        "ABOVE_UPPER_BOUND",
        "EXPIRED",
        "INVALID_INPUT",
        "OK",
    ]
    assert black_scholes(1, 80, 1, float(vol[0])) == pytest.approx(25, rel=1e-14)
    assert np.isnan(vol[1:5]).all() and vol[5] == 0
    assert by_price[0] > 0 and not by_price[1:].any()
    assert np.isfinite(jax.tree.leaves(by_market)).all()


def test_refusals():
    with pytest.raises(ValueError, match="a Call or a Put"):
        jh.implied_vol(0.5, jh.DigitalCall(strike=100, expiry=1), MARKET)
    with pytest.raises(ValueError, match=r"\.value"):
        jh.implied_vol(jh.Estimate(value=8.0, error=0.0), jh.Call(strike=100, expiry=1), MARKET)
    with pytest.raises(ValueError, match="broadcast"):
        jh.implied_vol([1, 2, 3], jh.Call(strike=[90, 100], expiry=1), MARKET)


def black_on(forward, strike, std, sign):
    above = np.log(forward / strike) / std + std / 2
    return sign * (forward * ndtr(sign * above) - strike * ndtr(sign * (above - std)))


def test_a_forward_start_gives_the_vol_between_its_dates():
    rate, dividend = jh.Curve(times=[0.5, 1.5], rates=[0.02, 0.05]), jh.Curve(times=[1.0], rates=[0.01])
    market, moneyness = jh.Market(spot=100.0, rate=rate, dividend=dividend), np.array([0.8, 1.0, 1.3])
    vols, growth = np.array([0.3, 0.2, 0.15]), np.exp(0.075 - 0.01 - 0.01)
    # From 1.5 on, the forward rate stays at 6.5%.
    discount, terms = np.exp(-0.075 - 0.065 / 2), {"expiry": 1.5, "moneyness": moneyness, "payment": 2.0}
    prices = discount * 100 * np.exp(0.005) * black_on(growth, moneyness, vols, -1)
    found = jax.jit(jh.implied_vol)(prices, jh.ForwardStart(start=0.5, kind="put", **terms), market)
    np.testing.assert_allclose(found, vols, rtol=1e-11)

    prices = discount * black_on(100 * np.exp(0.06), 95 * moneyness, vols * np.sqrt(1.5), 1)
    started = jh.ForwardStart(start=-0.5, past_fixings=[95.0], **terms)
    np.testing.assert_allclose(jh.implied_vol(prices, started, market), vols, rtol=1e-11)
    paid_late = jh.Call(strike=95 * moneyness, expiry=1.5, payment=2.0)
    np.testing.assert_allclose(jh.implied_vol(prices, paid_late, market), vols, rtol=1e-11)


SPOTS, RATES, SIGNS = np.array([90.0, 100.0, 120.0]), np.array([0.01, 0.02, 0.05]), np.array([1, -1, -1])
EXPIRIES, VOLS = np.array([0.5, 1.0, 2.0]), np.array([0.15, 0.25, 0.4])


def prices_of_rows(spots=SPOTS, vols=VOLS):
    forwards = spots * np.exp((RATES - 0.01) * EXPIRIES)
    return np.exp(-RATES * EXPIRIES) * black_on(forwards, 100.0, vols * np.sqrt(EXPIRIES), SIGNS)


@pytest.mark.parametrize(
    "kind",
    [
        ["call", "PUT", " Put "],
        np.array(["c", "P", "p"]),
        [True, False, False],
        SIGNS,
        jnp.array([1.0, -1.0, -1.0], jnp.float32),
        ["C", -1, False],
        pd.Series(["Call", "Put", "Put"], index=[7, 3, 5]),
        pd.Series(["C", "P", "P"], dtype="category"),
        pd.Series([True, False, False], dtype="boolean"),
    ],
)
def test_each_row_has_its_own_market_and_kind(kind):
    market = jh.Market(spot=pd.Series(SPOTS), rate=RATES, dividend=0.01)
    found = jh.implied_vol(prices_of_rows(), jh.Put(strike=100.0, expiry=EXPIRIES), market, kind=kind)
    np.testing.assert_allclose(found, VOLS, rtol=1e-11)


def test_rows_work_under_jit_and_grad():
    def vols(spots, signs):
        market, calls = jh.Market(spot=spots, rate=RATES, dividend=0.01), jh.Call(strike=100, expiry=EXPIRIES)
        found, status = jh.implied_vol(prices_of_rows(), calls, market, kind=signs, return_status=True)
        return jnp.nansum(found), status

    slopes, status = jax.jit(jax.grad(vols, has_aux=True))(SPOTS, np.array([1, -1, 0]))
    delta = (prices_of_rows(SPOTS + 1e-4) - prices_of_rows(SPOTS - 1e-4)) / 2e-4
    vega = (prices_of_rows(vols=VOLS + 1e-6) - prices_of_rows(vols=VOLS - 1e-6)) / 2e-6
    np.testing.assert_allclose(slopes, -delta / vega * [1, 1, 0], rtol=1e-7)
    assert status.tolist() == [VolStatus.OK, VolStatus.OK, VolStatus.INVALID_INPUT]


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (["call", "straddle"], "kind is straddle at index 1"),
        ([1, 0], "kind is 0 at index 1"),
        (pd.Series(["C", None]), "at index 1"),
        (["C", "P", "P"], r"kind has shape \(3,\)"),
    ],
)
def test_a_bad_kind_is_named(kind, message):
    with pytest.raises(ValueError, match=message):
        jh.implied_vol(8.0, jh.Call(strike=[95, 100], expiry=1), MARKET, kind=kind)
