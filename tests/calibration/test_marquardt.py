import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given, strategies as st
from jax.flatten_util import ravel_pytree
from scipy.optimize import lsq_linear, minimize

import jheston as jh
from jheston.calibration.marquardt import with_hinges


def run(optimizer, point, extras_at, steps):
    state = optimizer.init(point)
    for _ in range(steps):
        grad, extras = extras_at(point)
        step, state = optimizer.update(grad, state, point, **extras)
        point = point + step
    return state.params


def test_solves_rosenbrock_on_a_pytree_inside_scan_and_a_chain():
    optimizer = optax.chain(jh.levenberg_marquardt(), optax.identity())
    start = {"x": jnp.array(-1.2), "y": jnp.array([1.0])}
    unravel = ravel_pytree(start)[1]

    def residuals(flat):
        return jnp.array([10 * (flat[1] - flat[0] ** 2), 1 - flat[0]])

    def step(carry, _):
        params, state = carry
        flat = ravel_pytree(params)[0]
        r, jacobian = residuals(flat), jax.jacfwd(residuals)(flat)
        extras = {"value": r @ r / 2, "curvature": jacobian.T @ jacobian}
        updates, state = optimizer.update(unravel(r @ jacobian), state, params, **extras)
        return (optax.apply_updates(params, updates), state), None

    (found, _), _ = jax.lax.scan(step, (start, optimizer.init(start)), length=40)
    np.testing.assert_allclose(ravel_pytree(found)[0], 1, atol=1e-9)


def test_steps_back_from_a_point_that_is_not_finite():
    visited = []

    def extras_at(x):
        visited.append(x[0])
        r = np.log(x / 0.01) if x[0] > 0 else np.array([np.nan])
        return r / x, {"value": r @ r / 2, "curvature": np.outer(1 / x, 1 / x)}

    assert run(jh.levenberg_marquardt(), np.array([0.5]), extras_at, 40) == pytest.approx([0.01])
    assert min(visited) < 0


@given(st.integers(0, 10**6))
def test_bounded_least_squares_agrees_with_scipy(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(8, 4)), 3 * random.normal(size=8)
    bounds = (np.full(4, -0.5), np.full(4, 0.5))

    def extras_at(x):
        r = matrix @ x - target
        return r @ matrix, {"value": r @ r / 2, "curvature": matrix.T @ matrix, "bounds": bounds}

    expected = lsq_linear(matrix, target, bounds, method="bvls").x
    np.testing.assert_allclose(run(jh.levenberg_marquardt(), np.zeros(4), extras_at, 20), expected, atol=1e-6)


def test_stiff_hinges_take_few_steps():
    random = np.random.default_rng(1)
    target, walls = random.normal(size=6), 30 * random.normal(size=(5, 6))

    def extras_at(x):
        levels = walls @ x - 3
        on = levels > 0
        value = ((x - target) @ (x - target) + levels[on] @ levels[on]) / 2
        extras = {
            "curvature": np.eye(6) + walls[on].T @ walls[on],
            "hinges": np.column_stack([levels, walls]),
        }
        return x - target + levels[on] @ walls[on], extras | {"value": value}

    expected = minimize(
        lambda x: extras_at(x)[1]["value"], np.zeros(6), jac=lambda x: extras_at(x)[0], tol=1e-12
    ).x
    np.testing.assert_allclose(run(with_hinges(5), np.zeros(6), extras_at, 8), expected, atol=1e-6)


def test_refuses_bad_damping():
    with pytest.raises(ValueError, match="damping is 0"):
        jh.levenberg_marquardt(damping=0)


@pytest.mark.parametrize(("name", "wrong"), [("grads", np.ones(1)), ("curvature", np.ones((1, 1)))])
def test_a_shape_that_would_broadcast_is_refused(name, wrong):
    optimiser, params = jh.levenberg_marquardt(), np.zeros(3)
    given = {"grads": np.ones(3), "value": 1.0, "curvature": np.eye(3)} | {name: wrong}
    with pytest.raises(ValueError, match=f"{name} has shape"):
        optimiser.update(given.pop("grads"), optimiser.init(params), params, **given)
