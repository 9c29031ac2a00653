"""A book's results against Fourier prices and identities. An Asian with one fixing is a simulated call."""

import jax
import numpy as np
import pytest

import jheston as jh
from jheston.compiling import compilations
from jheston.desk import groups
from jheston.engine import running

MODEL = jh.RoughHeston(v0=0.074, kappa=0.05, theta=0.35, sigma=0.5, rho=-0.73, hurst=0.29)
HESTON = jh.Heston(v0=0.04, kappa=1.5, theta=0.05, sigma=0.9, rho=-0.7)
MARKET = jh.Market(spot=100.0, rate=jh.Curve(times=[0.3, 0.8], rates=[0.02, 0.04]), dividend=0.01)
SOBOL = jh.QuasiMonteCarlo(paths=2**14, scramblings=32)
NO_LADDERS = {"spot_shifts": (), "vol_shifts": (), "days": ()}
# Quantity, strike, days and kind. The lives make two groups, and the first dates four directions of time.
OPTIONS = [
    (3, 100, 400, "call"),
    (-2, 90, 250, "put"),
    (1, 105, 130, "call"),
    (5, 97, 60, "put"),
    (-4, 101, 30, "call"),
    (2, 100, 20, "put"),
    (7, 99, 17, "call"),
    (1, 100, 15.5, "call"),
]


def book_of(*positions):
    return [jh.Trade(id=str(n), quantity=q, contract=contract) for n, (q, contract) in enumerate(positions)]


def simulated(options=OPTIONS):
    return book_of(*((q, jh.Asian(strike=k, fixings=[d / 365], kind=kind)) for q, k, d, kind in options))


def vanillas(options=OPTIONS):
    kinds = {"call": jh.Call, "put": jh.Put}
    return book_of(*((q, kinds[kind](strike=k, expiry=d / 365)) for q, k, d, kind in options))


def misses(ours, theirs):
    ours, theirs = ours.to_frame(), theirs.to_frame()
    assert list(ours.index) == list(theirs.index)
    return ((ours.value - theirs.value) / np.hypot(ours.error, theirs.error)).to_numpy()


@pytest.fixture(scope="module")
def both():
    return [jh.risk((HESTON, MARKET), book, SOBOL) for book in (simulated(), vanillas())]


def test_vanillas_take_the_fourier_greeks_that_they_have_alone(both):
    assert set(both[1].methods.values()) == {"fourier"}
    alone = jh.greeks(HESTON, vanillas()[1].contract, MARKET).to_frame()
    np.testing.assert_allclose(both[1].trades["1"].to_frame().value, -2 * alone.value, rtol=1e-7)


def test_every_greek_of_every_trade_and_of_the_total_is_fouriers(both):
    ours, exact = both
    found = np.array([misses(ours.trades[name], exact.trades[name]) for name in ours.trades])
    assert abs(found).max() < 4.5 and 0.6 < np.sqrt(np.mean(found**2)) < 1.5
    assert abs(misses(ours.total, exact.total)).max() < 3.5
    assert ours.total.theta.error < 0.02 * abs(ours.total.theta.value)


def test_the_columns_of_the_table_add_up_to_the_total(both):
    frame, total = both[0].to_frame(), both[0].total
    assert list(frame.columns[:7]) == ["type", "quantity", "method", "value", "error", "bias", "delta"]
    sums = frame[["value", "gamma", "model.sigma"]].sum()
    np.testing.assert_allclose(sums, [total.price.value, total.gamma.value, total.model["sigma"].value])


@pytest.mark.parametrize("name", ["spot_vol_ladder", "days_ladder"])
def test_the_ladders_are_fouriers(both, name):
    ours, exact = (getattr(each, name) for each in both)
    assert (abs(ours.change - exact.change) <= 4 * ours.error + ours.bias).all(axis=None)
    assert (ours.error <= 0.03 * abs(exact.change) + 0.03).all(axis=None)


def test_a_ladder_is_the_book_priced_again(both):
    def value(model, spot, days):
        calls = [(q, k, max(d - days, 0), kind) for q, k, d, kind in OPTIONS]
        market = MARKET.replace(spot=spot)
        return sum(each.quantity * jh.price(model, each.contract, market).value for each in vanillas(calls))

    today, risk = value(HESTON, 100, 0), both[1]
    moved = value(HESTON.replace(v0=0.25**2), 90, 0)
    np.testing.assert_allclose(risk.spot_vol_ladder.change.loc[-0.1, 0.05], moved - today, rtol=1e-7)
    np.testing.assert_allclose(risk.days_ladder.change.loc[30, 0], value(HESTON, 100, 30) - today, rtol=1e-7)
    assert risk.spot_vol_ladder.change.loc[0, 0] == risk.spot_vol_ladder.error.loc[0, 0] == 0


def test_a_trade_and_its_opposite_total_exactly_zero(both):
    contracts = simulated()[0].contract, vanillas()[0].contract
    opposed = [(q, each.replace()) for each in contracts for q in (0.1, 0.2, -0.3)]
    book = book_of(*opposed, (1, None), *((0, each.contract) for each in simulated()))
    risk = jh.risk((HESTON, MARKET), book, SOBOL)
    assert not risk.total.to_frame().to_numpy().any()
    assert not risk.spot_vol_ladder.change.to_numpy().any() and not risk.days_ladder.error.to_numpy().any()
    assert risk.trades["2"].price.value < 0 < risk.trades["2"].price.error
    assert risk.methods["6"] == "ended" and risk.trades["6"].delta.value == 0


@pytest.mark.filterwarnings("ignore:.*a few samples dominate")
def test_the_totals_error_is_that_of_the_shared_paths(both):
    """A tight spread cancels most of its legs' noise, and its error is still the spread between keys."""
    spread = [(1, 100, 200, "call"), (-1, 101, 201, "call"), *((0, 100, d, "put") for d in (90, 120, 150))]
    exact = jh.risk((HESTON, MARKET), vanillas(spread), **NO_LADDERS).total
    method = SOBOL.replace(paths=2**12, bias=False)
    runs = [
        jh.risk((HESTON, MARKET), simulated(spread), method, key=jax.random.key(n), **NO_LADDERS)
        for n in range(12)
    ]
    assert runs[0].total.price.error < 0.3 * runs[0].trades["0"].price.error
    assert runs[0].total.price.bias is None
    found = np.array([misses(each.total, exact) for each in runs])
    assert 0.7 < np.sqrt(np.mean(found**2)) < 1.4


def test_ten_times_the_trades_compile_nothing_more_and_rough_greeks_are_right():
    def asians(count):
        rng = np.random.default_rng(count)
        return [
            (1, jh.Asian(strike=100, fixings=(rng.integers(1, 30) + 30 * np.arange(n)) / 365, kind=kind))
            for n, kind in zip(rng.integers(2, 17, count), ["call", "put"] * (count // 2), strict=True)
        ]

    call, inputs = jh.Asian(strike=100, fixings=[0.7]), (MODEL, MARKET)
    risk = jh.risk(inputs, book_of((1, call), *asians(6)), SOBOL, order=1, **NO_LADDERS)
    exact = jh.greeks(MODEL, jh.Call(strike=100, expiry=0.7), MARKET, order=1)
    assert abs(misses(risk.trades["0"], exact)).max() < 3.5
    before = compilations.copy()
    jh.risk(inputs, book_of(*asians(70)), SOBOL.replace(paths=512, bias=False), order=1, **NO_LADDERS)
    assert compilations == before


@pytest.mark.parametrize("staged", [True, False])
def test_fixings_that_pass_take_todays_spot(monkeypatch, staged):
    """Under Black-Scholes a geometric Asian is exact on every path, so the change is too."""
    if not staged:
        for module in (running, groups):
            monkeypatch.setattr(module, "runs_in_stages", lambda *_: False)
    model, days = jh.BlackScholes(vol=0.3), np.array([3, 7, 40, 90])
    now = jh.Asian(strike=98, fixings=days / 365, average="geometric")
    later = now.replace(fixings=(days - 7) / 365, past_fixings=[100, 100])
    method = jh.MonteCarlo(paths=256)
    before, after = (
        jh.price(model, each, MARKET, method, key=jax.random.key(0)).value for each in (now, later)
    )
    ladder = jh.risk((model, MARKET), book_of((1, now)), method, order=1, days=[7, 100]).days_ladder
    np.testing.assert_allclose(ladder.change[0], [after - before, 2 - before], rtol=1e-9)


def test_a_continuous_barrier_keeps_its_identity_in_every_scenario():
    """With r = q, a knock-out struck at its barrier is worth the discounted distance to it."""
    market, method = (
        jh.Market(spot=100.0, rate=0.05, dividend=0.05),
        jh.QuasiMonteCarlo(paths=2**13, steps=64),
    )
    barrier = jh.Barrier(strike=93, barrier=93, expiry=0.2, knock="down-and-out")
    risk = jh.risk((HESTON, market), book_of((1, barrier)), method, order=1, vol_shifts=[], days=[30, 80])
    today, spots = 7 * np.exp(-0.01), risk.spot_vol_ladder
    exact = np.maximum(100 * spots.change.index + 7, 0) * np.exp(-0.01) - today
    assert (abs(spots.change[0] - exact) <= 4 * spots.error[0]).all() and spots.error[0].max() < 0.1
    exact = 7 * np.exp(-0.05 * np.array([0.2 - 30 / 365, 0])) - today
    assert (abs(risk.days_ladder.change[0] - exact) <= 4 * risk.days_ladder.error[0]).all()


def test_a_refused_greek_is_refused_for_the_total_by_name():
    jump = jh.PathPayoff(function=lambda spot: 1.0 * (spot[-1] > 100), times=[0.5])
    model, method = jh.BlackScholes(vol=0.02), jh.MonteCarlo(paths=4096)
    risk = jh.risk(
        (model, MARKET), book_of((2, jump), (1, simulated()[0].contract)), method, order=1, days=[]
    )
    with pytest.raises(ValueError, match=r"trade '0'.*would miss a jump"):
        _ = risk.total.delta
    assert risk.trades["1"].delta.value > 0 and np.isnan(risk.to_frame().delta["0"])
    assert risk.total.price.value == pytest.approx(sum(float(g.price.value) for g in risk.trades.values()))
    assert list(risk.spot_vol_ladder.change.columns) == [0, 0.05] and "vol shift -0.05" in risk.refused


def test_a_vol_is_never_shifted_through_zero():
    risk = jh.risk((HESTON.replace(v0=0.03**2), MARKET), vanillas(), vol_shifts=[-0.1, -0.05, -0.02])
    assert list(risk.spot_vol_ladder.change.columns) == [-0.02, 0]


def test_a_bias_from_too_few_steps_is_named_for_its_trade_and_the_total(both):
    with pytest.warns(jh.AccuracyWarning) as caught:
        options = [(1, 100, 1500 + 50 * n, "call") for n in range(5)]
        risk = jh.risk((HESTON, MARKET), simulated(options), SOBOL.replace(steps=2), **NO_LADDERS)
    exact = jh.risk((HESTON, MARKET), vanillas(options), **NO_LADDERS).total.price.value
    assert abs(risk.total.price.value - exact) > 6 * risk.total.price.error
    assert risk.total.price.status & jh.Status.BIASED
    assert any(str(each.message).startswith("5 trades") and "biased" in str(each.message) for each in caught)


def test_every_trade_that_cannot_be_priced_is_named_at_once():
    book = book_of(
        (1, jh.Call(strike=[90, 100], expiry=1)), (1, jh.Basket(strike=1, expiry=1, weights=[1, 1]))
    )
    with pytest.raises(ValueError, match=r"(?s)trade '0': strike is a list.*trade '1': Basket"):
        jh.risk((HESTON, MARKET), book)


@pytest.mark.parametrize(
    "options",
    [
        {"order": 3},
        {"spot_shifts": [-10]},
        {"days": [-1]},
        {"vol_shifts": "a"},
        {"method": jh.Multilevel(rmse=1)},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        jh.risk((HESTON, MARKET), vanillas(), **options)


def test_dates_that_differ_by_rounding_are_one_date():
    """A step between them would have no length, and spoil every later trade."""
    days = [365 * years for years in (0.3, 0.1 + 0.2, 0.6, 0.1 * 6, 1)]
    options = [(1, 100, each, "call") for each in days]
    assert len({each / 365 for each in days}) == 5
    ours, exact = (jh.risk((HESTON, MARKET), each(options), SOBOL) for each in (simulated, vanillas))
    assert abs(misses(ours.total, exact.total)).max() < 3.5
    # These two lie on and just past a knot of the rates, where theta jumps.
    assert exact.trades["0"].theta.value == pytest.approx(exact.trades["1"].theta.value)
    assert ours.trades["0"].price.value == pytest.approx(ours.trades["1"].price.value, rel=1e-12)
    miss = abs(ours.days_ladder.change - exact.days_ladder.change)
    assert (miss <= 4 * ours.days_ladder.error + ours.days_ladder.bias).all(axis=None)
