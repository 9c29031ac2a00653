import jax
import pytest

import jheston as jh
from jheston.contracts.base import Contract
from jheston.record import number
from tests.smoothing.cases import KEY, MARKET, assert_within_error, chance_above


class Undeclared(Contract):
    time_fields = ("expiry",)

    expiry: float = number(at_least=0)

    def dates(self):
        return self.expiry

    def payoff(self, paths, smooth):
        return paths.discount * (paths.spot > 100)


def test_a_contract_that_declares_nothing_gets_a_price_and_no_derivatives():
    model, digital, method = jh.BlackScholes(vol=0.2), Undeclared(expiry=1.0), jh.MonteCarlo(paths=2**12)
    assert_within_error(jh.price(model, digital, MARKET, method, key=KEY), chance_above(100, 100, 0.2))
    message = "first derivatives of Undeclared are refused, as it declares none; define derivative_order"
    with pytest.raises(ValueError, match=message):
        jh.greeks(model, digital, MARKET, method.replace(conditional=False), key=KEY)
    with pytest.raises(ValueError, match=message):
        jax.grad(lambda spot: jh.price(model, digital, jh.Market(spot=spot), method, key=KEY).value)(100.0)


def test_every_exported_contract_declares_its_order():
    exported = [getattr(jh, name) for name in jh.__all__]
    contracts = [each for each in exported if isinstance(each, type) and Contract in each.__mro__[1:]]
    assert len(contracts) > 10
    assert not [each for each in contracts if each.derivative_order is Contract.derivative_order]
