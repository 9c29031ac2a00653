"""The command's check call, by a fixed rule, against the adaptive integral."""

import pytest

import jheston as jh
from jheston.methods.fourier.at_the_money import call_at_the_money

MARKET = jh.Market(spot=4000.0, rate=jh.Curve(times=[0.5, 2.0], rates=[0.02, 0.04]), dividend=0.01)
HESTON = jh.Heston(v0=0.02, kappa=3, theta=0.05, sigma=1.2, rho=-0.72)
ROUGH = jh.RoughHeston(v0=0.02, kappa=0.3, theta=0.1, sigma=0.45, rho=-0.7, hurst=0.03)


@pytest.mark.parametrize(
    "model",
    [
        HESTON,
        HESTON.replace(rho=-1.0, sigma=3.0),
        HESTON.replace(v0=0.0, theta=0.0),
        jh.Bates(**HESTON.parameters(), jump_intensity=1.0, jump_log_mean=-0.3, jump_log_std=0.001),
        ROUGH,
        ROUGH.replace(rho=-0.999),
    ],
)
@pytest.mark.parametrize("expiry", [1e-4, 1 / 52, 1.0, 30.0])
def test_it_is_within_its_error(model, expiry):
    forward = float(MARKET.forward(expiry))
    found = call_at_the_money(model, MARKET, forward, expiry)
    known = jh.price(model, jh.Call(strike=forward, expiry=expiry), MARKET)
    assert abs(found.value - known.value) <= found.error + known.error
    assert found.error < 2e-7 * forward
