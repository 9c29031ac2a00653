import numpy as np
import pytest

import jheston as jh
from jheston.methods.geometric_control import geometric_price
from tests.smoothing.cases import CALL, KEY, MARKET, assert_within_error

MODEL = jh.Heston(v0=0.04, kappa=1.5, theta=0.06, sigma=0.5, rho=-0.7)
METHOD = jh.QuasiMonteCarlo(paths=2**15, steps=32, scheme=jh.schemes.QE(), control="geometric")


def test_the_control_cuts_the_error_of_a_live_trade_and_keeps_its_price():
    market = jh.Market(spot=100.0, rate=0.05, dividend=0.01)
    terms = {"strike": np.array([90.0, 105.0]), "kind": "put", "past_fixings": [95.0], "payment": 1.1}
    asian = jh.Asian(fixings=[-0.1, 0.0, 0.2, 0.7, 1.0], **terms)
    controlled, twin = jh.price(MODEL, [asian, asian.replace(average="geometric")], market, METHOD, key=KEY)
    exact, discount = geometric_price(MODEL, asian, market)
    assert_within_error(twin, discount * exact.value, 5e-4, largest_error=2e-3)
    assert (controlled.error < twin.error / 2).all()
    plain = jh.price(MODEL, asian, market, METHOD.replace(control=None), key=KEY)
    np.testing.assert_allclose(controlled.value - discount * exact.value, plain.value - twin.value, atol=1e-9)


def test_refusals():
    asian = jh.Asian(strike=100.0, fixings=[0.5, 1.0])
    for model, contract in [
        (MODEL, CALL),
        (MODEL, asian.replace(strike=None)),
        (jh.BlackScholes(vol=1), asian),
    ]:
        with pytest.raises(ValueError, match="needs Heston and an arithmetic Asian"):
            jh.price(model, contract, MARKET, METHOD, key=KEY)
    with pytest.raises(ValueError, match="kappa is 0"):
        jh.price(MODEL.replace(kappa=0.0), asian, MARKET, METHOD, key=KEY)
