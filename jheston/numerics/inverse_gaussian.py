"""Inverse Gaussian variates of mean 1, with the derivatives of their quantile function."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jheston.numerics.arrays import computed_once
from jheston.numerics.custom_derivative import custom_derivative
from jheston.numerics.derivatives import saved_for_reverse
from jheston.numerics.elementary import log, mills_defect, mills_ratio, normal_cdf, normal_quantile


class Sample(NamedTuple):
    value: jax.Array
    standardised: jax.Array  # (value − 1)/std, accurate as std goes to 0


def inverse_gaussian(std: jax.Array, normal: jax.Array, uniform: jax.Array | None = None) -> Sample:
    """A draw with mean 1 and standard deviation ``std``, which rises with ``normal``.

    With an independent ``uniform`` it is that of Michael, Schucany and Haas (1976). Without, it is
    the quantile at Φ(normal): slower, but smooth in both arguments.
    """
    fixed, normal = jax.lax.stop_gradient((std, normal))
    if uniform is None:
        return _at_root(std, saved_for_reverse(_invert(fixed, normal)))
    # The root (x − 1)/(std·√x) has the density φ(a)·(1 − a/√(a² + 4/std²)): flip a share of positive normals.
    tilt = jnp.maximum(normal, 0) * fixed
    flip = uniform**2 * (tilt**2 + 4) < tilt**2
    return _at_root(std, saved_for_reverse(computed_once(jnp.where(flip, -normal, normal))))


@custom_derivative
def _at_root(std: jax.Array, root: jax.Array) -> Sample:
    half = jnp.abs(root) * std / 2
    larger = half + jnp.sqrt(1 + half**2)
    root_value = jnp.where(root > 0, larger, 1) / jnp.where(root > 0, 1, larger)
    return Sample(root_value**2, root * root_value)


@_at_root.defjvp
def _implicit_derivative(
    primals: tuple[jax.Array, jax.Array], tangents: tuple[jax.Array, jax.Array]
) -> tuple[Sample, Sample]:
    """−∂F/∂std ÷ f, in a form with no cancellation. The flip's jump makes plain autodiff wrong."""
    std = primals[0]
    value, standardised = sample = _at_root(*primals)
    share = 1 / (1 + value)
    # With b = (x + 1)/(std·√x), the defect is b²·(1 − b·Φ(−b)/φ(b)), which tends to 1.
    b = 1 / (std * jnp.sqrt(value) * share + float(jnp.finfo(value.dtype).eps))
    pull = computed_once(4 * (value * share) ** 3 * b**2 * mills_defect(b))
    d_value = 2 * value * share * standardised - std * pull
    d_standardised = standardised**2 * share - pull
    return sample, Sample(d_value * tangents[0], d_standardised * tangents[0])


def _invert(std: jax.Array, normal: jax.Array) -> jax.Array:
    """The root at which the distribution function is Φ(normal), by Halley's method on ln(tail) in ln x."""
    least_std = float(jnp.finfo(std.dtype).eps) ** (1 / 3)
    safe_std, side = jnp.maximum(std, least_std), jnp.where(normal > 0, 1.0, -1.0)
    target = mills_ratio(jnp.abs(normal))
    # Two upper bounds on √x: the root never exceeds the normal, and the law lies below Lévy's.
    half = jnp.abs(normal) * safe_std / 2
    larger = half + jnp.sqrt(1 + half**2)
    levy = 1 / (safe_std * jnp.abs(normal_quantile(jnp.maximum(normal_cdf(normal), 1e-15) / 2)))

    def improve(_: int, root_value: jax.Array) -> jax.Array:
        density = 1 / (safe_std * root_value)
        a, b = root_value / safe_std - density, root_value / safe_std + density
        tail = mills_ratio(jnp.maximum(side * a, -1)) - side * mills_ratio(b)
        tail = jnp.maximum(tail, 2 * density / (3 + b**2))  # a bound that rounding can break
        miss, slope = log(tail / target) + (normal**2 - a**2) / 2, -side * density / tail
        newton = -miss / slope
        return root_value * jnp.exp(newton / jnp.clip(2 - newton * (slope + (1 + a * b) / 2), 1, 4))

    root_value = jax.lax.fori_loop(
        0, 3, improve, jnp.minimum(jnp.where(normal > 0, larger, 1 / larger), levy)
    )
    return jnp.where(std < least_std, normal - std / 2, (root_value - 1 / root_value) / safe_std)
