"""A leverage that is given by hand."""

import jax
import numpy as np
import pytest

import jheston as jh
from benchmarks.sweep.displaced import displaced
from benchmarks.sweep.references import by_fourier

KEY = jax.random.key(4)
HESTON = jh.Heston(v0=0.0232, kappa=3.06, theta=0.0732, sigma=1.356, rho=-0.703)
ROUGH = jh.RoughHeston(v0=0.0238, kappa=0.39, theta=0.0727, sigma=0.4, rho=-0.7, hurst=0.1)
MARKET = jh.Market(spot=100.0, rate=0.03, dividend=0.01)
SOBOL = jh.QuasiMonteCarlo(paths=2**15, bias=False)


def test_a_digitals_greeks_and_gamma_are_those_of_the_displaced_model():
    model, digital = displaced(ROUGH), jh.DigitalCall(strike=96.0, expiry=0.6)
    found = jh.greeks(model, digital, MARKET, SOBOL, key=KEY)
    known = {name: value for name, (value, _) in by_fourier(model, digital, MARKET).items()}
    up, down = (by_fourier(model, digital, MARKET.replace(spot=spot))["delta"][0] for spot in (100.1, 99.9))
    for name, value in (known | {"gamma": (up - down) / 0.2}).items():
        each = found.to_dict()[name]
        assert abs(each.value - value) < 4 * each.error, name
    assert found.delta.error < 0.04 * known["delta"]
    assert set(found.refused) == {"volga"} and "differences of vega" in found.refused["volga"]


def test_a_knock_out_struck_at_its_barrier_is_a_forward():
    market = jh.Market(spot=100.0, rate=0.02, dividend=0.02)
    option = jh.Barrier(strike=92.0, barrier=92.0, expiry=0.5, knock="down-and-out")
    found = jh.greeks(
        displaced(HESTON), option, market, SOBOL.replace(paths=2**13), key=KEY, order=1
    ).to_dict()
    discount = np.exp(-0.01)
    known = {"price": 8 * discount, "delta": discount, "theta": 0.16 * discount}
    for name in found.keys() - {"rho"}:
        assert abs(found[name].value - known.get(name, 0)) < 4 * found[name].error, name
    assert found["delta"].error < 0.05


def test_a_leverage_in_time_alone_and_no_mixing_give_its_integrated_variance():
    leverage = jh.Leverage(times=[0.2, 0.25, 1.0], log_moneyness=[0.0], values=[[2.0], [0.5], [1.0]])
    model = jh.Leveraged(model=HESTON.replace(v0=0.04, theta=0.04), leverage=leverage, mixing=0.0)
    paths = jh.simulate(model, MARKET, [0.1, 0.7, 2.0], paths=2**14, steps=5, key=KEY)
    variances = 0.04 * np.array([0.4, 0.8125 + 0.45, 0.8125 + 1.75])
    np.testing.assert_allclose(paths.integrated_variance[0], variances, rtol=1e-9)
    np.testing.assert_allclose(np.log(paths.spot).var(0), variances, rtol=0.04)


FLAT = jh.Leverage(times=[1.0], log_moneyness=[0.0], values=[[1.0]])
JUMPS = {"jump_intensity": 0.1, "jump_log_mean": -0.1, "jump_log_std": 0.1}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jh.Leveraged(model=jh.Bates(**vars(HESTON), **JUMPS), leverage=FLAT), "Bates has jumps"),
        (lambda: jh.Leveraged(model=ROUGH.replace(**JUMPS), leverage=FLAT), "RoughHeston has jumps"),
        (lambda: jh.Leveraged(model=jh.BlackScholes(vol=0.2), leverage=FLAT), "model is BlackScholes"),
        (lambda: jh.Leveraged(model=HESTON, leverage=1.0), "must be a Leverage"),
        (lambda: FLAT.replace(values=[[1.0, 2.0]]), "must be .n,., .m,. and .n, m."),
        (lambda: FLAT.replace(coarse_values=[[1.0]]), "a row for every two"),
        (lambda: jh.price(displaced(HESTON), jh.Call(strike=1.0, expiry=1.0), MARKET), "use MonteCarlo"),
        (
            lambda: jh.simulate(displaced(HESTON), MARKET, [1.0], paths=8, key=KEY, scheme=jh.schemes.QE()),
            "leave scheme out",
        ),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()
