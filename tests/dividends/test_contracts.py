"""Every contract sees the spot with its drops, as a plain simulation of it does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jheston as jh
from jheston.compiling import compilations
from tests.dividends.escrowed import (
    MODEL,
    RATE,
    SPOT,
    VOL,
    Watched,
    agrees,
    driven,
    escrow,
    market,
    near,
    spots,
)

KEY = jax.random.key(0)
SOBOL = jh.QuasiMonteCarlo(paths=2**14, bias=False)
TIMES, DISCOUNT = np.array([0.25, 0.5, 0.75, 1.0]), np.exp(-RATE)
FROM_TODAY, LIVE = np.append(0, TIMES), {"fixings": np.append(-0.25, TIMES), "past_fixings": [110.0]}
NOTE = {"strike": 100, "autocall_barrier": 98, "coupon_barrier": 85, "coupon": 0.03, "knock_in_barrier": 72}
BOUNDS = {"local_floor": -0.08, "local_cap": 0.05}


def option(gain):
    return DISCOUNT * np.maximum(gain, 0)


def after(first, spot):
    return np.vstack([np.full(spot.shape[1], first), spot])


def bounded_returns(spot):
    return (spot / after(SPOT, spot)[:-1] - 1).clip(-0.08, 0.05).sum(0)


def realised(spot):
    return (np.diff(np.log(after(110.0, spot)), axis=0) ** 2).sum(0)


def note(spot, knocked):
    alive, value, owed = np.ones(spot.shape[1], bool), 0, 0
    for time, level in zip(TIMES, spot, strict=True):
        owed = owed + 0.03
        value = value + alive * (owed * (level >= 85) + (level >= 98)) * np.exp(-RATE * time)
        alive, owed = alive & (level < 98), owed * (level < 85)
    return value + alive * DISCOUNT * np.where(knocked, np.minimum(spot[-1] / 100, 1), 1)


def at_hit(watched, hits):
    return hits.any(0) * np.exp(-RATE * watched.middle[hits.argmax(0)])


class Squared(jh.Contract):
    """Its smoothed form holds only for a lognormal spot."""

    def dates(self):
        return np.array(0.75)

    def payoff(self, paths, smooth):
        return paths.discount * jnp.exp(2 * (paths.log_mean + (paths.variance if smooth else paths.shock)))


DATED = {
    "digital": (jh.DigitalPut(strike=90, expiry=1), lambda s: DISCOUNT * (s[-1] <= 90)),
    "asian": (jh.Asian(strike=95, **LIVE), lambda s: option(after(110, s).mean(0) - 95)),
    "floating": (jh.Asian(fixings=FROM_TODAY, kind="put"), lambda s: option(after(SPOT, s).mean(0) - s[-1])),
    "geometric": (
        jh.Asian(strike=92, fixings=TIMES, average="geometric"),
        lambda s: option(np.exp(np.log(s).mean(0)) - 92),
    ),
    "barrier": (
        jh.Barrier(strike=85, expiry=1, barrier=120, monitoring=TIMES),
        lambda s: option(s[-1] - 85) * (s < 120).all(0),
    ),
    "knocked in": (
        jh.Barrier(strike=85, expiry=1, barrier=120, knock="up-and-in", crossed=True),
        lambda s: option(s[-1] - 85),
    ),
    "levels below the dividends": (
        jh.DoubleBarrier(strike=15, expiry=1, lower=20, upper=120, monitoring=TIMES),
        lambda s: option(s[-1] - 15) * ((s > 20) & (s < 120)).all(0),
    ),
    "autocall": (
        jh.Autocall(fixings=TIMES, knock_in_monitoring=TIMES[1:], **NOTE),
        lambda s: note(s, (s[1:] < 72).any(0)),
    ),
    "forward start": (
        jh.ForwardStart(start=0.5, expiry=1, moneyness=0.9),
        lambda s: option(s[3] - 0.9 * s[1]),
    ),
    "cliquet": (jh.Cliquet(fixings=FROM_TODAY, **BOUNDS), lambda s: DISCOUNT * bounded_returns(s)),
    "lookback": (jh.Lookback(fixings=FROM_TODAY), lambda s: option(s[-1] - after(SPOT, s).min(0))),
    "variance": (jh.VarianceSwap(strike=0, returns_per_year=4, **LIVE), lambda s: DISCOUNT * realised(s)),
    "volatility": (
        jh.VolatilitySwap(strike=0, cap=0.3, returns_per_year=4, **LIVE),
        lambda s: DISCOUNT * np.minimum(np.sqrt(realised(s)), 0.3),
    ),
    "path": (
        jh.PathPayoff(
            function=lambda s: 1.0 * (s.mean() > 92), boundary=lambda s: s.mean() - 92, times=TIMES
        ),
        lambda s: DISCOUNT * (s.mean(0) > 92),
    ),
    "a user's own": (Squared(), lambda s: np.exp(-0.75 * RATE) * s[2] ** 2),
}
CONTINUOUS = {
    "barrier": (
        jh.Barrier(strike=85, expiry=1, barrier=80, knock="down-and-out", rebate=3),
        lambda w: option(w.spot[-1] - 85) * (w.low > 80).all(0) + 3 * at_hit(w, w.low <= 80),
    ),
    "corridor": (
        jh.Touch(lower=70, upper=115, expiry=1, kind="no-touch"),
        lambda w: DISCOUNT * ((w.low > 70) & (w.high < 115)).all(0),
    ),
    "autocall": (
        jh.Autocall(fixings=TIMES, continuous_knock_in=True, **NOTE),
        lambda w: note(w.spot[25::25], (w.low < 72).any(0)),
    ),
    "lookback": (jh.Lookback(expiry=1), lambda w: option(w.spot[-1] - w.low.min(0))),
    "asian": (jh.Asian(expiry=1, strike=93), lambda w: option(w.mean - 93)),
}


@pytest.fixture(scope="module")
def dated():
    return spots(TIMES)


@pytest.fixture(scope="module")
def watched():
    return Watched()


@pytest.mark.parametrize("name", DATED)
def test_contracts_on_dates(name, dated):
    contract, payoff = DATED[name]
    agrees(jh.price(MODEL, contract, market(), SOBOL, key=KEY), payoff(dated))


@pytest.mark.parametrize("name", CONTINUOUS)
def test_contracts_that_watch_the_whole_path(name, watched):
    contract, payoff = CONTINUOUS[name]
    agrees(jh.price(MODEL, contract, market(), SOBOL.replace(steps=32), key=KEY), payoff(watched))


def test_a_basket_has_dividends_by_asset():
    model = jh.BlackScholes(vol=[VOL, 1e-6], correlation=np.eye(2))
    one = market().dividends
    dividends = one.replace(amounts=np.stack([one.amounts, [0, 30, 0, 0]], axis=1))
    both = market().replace(spot=[SPOT, 50], dividend=[0.02, RATE], dividends=dividends)
    spread = jh.Basket(strike=70, expiry=1, weights=[1, -1])
    agrees(jh.price(model, spread, both, SOBOL, key=KEY), option(spots([1.0])[0] - 20 - 70))


def test_simulate_gives_the_spot_and_the_model_drives_the_rest():
    times, model = [0.0, 0.25, 0.59, 0.6], jh.Heston(v0=0.09, kappa=1, theta=0.06, sigma=1.1, rho=-0.8)
    plain = market().replace(spot=SPOT - escrow(0), dividends=None)
    found, own = (jh.simulate(model, each, times, paths=8, key=KEY).spot for each in (market(), plain))
    assert found == near(own + escrow(times), rel=1e-13)


def test_the_stages_and_the_traced_program_have_fouriers_greeks_on_a_curve():
    sloped = market(rate=jh.Curve(times=[0.4, 1.5], rates=[0.02, 0.09]))
    puts, few = jh.Put(strike=[[12.0], [100.0]], expiry=[0.0, 0.6]), jh.MonteCarlo(paths=64)
    wanted = jh.greeks(MODEL, puts, sloped).to_dict()
    traced = jax.jit(lambda market: jh.greeks(MODEL, puts, market, few, key=KEY))
    for found in (jh.greeks(MODEL, puts, sloped, few, key=KEY), traced(sloped)):
        for name, each in found.to_dict().items():
            assert each.value == near(wanted[name].value, rel=1e-7, abs=1e-7), name


def test_a_kinked_payoff_on_returns_from_today_has_its_gamma():
    """Over one period it is a spread of calls, whose strikes move with the spot."""

    def exact(spot):
        calls = jh.price(MODEL, jh.Call(strike=spot * np.array([0.95, 1.05]), expiry=0.5), market(spot)).value
        return float(calls[0] - calls[1]) / spot - 0.05 * np.exp(-0.5 * RATE)

    cliquet = jh.Cliquet(fixings=[0, 0.5], global_floor=-0.05, global_cap=0.05)
    found, (down, level, up) = jh.greeks(MODEL, cliquet, market(), SOBOL, key=KEY), map(exact, (99, 100, 101))
    for name, wanted in {"price": level, "delta": (up - down) / 2, "gamma": up - 2 * level + down}.items():
        estimate = getattr(found, name)
        assert abs(estimate.value - wanted) < 4 * estimate.error + 1e-3 * abs(wanted), name
        assert estimate.error < 0.02 * abs(wanted)


def test_other_dividends_compile_nothing():
    def price(count):
        dividends = jh.Dividends(times=np.linspace(0.1, 5, count), amounts=np.full(count, 0.1))
        jh.price(MODEL, DATED["asian"][0], market().replace(dividends=dividends), SOBOL, key=KEY)

    price(1)
    before = compilations.copy()
    price(200)
    assert compilations == before


def test_levels_and_sparse_grids_agree_with_a_plain_simulation():
    start, end = driven([0.5, 1.0]) + escrow([0.5, 1.0])[:, None]
    for method in (jh.Multilevel(rmse=0.02), jh.SparseGrid(tolerance=1e-3)):
        agrees(
            jh.price(MODEL, DATED["forward start"][0], market(), method, key=KEY), option(end - 0.9 * start)
        )


class OwnBarrier(jh.Barrier):
    def payoff(self, paths, smooth):
        return 2 * super().payoff(paths, smooth)


class OwnDigital(jh.DigitalCall):
    def payoff(self, paths, smooth):
        return 2 * super().payoff(paths, smooth)

    def derivative_order(self, smooth):
        return 2 if smooth else 0


def test_what_would_be_wrong_is_refused():
    heston = jh.Heston(v0=0.04, kappa=2, theta=0.04, sigma=0.3, rho=-0.5)
    with pytest.raises(ValueError, match="OwnBarrier has a continuous payoff of its own"):
        jh.price(MODEL, OwnBarrier(strike=90, barrier=120, expiry=1), market(), SOBOL, key=KEY)
    with pytest.raises(ValueError, match=r"first derivatives of OwnDigital .* under cash dividends"):
        jh.greeks(MODEL, OwnDigital(strike=90, expiry=1), market(), SOBOL, key=KEY)
    with pytest.raises(ValueError, match="not known under cash dividends"):
        jh.price(heston, DATED["asian"][0], market(), SOBOL.replace(control="geometric"), key=KEY)
    controlled = jh.MonteCarlo(control="deterministic-variance")
    with pytest.raises(ValueError, match="under cash dividends is not known"):
        jh.price(heston, OwnDigital(strike=90, expiry=1), market(), controlled, key=KEY)


@pytest.mark.parametrize("lookback", [jh.Lookback(expiry=1), jh.Lookback(strike=90, fixings=FROM_TODAY)])
def test_a_gamma_that_would_miss_a_kink_is_refused(lookback):
    def delta(spot):
        return jax.grad(lambda spot: jh.price(MODEL, lookback, market(spot), SOBOL, key=KEY).value)(spot)

    with pytest.raises(ValueError, match=r"second derivatives of Lookback .* under cash dividends"):
        jax.eval_shape(jax.grad(delta), SPOT)
