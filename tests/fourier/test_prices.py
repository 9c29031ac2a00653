import warnings

import jax
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given, strategies as st
from scipy.integrate import quad
from scipy.stats import norm, poisson

import jheston as jh
from benchmarks import peers
from jheston.methods.fourier import density
from jheston.methods.fourier.surface import Surface, otm_prices
from tests.reference import COMPUTED, PUBLISHED

UNIT = jh.Market(spot=1.0)
HESTON = jh.Heston(v0=0.04, kappa=1.5, theta=0.06, sigma=0.8, rho=-0.7)
CORNERS = [
    {},
    {"sigma": 0},
    {"kappa": 0},
    {"sigma": 0, "kappa": 0},
    {"rho": -1},
    {"rho": 1},
    {"v0": 0},
    {"sigma": 5},
    {"v0": 0, "rho": -1},
]
SIZE = 40  # one shape for most tests, to compile once


def otm(model, time, log_strike, tolerance=None):
    """Out-of-the-money prices and errors, with a forward of 1."""
    count = np.size(log_strike)
    strike, time = (
        np.resize(np.exp(log_strike), SIZE),
        np.resize(np.broadcast_to(time, count).astype(float), SIZE),
    )
    both = [kind(strike=strike, expiry=time) for kind in (jh.Put, jh.Call)]
    put, call = jh.price(model, both, UNIT, jh.Fourier(tolerance=tolerance))
    return np.where(strike < 1, put.value, call.value)[:count], np.where(strike < 1, put.error, call.error)[
        :count
    ]


def unwarned(function, *arguments):
    with warnings.catch_warnings(action="ignore", category=jh.AccuracyWarning):
        return function(*arguments)


def rotated_contour_price(model, time, k):
    """An independent call price: the textbook formula on a ray, as in Andersen and Lake (2018)."""
    v0, kappa, theta, sigma, rho = (np.longdouble(each) for each in model.parameters().values())
    step = np.longdouble(1) / 256
    x = np.arange(-4, 3.6, step)
    radius = np.exp(np.pi / 2 * np.sinh(x))
    angle = (
        -np.pi / 12 * np.sign(k + rho * (v0 + kappa * theta * time) / sigma) * (rho * k >= 0 or sigma > 0.4)
    )
    u = radius * np.exp(1j * angle) - 0.5j
    b = kappa - 1j * rho * sigma * u
    d = np.sqrt(b * b + sigma**2 * u * (u + 1j))
    g, decay = (b - d) / (b + d), np.exp(-d * time)
    exponent = v0 * (b - d) * (1 - decay) / (1 - g * decay)
    exponent += kappa * theta * ((b - d) * time - 2 * np.log((1 - g * decay) / (1 - g)))
    integrand = np.exp(exponent / sigma**2 + (1 - 1j * u) * k + 1j * angle) / (u * (u + 1j))
    return float(1 - np.sum(integrand.real * radius * np.cosh(x)) * step / 2)


@pytest.mark.parametrize(
    "name",
    [
        name
        for name, entry in PUBLISHED.items()
        if (entry["product"], entry["quantity"]) == ("european", "price")
    ],
)
def test_published_prices(name):
    entry = PUBLISHED[name]
    kind = {"heston": jh.Heston, "bates": jh.Bates, "rough_heston": jh.RoughHeston}[entry["model"]]
    model = kind(**{"hurst" if key == "H" else key: value for key, value in entry["params"].items()})
    market = jh.Market(spot=entry["market"]["S0"], rate=entry["market"]["r"], dividend=entry["market"]["q"])
    for first in range(0, len(entry["rows"]), SIZE):
        strike, time, side, value = (
            np.resize([row[key] for row in entry["rows"][first:]], SIZE)
            for key in ("K", "T", "type", "value")
        )
        put, call = jh.price(model, [each(strike=strike, expiry=time) for each in (jh.Put, jh.Call)], market)
        allowed = (1e-7 if kind is jh.RoughHeston else 1e-10) * market.spot + 1.05 * entry["recomputed_to"]
        np.testing.assert_allclose(
            np.where(side == "put", put.value, call.value), value, rtol=0, atol=allowed
        )


@pytest.mark.parametrize("tolerance", [None, 1e-9])
def test_rough_prices_meet_the_tolerance_with_honest_errors(tolerance):
    for row in COMPUTED["rough_prices"]:
        value, error = otm(jh.RoughHeston(**row["params"]), row["T"], row["k"], tolerance)
        assert np.all(error <= (tolerance or 1e-7))
        assert np.all(np.abs(value - row["otm_price"]) <= error + row["change_on_refining"] + 1e-12)


def test_errors_are_honest_on_the_andersen_lake_grid():
    grid, random = PUBLISHED["andersen_lake_grid"]["grid"], np.random.default_rng(0)
    log_strike = np.log(grid["K"]) - np.log(100)
    for _ in range(60):
        drawn = {name: random.choice(grid[name]) for name in ("v0", "kappa", "theta", "rho")}
        # The reference divides by σ², and its ray needs the integrand's tail to begin early.
        model, time = jh.Heston(**drawn, sigma=random.choice(grid["sigma"][2:])), random.choice(grid["T"])
        exact = [rotated_contour_price(model, time, k) for k in log_strike]
        for tolerance in (1e-5, 1e-10):
            value, error = otm(model, time, log_strike, tolerance)
            assert np.all(np.abs(value - exact) <= error + 1e-14), (model, time)


@pytest.mark.parametrize("changes", [{"rho": -1}, {"rho": 1}, {"v0": 0, "rho": -1}, {"v0": 0, "sigma": 5}])
def test_slow_decay(changes):
    model, log_strike = HESTON.replace(**changes), np.array([0.0, 0.01, 0.3])
    for time in (1 / 365, 1.0):
        value, error = otm(model, time, log_strike)
        exact = [rotated_contour_price(model, time, k) for k in log_strike]
        assert np.all(np.abs(value - exact) <= error + 1e-13)


@pytest.mark.parametrize("changes", CORNERS)
def test_corners_stay_in_bounds_and_rough_heston_is_heston_at_hurst_one_half(changes):
    model = HESTON.replace(**changes)
    for time in (1 / 8760, 1.0, 30.0):
        log_strike = 0.2 * np.sqrt(time) * np.array([-20, -5, -1, 0, 0.5, 2, 5, 20])
        value, _ = otm(model, time, log_strike)
        rough, error = unwarned(
            otm, jh.RoughHeston(**model.parameters(), hurst=0.5), time, log_strike, 0.9e-7
        )
        assert np.all(np.abs(rough - value) <= error + 1e-10)
        assert error.max() < 1e-7
        for each in (value, rough):
            assert np.all((each >= 0) & (each <= np.minimum(1, np.exp(log_strike))))


def test_a_tolerance_below_rounding_still_gives_the_price():
    model, k = jh.Heston(v0=0.25, kappa=0.01, theta=1.0, sigma=3.0, rho=0.95), np.array([-3.0, 0.0, 60.0])
    value, error = unwarned(otm, model, 10.0, k, 1e-17)
    assert error.max() < 1e-11
    np.testing.assert_allclose(value, otm(model, 10.0, k)[0], rtol=0, atol=1e-10)


def test_without_vol_of_variance_bates_is_merton():
    jumps = {"jump_intensity": 3.0, "jump_log_mean": -0.2, "jump_log_std": 0.01}
    model, k = jh.Bates(v0=1e-4, kappa=0, theta=0, sigma=0, rho=0, **jumps), np.linspace(0, 0.7, 8)
    count = np.arange(40)[:, None]
    std, growth = np.sqrt(1e-4 + count * 1e-4), -0.2 + 0.5e-4
    log_forward = count * growth - 3 * np.expm1(growth)
    d1 = (log_forward - k) / std + std / 2
    exact = np.sum(
        poisson.pmf(count, 3) * (np.exp(log_forward) * norm.cdf(d1) - np.exp(k) * norm.cdf(d1 - std)), 0
    )
    value, error = otm(model, 1.0, k)
    assert np.all(np.abs(value - exact) <= error + 1e-15)


def test_a_curve_with_jumps_matches_quantlib_and_bates():
    times, k = np.array([0.0, 0.02, 0.1, 0.5, 2.0]), np.array([-0.3, 0.0, 0.1])
    shared = {"kappa": 1.5, "sigma": 0.8, "rho": -0.7, "jump_log_mean": -0.1, "jump_log_std": 0.15}

    def rough(values, **changes):
        curve = jh.ForwardVariance(times=times, values=values)
        return jh.RoughHeston(
            **{"hurst": 0.5, "jump_intensity": 0, **shared, **changes}, forward_variance=curve
        )

    flat, error = otm(rough(np.full(5, 0.04), jump_intensity=0.7), 1.0, k)
    assert np.all(
        np.abs(flat - otm(jh.Bates(v0=0.04, theta=0.04, jump_intensity=0.7, **shared), 1.0, k)[0]) < error
    )

    row = COMPUTED["rough_prices"][2]
    flat, error = otm(rough(np.full(5, 0.04), kappa=0.3, sigma=0.4, hurst=0.1), row["T"], row["k"])
    assert np.all(np.abs(flat - row["otm_price"]) < error)

    # Under Heston, ξ is the curve when θ(t) = ξ + ξ′/κ, which QuantLib takes as a step function.
    model = rough(np.array([0.04, 0.041, 0.038, 0.06, 0.05]))
    edges = np.linspace(0, 4, 4001)
    xi, fade = np.interp(edges, times, model.forward_variance.values), np.exp(-1.5e-3)
    theta = ql.PiecewiseConstantParameter(edges[1:-1].tolist(), ql.NoConstraint())
    for index, level in enumerate((xi[1:] - fade * xi[:-1]) / (1 - fade)):
        theta.setParam(index, level)
    process = peers.quantlib_model(HESTON).process()
    stepped = ql.PiecewiseTimeDependentHestonModel(
        process.riskFreeRate(),
        process.dividendYield(),
        process.s0(),
        0.04,
        theta,
        *(ql.ConstantParameter(shared[name], ql.NoConstraint()) for name in ("kappa", "sigma", "rho")),
        ql.TimeGrid(edges.tolist()),
    )
    time = 1096 / peers.DAYS_A_YEAR
    exact = peers.quantlib_pricer(
        peers.quantlib_options([time] * 3, np.exp(k)), ql.AnalyticPTDHestonEngine(stepped)
    )()
    np.testing.assert_allclose(otm(model, time, k)[0], exact, rtol=0, atol=2e-8)


def test_a_shuffled_surface_matches_quantlib_through_both_doors():
    random = np.random.default_rng(1)
    time = random.choice([14, 30, 91, 365, 1500], 700, p=[0.01, 0.5, 0.19, 0.2, 0.1]) / peers.DAYS_A_YEAR
    k = 0.2 * np.sqrt(time) * random.uniform(-3, 2, 700)
    engine = ql.AnalyticHestonEngine(peers.quantlib_model(HESTON), 1e-13, 100000)
    exact = peers.quantlib_pricer(peers.quantlib_options(time, np.exp(k)), engine)()
    calls = jh.price(HESTON, jh.Call(strike=np.exp(k), expiry=time), UNIT)
    np.testing.assert_allclose(calls.value - np.maximum(1 - np.exp(k), 0), exact, rtol=0, atol=1e-10)
    surface = Surface.build(time, k)
    value, error = jax.jit(otm_prices)(HESTON, surface)
    assert (
        np.all(np.abs(value - np.pad(exact, (0, len(value) - len(exact)), "edge")) <= error)
        and error.max() <= 1e-6
    )


def test_digitals_and_the_density_are_strike_derivatives_of_the_call():
    market = jh.Market(spot=100.0, rate=jh.Curve(times=[0.5, 2], rates=[0.02, 0.04]), dividend=0.01)
    strike, bump = np.linspace(60, 140, SIZE), 0.02
    low, middle, high = (
        jh.price(
            HESTON, jh.Call(strike=strike + shift, expiry=1.0), market, jh.Fourier(tolerance=1e-13)
        ).value
        for shift in (-bump, 0, bump)
    )
    call, put = jh.price(
        HESTON, [kind(strike=strike, expiry=1.0) for kind in (jh.DigitalCall, jh.DigitalPut)], market
    )
    discount = np.exp(-(0.01 + 0.07 / 3))
    np.testing.assert_allclose(call.value, (low - high) / (2 * bump), atol=2e-7, rtol=0)
    np.testing.assert_allclose(call.value + put.value, discount, rtol=1e-14)
    found = density(HESTON, market, strike, 1.0, jh.Fourier())
    np.testing.assert_allclose(found.value * discount, (low - 2 * middle + high) / bump**2, atol=5e-8, rtol=0)


def test_expiry_zero_gives_the_payoff_in_the_broadcast_shape():
    terms = {"strike": [90, 100, 110], "expiry": [[0], [1]]}
    call, digital = jh.price(
        HESTON, [jh.Call(**terms), jh.DigitalPut(**terms)], jh.Market(spot=100.0, rate=0.05)
    )
    assert call.value.shape == call.error.shape == (2, 3)
    assert call.value[0].tolist() == [10, 0, 0] and digital.value[0].tolist() == [0, 1, 1]
    assert not call.error[0].any()


def test_a_miss_warns_and_clipping_is_counted():
    calls = jh.Call(strike=np.linspace(2, 3, SIZE), expiry=np.full(SIZE, 0.01))
    loose = jh.price(HESTON, calls, UNIT, jh.Fourier(tolerance=1e-5))
    assert 0 < loose.clipped == np.sum(np.asarray(loose.value) == 0)
    with pytest.warns(jh.AccuracyWarning, match="not reached"):
        estimate = jh.price(HESTON, calls, UNIT, jh.Fourier(tolerance=1e-20))
    assert estimate.status == jh.Status.TOLERANCE_MISSED


@given(
    st.floats(0, 1), st.floats(0, 10), st.floats(0, 1), st.floats(0, 4), st.floats(-1, 1), st.floats(1e-4, 30)
)
def test_puts_rise_and_are_convex_in_the_strike(v0, kappa, theta, sigma, rho, time):
    model = jh.Heston(v0=v0, kappa=kappa, theta=theta, sigma=sigma, rho=rho)
    puts = jh.price(model, jh.Put(strike=np.linspace(0.3, 2.5, SIZE), expiry=np.full(SIZE, time)), UNIT)
    assert np.diff(puts.value).min() > -2e-10 and np.diff(puts.value, 2).min() > -4e-10


def test_characteristic_functions():
    entry = PUBLISHED["ql_small_sigma_cf"]
    (row,) = entry["rows"]
    u = np.array([complex(*row["u"]), 0, -1j, 7.0])
    found = jh.Heston(**entry["params"]).characteristic_function(u, float(row["T"]))
    np.testing.assert_allclose(found[:3], [complex(*row["value"]), 1, 1], rtol=0, atol=1e-14)
    for model in (HESTON, HESTON.replace(kappa=0.1, rho=0.9)):
        rough = jh.RoughHeston(**model.parameters(), hurst=0.5).characteristic_function(u, [[0.0], [2.0]])
        np.testing.assert_allclose(
            rough, [np.ones(4), model.characteristic_function(u, 2.0)], rtol=0, atol=3e-9
        )
    with pytest.raises(ValueError, match="Im u"):
        HESTON.characteristic_function(-3j, 1.0)


def test_the_curve_integrates_to_its_area():
    curve = jh.ForwardVariance(times=[0.1, 0.5, 2.0], values=[0.04, 0.09, 0.05])
    area = quad(lambda time: np.interp(time, curve.times, curve.values), 0, 3, points=curve.times)[0]
    assert jax.jit(type(curve).integral)(curve, 3.0) == pytest.approx(area, rel=1e-13)


def test_refusals():
    class Opaque(jh.Heston):
        log_characteristic = None

    call = jh.Call(strike=1, expiry=1)
    with pytest.raises(ValueError, match="MonteCarlo"):
        jh.price(Opaque(**HESTON.parameters()), call, UNIT)
    with pytest.raises(ValueError, match="MonteCarlo"):
        jh.price(HESTON, jh.Asian(strike=1, fixings=[0.5, 1]), UNIT)
    for tolerance in (0, -1e-6, np.nan, "tight", True):
        with pytest.raises(ValueError, match="tolerance"):
            jh.Fourier(tolerance=tolerance)
