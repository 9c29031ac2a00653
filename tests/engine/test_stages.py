"""The compiled stages serve trade after trade, and padding changes no number."""

import jax
import numpy as np
import pytest

import jheston as jh
from jheston.calibration.leverage_risk import _WithTables
from jheston.compiling import compilations
from jheston.engine import running

MODEL = jh.RoughHeston(v0=0.074, kappa=0.05, theta=0.35, sigma=0.5, rho=-0.73, hurst=0.29)
BATES = jh.Bates(
    v0=0.04,
    kappa=1.5,
    theta=0.05,
    sigma=0.9,
    rho=-0.7,
    jump_intensity=1.0,
    jump_log_mean=-0.1,
    jump_log_std=0.1,
)
CURVED = jh.RoughHeston(
    kappa=0.3,
    sigma=0.4,
    rho=-0.7,
    hurst=0.1,
    forward_variance=jh.ForwardVariance(times=[0.1, 0.3, 0.6], values=[0.03, 0.04, 0.045]),
)
_TABLES = np.random.default_rng(0).uniform(0.8, 1.2, (12, 3))
LOCAL = jh.LocalVol(times=[0.3, 0.6], log_moneyness=[-0.2, 0.0, 0.3], vols=0.2 * _TABLES[:2])
LEVERAGE = jh.Leverage(
    times=np.linspace(0.1, 1.1, 8) ** 2,
    log_moneyness=[-0.2, 0.01, 0.3],
    values=_TABLES[:8],
    coarse_values=_TABLES[8:],
)
SOBOL = jh.QuasiMonteCarlo(paths=512, bias=False)
MARKET = jh.Market(spot=100.0, rate=jh.Curve(times=[0.3, 0.8], rates=[0.02, 0.04]), dividend=0.01)
KEY = jax.random.key(3)
LIVE = {"fixings": [-0.3, -0.1, 0.2, 0.5, 1.0], "past_fixings": [97.0, 104.0]}
NOTE = {
    "strike": 100.0,
    "autocall_barrier": 108.0,
    "coupon": 0.03,
    "coupon_barrier": 99.0,
    "knock_in_barrier": 90.0,
}
PADDED = {
    "asian": jh.Asian(strike=100.0, payment=1.1, **LIVE),
    "floating asian": jh.Asian(kind="put", **LIVE),
    "lookback": jh.Lookback(strike=101.0, **LIVE),
    "settled lookback": jh.Lookback(fixings=[-0.2, -0.1], past_fixings=[97.0, 104.0], payment=0.1),
    "cliquet": jh.Cliquet(local_floor=0.01, local_cap=0.05, global_cap=0.12, **LIVE),
    "variance swap": jh.VarianceSwap(strike=0.2, returns_per_year=4, **LIVE),
    "autocall": jh.Autocall(knock_in_monitoring=[0.1, 0.5, 0.9], **NOTE, **LIVE),
    "barrier": jh.Barrier(strike=100.0, barrier=115.0, expiry=1.0, rebate=2.0, monitoring=[0.1, 0.4, 0.7]),
}


def values(result):
    return np.concatenate([np.ravel(each.value) for each in result.to_dict().values()])


def both_ways(monkeypatch, work):
    staged = work()
    monkeypatch.setattr(running, "can_pad", lambda _: False)
    return staged, work()


def test_padding_leaves_every_price_as_it_is(monkeypatch):
    method = jh.MonteCarlo(paths=512, steps=12, richardson=False, bias=False)
    staged, whole = both_ways(
        monkeypatch, lambda: jh.price(BATES, list(PADDED.values()), MARKET, method, key=KEY)
    )
    for name, ours, theirs in zip(PADDED, staged, whole, strict=True):
        np.testing.assert_allclose(
            [ours.value, ours.error], [theirs.value, theirs.error], 1e-9, 1e-12, err_msg=name
        )


@pytest.mark.filterwarnings("ignore::jheston.AccuracyWarning")
@pytest.mark.parametrize(
    ("model", "contract", "method", "order"),
    [
        (CURVED, PADDED["asian"], jh.QuasiMonteCarlo(paths=512, steps=16, bias=False), 2),
        (BATES, PADDED["cliquet"], jh.MonteCarlo(paths=512, steps=16, bias=False), 2),
        (BATES, jh.Put(strike=[90.0, 100.0], expiry=1.0), jh.MonteCarlo(paths=512, steps=8, bias=False), 1),
        (BATES, jh.Call(strike=100.0, expiry=1.0), jh.Multilevel(samples=(256, 256)), 1),
        (LOCAL, PADDED["asian"], jh.QuasiMonteCarlo(paths=2**13, steps=16, bias=False), 2),
        (_WithTables(model=CURVED, leverage=LEVERAGE), PADDED["asian"], SOBOL, 1),
    ],
)
def test_the_loops_own_derivatives_are_jaxs(monkeypatch, model, contract, method, order):
    staged, whole = both_ways(
        monkeypatch, lambda: jh.greeks(model, contract, MARKET, method, key=KEY, order=order)
    )
    np.testing.assert_allclose(values(staged), values(whole), rtol=1e-7, atol=1e-10)


@pytest.mark.filterwarnings("ignore::jheston.AccuracyWarning")
@pytest.mark.parametrize(
    "method",
    [jh.MonteCarlo, jh.QuasiMonteCarlo, lambda paths: jh.Multilevel(samples=(paths, 256, 128))],
    ids=["monte-carlo", "sobol", "multilevel"],
)
def test_other_fixings_lives_paths_and_fits_compile_nothing(method):
    def greeks(fixings, life, paths, model=MODEL, market=MARKET, past=0):
        times = life * (np.arange(1, fixings + 1) - past) / fixings
        asian = jh.Asian(strike=100.0, fixings=times, past_fixings=[99.0] * past or None)
        jh.greeks(model, asian, market, method(paths=paths), key=KEY, order=1)

    greeks(12, 1.0, 2**10)
    before = compilations.copy()
    greeks(11, 1.0, 2**10)
    greeks(5, 0.02, 2**12)
    greeks(16, 10.0, 3000, past=4)
    another_day = MARKET.replace(rate=jh.Curve(times=[0.1, 0.5, 2.0], rates=[0.01, 0.02, 0.03]))
    greeks(12, 1.0, 2**10, MODEL.replace(hurst=0.1), another_day)
    greeks(2, 1.0, 2**10)
    assert compilations == before
    greeks(17, 1.0, 2**10)
    assert set(compilations - before) <= {"pay_needs", "pay_back"}


def test_a_curve_with_more_knots_compiles_nothing():
    method, call = jh.MonteCarlo(paths=256, steps=8, bias=False), jh.Call(strike=100.0, expiry=1.0)
    jh.price(CURVED, call, MARKET, method, key=KEY)
    before = compilations.copy()
    longer = jh.ForwardVariance(times=np.arange(1, 8) / 4, values=np.full(7, 0.04))
    jh.price(CURVED.replace(forward_variance=longer), call, MARKET, method, key=KEY)
    assert compilations == before


CURVES = {
    "rate": jh.Curve(times=[0.3, 0.8], rates=[0.02, 0.06]),
    "dividend": jh.Curve(times=[0.5, 1.0], rates=[0.04, 0.01]),
}


@pytest.mark.filterwarnings("ignore::jheston.AccuracyWarning")
def test_the_pieces_of_curves_give_the_greeks_of_the_curves(monkeypatch):
    """The fixings lie before the first knot, on a knot of each curve, between knots and past the last."""
    asian, market = jh.Asian(strike=100.0, fixings=[0.1, 0.3, 0.6, 1.0, 1.5]), jh.Market(spot=100.0, **CURVES)
    method = jh.MonteCarlo(paths=256, bias=False)
    staged, whole = both_ways(
        monkeypatch, lambda: jh.greeks(jh.BlackScholes(vol=0.2), asian, market, method, key=KEY, order=1)
    )
    np.testing.assert_allclose(values(staged), values(whole), rtol=1e-9)


@pytest.mark.parametrize("assets", [2, 3])
def test_several_assets_share_the_curves(assets):
    """Two assets are as many as the rows, so that a mix-up of their axes would raise nothing."""
    market = jh.Market(spot=[100.0, 90.0, 80.0][:assets], **CURVES)
    model = jh.BlackScholes(vol=[0.2, 0.3, 0.25][:assets], correlation=0.4)
    first = jh.Basket(strike=95.0, expiry=1.5, weights=np.eye(assets)[0])
    ours = jh.price(model, first, market, jh.MonteCarlo(paths=4096), key=KEY)
    flat = jh.Market(spot=100.0, rate=(0.048 + 0.7 * 0.084) / 1.5, dividend=0.0)
    exact = jh.price(jh.BlackScholes(vol=0.2), jh.Call(strike=95.0, expiry=1.5), flat)
    assert abs(ours.value - exact.value) < 4 * ours.error + 1e-8 < 0.5


@pytest.mark.filterwarnings("ignore::jheston.AccuracyWarning")
@pytest.mark.parametrize("model", [LOCAL, _WithTables(model=CURVED, leverage=LEVERAGE)])
def test_a_table_compiles_once_for_trades_of_other_lives(model):
    jh.greeks(model, PADDED["asian"], MARKET, SOBOL, key=KEY, order=1)
    before, longer = compilations.copy(), PADDED["asian"].replace(fixings=[-0.3, -0.1, 1, 1.5, 2], payment=2)
    jh.greeks(model, longer, MARKET, SOBOL.replace(bias=True), key=KEY, order=1)
    assert compilations == before
