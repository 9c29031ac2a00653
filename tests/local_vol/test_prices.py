import jax
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import example, given, settings, strategies as st

import jheston as jh
from tests.local_vol.cases import DISPLACED, MARKET, STEPPED, black, displaced, stepped_variance

KINDS = [(jh.Call, 1, False), (jh.Put, -1, False), (jh.DigitalCall, 1, True), (jh.DigitalPut, -1, True)]
SKEWED = jh.LocalVol(
    times=[0.2, 1.0],
    log_moneyness=[-0.4, -0.1, 0.0, 0.15, 0.4],
    vols=[[0.6, 0.3, 0.2, 0.12, 0.2], [0.4, 0.3, 0.25, 0.18, 0.15]],
)


def strikes_at(time):
    return 100 * np.exp(0.2 * np.sqrt(time) * np.array([-3, -1, 0, 0.4, 3]))


@pytest.mark.parametrize(("kind", "sign", "digital"), KINDS)
def test_a_vol_that_depends_on_time_gives_black_scholes_within_the_error(kind, sign, digital):
    time = np.array([1e-4, 0.02, 0.5, 0.5001, 0.8, 30])[:, None]
    found = jh.price(STEPPED, kind(strike=strikes_at(time), expiry=time), MARKET)
    exact = black(100 * np.exp(0.02 * time), strikes_at(time), stepped_variance(time), sign, digital)
    assert (abs(found.value - np.exp(-0.03 * time) * exact) <= found.error + 1e-12).all()
    assert found.error.max() < 1e-3


@pytest.mark.parametrize(("kind", "sign", "digital"), KINDS)
def test_a_displaced_diffusion_has_its_closed_form(kind, sign, digital):
    time = np.array([0.1, 2.0])[:, None]
    found = jh.price(DISPLACED, kind(strike=strikes_at(time), expiry=time), MARKET)
    np.testing.assert_allclose(found.value, displaced(strikes_at(time), time, sign, digital), atol=2e-5)


def test_greeks_hold_the_smile_fixed_in_moneyness():
    strike = np.array([85.0, 100 * np.exp(0.02), 120.0])
    found = jh.greeks(DISPLACED, jh.Put(strike=strike, expiry=1.0), MARKET)

    def moved(spot=0.0, rate=0.0, time=0.0):
        return displaced(strike, 1 + time, -1, spot=100 + spot, rate=0.03 + rate)

    def shifted(vol, spot=0.0):
        model, market = DISPLACED.shift_vol(vol), MARKET.replace(spot=100 + spot)
        return jh.price(model, jh.Put(strike=strike, expiry=1.0), market).value

    h, s = 1e-4, 1e-2
    expected = {
        "delta": (moved(s) - moved(-s)) / (2 * s),
        "gamma": (moved(s) - 2 * moved() + moved(-s)) / s**2,
        "rho": (moved(rate=h) - moved(rate=-h)) / (2 * h),
        "theta": (moved(time=-h) - moved(time=h)) / (2 * h),
        "vega": (shifted(h) - shifted(-h)) / (2 * h),
        "volga": (shifted(h) - 2 * shifted(0.0) + shifted(-h)) / h**2,
        "vanna": (shifted(h, s) - shifted(h, -s) - shifted(-h, s) + shifted(-h, -s)) / (4 * h * s),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(
            found.to_dict()[name].value, value, rtol=1e-4, atol=1e-3 * (name == "volga")
        )
    np.testing.assert_allclose(found.model["vols"].value.sum((1, 2)), found.vega.value, rtol=1e-9)


def test_theta_on_a_time_of_the_table_is_that_of_the_row_before():
    call, market = jh.Call(strike=100.0, expiry=0.5), jh.Market(spot=100.0)
    found = jh.greeks(STEPPED, call, market, order=1).theta
    exact = (black(100, 100, 0.09 * (0.5 - 1e-5)) - black(100, 100, 0.09 * (0.5 + 1e-5))) / 2e-5
    assert abs(found.value - exact) < found.error < 1e-2


def test_quantlibs_finite_differences_agree():
    today = ql.Settings.instance().evaluationDate = ql.Date(1, 1, 2025)
    days, market = ql.Actual365Fixed(), jh.Market(spot=100.0)
    times, spots = [1e-6, 0.2, 0.2 + 1e-6, 1.0], 100 * np.exp(np.linspace(-2, 2, 1601))
    table = np.asarray(SKEWED.local_vol(market, spots[:, None], np.array(times)))
    surface = ql.FixedLocalVolSurface(today, times, spots.tolist(), ql.Matrix(table.tolist()), days)
    surface.enableExtrapolation()
    flat = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, days))
    # The Black vol only sets the width of QuantLib's grid.
    wide = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), 0.35, days))
    process = ql.GeneralizedBlackScholesProcess(
        ql.makeQuoteHandle(100.0), flat, flat, wide, ql.LocalVolTermStructureHandle(surface)
    )
    for strike in (70.0, 100.0, 125.0):
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(today + 365)
        )
        option.setPricingEngine(
            ql.FdBlackScholesVanillaEngine(process, 400, 1200, 0, ql.FdmSchemeDesc.Douglas(), True)
        )
        ours = jh.price(SKEWED, jh.Put(strike=strike, expiry=1.0), market).value
        assert ours == pytest.approx(option.NPV(), abs=5e-4)


@settings(max_examples=20)
@example([1.0, 1.0, 1.0, 0.25, 1.0, 1.0, 1.0, 1.0, 1.0, 0.5])
@given(st.lists(st.floats(0.08, 1.0), min_size=10, max_size=10))
def test_no_table_allows_an_arbitrage_and_its_errors_are_honest(vols):
    model, market = SKEWED.replace(vols=np.reshape(vols, (2, 5))), jh.Market(spot=1.0)
    calls = jh.Call(strike=np.linspace(0.3, 2.5, 111), expiry=np.array([0.05, 0.2, 0.21, 1.0, 3.0])[:, None])
    found = jh.price(model, calls, market)
    value, slack = np.asarray(found.value), 1e-9
    assert (np.diff(value, axis=0) > -slack).all() and (np.diff(value) < slack).all()
    assert (np.diff(value, 2) > -slack).all()
    finer = jh.price(model, calls, market, jh.ForwardEquation(tolerance=float(found.error.max()) / 2))
    assert (abs(finer.value - value) <= found.error + slack).all()


def test_the_model_gives_its_local_and_implied_vols():
    forward = 100 * np.exp(0.02 * 0.2)
    spots = forward * np.exp([-9, -0.1, 0.15, 9])
    np.testing.assert_allclose(SKEWED.local_vol(MARKET, spots, 0.2), [0.6, 0.3, 0.12, 0.2])
    assert SKEWED.local_vol(MARKET, 100 * np.exp(0.02 * 50), 50.0) == pytest.approx(0.25)
    time = np.array([0.1, 0.75, 5.0])
    found = STEPPED.implied_vol(MARKET, 110.0, time)
    assert (abs(found.value - np.sqrt(stepped_variance(time) / time)) < found.error).all()
    with pytest.warns(jh.AccuracyWarning):
        assert np.isnan(STEPPED.implied_vol(MARKET, 1000.0, 0.01).value)


def test_the_density_is_lognormal():
    points, std = np.array([0.0, 70.0, 100.0, 140.0]), np.sqrt(0.05)
    found = jh.density(STEPPED, jh.Market(spot=100.0), points, 1.0)
    exact = np.exp(-((np.log(points[1:] / 100) / std + std / 2) ** 2) / 2) / (points[1:] * std)
    np.testing.assert_allclose(found.value, [0, *exact / np.sqrt(2 * np.pi)], rtol=1e-5)


def test_expired_late_and_far_options():
    puts = jh.Put(strike=np.array([110.0, 110.0, 1e-9, 1e9]), expiry=np.array([0, 1, 1, 1.0]), payment=2.0)
    exact = [10, black(100 * np.exp(0.02), 110, 0.05, -1), 0, 1e9 - 100 * np.exp(0.02)]
    np.testing.assert_allclose(jh.price(STEPPED, puts, MARKET).value, np.exp(-0.06) * np.array(exact), 1e-6)


def test_prices_go_under_jit_and_grad():
    def value(vols, expiry):
        return jh.price(STEPPED.replace(vols=vols), jh.Call(strike=100.0, expiry=expiry), MARKET).value

    by_vols, by_expiry = jax.jit(jax.grad(value, (0, 1)))(STEPPED.vols, 0.75)
    found = jh.greeks(STEPPED, jh.Call(strike=100.0, expiry=0.75), MARKET, order=1)
    np.testing.assert_allclose(by_vols, found.model["vols"].value, atol=1e-8)
    assert by_expiry == pytest.approx(-found.theta.value) and by_vols[2, 0] == 0


def test_a_spike_between_the_nodes_is_flagged_or_refused():
    spike = jh.LocalVol(times=[1.0], log_moneyness=[-0.2001, -0.2, -0.1999], vols=[[0.2, 0.002, 0.2]])
    put = jh.Put(strike=70.0, expiry=1.0)
    assert jax.jit(lambda: jh.price(spike, put, MARKET).status)() == jh.Status.TOLERANCE_MISSED
    with pytest.raises(ValueError, match="too sharply"):
        jh.price(spike, put, MARKET, jh.MonteCarlo(), key=jax.random.key(0))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [1.0, 0.2]}, "times is 0.2 at index 1"),
        ({"times": [1.0]}, "times has shape"),
        ({"log_moneyness": [0, 1, 2, 2, 3]}, "strictly increasing"),
        ({"vols": np.zeros((2, 5))}, "above 0"),
        ({"vols": [0.2, 0.2]}, "must be"),
    ],
)
def test_bad_tables_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        SKEWED.replace(**change)


def test_what_the_equation_cannot_price_is_refused():
    call = jh.Call(strike=100.0, expiry=1.0)
    with pytest.raises(ValueError, match="not Asian; use MonteCarlo"):
        jh.price(SKEWED, jh.Asian(strike=100.0, fixings=[1.0]), MARKET)
    with pytest.raises(ValueError, match="must be a LocalVol"):
        jh.price(jh.BlackScholes(vol=0.2), call, MARKET, jh.ForwardEquation())
    with pytest.raises(ValueError, match="several assets"):
        jh.price(SKEWED, call, jh.Market(spot=[1.0, 2.0]))
    with pytest.raises(ValueError, match="expiry is 0"):
        SKEWED.implied_vol(MARKET, 100.0, 0.0)
