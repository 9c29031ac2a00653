"""What a subclass does not declare, it does not get."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import jheston as jh
from jheston.extending import Move, number, static

KEY, MARKET, CALL = jax.random.key(0), jh.Market(spot=100.0), jh.Call(strike=100.0, expiry=1.0)
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.5, "rho": -0.7}
BLACK = 100 * (2 * norm.cdf(0.1) - 1)


class Bare(jh.Model):
    v0: float = number(above=0)
    label: str = static(default="flat")


class WithFormula(Bare):
    def log_characteristic(self, u, time):
        return -self.v0 * time * u * (u + 1j) / 2


class Flat(jh.Scheme):
    models = (Bare,)
    weak_order = np.inf

    def step(self, model, state, step, draws):
        variance = state * step.length
        return state, Move(drift=-variance / 2, variance=variance, integrated_variance=variance)


def test_a_formula_gives_fourier_greeks_but_no_vega():
    model = WithFormula(v0=0.04)
    assert not model.has_vega and model.shift_vol(0.1) is model and model.parameters() == {"v0": 0.04}
    found = jh.greeks(model, CALL, MARKET)
    assert found.price.value == pytest.approx(BLACK, abs=1e-8)
    assert found.gamma.value == pytest.approx(norm.pdf(0.1) / 20, abs=1e-8)
    assert found.model["v0"].value == pytest.approx(100 * norm.pdf(0.1) / 0.4, abs=1e-6)
    assert found.refused == dict.fromkeys(("vega", "vanna", "volga"), "WithFormula does not define shift_vol")


def test_a_bare_model_is_refused_by_name():
    with pytest.raises(ValueError, match="Bare has no characteristic function"):
        jh.price(Bare(v0=0.04), CALL, MARKET)
    with pytest.raises(ValueError, match="Bare has no default scheme"):
        jh.price(Bare(v0=0.04), CALL, MARKET, jh.MonteCarlo(), key=KEY)
    with pytest.raises(ValueError, match="QE, which cannot step Bare"):
        jh.price(Bare(v0=0.04), CALL, MARKET, jh.MonteCarlo(scheme=jh.schemes.QE()), key=KEY)
    with pytest.raises(ValueError, match="Bare does not define expected_variance"):
        Bare(v0=0.04).expected_variance(1.0)


def test_a_scheme_gets_no_derivatives_unless_it_declares_them():
    found = jh.greeks(
        Bare(v0=0.04), CALL, MARKET, jh.MonteCarlo(paths=64, steps=2, scheme=Flat()), key=KEY, order=1
    )
    assert found.price.value == pytest.approx(BLACK) and found.delta.value == pytest.approx(norm.cdf(0.1))
    assert {"theta", "model.v0"} <= found.refused.keys()

    class Changed(jh.schemes.QE):
        def step(self, model, state, step, draws):
            return super().step(model, jnp.round(state, 3), step, draws)

    assert Changed.derivative_order == 0


def test_a_scheme_must_declare_its_weak_order():
    class Unordered(jh.Scheme):
        pass

    with pytest.raises(ValueError, match="Unordered must declare a weak_order"):
        jh.price(jh.Heston(**HESTON), CALL, MARKET, jh.MonteCarlo(scheme=Unordered()), key=KEY)


def test_any_numeric_field_may_be_a_time():
    class Silent(jh.Contract):
        level: float = number()
        when: float = number()
        kind: str = static(default="up")

    class Delayed(jh.Call):
        paid: float = number()

    assert Silent.time_fields == ("level", "when")
    assert Delayed.time_fields == ("expiry", "payment", "paid")
    assert jh.Call.time_fields == ("expiry", "payment") and "strike" not in jh.Asian.time_fields


def test_a_new_payoff_inherits_neither_derivatives_nor_a_fourier_price():
    class Rounded(jh.Call):
        def payoff(self, paths, smooth):
            return jnp.round(super().payoff(paths, False))

    contract = Rounded(strike=100.0, expiry=1.0)
    assert contract.derivative_order(True) == 0
    with pytest.raises(ValueError, match="not Rounded"):
        jh.price(jh.Heston(**HESTON), contract, MARKET)


def test_a_method_without_greeks_refuses_them():
    class Black(jh.Method):
        def compute_prices(self, model, contracts, market, key):
            flat = jh.BlackScholes(vol=model.expected_total_variance(1.0) ** 0.5)
            return tuple(jh.price(flat, contracts, market))

    model = jh.Heston(**HESTON | {"theta": 0.04})
    assert jh.price(model, CALL, MARKET, Black()).value == pytest.approx(BLACK)
    with pytest.raises(ValueError, match="Black gives no Greeks"):
        jh.greeks(model, CALL, MARKET, Black())


def test_a_rough_subclass_is_priced_by_its_own_formula():
    class Flattened(jh.RoughHeston):
        log_characteristic = WithFormula.log_characteristic

    assert jh.price(Flattened(**HESTON, hurst=0.1), CALL, MARKET).value == pytest.approx(BLACK, abs=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        jh.Heston(**HESTON),
        jh.Heston(**HESTON | {"kappa": 0.0}),
        jh.RoughHeston(**HESTON, hurst=0.2),
        jh.RoughHeston(
            kappa=1.0,
            sigma=0.3,
            rho=0.0,
            hurst=0.2,
            forward_variance=jh.ForwardVariance(times=[0, 1], values=[0.04, 0.09]),
        ),
        jh.BlackScholes(vol=0.2),
    ],
)
def test_expected_variance_agrees_with_the_transform(model):
    # E ln(S/F) is minus half of the expected total variance.
    total = -2 * float(jax.jit(type(model).log_characteristic)(model, 1e-5 + 0j, 2.0).imag) / 1e-5
    assert model.expected_total_variance(2.0) == pytest.approx(total, rel=1e-6)
    assert quad(jax.jit(lambda time: model.expected_variance(time)), 0, 2, points=[1])[0] == pytest.approx(
        total, rel=1e-6
    )
