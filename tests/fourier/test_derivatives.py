import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

import jheston as jh
from tests.reference import COMPUTED

HESTON = jh.Heston(v0=0.04, kappa=1.5, theta=0.06, sigma=0.8, rho=-0.7)
MARKET = jh.Market(spot=100.0, rate=0.03, dividend=0.01)
TIMES = np.array([[1 / 8760], [1.0], [30.0]])
WIDE = jh.Call(strike=100 * np.exp(0.2 * np.sqrt(TIMES) * np.array([-20, -1, 0, 1, 20])), expiry=TIMES)
CALLS = WIDE.replace(
    strike=np.tile([80.0, 95, 100, 105, 120], (3, 1)), expiry=np.array([[0.25], [1.0], [5.0]])
)


def test_greeks_in_the_black_scholes_limit_have_honest_errors():
    greeks = jh.greeks(HESTON.replace(sigma=0, kappa=0), CALLS, MARKET)
    time, strike = CALLS.expiry, CALLS.strike
    std, carried, paid = 0.2 * np.sqrt(time), np.exp(-0.01 * time), strike * np.exp(-0.03 * time)
    d1 = np.log(100 * carried / paid) / std + std / 2
    vega = 100 * carried * norm.pdf(d1) * np.sqrt(time)
    exact = {
        "delta": carried * norm.cdf(d1),
        "gamma": carried * norm.pdf(d1) / (100 * std),
        "vega": vega,
        "theta": -vega * 0.1 / time - 0.03 * paid * norm.cdf(d1 - std) + carried * norm.cdf(d1),
        "rho": time * paid * norm.cdf(d1 - std),
        "vanna": vega / 100 * (1 - d1 / std),
        "volga": vega * d1 * (d1 - std) / 0.2,
        "model.kappa": vega / 0.4 * 0.02 * time / 2,
        "model.sigma": vega * 0.7 * (d1 - std) * np.sqrt(time) / 4,
    }
    for name, value in exact.items():
        found = greeks.to_dict()[name]
        assert np.all(np.abs(found.value - value) <= found.error + 1e-12), name
        assert np.all(found.error < 1e-6), name


def test_second_order_greeks_match_differences_of_first_order_ones():
    def greeks(vol=0.2, spot=100.0):
        return jh.greeks(HESTON.replace(v0=vol**2), CALLS, MARKET.replace(spot=spot))

    here, up, down = greeks(), greeks(vol=0.2 + 1e-5), greeks(vol=0.2 - 1e-5)
    np.testing.assert_allclose(here.volga.value, (up.vega.value - down.vega.value) / 2e-5, atol=1e-5)
    np.testing.assert_allclose(here.vanna.value, (up.delta.value - down.delta.value) / 2e-5, atol=1e-7)
    gamma = (greeks(spot=100.001).delta.value - greeks(spot=99.999).delta.value) / 0.002
    np.testing.assert_allclose(here.gamma.value, gamma, atol=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {"sigma": 0},
        {"kappa": 0},
        {"sigma": 0, "kappa": 0},
        {"rho": -1},
        {"rho": 1},
        {"v0": 0},
        {"v0": 0, "kappa": 0},
    ],
)
def test_greeks_are_finite_in_the_corners(changes):
    greeks = jh.greeks(HESTON.replace(**changes), WIDE, MARKET)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(greeks))


@jax.jit
@jax.vmap
def batched_gradients(model, call, market):
    def total(model, call, market):
        estimate = jh.price(model, call, market)
        return estimate.value.sum(), estimate

    return jax.grad(total, (0, 1, 2), has_aux=True)(model, call, market)


def test_grad_under_jit_and_vmap_reaches_every_input_and_voids_bad_ones():
    models, calls, markets = jax.tree.map(lambda leaf: np.stack([leaf] * 2), (HESTON, CALLS, MARKET))
    found = batched_gradients(models._unchecked(sigma=np.array([0.8, -1.0])), calls, markets)
    ((by_model, by_call, by_market), price), bad = (
        jax.tree.map(lambda leaf, i=i: np.asarray(leaf)[i], found) for i in (0, 1)
    )
    greeks = jh.greeks(HESTON, CALLS, MARKET)
    np.testing.assert_allclose(price.value, greeks.price.value, rtol=0, atol=1e-8)
    for name, value in by_model.parameters().items():
        assert value == pytest.approx(float(greeks.model[name].value.sum()), rel=1e-8)
    assert by_market.spot == pytest.approx(float(greeks.delta.value.sum()), rel=1e-8)
    assert by_market.rate == pytest.approx(float(greeks.rho.value.sum()), rel=1e-8)
    np.testing.assert_allclose(by_call.expiry[:, 0], -np.sum(greeks.theta.value, 1), rtol=1e-8)
    np.testing.assert_allclose(
        by_call.strike * CALLS.strike, price.value - 100 * greeks.delta.value, atol=1e-6
    )
    assert np.isnan(bad[1].value).all() and np.isnan(bad[0][0].v0) and bad[1].status & jh.Status.INVALID_INPUT


def test_grad_of_grad_gives_the_density_at_the_money():
    def price(spot):
        return jh.price(HESTON, jh.Call(strike=100.0, expiry=1.0), jh.Market(spot=spot)).value

    gamma = jh.greeks(HESTON, CALLS, jh.Market(spot=100.0, dividend=0.0)).gamma.value[1, 2]
    assert jax.jit(jax.grad(jax.grad(price)))(100.0) == pytest.approx(float(gamma), rel=1e-7)


@jax.jit
def rough_gradient(model, call):
    return jax.grad(lambda model: jnp.mean(jh.price(model, call, jh.Market(spot=1.0)).value))(model)


def test_rough_gradients_match_the_reference_and_are_finite_in_the_corners():
    at_the_money = jh.Call(strike=np.ones((3, 5)), expiry=np.ones((3, 1)))
    for row in COMPUTED["sensitivities"]:
        if row["contract"] == "call":
            gradient = rough_gradient(jh.RoughHeston(**row["params"]), at_the_money).parameters()
            assert {name: float(gradient[name]) for name in row["derivatives"]} == pytest.approx(
                row["derivatives"], rel=5e-4
            )
    for hurst in (0.05, 0.5):
        for changes in ({"sigma": 0, "kappa": 0}, {"rho": -1}, {"rho": 1}, {"v0": 0}):
            model = jh.RoughHeston(**HESTON.parameters() | changes, hurst=hurst)
            assert np.isfinite(
                jax.tree.leaves(rough_gradient(model, WIDE.replace(strike=WIDE.strike / 100)))
            ).all()


@pytest.mark.parametrize("model", [HESTON, jh.RoughHeston(**HESTON.parameters(), hurst=0.1)])
def test_price_and_gradient_lower_for_accelerators(model):
    function = jax.jit(jax.value_and_grad(lambda model: jh.price(model, CALLS, MARKET).value.sum()))
    exported = jax.export.export(
        jax.jit(lambda *leaves: jax.tree.leaves(function(jax.tree.structure(model).unflatten(leaves)))),
        platforms=("cuda", "tpu"),
    )(*jax.tree.leaves(model))
    assert exported.platforms == ("cuda", "tpu")
    assert "callback" not in exported.mlir_module()


@pytest.mark.filterwarnings("ignore:.*float64")
def test_single_precision_is_within_its_error():
    with jax.enable_x64(False):
        for row in COMPUTED["rough_prices"]:
            calls = jh.Call(strike=np.exp(row["k"][2:]), expiry=row["T"])
            estimate = jh.price(jh.RoughHeston(**row["params"]), calls, jh.Market(spot=1.0))
            assert estimate.value.dtype == np.float32
            assert np.all(np.abs(np.asarray(estimate.value) - row["otm_price"][2:]) <= estimate.error)
