import functools

import chex
import jax
import numpy as np
import pytest
from jax.sharding import AxisType, PartitionSpec

import jheston as jh
from tests.calibration.surfaces import HESTON, MARKET, synthetic

CALL = jh.Call(strike=100.0, expiry=1.0)
FLAT, EULER = jh.BlackScholes(vol=0.2), jh.schemes.Euler()
SMALL = jh.MonteCarlo(paths=1024, steps=2, richardson=False)


def value(model, method, contract=CALL):
    return jh.price(model, contract, MARKET, method, key=jax.random.key(0)).value


def by_strike(strike):
    return value(FLAT, SMALL.replace(conditional=False), CALL.replace(strike=strike))


@functools.cache
def quotes():
    return synthetic(HESTON, noise=0.004)


WORK = {
    "Fourier": lambda: value(FLAT, None),
    "greeks": lambda: jh.greeks(HESTON, CALL, MARKET, SMALL, key=jax.random.key(0), order=1).vega.value,
    "jit of grad": lambda: jax.jit(jax.grad(lambda model: value(model, SMALL)))(FLAT).vol,
    "simulate": lambda: jh.simulate(FLAT, MARKET, [1.0], paths=64, key=jax.random.key(0)).spot,
    "Sobol": lambda: value(FLAT, jh.QuasiMonteCarlo(paths=256, steps=2, conditional=False)),
    "multilevel": lambda: value(FLAT, jh.Multilevel(samples=(512,), conditional=False)),
    "sparse grid": lambda: value(FLAT, jh.SparseGrid(tolerance=0.1, steps=2, scheme=EULER, richardson=False)),
    "calibrate": lambda: jh.calibrate(jh.Heston, quotes()).model.rho,
}


@pytest.mark.parametrize(
    ("name", "kind"),
    [*((name, "Explicit") for name in WORK), ("jit of grad", "Auto"), ("simulate", "Auto")],
)
def test_a_mesh_in_context_changes_no_number(name, kind):
    with jax.set_mesh(jax.make_mesh((1, 2), ("x", "y"), axis_types=(AxisType[kind],) * 2)):
        found = np.asarray(WORK[name]())
    chex.assert_trees_all_close(np.asarray(WORK[name]()), found, rtol=1e-10)


def test_strikes_may_be_sharded_over_the_mesh():
    strikes, split = np.array([90.0, 110.0]), PartitionSpec("x")
    expected = np.asarray(by_strike(strikes))
    with jax.set_mesh(jax.make_mesh((2,), ("x",), axis_types=(AxisType.Explicit,))):
        for function in (by_strike, jax.shard_map(by_strike, out_specs=split, check_vma=False)):
            found = jax.jit(function)(jax.device_put(strikes, split))
            chex.assert_trees_all_close(np.asarray(found), expected, rtol=1e-10)
