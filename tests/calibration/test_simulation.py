import jax
import pytest

import jheston as jh
from tests.calibration.surfaces import synthetic

METHOD = jh.MonteCarlo(paths=2**13, steps=128)


def test_simulation_fits_the_2022_chain_as_well_as_fourier(chains):
    chain = jh.read_chain(chains / "cboe_current_2022-06-10.csv")
    fit = jh.calibrate(jh.RoughHeston, chain, method=METHOD, key=jax.random.key(0))
    assert chain.quotes.time.max() > 2
    assert 0 < fit.rmse - jh.calibrate(jh.RoughHeston, chain).rmse < 0.001


def test_simulation_recovers_a_synthetic_surface():
    truth = jh.Heston(v0=0.04, kappa=2.0, theta=0.06, sigma=0.4, rho=-0.6)
    method = jh.MonteCarlo(paths=2**13, steps=64, scheme=jh.schemes.InverseGaussian(inversion=True))
    fit = jh.calibrate(
        jh.Heston, synthetic(truth, times=(0.1, 0.5, 2.0)), method=method, key=jax.random.key(0)
    )
    assert 1e-5 < fit.rmse < 0.003
    assert fit.model.parameters() == pytest.approx(truth.parameters(), rel=0.2)
    assert fit.settings.method.startswith("MonteCarlo")


def test_simulation_needs_a_key(exact):
    with pytest.raises(ValueError, match="key"):
        jh.calibrate(jh.Heston, exact, method=METHOD)
