"""Greeks on a contract's last day, and with a fixing today."""

import jax
import numpy as np
import pytest

import jheston as jh

KEY = jax.random.key(0)
HESTON = jh.Heston(v0=0.02, kappa=3.0, theta=0.05, sigma=1.2, rho=-0.72)
SPOT, RATE, DIVIDEND = 5000.0, 0.045, 0.015
MARKET = jh.Market(spot=SPOT, rate=RATE, dividend=DIVIDEND)
STRIKES = np.array([4900.0, SPOT, 5100.0])
SMALL = jh.MonteCarlo(paths=64, steps=2, richardson=False)


def payoff_greeks(value, delta):
    """A payoff's Greeks an instant from its end: what Fourier gives a call or a put."""
    return {"price": value, "delta": delta, "theta": RATE * value - (RATE - DIVIDEND) * SPOT * delta}


def assert_only(greeks, expected):
    for name, estimate in greeks.to_dict().items():
        np.testing.assert_allclose(estimate.value, expected.get(name, 0), rtol=1e-9, atol=1e-9, err_msg=name)


def test_expired_entries_of_an_array_have_fouriers_greeks():
    terms = {"strike": STRIKES, "expiry": np.array([[0.0], [0.1]])}
    contracts = [jh.Put(**terms), jh.Call(**terms), jh.DigitalPut(**terms)]
    method = jh.MonteCarlo(paths=2**13, steps=16, richardson=False, bias=False)
    for found, exact in zip(
        jh.greeks(HESTON, contracts, MARKET, method, key=KEY),
        jh.greeks(HESTON, contracts, MARKET),
        strict=True,
    ):
        for name, estimate in found.to_dict().items():
            np.testing.assert_allclose(
                estimate.value[0], exact.to_dict()[name].value[0], atol=1e-9, err_msg=name
            )
        np.testing.assert_array_less(abs(found.theta.value - exact.theta.value)[1], 4 * found.theta.error[1])


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (HESTON.replace(rho=-1.0), SMALL.replace(conditional=False)),
        (jh.BlackScholes(vol=0.2), jh.QuasiMonteCarlo(paths=64, steps=2, scheme=jh.schemes.Euler())),
    ],
)
def test_autodiff_on_expiry_day_is_one_sided_with_any_smoothing(model, method):
    def put(spot, expiry):
        contract = jh.Put(strike=SPOT, expiry=expiry)
        return jh.price(model, contract, MARKET.replace(spot=spot), method, key=KEY).value

    delta, in_expiry = jax.jit(jax.grad(put, (0, 1)))(SPOT, 0.0)
    assert (delta, -in_expiry) == pytest.approx((-1, (RATE - DIVIDEND) * SPOT))


def test_every_contract_on_its_last_day_has_the_greeks_of_its_payoff():
    past = {"fixings": [-0.5, 0.0], "past_fixings": [4800.0]}
    note = {"strike": 5200.0, "autocall_barrier": 5200.0, "coupon": 0.02, "knock_in_barrier": 5100.0}
    out = {"expiry": 0.0, "knock": "down-and-out", "monitoring": [-0.5, 0.0], "crossed": False}
    puts, slopes, move = np.array([0, 0, 100.0]), np.array([0, -1, -1.0]), np.log(SPOT / 4800)
    cases = [
        (jh.Asian(strike=STRIKES, fixings=[0.0], kind="put"), puts, slopes),
        (jh.Asian(strike=STRIKES - 100, kind="put", **past), puts, slopes / 2),
        (jh.Asian(strike=STRIKES, fixings=[0.0], kind="put", average="geometric"), puts, slopes),
        (jh.ForwardStart(start=-0.5, expiry=0.0, past_fixings=[SPOT], kind="put"), 0, -1),
        (jh.VarianceSwap(strike=0.0, returns_per_year=2, **past), 2 * move**2, 4 * move / SPOT),
        (jh.Cliquet(fixings=[-0.5, 0.0], past_fixings=[4800.0, SPOT], local_cap=0.03), 0.03, 0),
        (jh.Barrier(strike=4900.0, barrier=4500.0, **out), 100, 1),
        (jh.Barrier(strike=4900.0, barrier=SPOT, rebate=3.0, **out), 3, 0),
        (jh.Lookback(strike=4900.0, **past), 100, 1),
        (jh.Autocall(**note, **past), SPOT / 5200, 1 / 5200),
    ]
    found = jh.greeks(HESTON, [case[0] for case in cases], MARKET, SMALL, key=KEY, order=1)
    for greeks, (_, value, delta) in zip(found, cases, strict=True):
        assert_only(greeks, payoff_greeks(value, delta))


def test_a_fixing_today_stays_put_while_later_dates_draw_nearer():
    contracts = [jh.ForwardStart(start=0.0, expiry=0.5), jh.Call(strike=SPOT, expiry=0.5)]
    contracts.append(jh.Asian(strike=4900.0, fixings=[0.0], payment=0.5))
    forward, call, fixed = jh.greeks(HESTON, contracts, MARKET, SMALL, key=KEY, order=1)
    assert forward.theta.value == pytest.approx(call.theta.value)
    assert forward.delta.value == pytest.approx(call.price.value / SPOT)
    discount = np.exp(-RATE / 2)
    expected = {"price": 100, "delta": 1, "theta": RATE * 100, "rho": -50}
    assert_only(fixed, {name: discount * value for name, value in expected.items()})


def test_a_contract_with_one_date_may_end_today_or_have_it_traced():
    def price(basket):
        model, market = jh.BlackScholes(vol=[0.2, 0.3], correlation=0.5), jh.Market(spot=[100.0, 90.0])
        return jh.price(model, basket, market, jh.MonteCarlo(paths=8), key=KEY).value

    assert float(jax.jit(price)(jh.Basket(strike=90.0, expiry=0.0))) == pytest.approx(5)
