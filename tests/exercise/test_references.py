"""Early exercise against published values and QuantLib, to 0.2% and three errors."""

import jax
import numpy as np
import pytest
import QuantLib as ql

import jheston as jh
from benchmarks.exercise_peer import american_greeks, american_price, random_case

KEY, SOBOL = jax.random.key(5), jh.QuasiMonteCarlo(bias=False)
IKONEN = jh.Heston(v0=0.0625, kappa=5, theta=0.16, sigma=0.9, rho=0.1)


def check(found, known, accuracy=0.0):
    assert abs(found.value - known) < 2e-3 * known + 3 * found.error + accuracy, (found.value, known)
    assert found.error < 5e-3 * known and 0 <= found.upper_bound.value - found.value < 0.01 * known


def bermudan(strike, life, dates):
    return jh.Bermudan(strike=strike, exercises=np.linspace(0, life, dates + 1)[1:], kind="put")


@pytest.mark.parametrize(
    ("spot", "known"), [(8, 2.0), (9, 1.10763), (10, 0.520038), (11, 0.213681), (12, 0.082046)]
)
def test_ikonen_and_toivanens_americans(spot, known):
    put = jh.American(strike=10, expiry=0.25, kind="put")
    check(jh.price(IKONEN, put, jh.Market(spot=spot, rate=0.1), SOBOL, key=KEY), known)


@pytest.mark.parametrize(
    ("dates", "spot", "known"), [(10, 8, 1.982), (10, 10, 0.51718), (20, 9, 1.105231), (20, 12, 0.081766)]
)
def test_fang_and_oosterlees_bermudans(dates, spot, known):
    check(jh.price(IKONEN, bermudan(10, 0.25, dates), jh.Market(spot=spot, rate=0.1), SOBOL, key=KEY), known)


def test_their_bermudan_with_feller_violated():
    model = jh.Heston(v0=0.0348, kappa=1.15, theta=0.0348, sigma=0.39, rho=-0.64)
    check(jh.price(model, bermudan(100, 0.25, 20), jh.Market(spot=100, rate=0.04), SOBOL, key=KEY), 3.2047434)


@pytest.mark.parametrize(("dates", "known"), [(4, 6.074), (16, 6.258), (256, 6.288)])
def test_bayer_and_breneis_rough_bermudans(dates, known):
    model = jh.RoughHeston(v0=0.02, kappa=0.3, theta=0.02 / 0.3, sigma=0.3, rho=-0.7, hurst=0.1)
    check(
        jh.price(model, bermudan(105, 1, dates), jh.Market(spot=100, rate=0.06), SOBOL, key=KEY), known, 0.01
    )


def test_quantlibs_american_with_its_delta_and_gamma():
    model = jh.Heston(v0=0.04, kappa=2.5, theta=0.04, sigma=0.66, rho=-0.8)
    put, market = jh.American(strike=100, expiry=1, kind="put"), jh.Market(spot=100, rate=0.05)
    found = jh.greeks(model, put, market, jh.QuasiMonteCarlo(), key=KEY)
    check(found.price, 5.66032)
    assert found.price.bias >= found.price.upper_bound.value - found.price.value - 1e-12
    assert abs(found.delta.value + 0.30065) < 0.003 + 3 * found.delta.error < 0.01
    assert abs(found.gamma.value - 0.02202) < 3 * found.gamma.error < 0.003
    assert set(found.refused) == {"vanna", "volga"}


@pytest.mark.parametrize("case", [0, 3])
def test_first_order_greeks_with_feller_violated(case):
    option, model, market = random_case(case)
    found = jh.greeks(model, option, market, SOBOL, key=KEY, order=1).to_dict()
    check(found.pop("price"), american_price(option, model, market))
    known = american_greeks(option, model, market, 2)
    for name, each in found.items():
        assert abs(each.value - known[name]) < 0.02 * abs(known[name]) + 3 * each.error, name


def test_rho_at_a_low_rate_where_exercise_gains_little():
    model = jh.Heston(v0=0.03, kappa=0.8, theta=0.05, sigma=1.0, rho=-0.5)
    put, market = jh.American(strike=90, expiry=0.5, kind="put"), jh.Market(spot=100, rate=0.01)
    up, down = (american_price(put, model, market.replace(rate=rate)) for rate in (0.011, 0.009))
    rho = jh.greeks(model, put, market, SOBOL, key=KEY, order=1).rho
    assert rho.value == pytest.approx((up - down) / 0.002, rel=0.025)


@pytest.mark.parametrize("kind", ["call", "put"])
def test_cash_dividends_against_quantlibs_escrowed_model(kind):
    days, today = np.array([40, 131, 222, 313]), ql.Date(2, 1, 2025)
    ql.Settings.instance().evaluationDate = today
    rate, nothing = (
        ql.YieldTermStructureHandle(ql.FlatForward(today, each, ql.Actual365Fixed())) for each in (0.05, 0.0)
    )
    vol = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
    )
    process = ql.BlackScholesMertonProcess(ql.makeQuoteHandle(100.0), nothing, rate, vol)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, 97.0)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + 365))
    cash = ql.DividendVector([today + int(day) for day in days], [2.0] * 4)
    escrowed = ql.FdmSchemeDesc.Douglas(), False, 0.0, ql.FdBlackScholesVanillaEngine.Escrowed
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, cash, 2920, 400, 0, *escrowed))

    market = jh.Market(spot=100, rate=0.05, dividends=jh.Dividends(times=days / 365, amounts=[2.0] * 4))
    american, model = jh.American(strike=97, expiry=1, kind=kind), jh.BlackScholes(vol=0.2)
    found = jh.price(model, american, market, SOBOL, key=KEY)
    check(found, option.NPV())
    european = (jh.Call if kind == "call" else jh.Put)(strike=97, expiry=1)
    assert found.value > 1.01 * jh.price(model, european, market).value
    if kind == "call":
        np.testing.assert_allclose(found.boundary.times[-2:], [313 / 365, 1], rtol=1e-4)
