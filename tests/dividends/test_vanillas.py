"""The market, and the methods that need no simulation, against QuantLib's escrowed model."""

import jax
import numpy as np
import pytest
import QuantLib as ql

import jheston as jh
from tests.dividends.escrowed import AMOUNTS, EX_DATES, MODEL, RATE, SPOT, VOL, YIELD, escrow, market, near

TODAY = ql.Date(2, 1, 2025)
DAYS, CASH = np.array([30, 200, 365]), np.array([7.0, 5.0, 9.0])
HESTON = jh.Heston(v0=0.09, kappa=0.8, theta=0.06, sigma=1.1, rho=-0.8)


def quantlib_put(strike, spot=SPOT, vol=VOL, shift=0.0):
    ql.Settings.instance().evaluationDate = TODAY
    count = ql.Actual365Fixed()
    discounts = np.exp(-np.array([0, (0.03 + shift) * 100 / 365, (0.09 + shift) * 2]))
    rate = ql.DiscountCurve([TODAY, TODAY + 100, TODAY + 730], discounts.tolist(), count)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, YIELD, count)),
        ql.YieldTermStructureHandle(rate),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, count)),
    )
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(TODAY + 365))
    dividends = ql.DividendVector([TODAY + int(day) for day in DAYS], CASH.tolist())
    option.setPricingEngine(ql.AnalyticDividendEuropeanEngine(process, dividends))
    return option


def test_prices_greeks_and_vols_are_quantlibs():
    curve = jh.Curve(times=[100 / 365, 2], rates=[0.03, 0.09])
    paying = market().replace(rate=curve, dividends=jh.Dividends(times=DAYS / 365, amounts=CASH))
    puts = jh.Put(strike=[55.0, 85.0, 140.0], expiry=1.0)
    found = jh.greeks(MODEL, puts, paying)
    for place, strike in enumerate(puts.strike):
        option, (up, down) = quantlib_put(strike), (quantlib_put(strike, shift=h) for h in (1e-5, -1e-5))
        wanted = {"price": option.NPV(), "delta": option.delta(), "gamma": option.gamma()}
        wanted |= {"vega": option.vega(), "rho": (up.NPV() - down.NPV()) / 2e-5}
        assert {name: getattr(found, name).value[place] for name in wanted} == pytest.approx(wanted, rel=1e-7)
    assert jh.implied_vol(found.price.value, puts, paying) == near([VOL] * 3, abs=1e-9)


def test_the_manuals_comparison_with_a_spot_that_drops():
    ql.Settings.instance().evaluationDate = TODAY
    count, days = ql.Actual365Fixed(), 45 + 91 * np.arange(12)
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(100.0)),
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.05, count)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.25, count)),
    )
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(TODAY + 365))
    dividends = ql.DividendVector([TODAY + int(day) for day in days[:4]], [1.0] * 4)
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, dividends, 400, 400))
    call, listed = (
        jh.Call(strike=100, expiry=1),
        [jh.Dividends(times=days[:n] / 365, amounts=np.ones(n)) for n in (4, 12)],
    )
    markets = [jh.Market(spot=100, rate=0.05, dividends=each) for each in listed]
    prices = [option.NPV(), *(jh.price(jh.BlackScholes(vol=0.25), call, each).value for each in markets)]
    assert np.array(prices) == near([10.20, 10.01, 9.29], abs=5e-3)
    assert jh.implied_vol(np.array(prices), call, markets[0]) == near([0.255, 0.25, 0.231], abs=5e-4)


def test_the_forward_drops_on_each_ex_date_and_rounding_does_not_move_one():
    eve, on, rounded = market().forward([0.6 - 1e-9, 0.6, np.nextafter(0.6, 0)])
    assert (eve - on, rounded - on) == near((5.0, 0.0), abs=1e-7)
    times = np.array([0.0, 0.25, 0.9, 3.0])
    wanted = (SPOT - escrow(0)) * np.exp((RATE - YIELD) * times) + escrow(times)
    assert market().forward(times) == near(wanted, rel=1e-14)


def test_later_dividends_lower_the_strike_and_one_below_them_is_a_forward():
    strikes, plain = (
        np.array([12.0, 60.0, 110.0]),
        jh.Market(spot=SPOT - escrow(0), rate=RATE, dividend=YIELD),
    )
    found = jh.price(HESTON, jh.Call(strike=strikes, expiry=0.8), market()).value
    wanted = jh.price(HESTON, jh.Call(strike=abs(strikes - escrow(0.8)), expiry=0.8), plain).value
    assert found[1:] == near(wanted[1:], abs=1e-8)
    assert found[0] == near(np.exp(-0.8 * RATE) * (market().forward(0.8) - 12), rel=1e-13)


def test_theta_brings_the_ex_dates_nearer_too():
    def puts(elapsed):
        return jh.Put(strike=[12.0, 85.0, 140.0], expiry=1 - elapsed)

    later, earlier = (jh.price(MODEL, puts(h), market(elapsed=h)).value for h in (1e-4, -1e-4))
    theta = jh.greeks(MODEL, puts(0), market()).theta.value
    assert theta == near((later - earlier) / 2e-4, abs=1e-5)


def test_a_flat_local_vol_is_black_scholes():
    flat = jh.LocalVol(times=[1.0], log_moneyness=[-1.0, 1.0], vols=[[VOL, VOL]])
    puts = jh.Put(strike=[12.0, 85.0, 140.0], expiry=1.0)
    wanted = jh.price(MODEL, puts, market()).value
    assert jh.price(flat, puts, market()).value == near(wanted, abs=1e-3)
    vols = jh.implied_vol(wanted, puts, market())[1:]
    assert flat.implied_vol(market(), puts.strike[1:], 1.0).value == near(vols, abs=5e-5)


def test_the_density_is_a_shifted_lognormal():
    points = np.array([10.0, 60.0, 100.0])
    own, forward = np.maximum(points - escrow(1), 1e-9), market().forward(1.0) - escrow(1)
    wanted = np.exp(-((np.log(own / forward) / VOL + VOL / 2) ** 2) / 2) / (own * VOL * np.sqrt(2 * np.pi))
    assert jh.density(MODEL, market(), points, 1.0).value == near(wanted, abs=1e-9)


def test_a_traced_market_that_its_dividends_exhaust_is_invalid():
    forward = jax.grad(lambda amounts: market().replace(dividends=paid(amounts)).forward(1.0))
    assert forward(AMOUNTS) == near(-np.exp((RATE - YIELD) * (1 - EX_DATES)) * (EX_DATES <= 1))
    status = jax.jit(
        lambda spot: jh.implied_vol(1.0, jh.Put(strike=20, expiry=1), market(spot), return_status=True)[1]
    )
    assert status(30.0) == jh.VolStatus.INVALID_INPUT


def paid(amounts):
    return jh.Dividends(times=EX_DATES, amounts=amounts)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: market(spot=30.0), "spot is 30.; it must be above today's value of all the dividends"),
        (lambda: jh.Market(spot=1, dividends=0.02), "A yield goes in dividend"),
        (lambda: jh.Market(spot=100, dividend=paid(AMOUNTS)), "go in dividends"),
        (lambda: jh.Market(spot=100, dividends=paid(np.ones((4, 2)))), "one for each asset"),
        (lambda: jh.Dividends(times=[0, 1], amounts=[1, 1]), "times is 0.0 at index 0"),
        (lambda: jh.Dividends(times=[2, 1], amounts=[1, 1]), "strictly increasing"),
        (lambda: jh.Dividends(times=[1], amounts=[-1]), "at least 0"),
        (lambda: jh.Dividends(times=[1, 2], amounts=[1]), "lists of one length"),
    ],
)
def test_bad_dividends_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_an_empty_list_is_no_dividends():
    assert jh.Market(spot=1, dividends=jh.Dividends(times=[], amounts=[])) == jh.Market(spot=1)
