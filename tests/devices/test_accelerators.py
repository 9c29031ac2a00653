"""No accelerator runs here. Lowering shows that nothing needs the host or a CPU-only operation."""

import warnings

import jax
import numpy as np
import pytest
from jax.sharding import Mesh

import jheston as jh

HESTON = jh.Heston(v0=0.04, kappa=2.0, theta=0.04, sigma=0.4, rho=-0.7)
ROUGH = jh.RoughHeston(**HESTON.parameters(), hurst=0.1)
MARKET = jh.Market(spot=100.0, rate=0.03)
CALL = jh.Call(strike=100.0, expiry=1.0)
SCHEMES = [getattr(jh.schemes, name)() for name in jh.schemes.__all__]
SCHEMES += [jh.schemes.InverseGaussian(factors=8, inversion=True)]
PAIRS = [
    (model, scheme) for scheme in SCHEMES for model in (HESTON, ROUGH) if isinstance(model, scheme.models)
]
PLAIN = jh.schemes.InverseGaussian()


@pytest.fixture
def float32():
    with jax.enable_x64(False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "float64 is off")
        yield


def lowered(function, *arguments):
    text = jax.export.export(jax.jit(function), platforms=("cuda", "tpu"))(*arguments).mlir_module()
    assert "callback" not in text
    return text


def price_and_gradient(model, method, order):
    def value(model, market):
        return jh.price(model, CALL, market, method, key=jax.random.key(0)).value

    # Delta is right under every scheme, and the model's derivatives under most.
    return lowered(jax.value_and_grad(value, (0, 1) if order else 1), model, MARKET)


@pytest.mark.parametrize(("model", "scheme"), PAIRS, ids=lambda each: type(each).__name__)
def test_every_scheme_and_its_gradient_lowers_in_float32(model, scheme, float32):
    method = jh.MonteCarlo(paths=2**18, steps=4, scheme=scheme, block_size=2**17)
    assert "f64" not in price_and_gradient(model, method, scheme._for_model(model).derivative_order)


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (HESTON, jh.Fourier()),
        (ROUGH, jh.Fourier()),
        (HESTON, jh.MonteCarlo(steps=4, antithetic=True, control="asset")),
        (HESTON, jh.QuasiMonteCarlo(steps=4, scheme=PLAIN)),
        (HESTON, jh.Multilevel(samples=(4096, 1024), steps=2)),
    ],
    ids=lambda each: type(each).__name__,
)
def test_every_method_and_its_gradient_lowers(model, method):
    assert "f64" in price_and_gradient(model, method, 1)


def test_a_sparse_grid_plan_and_its_gradient_lower():
    model = jh.BlackScholes(vol=0.2)
    plan = jh.price(
        model, CALL, MARKET, jh.SparseGrid(tolerance=0.1, steps=2, scheme=jh.schemes.Euler())
    ).plan
    assert "f64" in price_and_gradient(model, plan, 1)


@pytest.mark.parametrize(
    ("model", "scheme"),
    [(HESTON, jh.schemes.QE()), (ROUGH, jh.schemes.InverseGaussian(factors=10))],
    ids=["Heston", "rough"],
)
def test_float32_prices_and_greeks_match_fourier(model, scheme):
    method = jh.MonteCarlo(
        paths=2**16, steps=128, scheme=scheme, mesh=Mesh(np.array(jax.devices()[:1]), ("one",))
    )
    exact = jh.price(model, CALL, MARKET).value
    slope = (jh.price(model.replace(v0=0.0401), CALL, MARKET).value - exact) / 1e-4
    exact, slope = float(exact), float(slope)
    with jax.enable_x64(False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "float64 is off")
        found = jh.greeks(model, CALL, MARKET, method, key=jax.random.key(0), order=1)
        assert found.price.value.dtype == np.float32
        assert abs(found.price.value - exact) < 3.5 * found.price.error
        assert abs(found.model["v0"].value - slope) < 3.5 * found.model["v0"].error + 0.01 * slope


def test_a_float32_error_covers_the_rounding_that_all_paths_share():
    model = jh.BlackScholes(vol=0.2)
    exact = 9.413403383853016  # Black's formula
    with jax.enable_x64(False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "float64 is off")
        found = jh.price(model, CALL, MARKET, jh.MonteCarlo(paths=2**22, steps=1), key=jax.random.key(0))
        assert abs(float(found.value) - exact) < float(found.error) < 1e-4
