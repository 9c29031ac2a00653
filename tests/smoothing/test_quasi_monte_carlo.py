import jax
import numpy as np
import pytest
from jax.sharding import Mesh

import jheston as jh
from jheston.engine.plan import Problem, Simulation
from jheston.engine.traced import coordinates_of
from tests.reference import COMPUTED
from tests.smoothing.cases import CALL, DIGITAL, KEY, MARKET, PAPER, PAPER_PRICES, assert_within_error

HARD_CALL = COMPUTED["sensitivities"][0]
HARD = jh.Heston(**{name: value for name, value in HARD_CALL["params"].items() if name != "hurst"})


def test_default_scheme_beats_monte_carlo_tenfold_with_honest_errors():
    method = jh.QuasiMonteCarlo(paths=2**13, steps=16, bias=False)
    runs = [jh.price(PAPER, [CALL, DIGITAL], MARKET, method, key=jax.random.key(n)) for n in range(40)]
    # Monte Carlo's errors on as many paths are 0.1 and 0.005.
    for estimates, exact, largest in zip(zip(*runs, strict=True), PAPER_PRICES, (0.01, 5e-4), strict=True):
        values, errors = np.array([(each.value, each.error) for each in estimates]).T
        assert errors.mean() < largest
        assert 0.7 < values.std(ddof=1) / np.sqrt((errors**2).mean()) < 1.4
        assert values.mean() == pytest.approx(exact, abs=errors.mean())


def test_rough_heston():
    case = next(each for each in COMPUTED["sensitivities"] if each["params"]["hurst"] < 0.5)
    method, call = jh.QuasiMonteCarlo(paths=2**14, steps=32), jh.Call(strike=1.0, expiry=case["T"])
    estimate = jh.price(jh.RoughHeston(**case["params"]), call, jh.Market(spot=1.0), method, key=KEY)
    assert_within_error(estimate, case["value"], bias=5e-5, largest_error=1.5e-4)


def test_likelihood_ratios_are_unbiased_on_few_points():
    # With 4 points a scrambling, a baseline from the same points would be off by a third of the ratio's term.
    method = jh.QuasiMonteCarlo(paths=2**15, scramblings=2**13, steps=16, scheme=jh.schemes.QE())
    slopes = jax.grad(lambda model: jh.price(model, CALL, MARKET, method, key=KEY).value)(HARD)
    assert slopes.sigma == pytest.approx(100 * HARD_CALL["derivatives"]["sigma"], abs=0.45)
    assert slopes.v0 == pytest.approx(100 * HARD_CALL["derivatives"]["v0"], abs=6)


def test_keys_and_dates_may_be_traced_and_devices_change_nothing():
    model, keys = jh.BlackScholes(vol=0.3), jax.random.split(KEY, 2)
    method = jh.QuasiMonteCarlo(paths=5001, scramblings=3, conditional=False)
    alone = method.replace(mesh=Mesh(np.array(jax.devices()[:1]), ("paths",)))
    batch = jax.jit(jax.vmap(lambda key, call: jh.price(model, call, MARKET, method, key=key), (0, None)))
    together, second = batch(keys, CALL), jh.price(model, CALL, MARKET, alone, key=keys[1])
    assert together.value[1] == pytest.approx(float(second.value), rel=1e-12)
    assert together.value[0] != together.value[1]
    np.testing.assert_allclose(together.value, 11.923538, atol=0.05)


@pytest.mark.parametrize(("smooth", "ranks"), [(True, [0, 1, 2, 3]), (False, [0, 2, 3, 4, 1])])
def test_only_noise_that_is_read_takes_coordinates(smooth, ranks):
    simulation = Simulation.plan(jh.schemes.QE(), [CALL], 4, smooth)
    assert coordinates_of(simulation, Problem(PAPER, (CALL,), MARKET)).ranks.tolist() == ranks


def test_refusals():
    with pytest.raises(ValueError, match="paths is 8; it must be at least scramblings"):
        jh.QuasiMonteCarlo(paths=8)
    with pytest.raises(ValueError, match="QuasiMonteCarlo needs one random key"):
        jh.price(PAPER, CALL, MARKET, jh.QuasiMonteCarlo())
    with pytest.raises(ValueError, match="30000 coordinates"):
        jh.price(PAPER, CALL, MARKET, jh.QuasiMonteCarlo(steps=30000), key=KEY)
    with pytest.raises(ValueError, match="DigitalCall would miss a jump"):
        jh.greeks(PAPER, DIGITAL, MARKET, jh.QuasiMonteCarlo(conditional=False), key=KEY)


def test_a_price_that_rests_on_a_few_points_warns_with_its_greeks():
    model = jh.Heston(v0=0.02, kappa=3, theta=0.05, sigma=1.2, rho=-0.72)
    digitals = jh.DigitalPut(strike=[99.0, 93.0], expiry=1 / 365)
    method = jh.QuasiMonteCarlo(paths=2**11, steps=4, bias=False)
    with pytest.warns(jh.AccuracyWarning, match="a few samples dominate"):
        greeks = jh.greeks(model, digitals, jh.Market(spot=100.0), method, key=jax.random.key(0), order=1)
    for each in greeks.to_dict().values():
        assert each.status.tolist() == [0, jh.Status.UNRELIABLE_ERROR]
