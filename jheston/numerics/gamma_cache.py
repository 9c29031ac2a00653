"""Tabulated gamma quantiles for the shapes base + count, with count = 0, 1, 2, ..."""

import jax
import jax.numpy as jnp
from jax import lax

from jheston.numerics.arrays import computed_once
from jheston.numerics.elementary import normal_cdf, normal_pdf
from jheston.numerics.gamma import completed, log_density, small_log_quantile, within_small_range
from jheston.numerics.large_gamma import LARGE_SHAPE, WIDEST_NORMAL

DEFAULT_CELLS = {"cubic": 512, "linear": 4096}


def build_cache(base: jax.Array, interpolation: str = "cubic", cells: int | None = None) -> jax.Array:
    """A polynomial for ln(x/shape) on each cell, with axes (count, cell, power).

    The cells are equal in Φ⁻¹(u), not in u, and hold the logarithm, so that both tails and tiny shapes
    keep their relative accuracy. Cubics have the exact slopes, limited so as to stay monotone.
    """
    cells = cells or DEFAULT_CELLS[interpolation]
    normal = jnp.linspace(-WIDEST_NORMAL, WIDEST_NORMAL, cells + 1)
    shape = within_small_range(base + jnp.arange(LARGE_SHAPE, dtype=float)[:, None])
    values = computed_once(small_log_quantile(shape, computed_once(normal_cdf(-abs(normal))), normal))
    start, rise = values[:, :-1], jnp.diff(values)
    if interpolation == "linear":
        return _combine([start, rise], [(1, 0), (0, 1)])
    slopes = computed_once(
        normal_pdf(normal) * (2 * WIDEST_NORMAL / cells) / jnp.exp(log_density(shape, values))
    )
    # Fritsch and Carlson (1980): slopes of at most three times the chord's keep a cubic monotone.
    first, last = (jnp.minimum(each, 3 * rise) for each in (slopes[:, :-1], slopes[:, 1:]))
    return _combine([start, rise, first, last], [(1, 0, 0, 0), (0, 0, 3, -2), (0, 1, -2, 1), (0, 0, -1, 1)])


def _combine(weights: list[jax.Array], polynomials: list[tuple[int, ...]]) -> jax.Array:
    """The weighted sum of basis polynomials. XLA would run a stack of its coefficients unvectorised."""
    terms = [weight[..., None] * jnp.array(each) for weight, each in zip(weights, polynomials, strict=True)]
    return sum(terms[1:], terms[0])


def cached_log_quantile(cache: jax.Array, base: jax.Array, count: jax.Array, normal: jax.Array) -> jax.Array:
    """ln(x/shape) at the Φ(normal) quantile, found directly beyond the cache. It moves with ``base``."""
    rows, cells, powers = cache.shape
    place = jnp.clip((normal + WIDEST_NORMAL) * (cells / (2 * WIDEST_NORMAL)), 0, cells)
    cell = jnp.minimum(jnp.floor(place), cells - 1)
    index = (jnp.minimum(count, rows - 1) * cells + cell).astype(jnp.int32) * powers
    value, flat = jnp.zeros_like(place), cache.ravel()
    for power in reversed(range(powers)):
        entry = flat.at[index + power].get(mode="promise_in_bounds", wrap_negative_indices=False)
        value = value * (place - cell) + entry
    return completed(base + count, normal, lax.stop_gradient(value))
