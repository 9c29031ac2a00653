import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jax.scipy.special import ndtr

from jheston.numerics.inspection import arguments_read, smoothness_of
from jheston.numerics.intervals import Interval
from jheston.numerics.operations import JUMP, KINK, SMOOTH, UNKNOWN


@jax.custom_jvp
def softplus(x):
    """It has the name of one of JAX's functions, and a wrong rule."""
    return jnp.log1p(jnp.exp(x))


softplus.defjvp(lambda primals, tangents: (softplus(*primals), tangents[0]))


@jax.custom_vjp
def doubled(x):
    return 2 * x


doubled.defvjp(lambda x: (2 * x, None), lambda _, slope: (slope,))


def scanned(step, start):
    return lambda s: jax.lax.scan(lambda carry, x: (step(carry, x), None), start, s)[0]


CASES = {
    SMOOTH: {
        "log return": lambda s: jnp.log(s[-1] / s.mean()) ** 2,
        "squared returns": lambda s: (jnp.diff(jnp.log(s)) ** 2).sum(),
        "roots": lambda s: jnp.sqrt(s[0] * s[1]) + jnp.cbrt(s.prod()) + s.prod() ** (1 / 3) + s[0] ** -1.5,
        "weighted mean": lambda s: jnp.log(np.array([0.2, 0.3, 0.5]) @ s) + jnp.sqrt(jnp.cumsum(s)[1]),
        "harmonic mean": lambda s: 1 / (1 / s[jnp.array([0, 2])]).mean(),
        "simple returns": lambda s: jnp.log1p(s[1:] / s[:-1] - 1).sum(),
        "joined": lambda s: jnp.log(jnp.concatenate([jnp.array([100.0]), s])).sum() + jnp.stack([*s]).var(),
        "float square": lambda s: (s[0] - 100) ** 2.0,
        "rounded kink": lambda s: jnp.sqrt((s[0] - 100) ** 2 + 1),
        "norm of spots": lambda s: jnp.linalg.norm(s),
        "softplus": lambda s: jnp.sqrt(jax.nn.softplus(s[0] - 100)) + jnp.logaddexp(s[0], s[1]),
        "sigmoids": lambda s: jax.nn.sigmoid(s[0] - 1) + 1 / (1 + jnp.exp(1 - s[0])) + jnp.tanh(s[1] - 1),
        "logsumexp": lambda s: jax.nn.logsumexp(s) + jax.nn.softmax(s) @ s,
        "normal": lambda s: ndtr(s[0] - 100) + jax.scipy.stats.norm.cdf(s[1], 100, 5),
        "fixed mask": lambda s: jnp.where(jnp.arange(3) > 0, s, 0).sum() + s.at[0].set(1.0).sum(),
        "running product": lambda s: jnp.sqrt(scanned(jnp.multiply, 1.0)(s)),
        "unused comparison": lambda s: (s[0] > 1, jax.checkpoint(jnp.exp)(s[0]))[1],
    },
    KINK: {
        "maximum": lambda s: jnp.maximum(s.max() - 1, 0),
        "clip": lambda s: jnp.clip(s[1:] / s[:-1], 0.9, 1.1).sum(),
        "sort": lambda s: jnp.sort(s)[1],
        "relu": lambda s: jax.nn.relu(s[0] - 100),
        "ratio of extremes": lambda s: s.max() / jnp.minimum(s.min(), 100),
        "root of a square": lambda s: jnp.sqrt((s[-1] - 100) ** 2),
        "power of a square": lambda s: ((s[-1] - 100) ** 2) ** 0.5,
        "expanded square": lambda s: jnp.sqrt(s[0] ** 2 - 200 * s[0] + 1e4),
        "norm": lambda s: jnp.linalg.norm(s - 100),
        "deviation": lambda s: s.std(),
        "cube root": lambda s: jnp.cbrt(s[0] - 100),
        "triangle wave": lambda s: jnp.arccos(jnp.cos(s[0])) + jnp.arcsin(jnp.sin(s[0])),
        "acosh": lambda s: jnp.arccosh(jnp.cosh(s[0] - 100)),
        "sign lost in a loop": scanned(lambda carry, x: jnp.cbrt(carry) - x, 1.0),
        "after logsumexp": lambda s: abs(jax.nn.logsumexp(s) - 100),
    },
    JUMP: {
        "where": lambda s: jnp.where(s[-1] > 1, 1.0, 0.0),
        "argmax": lambda s: s[s.argmax() - 1],
        "round": lambda s: jnp.round(s[0]),
        "integer": lambda s: s.astype(int).sum() * 1.0,
        "sign in a loop": scanned(lambda carry, x: carry + jnp.sign(x), 0.0),
        "cond": lambda s: jax.lax.cond(s[0] > 1, lambda: 1.0, lambda: 2.0),
        "over its root": lambda s: (s[0] - 100) / jnp.sqrt((s[0] - 100) ** 2),
        "over its size": lambda s: (s[0] - 100) / abs(s[0] - 100),
        "rsqrt": lambda s: (s[0] - 100) * jax.lax.rsqrt((s[0] - 100) ** 2),
        "pole": lambda s: jnp.arctan(1 / (s[0] - 100)),
        "negative power": lambda s: jnp.tanh((s[0] - s[1]) ** -1),
        "sawtooth": lambda s: jnp.arctan(jnp.tan(s[0])),
        "angle": lambda s: jnp.arctan2(s[0] - 100, -1.0),
        "power of zero": lambda s: 0.0 ** jnp.maximum(s[0] - 100, 0),
    },
    UNKNOWN: {
        "custom_jvp": lambda s: softplus(s[0]),
        "custom_vjp": lambda s: doubled(s[0]),
        "stop_gradient": lambda s: s[0] * jax.lax.stop_gradient(s[1]),
        "callback": lambda s: jax.pure_callback(np.sum, jax.ShapeDtypeStruct((), s.dtype), s),
        "while": lambda s: jax.lax.while_loop(lambda x: x > 1, lambda x: x / 2, s[0]),
        "branch cut": lambda s: jnp.log(-1 + 1j * (s[0] - 100)).imag,
        "eigenvalues": lambda s: jnp.linalg.eigvalsh(jnp.diag(s))[0],
        "bits": lambda s: jax.lax.reduce_precision(s[0], 5, 2),
    },
}


@pytest.mark.parametrize(
    ("function", "order"),
    [pytest.param(case, order, id=name) for order, cases in CASES.items() for name, case in cases.items()],
)
def test_a_function_is_only_as_smooth_as_its_operations_are_known_to_be(function, order):
    assert smoothness_of("payoff", function, np.ones(3)) == (order, 1)


def test_parameters_count_with_their_values_where_those_are_known():
    def orders(width):
        functions = (
            lambda s, p: jnp.log(s[0] / p) + (s[0] / p) ** p + jnp.sqrt(p * s[1]) + jnp.where(p > 1, s[0], 0),
            lambda s, p: jnp.sqrt((s[0] - 100) ** 2 + p),
            lambda s, p: s[0] * jax.lax.stop_gradient(p),
        )
        return [smoothness_of("payoff", each, np.ones(3), width)[0] for each in functions]

    assert orders(0.5) == [SMOOTH, SMOOTH, UNKNOWN]
    assert orders(0.0)[1] == KINK
    assert jax.jit(orders)(0.5) == [SMOOTH, KINK, UNKNOWN]


NUMBERS = st.lists(st.integers(-12, 12).map(lambda n: n / 4), min_size=1, max_size=3).map(np.array)


@given(NUMBERS, NUMBERS, st.sampled_from([-3, -2, -1, -0.5, 0, 0.5, 1, 2, 3]))
def test_intervals_hold_every_result(left, right, exponent):
    a, b, column = Interval.of(left), Interval.of(right), left[:, None]
    with np.errstate(all="ignore"):
        results = [
            (a.plus(b), column + right),
            (a.times(b), column * right),
            (a.greater(b), np.maximum(column, right)),
            (a.magnitude(), abs(left)),
            (a.power(exponent), left**exponent),
        ]
    for interval, values in results:
        for value in values[np.isfinite(values)]:
            assert not interval.avoids(value) or np.isclose(value, interval[:2], rtol=1e-15, atol=0).any()


def test_unread_arguments_show_in_the_trace():
    assert arguments_read(lambda a, b: (jnp.exp(a), b + 1)[1], 1.0, 2.0) == [False, True]
