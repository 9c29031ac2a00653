import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.stats import norm

from jheston.numerics.crossings import crossings, only_root
from jheston.numerics.preintegration import beyond, piecewise


@jax.jit
def call_and_put(strike, std):
    """Options on exp(std·Z), and the call's second derivative in its strike by two reverse passes."""

    def option(strike, side):
        def gain(z):
            return jnp.exp(std * z) - strike

        return side * beyond(gain, only_root(gain, jnp.zeros(1)), side)[0]

    return option(strike, 1), option(strike, -1), jax.grad(jax.grad(option))(strike, 1)


@given(st.floats(-30, 30), st.floats(0.02, 1.5))
def test_options_match_black_wherever_the_root_lies(root, std):
    strike, forward = np.exp(std * root), np.exp(std**2 / 2)
    call, put, curvature = call_and_put(strike, std)
    assert call == pytest.approx(forward * norm.sf(root - std) - strike * norm.sf(root), rel=1e-8, abs=0)
    assert put == pytest.approx(strike * norm.cdf(root) - forward * norm.cdf(root - std), rel=1e-8, abs=0)
    if root > -3:
        assert curvature == pytest.approx(norm.pdf(root) / (std * strike), rel=1e-6, abs=0)


def test_a_function_with_no_root_is_integrated_whole():
    np.testing.assert_allclose(call_and_put(-1.0, 0.5), (np.exp(0.125) + 1, 0, 0), atol=1e-9)


@jax.jit
def chance_positive(zeros):
    def cubic(z):
        return (z - zeros[0]) * (z - zeros[1]) * (z - zeros[2])

    found = crossings(cubic, jnp.zeros(1))
    return piecewise(lambda z: (cubic(z) > 0) * 1.0, found.roots)[0], found.sound[0]


@given(st.floats(-4, 0), st.floats(1e-4, 2), st.floats(2, 3), st.booleans())
def test_three_roots_are_found_even_when_two_are_close(first, gap, wide, close_first):
    zeros = first + np.cumsum([0, gap, wide] if close_first else [0, wide, gap])
    chance, complete = chance_positive(zeros)
    assert complete
    assert chance == pytest.approx(1 - norm.cdf(zeros) @ [1, -1, 1], abs=1e-9)


def test_too_many_turns_are_reported():
    assert not jax.jit(lambda z: crossings(jnp.sin, z).sound)(jnp.zeros(1))[0]


def test_the_search_survives_where_plain_newton_diverges():
    roots = np.array([-20.0, 3.0, 30.0])
    found = jax.jit(lambda at: only_root(lambda z: jnp.arctan(5 * (z - at)), at))(roots)
    np.testing.assert_allclose(found, roots, atol=1e-9)
