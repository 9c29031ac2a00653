"""Early exercise by identities, under the other models, and in books and commands."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest

import jheston as jh
from benchmarks.sweep.displaced import FLOOR, displaced

KEY, SOBOL = jax.random.key(8), jh.QuasiMonteCarlo(bias=False)
HESTON = jh.Heston(v0=0.0232, kappa=3.06, theta=0.0732, sigma=1.356, rho=-0.703)
MARKET, PUT = jh.Market(spot=100.0, rate=0.05), jh.American(strike=103.0, expiry=0.8, kind="put")


def price(model=HESTON, option=PUT, market=MARKET):
    return jh.price(model, option, market, SOBOL, key=KEY)


def agree(first, second):
    return abs(first.value - second.value) < 2e-3 * first.value + 3 * np.hypot(first.error, second.error)


def test_a_call_is_the_put_with_all_swapped():
    kappa = HESTON.kappa - HESTON.rho * HESTON.sigma
    swapped = HESTON.replace(kappa=kappa, theta=HESTON.kappa * HESTON.theta / kappa, rho=-HESTON.rho)
    call = price(
        HESTON, jh.American(strike=97.0, expiry=0.8), jh.Market(spot=100.0, rate=0.01, dividend=0.06)
    )
    assert agree(
        call, price(swapped, PUT.replace(strike=100.0), jh.Market(spot=97.0, rate=0.06, dividend=0.01))
    )


@pytest.mark.parametrize(("kind", "european", "rate"), [("call", jh.Call, 0.05), ("put", jh.Put, 0.0)])
def test_what_gains_nothing_by_exercise_is_european(kind, european, rate):
    market = MARKET.replace(rate=rate)
    found, known = price(option=PUT.replace(kind=kind), market=market), european(strike=103.0, expiry=0.8)
    assert abs(found.value - jh.price(HESTON, known, market).value) < 3 * found.error
    assert found.upper_bound.value == found.value and list(found.boundary.times) == [0.8]


@pytest.mark.parametrize(
    "option",
    [
        PUT.replace(strike=160.0),
        PUT.replace(strike=160.0, expiry=0.0),
        jh.Bermudan(strike=160.0, exercises=[-0.1, 0.0, 0.5], kind="put"),
    ],
)
def test_exercise_today_pays_the_intrinsic_value(option):
    assert price(option=option).value == pytest.approx(60, abs=1e-9)


def test_leverage_and_local_vol_agree_with_the_displaced_model_that_they_stand_for():
    """With r = q the floor stays put, so the put is one on the model under it."""
    market, knots = jh.Market(spot=100.0, rate=0.08, dividend=0.08), np.linspace(-0.9, 1, 39)
    put, mild = PUT.replace(strike=115.0), HESTON.replace(sigma=0.7)
    local = jh.LocalVol(times=[1.0], log_moneyness=knots, vols=[0.4 * (1 - FLOOR * np.exp(-knots))])
    for model, under in ((displaced(mild), mild), (local, jh.BlackScholes(vol=0.4))):
        known = price(under, put.replace(strike=115 - 100 * FLOOR), market.replace(spot=100 * (1 - FLOOR)))
        found = price(model, put, market)
        assert agree(found, known) and found.upper_bound.value < 1.005 * found.value
    assert "gamma" in jh.greeks(local, put, market, SOBOL.replace(paths=2**12), key=KEY).refused


def test_jumps_keep_the_bounds_together_and_above_the_european():
    model = jh.Bates(**vars(HESTON), jump_intensity=0.3, jump_log_mean=-0.12, jump_log_std=0.1)
    found = price(model)
    assert 1.04 * jh.price(model, jh.Put(strike=103.0, expiry=0.8), MARKET).value < found.value
    assert found.upper_bound.value < 1.01 * found.value


def test_the_boundary_falls_with_the_vol_and_ends_at_the_strike():
    found = price()
    times, levels = found.boundary.times, found.boundary.levels
    assert times[0] == 0 and levels[-1] == pytest.approx(103.0) and np.nanmax(levels[:-1]) < 103
    assert (np.diff(levels[len(times) // 2, :-1]) < 0).all()
    assert jh.plots.exercise_boundary(found).axes[0].collections[0].get_offsets().shape == (levels.size, 2)


def test_grad_gives_the_greeks_and_what_would_be_wrong_is_refused():
    method = SOBOL.replace(paths=2**10)

    def value(spot, strike=103.0):
        return jh.price(HESTON, PUT.replace(strike=strike), MARKET.replace(spot=spot), method, key=KEY).value

    delta = jh.greeks(HESTON, PUT, MARKET, method, key=KEY, order=1).delta.value
    assert float(jax.grad(value)(100.0)) == pytest.approx(float(delta), rel=1e-6)
    with pytest.raises(ValueError, match="in the spot alone"):
        jax.grad(jax.grad(value, 1), 1)(100.0, 103.0)
    with pytest.raises(ValueError, match="not jit or vmap"):
        jax.jit(value)(100.0)
    for other in (None, jh.Multilevel(samples=(256, 256))):
        with pytest.raises(ValueError, match="MonteCarlo"):
            jh.price(HESTON, PUT, MARKET, other, key=KEY)


def test_a_books_scenarios_are_the_prices_in_them():
    book = [jh.Trade(id="put", quantity=-2, contract=PUT)]
    risk = jh.risk(
        (HESTON, MARKET), book, SOBOL, key=KEY, order=1, spot_shifts=[-0.3], vol_shifts=[0.1], days=[30]
    )
    today, ladder = price(), risk.spot_vol_ladder
    assert risk.total.price.value == pytest.approx(-2 * today.value)
    higher = price(HESTON.shift_vol(0.1)).value - today.value
    for (row, column), change in {(0, 0): 33 - today.value, (1, 1): higher}.items():
        miss = np.asarray(ladder.change)[row, column] + 2 * change
        assert abs(miss) < 4 * np.asarray(ladder.error)[row, column] + 0.06
    later = price(option=PUT.replace(expiry=0.8 - 30 / 365)).value - today.value
    assert (
        abs(np.ravel(risk.days_ladder.change)[-1] + 2 * later)
        < 4 * np.ravel(risk.days_ladder.error)[-1] + 0.06
    )


def test_the_command_gives_both_bounds(output_of):
    root = Path(__file__).parents[2]
    arguments = "price", root / "examples/bermudan.toml", "--fit", root / "tests/cli/format1/heston.json"
    found = json.loads(output_of(*arguments, "--json"))
    assert found["value"] <= found["upper_bound"]["value"] <= found["value"] + found["bias"] + 1e-9
    assert found["boundary"]["times"][-1] == 1 and "upper bound" in output_of(*arguments)
