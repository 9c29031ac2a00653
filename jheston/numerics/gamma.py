"""The gamma quantile for any shape, with its derivatives in the shape.

Results are ln(x/shape), which keeps its digits where x underflows and where x is within rounding of a
huge shape.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax

from jheston.numerics.arrays import computed_once
from jheston.numerics.custom_derivative import custom_derivative
from jheston.numerics.elementary import log, polynomial
from jheston.numerics.large_gamma import LARGE_SHAPE, large_log_quantile

_STIRLING = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156]


@jax.jit(inline=True)
def gamma_log_quantile(shape: jax.Array, uniform: jax.Array, normal: jax.Array) -> jax.Array:
    """ln(x/shape) at the ``uniform`` quantile of the gamma law, where ``normal`` is Φ⁻¹(uniform)."""
    fixed = lax.stop_gradient(shape)
    small = small_log_quantile(fixed, jnp.minimum(uniform, 1 - uniform), normal)
    return completed(shape, normal, small)


def completed(shape: jax.Array, normal: jax.Array, small: jax.Array) -> jax.Array:
    """The quantile at any shape, with derivatives, given its value wherever the shape is small."""
    fixed, normal, small = lax.stop_gradient((shape, normal, small))

    def with_large() -> jax.Array:
        large = large_log_quantile(jnp.maximum(fixed, LARGE_SHAPE), normal)
        return jnp.where(fixed < LARGE_SHAPE, small, large)

    value = lax.cond(jnp.all(fixed < LARGE_SHAPE), lambda: small, with_large)
    return _moving_with_shape(jnp.broadcast_to(shape, value.shape), normal, value)


def small_log_quantile(shape: jax.Array, tail: jax.Array, normal: jax.Array) -> jax.Array:
    """The quantile up to ``LARGE_SHAPE``, where ``tail`` is Φ(−|normal|), by Halley's method on ln(tail)."""
    shape, upper = within_small_range(shape), normal > 0
    log_shape, log_tail, log_factorial = log(shape), log(tail), computed_once(_log_factorial(shape))
    side = jnp.where(upper, -1.0, 1.0)

    def improve(_: int, log_x: jax.Array) -> jax.Array:
        x = jnp.exp(log_x)
        density = shape * jnp.exp(shape * log_x - x - log_factorial)
        above = x > _crossover(shape)
        # Tying the shape to x stops XLA from hoisting each term of the series out of the loop, unfused.
        near = density * computed_once(_tail_over_density(jnp.where(x == x, shape, x), x, above))
        found = jnp.maximum(jnp.where(above == upper, near, 1 - near), tail / 1e6)
        slope = side * density / found
        newton = (log_tail - log(found)) / slope
        return log_x + newton / jnp.clip(1 + newton * (shape - x - slope) / 2, 0.5, 2)

    # The largest of three guesses: for the left end, the right end, and Wilson and Hilferty's.
    left = (jnp.where(upper, _log_complement(tail), log_tail) + log_factorial) / shape
    left = left + jnp.minimum(jnp.exp(left) / (1 + shape), 0.6)
    depth = jnp.maximum(log_shape - log_factorial - log_tail, 0)
    right = jnp.where(upper, depth - (1 - shape) * log(1 + depth / 2), 0)
    cube = shape * (1 - 1 / (9 * shape) + normal / (3 * jnp.sqrt(shape))) ** 3
    guess = jnp.where(shape < 1.25, right, cube)
    start = jnp.where(guess > 0.5, jnp.maximum(left, log(guess)), left)
    return lax.fori_loop(0, 2, improve, start) - log_shape


def within_small_range(shape: jax.Array) -> jax.Array:
    """The shape, within range. At the least one and below it, x/shape has mean 1 and is nearly always 0."""
    least = float(jnp.finfo(shape.dtype).eps) ** 0.5
    return jnp.where(shape < least, least, jnp.where(shape > LARGE_SHAPE, LARGE_SHAPE, shape))


def log_density(shape: jax.Array, log_ratio: jax.Array) -> jax.Array:
    """The log of the density of ln(x/shape), for small shapes."""
    log_shape = log(shape)
    return log_shape + shape * (log_shape + log_ratio - jnp.exp(log_ratio)) - _log_factorial(shape)


@custom_derivative
def _moving_with_shape(shape: jax.Array, normal: jax.Array, log_ratio: jax.Array) -> jax.Array:
    return log_ratio


@_moving_with_shape.defjvp
def _implicit_derivative(
    primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[jax.Array, jax.Array]:
    log_ratio = _moving_with_shape(*primals)
    return log_ratio, _slope(*primals[:2], log_ratio) * tangents[0]


@jax.jit(inline=True)
def _slope(shape: jax.Array, normal: jax.Array, log_ratio: jax.Array) -> jax.Array:
    """∂ln(x/shape)/∂shape, from −∂F/∂shape ÷ f."""
    one, is_large, small = jnp.ones_like(shape), shape >= LARGE_SHAPE, within_small_range(shape)
    large = jnp.where(is_large, shape, LARGE_SHAPE)
    large_slope = jax.jvp(lambda a: large_log_quantile(a, normal), (large,), (one,))[1]

    log_x = log_ratio + log(small)
    x = jnp.exp(log_x)
    above = x > _crossover(small)
    ratio, change = jax.jvp(lambda a: _tail_over_density(a, x, above), (small,), (one,))
    digamma = jax.jvp(_log_factorial, (small,), (one,))[1] - 1 / small
    small_slope = jnp.where(above, 1, -1) * ((log_x - digamma) * ratio + change) - 1 / small
    return computed_once(jnp.where(is_large, large_slope, jnp.where(shape < small, 0, small_slope)))


def _crossover(shape: jax.Array) -> jax.Array:
    return 2 + 0.6 * shape


def _tail_over_density(shape: jax.Array, x: jax.Array, above: jax.Array) -> jax.Array:
    """The mass above x, or else below it, over the density of ln x. Only the last step divides."""
    terms = 24 if x.dtype == jnp.float64 else 14
    below = jnp.where(above, 0, x)
    series = product = jnp.ones_like(below)
    for n in range(terms, 0, -1):
        product = product * (shape * (1 / n) + 1)
        series = product + below * (1 / n) * series
    # Legendre's continued fraction, from its far end.
    excess = x - shape
    fraction, previous = jnp.ones_like(excess), jnp.zeros_like(excess)
    for n in range(terms - 2, 0, -1):
        later = (n / (n + 1) - shape * (1 / (n + 1))) * previous
        fraction, previous = (excess * (1 / n) + (2 - 1 / n)) * fraction - later, fraction
    return jnp.where(above, previous, series) / jnp.where(above, fraction, shape * product)


def _log_factorial(x: jax.Array) -> jax.Array:
    """ln Γ(1 + x) by Stirling's series at x + 8. Unlike ``lax.lgamma``, it vectorises."""
    far = x + 8
    inverse = 1 / far
    rising = math.prod(x + n for n in range(1, 8))
    series = inverse * polynomial(_STIRLING, inverse * inverse)
    return (far - 0.5) * log(far) - far + math.log(2 * math.pi) / 2 + series - log(rising)


def _log_complement(tail: jax.Array) -> jax.Array:
    return jnp.where(tail < 1e-4, -tail * (1 + tail / 2), log(1 - tail))
