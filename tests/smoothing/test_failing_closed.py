"""A root is found and a break is marked, or the price stays right and the derivative is withheld."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import optimize, special
from scipy.stats import norm

import jheston as jh
from jheston.contracts.asian import _expected_on_sum
from jheston.numerics.breaks import unmarked_breaks
from jheston.numerics.crossings import crossings, only_root
from jheston.numerics.inspection import smoothness_of
from jheston.numerics.preintegration import audit, beyond
from tests.smoothing.cases import KEY, MARKET, assert_within_error, black, chance_above

INDEX = jh.Market(spot=5000.0, rate=0.045, dividend=0.015)
HESTON = jh.Heston(v0=0.02, kappa=3, theta=0.05, sigma=1.2, rho=-0.72)
ROUGH = jh.RoughHeston(v0=0.02, kappa=0.3, theta=0.1, sigma=0.45, rho=-0.7, hurst=0.1)
FLAT, WEEK = jh.BlackScholes(vol=0.2), 1 / 52
CORRIDOR = jh.PathPayoff(
    function=lambda s, ends: 100.0 * ((s[-1] > ends[0]) & (s[-1] < ends[1])),
    boundary=lambda s, ends: (s[-1] - ends[0]) * (ends[1] - s[-1]),
    params=np.array([4000.0, 5050.0]),
    times=[WEEK],
)


def in_spot(price, spot):
    """The price, delta and gamma. Forward passes in the spot alone compile far sooner than all Greeks."""
    (value, delta), (_, gamma) = jax.jvp(lambda x: jax.jvp(price, (x,), (1.0,)), (spot,), (1.0,))
    return jnp.stack([value, delta, gamma])


@pytest.mark.parametrize(
    ("model", "method"),
    [(HESTON, jh.MonteCarlo(paths=2**12, steps=16)), (ROUGH, jh.QuasiMonteCarlo(paths=2**12, steps=16))],
    ids=["heston", "rough"],
)
def test_a_corridor_with_one_far_side_is_two_fourier_digitals(model, method):
    digitals = jh.DigitalCall(strike=CORRIDOR.params, expiry=WEEK)
    exact = [
        100 * jh.price(model, digitals, INDEX.replace(spot=spot)).value @ np.array([1, -1])
        for spot in (4999.0, 5000.0, 5001.0)
    ]
    exact = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]]) @ np.array(exact)

    @jax.jit
    def sampled(key):
        return in_spot(lambda x: jh.price(model, CORRIDOR, INDEX.replace(spot=x), method, key=key).value, 5e3)

    found = np.array([sampled(key) for key in jax.random.split(KEY, 16)])
    error = found.std(0, ddof=1) / 4
    np.testing.assert_array_less(abs(found.mean(0) - exact), 4 * error + 1e-3 * abs(exact))
    np.testing.assert_array_less(error, [0.3, 0.005, 2e-4])


@functools.partial(jax.jit, static_argnames="paths")
def flat_expansion(contract, spot=100.0, model=FLAT, paths=2**12):
    method = jh.MonteCarlo(paths=paths, block_size=min(paths, 256))
    return in_spot(lambda x: jh.price(model, contract, jh.Market(spot=x), method, key=KEY).value, spot)


@given(st.floats(-30, 2), st.floats(1e-3, 30), st.floats(-4, 0.5))
def test_corridors_match_the_closed_form_wherever_their_sides_lie(low, width, log_std):
    std = 10**log_std
    ends = 100 * np.exp(std * np.array([low, low + width]) - std**2 / 2)
    corridor = CORRIDOR.replace(params=ends, times=[1.0])
    found = flat_expansion(corridor, model=jh.BlackScholes(vol=std), paths=8)
    z = np.array([low, low + width])
    exact = [norm.sf(z), norm.pdf(z), norm.pdf(z) * (z - std)] @ np.array([100, -100])
    np.testing.assert_allclose(found * (100 * std) ** np.arange(3), exact, rtol=1e-5, atol=1e-6)


def test_a_weekly_corridor_that_turns_ten_deviations_out():
    growth, discount = math.exp(0.03 * WEEK), math.exp(-0.045 * WEEK)
    corridor = CORRIDOR.replace(params=np.array([3000.0, 5050.0]))
    price, delta, _ = flat_expansion(corridor, 5000 * growth, model=jh.BlackScholes(vol=0.15), paths=8)
    np.testing.assert_allclose([discount * price, discount * growth * delta], [67.702, -0.3446], rtol=2e-4)


def test_a_jump_that_the_boundary_misses_leaves_the_price_right_and_warns_of_the_greeks():
    steps = jh.PathPayoff(
        function=lambda s: 1.0 * (s[0] > 95) + (s[0] > 110), boundary=lambda s: s[0] - 95, times=[1.0]
    )
    with pytest.warns(jh.AccuracyWarning, match="smoothing missed a jump"):
        greeks = jh.greeks(FLAT, steps, MARKET, jh.MonteCarlo(paths=2**12), key=KEY, order=1)
    exact = chance_above(100, np.array([95, 110]), 0.2).sum()
    assert_within_error(greeks.price, exact, largest_error=1e-3)
    assert np.isnan(greeks.delta.value)
    assert greeks.delta.status & jh.Status.NOT_FINITE


def test_a_kink_that_the_boundary_misses_takes_away_gamma_alone():
    spread = jh.PathPayoff(
        function=lambda s: jnp.clip(s[0], 95, 110), boundary=lambda s: s[0] - 95, times=[1]
    )
    exact = in_spot(lambda spot: 95 + black(spot, 95, 0.2) - black(spot, 110, 0.2), 100.0)
    found = flat_expansion(spread)
    np.testing.assert_allclose(found[:2], exact[:2], atol=2e-3)
    assert np.isnan(found[2])


def test_two_roots_that_hide_from_the_survey_leave_the_price_right_and_void_delta():
    def wave(s, centre):
        return 0.5 - jnp.exp(-(((s[0] - centre) / 0.3) ** 2))

    notch = jh.PathPayoff(
        function=lambda s, centre: wave(s, centre) < 0, boundary=wave, params=0.0, times=[1]
    )
    for centre in np.linspace(100.0, 112.0, 13):
        ends = centre + 0.3 * np.sqrt(np.log(2)) * np.array([-1, 1])
        exact = in_spot(lambda spot, ends=ends: chance_above(spot, ends, 0.2) @ np.array([1, -1]), 100.0)
        found = flat_expansion(notch.replace(params=centre), paths=2**13)
        found = np.asarray(found)
        assert found[0] == pytest.approx(float(exact[0]), abs=4 * math.sqrt(exact[0] / 2**13))
        assert np.isnan(found[1]) or found[1] == pytest.approx(float(exact[1]), rel=1e-6)


def test_hidden_kinks_and_unknown_operations_are_refused_unless_declared():
    def derivative(order, **terms):
        def price(spot):
            contract, method = jh.PathPayoff(times=[1.0], **terms), jh.MonteCarlo(paths=2)
            return jh.price(FLAT, contract, jh.Market(spot=spot), method, key=KEY).value

        return jax.eval_shape(jax.jacfwd(jax.jacfwd(price) if order == 2 else price), 100.0)

    with pytest.raises(ValueError, match="second derivatives of PathPayoff would miss"):
        derivative(2, function=lambda s: jnp.sqrt((s[-1] - 100) ** 2))
    frozen = {"function": lambda s: jax.lax.stop_gradient(s[0] - 100) * (s[0] > 100), "boundary": jnp.log}
    with pytest.raises(ValueError, match="not known to be smooth"):
        derivative(1, **frozen)
    with pytest.raises(ValueError, match="not known to be smooth"):
        derivative(1, function=lambda s: s[0] > 100, boundary=lambda s: jax.lax.stop_gradient(s[0]) - 100)
    assert derivative(1, **frozen, smoothness="piecewise").shape == ()


BOUNDARIES = {
    "leaps": (lambda z: jnp.where(z > 0.3, 1.0, -1.0) + z / 100, False),
    "flat at its root": (lambda z: (z - 0.3) ** 3, False),
    "upright at its root": (lambda z: jnp.cbrt(z - 0.3), False),
    "undefined in the bulk": (lambda z: jnp.log(z + 0.7), False),
    "bent at its root": (lambda z: jnp.minimum(z - 0.3, 3 * (z - 0.3)), True),
    "overflows far out": (lambda z: jnp.exp(30 * z) - jnp.exp(29 * z + 0.3), True),
    "turns far out": (lambda z: (z - 0.3) * (z + 25), True),
}


def test_a_root_is_sound_only_if_its_slope_says_how_it_moves():
    def each(z):
        return jnp.stack([function(x) for x, (function, _) in zip(z, BOUNDARIES.values(), strict=True)])

    roots, sound = jax.jit(lambda z: crossings(each, z))(jnp.zeros(len(BOUNDARIES)))
    assert dict(zip(BOUNDARIES, sound.tolist(), strict=True)) == {k: v[1] for k, v in BOUNDARIES.items()}
    np.testing.assert_allclose(roots.min(0)[sound], 0.3, atol=1e-9)


def test_the_audit_sees_roots_that_share_a_cell_of_the_survey():
    def cubic(z):
        return (z - 0.1) * (z - 0.2) * (z - 0.3)

    roots = np.array([[0.1, 0.1], [37, 0.2], [37, 0.3]])
    checked = jax.jit(lambda z: audit(lambda z: cubic(z)[None], roots, z))(np.full(2, 0.25))
    assert checked.at_nodes.tolist() == checked.at_sample.tolist() == [False, True]


def test_a_rising_function_that_is_undefined_or_falls_gives_nan():
    def gain(z):
        return jnp.stack([jnp.log(z[0]), 1 - z[1], z[2]])

    found = jax.jit(lambda z: beyond(gain, only_root(gain, z), 1))(jnp.zeros(3))
    np.testing.assert_allclose(found, [np.nan, np.nan, norm.pdf(0)])


@functools.partial(jax.jit, static_argnums=0)
def breaks_of(dtype, place, std, jump, kink, marked):
    def payoff(s):
        gain = s[0] - 5000 * jnp.exp(std * place)
        return 5000 * (jnp.sin(gain / 5000 / 3) + std * jump * (gain > 0)) + kink * abs(gain)

    place, std, jump, kink = (jnp.asarray(each, dtype) for each in (place, std, jump, kink))
    roots = jnp.full((1, 8), jnp.where(marked, place, 37), dtype)
    return unmarked_breaks(payoff, lambda z: jnp.exp(np.log(5000).item() + std * z)[None], roots)


@given(st.floats(-5, 5), st.floats(0.01, 0.3), st.booleans(), st.booleans(), st.booleans())
def test_breaks_are_told_apart_and_marked_ones_pass(place, std, jump, kink, marked):
    found = breaks_of(jnp.float64, place, std, 0.01 * jump, 0.05 * kink, marked)
    assert tuple(map(bool, found)) == (jump and not marked, (jump or kink) and not marked)


@given(st.floats(-5, 5), st.floats(-16, -0.5), st.sampled_from([jnp.float32, jnp.float64]))
def test_rounding_is_not_taken_for_a_break(place, log_std, dtype):
    assert not any(breaks_of(dtype, place, 10**log_std, 0.0, 0.0, False))


average_call = jax.jit(jax.value_and_grad(lambda k, *terms: _expected_on_sum(*terms, k, 1)[0]))


@given(st.lists(st.floats(-6, 0.9), min_size=3, max_size=3), st.floats(-8, 8))
def test_the_asians_root_is_found_for_any_variance_and_strike(log_slopes, log_strike):
    slopes, strike = np.sort(10.0 ** np.array(log_slopes)), np.exp(log_strike)
    base, weights = -(slopes**2) / 2, np.full(3, 1 / 3)

    def gap(z):
        return special.logsumexp(base + slopes * z, b=weights) - log_strike

    root = -38 if gap(-38) > 0 else 38 if gap(38) < 0 else optimize.brentq(gap, -38, 38, xtol=1e-14)
    price, slope = average_call(strike, weights, base[:, None], slopes[:, None])
    assert price == pytest.approx(weights @ norm.cdf(slopes - root) - strike * norm.sf(root), abs=1e-10)
    assert slope == pytest.approx(-norm.sf(root), abs=1e-8)


@pytest.mark.parametrize("jump", [False, True])
def test_a_steep_smooth_step_that_the_boundary_misses_is_not_integrated_badly(jump):
    def payoff(s):
        return (s[0] > 100 if jump else jax.nn.sigmoid((s[0] - 100) / 0.1)) - jax.nn.sigmoid(
            (s[0] - 120) / 0.1
        )

    z = np.linspace(-8, 8, 400_001)
    spot = 100 * np.exp(0.2 * z - 0.02)
    exact = np.trapezoid(np.asarray(payoff(spot[None])) * norm.pdf(z), z)
    contract = jh.PathPayoff(function=payoff, boundary=lambda s: s[0] - 100, times=[1.0])
    found = jh.price(FLAT, contract, jh.Market(spot=100.0), jh.MonteCarlo(paths=2**12), key=KEY)
    assert_within_error(found, exact, largest_error=1e-3)


@pytest.mark.parametrize(
    ("weights", "order"), [([0, 0.5, 0.5, 0], 1), ([0, 0.5, -0.5, 0], 0), ([0.0] * 4, 0)], ids=str
)
def test_a_weighted_mean_of_spots_is_positive_although_some_weights_are_zero(weights, order):
    weights = np.array(weights)
    for mean in (lambda s: s @ weights, lambda s: jnp.sum(s * weights)):
        assert smoothness_of("", lambda s, mean=mean: jnp.maximum(s[-1] / mean(s), 1), np.ones(4))[0] == order
