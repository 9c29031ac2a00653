import math

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax
from scipy.special import spherical_jn

from jheston.numerics import complex_math, filon, fractional
from jheston.numerics.forward_mode import pointwise

RANDOM = np.random.default_rng(0)
POINTS = 10 ** RANDOM.uniform(-12, 2, 4000) * np.exp(1j * RANDOM.uniform(-np.pi, np.pi, 4000))


def log1p(z):
    return np.array([complex(mpmath.log1p(mpmath.mpc(each))) for each in z])


@pytest.mark.parametrize(
    ("function", "exact", "slope"),
    [
        (complex_math.reciprocal, np.reciprocal, lambda z: -(z**-2)),
        (complex_math.sqrt, np.sqrt, lambda z: 0.5 / np.sqrt(z)),
        (complex_math.exp, np.exp, np.exp),
        (complex_math.expm1, np.expm1, np.exp),
        (complex_math.log1p, log1p, lambda z: 1 / (1 + z)),
    ],
)
def test_complex_functions_and_their_derivatives(function, exact, slope):
    value, change = jax.jit(lambda z: jax.jvp(function, (z,), (jnp.ones_like(z),)))(POINTS)
    assert np.max(np.abs(value / exact(POINTS) - 1) / (1 + np.abs(POINTS))) < 2e-15
    np.testing.assert_allclose(change, slope(POINTS), rtol=1e-13, atol=1e-15)


def test_sine_holds_up_at_large_arguments():
    x = np.geomspace(1e-9, 1e12, 2000) * np.resize([1, -1], 2000)
    sine, versine = jax.jit(complex_math.sine_and_versine)(x)
    assert np.all(np.abs(sine - np.sin(x)) < 1e-15 * np.abs(x))
    assert np.all(np.abs(versine - 2 * np.sin(x / 2) ** 2) < 1e-15 * np.minimum(np.abs(x), x**2))


def test_filon_is_exact_at_every_frequency():
    rate, frequency = 0.8 - 0.5j, np.r_[0, np.linspace(-20, 20, 801), np.geomspace(1e-9, 1e9, 200)][None]
    found = filon.integrate(filon.series(jnp.exp(rate * filon.NODES[None])), frequency, 0 * frequency + 0.3)
    exact = np.sinh(rate - 1j * frequency) / (rate - 1j * frequency) * np.exp(-0.3j)
    np.testing.assert_allclose(found, exact.real, atol=4e-15, rtol=0)


def test_filon_weights_are_spherical_bessel_functions():
    frequency = np.tile(np.linspace(0, 40, 401), (filon.ORDER, 1))
    found = filon.integrate(np.eye(filon.ORDER, dtype=complex), frequency, 0 * frequency)
    exact = spherical_jn(np.arange(filon.ORDER)[:, None], frequency)
    np.testing.assert_allclose(found[:8], exact[:8], atol=1e-14, rtol=0)
    np.testing.assert_allclose(found, exact, atol=1e-10, rtol=0)


def test_riccati_solver_is_of_fifth_order_on_a_mittag_leffler_function():
    alpha, damping = 0.6, 2.0 + 1j
    exact = sum((-damping) ** n / math.gamma(alpha * (n + 1) + 1) for n in range(120))

    @jax.jit
    def solve(step):
        grids = fractional.Grids(jnp.zeros(()), step, 256)
        equation = fractional.Riccati(
            jnp.ones(1, complex), jnp.array([damping]), 0.0, jnp.array([damping**2])
        )
        return fractional.solve(equation, alpha, fractional.operators(alpha, grids).derivative, grids)[:, -1]

    fine, coarse = np.abs(solve(np.array([0.06, 0.12])) @ np.array([1, 1j]) - exact)
    assert fine < 1e-8
    assert 4.7 < np.log2(coarse / fine) < 5.3


def test_pointwise_differentiates_a_while_loop_in_any_mode():
    def kernel(scale, shifts, points, power):
        def step(state):
            return state[0] + 1, state[1] * jnp.sum(scale**2) * (points[0] + shifts[0])

        return lax.while_loop(lambda state: state[0] < power, step, (0, jnp.ones(3)))[1], points[0]

    def looped(x):
        value, note = pointwise(kernel, x[:2], (x[2:],), 3)
        return jnp.sum(value * np.arange(1, 4) + note)

    def direct(x):
        return jnp.sum((jnp.sum(x[:2] ** 2) * x[2:]) ** 3 * np.arange(1, 4))

    x = np.linspace(0.5, 1.5, 5)
    found, exact = jax.jit(lambda x: (jax.jacrev(jax.grad(looped))(x), jax.hessian(direct)(x)))(x)
    np.testing.assert_allclose(found, exact, rtol=1e-13)
