"""Smith's almost exact scheme."""

import math
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jheston.dynamics import Move, SquareRootVariance, Step
from jheston.noise.source import Draws
from jheston.numerics import complex_math
from jheston.numerics.elementary import decayed_time, log, over_root
from jheston.numerics.fourier_quantile import fourier_quantile
from jheston.record import Real, Rule, array_module, static
from jheston.schemes.base import Scheme
from jheston.schemes.bridged import Bridge, Bridged, activity_of
from jheston.schemes.transition import NextVariance, Quantile, base_shape, cached_quantile

_LEVELS, _NORMALS, _WIDEST_NORMAL = 64, 48, 5.5
_BESSEL_POINTS = 48


class _Tables(NamedTuple):
    gammas: jax.Array
    means: jax.Array  # (steps, levels): E X over activity + shape, where both ends are equal
    quantiles: jax.Array  # (steps, levels, normals): ln(X/E X)·√(1 + activity + shape)


class Smith(Bridged):
    """Broadie and Kaya's scheme, with the integral's law read from a cache in one variable.

    Smith (2007) replaces both ends of a step by z = ω(V + V′)/2 + (1 − ω)√(VV′), and caches the
    characteristic function over z. Here its Fourier inversion is cached as well, for each step length.
    It gives no derivatives in the model or in time.

    Attributes:
        blend: ω, from 0 to 1.
        match_mean: Scale each draw to the integral's exact mean given both ends. Without it the scheme is
            as published, with a bias of first order that grows as σ falls.
    """

    derivative_order: ClassVar[int] = 0

    blend: float = static(default=0.9)
    match_mean: bool = static(default=True, choices=(True, False))

    def _check_structure(self) -> None:
        if not (isinstance(self.blend, int | float) and 0 <= self.blend <= 1):
            raise ValueError(f"Smith: blend is {self.blend!r}; it must be a number from 0 to 1")

    _fixed_sizes: ClassVar[bool] = True

    @property
    def weak_order(self) -> float:  # type: ignore[override]
        """3 where the first error is in the integral's variance, and 1 where it is in its mean."""
        return 3 if self.match_mean else 1

    def _default_steps(self, horizon: float, paths: int) -> int:
        return math.ceil(4 * horizon) if self.match_mean else Scheme._default_steps(self, horizon, paths)

    def derivative_rules(self, model: SquareRootVariance, horizon: Real) -> Iterator[Rule]:
        return iter(())

    def rules_for(self, model: SquareRootVariance, longest_step: Real) -> Iterator[Rule]:
        # The cache's error enters the asset divided by sigma.
        level = model.kappa * (model.theta + model.v0)
        fits = (model.sigma > 0) & (2 * level <= _eps() ** (-1 / 3) * model.sigma**2)
        yield Rule("sigma", model.sigma, fits, "larger for the cache to be accurate; use QE or BroadieKaya")
        if not self.match_mean:
            # So does the gap between the two means of a variance that drifts.
            xp = array_module(model.kappa, model.theta, model.v0, longest_step)
            kappa_h = model.kappa * longest_step
            change = (model.theta - model.v0) * xp.expm1(-kappa_h)
            small = abs(model.rho) * kappa_h * change**2 <= model.sigma * xp.maximum(model.v0, model.theta)
            yield Rule("sigma", model.sigma, small, "larger, or the steps shorter; or use match_mean=True")

    def _quantile(self, model: SquareRootVariance, tables: _Tables) -> Quantile:
        return cached_quantile(model, tables.gammas)

    def tables(self, model: SquareRootVariance, nodes: jax.Array) -> _Tables:
        def advance(last: Any, length: jax.Array) -> Any:
            # Most steps are as long as the one before.
            same = abs(length - last[0]) <= 8 * _eps() * nodes[-1]
            tables = lax.cond(same, lambda: last, lambda: (length, *_tabulate(model, length)))
            return tables, tables[1:]

        none = (jnp.full((), -jnp.inf, float), jnp.zeros(_LEVELS), jnp.zeros((_LEVELS, _NORMALS)))
        return _Tables(super().tables(model, nodes), *lax.scan(advance, none, jnp.diff(nodes))[1])

    def _scaled_integral(
        self, model: SquareRootVariance, step: Step, before: jax.Array, after: NextVariance, draws: Draws
    ) -> tuple[jax.Array, Move]:
        shape, spacing = _axis(model)
        means, quantiles = step.tables.means[step.number], step.tables.quantiles[step.number].ravel()
        arithmetic = activity_of(model, step, before + after.value)
        geometric = activity_of(model, step, 2 * jnp.sqrt(before * after.value))
        blend = self.blend * arithmetic + (1 - self.blend) * geometric

        def levels(activity: jax.Array) -> list[tuple[jax.Array, Real]]:
            return _cubic_weights(log(1 + activity / shape) / spacing, _LEVELS)

        normal = draws.normal[0]
        columns = _cubic_weights((normal / _WIDEST_NORMAL + 1) * ((_NORMALS - 1) / 2), _NORMALS)
        quantile = sum(
            weight * sum(share * _take(quantiles, row * _NORMALS + column) for column, share in columns)
            for row, weight in levels(blend)
        )
        # The exact mean is that of equal ends at the geometric mean, plus a multiple of the excess.
        equal = geometric if self.match_mean else blend
        mean = (shape + equal) * sum(weight * _take(means, row) for row, weight in levels(equal))
        if self.match_mean:
            mean += step.coefficients.bridge.moments(0, arithmetic - geometric)[0]
        value = mean * jnp.exp(over_root(quantile, 1 + shape + blend))
        return value, Move(clipped=(abs(normal) > _WIDEST_NORMAL).astype(float))


def _eps() -> float:
    return float(jnp.finfo(jnp.result_type(float)).eps)


def _axis(model: SquareRootVariance) -> tuple[jax.Array, jax.Array]:
    """The base shape, and the spacing of the levels in ln(1 + activity/shape). The last law is normal."""
    shape = jnp.maximum(base_shape(model), max(_eps() ** 0.5, 1e-5))
    return shape, jnp.log1p(_eps() ** -0.5 / shape) / (_LEVELS - 1)


def _tabulate(model: SquareRootVariance, length: jax.Array) -> tuple[jax.Array, jax.Array]:
    """One step's rows of ``_Tables``. The Bessel functions enter as a sum over their series' terms."""
    bridge, (shape, spacing) = Bridge.over(model.kappa, length), _axis(model)
    activity = shape * jnp.expm1(spacing * jnp.arange(_LEVELS))[:, None]
    argument = activity / 2 * jnp.exp(-bridge.a) / decayed_time(2 * bridge.a, 1.0)
    first, stride, chances = _bessel_law(shape, argument)

    offsets = stride * jnp.arange(_BESSEL_POINTS)[:, None, None]
    offset = (chances * offsets).sum(0)
    mean, variance = bridge.moments(shape + 2 * (first + offset), activity)
    variance += 4 * bridge.sums[0] ** 2 * (chances * (offsets - offset) ** 2).sum(0)

    def log_laplace(rate: jax.Array) -> jax.Array:
        by_shape, by_activity = bridge.exponents(rate)
        factor = complex_math.exp(2 * stride * by_shape)
        mixture = jnp.polyval(chances[::-1], factor, unroll=8)
        return (shape + 2 * first) * by_shape + activity * by_activity + jnp.log(mixture)

    normals = jnp.linspace(-_WIDEST_NORMAL, _WIDEST_NORMAL, _NORMALS)
    quantiles = fourier_quantile(log_laplace, *jnp.broadcast_arrays(mean, variance, normals))
    return (mean / (shape + activity))[:, 0], jnp.log(quantiles / mean) * jnp.sqrt(1 + shape + activity)


def _bessel_law(shape: jax.Array, argument: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The first count, the stride and the chances, ∝ (argument/2)^2n/(n!·Γ(n + shape)), over ±8 deviations.

    A wide law is so smooth that every few counts give its sums as well as all would.
    """
    width = jnp.hypot(argument, shape - 1)
    mode = (width - (shape - 1)) / 2
    std = jnp.sqrt(mode * (mode + shape) / (width + 1))
    stride = jnp.maximum(jnp.ceil(16 * std / _BESSEL_POINTS), 1)
    first = jnp.maximum(jnp.round(mode) - stride * (_BESSEL_POINTS // 2 - 1), 0)
    counts = first + stride * jnp.arange(_BESSEL_POINTS)[:, None, None]
    logs = (
        jax.scipy.special.xlogy(2 * counts, argument / 2)
        - lax.lgamma(counts + 1)
        - lax.lgamma(counts + shape)
    )
    return first, stride, jax.nn.softmax(logs, axis=0)


def _cubic_weights(place: jax.Array, size: int) -> list[tuple[jax.Array, Real]]:
    """The four nodes around a place on a grid of whole numbers, each with its Lagrange weight."""
    place = jnp.clip(place, 0, size - 1)
    start = jnp.clip(jnp.floor(place) - 1, 0, size - 4)
    gaps = [place - start - node for node in range(4)]
    return [
        (start.astype(jnp.int32) + node, scale * math.prod(gaps[:node] + gaps[node + 1 :]))
        for node, scale in enumerate((-1 / 6, 1 / 2, -1 / 2, 1 / 6))
    ]


def _take(values: jax.Array, index: jax.Array) -> jax.Array:
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
