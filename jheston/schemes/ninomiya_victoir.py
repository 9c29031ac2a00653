"""The splitting scheme of Ninomiya and Victoir, and Alfonsi's for a high volatility of variance."""

from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, SquareRootVariance, Step
from jheston.noise.source import Draws
from jheston.numerics.elementary import (
    decayed_time,
    decayed_time_integral,
    normal_cdf,
    safe_divide,
    safe_sqrt,
)
from jheston.record import Real, Rule
from jheston.schemes.base import Scheme, correlation_rule
from jheston.schemes.feller import feller_rule, has_one_dimension

_UPPER_SIXTH = 0.967421566101701  # Φ⁻¹(5/6)


class _HalfStep(NamedTuple):
    """Half a step of the Stratonovich drift: V → decay·V + inflow, with ∫V dt = span·V + area."""

    decay: jax.Array
    inflow: jax.Array
    span: jax.Array
    area: jax.Array


class NinomiyaVictoir(Scheme):
    """Half a step of drift, the exact flows of the two Brownian motions in random order, and another half.

    Ninomiya and Victoir (2008). It needs σ² ≤ 4κθ. Beyond that it becomes the second-order scheme of
    Alfonsi (2010), whose discrete draws give no derivatives and no close coupling between grids.

    A step draws three normals: the asset's Brownian increment, an independent one, and one whose sign
    orders the flows, the asset's coming first if it is positive.
    """

    weak_order: ClassVar[float] = 2
    derivative_order: ClassVar[int] = 1
    smoothable: ClassVar[bool] = False
    _coin: ClassVar[int] = 2  # the draw that orders the flows

    def derivative_rules(self, model: SquareRootVariance, horizon: Real) -> Iterator[Rule]:
        yield feller_rule(model)
        yield correlation_rule(model.rho)  # √(1 − ρ²) has no derivative at ρ = ±1

    def draws(self, model: SquareRootVariance) -> int:
        return 3

    def coefficients(self, model: SquareRootVariance, nodes: jax.Array) -> _HalfStep:
        half, rate = jnp.diff(nodes) / 2, model.kappa * model.theta - model.sigma**2 / 4
        span, area = decayed_time(model.kappa, half), decayed_time_integral(model.kappa, half)
        return _HalfStep(jnp.exp(-model.kappa * half), rate * span, span, rate * area)

    def step(
        self, model: SquareRootVariance, state: jax.Array, step: Step, draws: Draws
    ) -> tuple[jax.Array, Move]:
        noise = draws.normal[0], draws.normal[1], draws.uniform[self._coin] > 0.5
        return jax.lax.cond(has_one_dimension(model), _split, _alfonsi, model, state, step, *noise)


def _split(
    model: SquareRootVariance,
    variance: jax.Array,
    step: Step,
    own: jax.Array,
    other: jax.Array,
    asset_first: jax.Array,
) -> tuple[jax.Array, Move]:
    decay, inflow, span, area = step.coefficients
    own, other = jnp.sqrt(step.length) * own, jnp.sqrt(step.length) * other
    # Each flow moves √V along a straight line.
    shared, apart = model.sigma / 2 * model.rho * own, model.sigma / 2 * safe_sqrt(1 - model.rho**2) * other
    root = safe_sqrt(decay * variance + inflow)
    between = jnp.abs(root + jnp.where(asset_first, shared, apart))
    flowed = (between + jnp.where(asset_first, apart, shared)) ** 2

    integrated = span * (variance + flowed) + 2 * area
    shock = (jnp.where(asset_first, root, between) + shared / 2) * own
    drift = shock - model.rho * model.sigma * step.length / 4 - integrated / 2
    return decay * flowed + inflow, Move(drift=drift, integrated_variance=integrated)


def _alfonsi(
    model: SquareRootVariance,
    variance: jax.Array,
    step: Step,
    own: jax.Array,
    other: jax.Array,
    asset_first: jax.Array,
) -> tuple[jax.Array, Move]:
    (decay, inflow, _, _), length, sigma = step.coefficients, step.length, model.sigma
    complement = safe_sqrt(1 - model.rho**2)
    driver, independent = model.rho * own + complement * other, complement * own - model.rho * other

    # Far enough from zero, the same flows take an increment of three values and five right moments.
    reach = jnp.sqrt(3 * length)
    increment = jnp.where(jnp.abs(driver) > _UPPER_SIXTH, jnp.sign(driver) * reach, 0)
    root = safe_sqrt(decay * variance + inflow)
    far = root >= safe_sqrt(-inflow / decay) + sigma * reach / 2
    flowed = jnp.maximum(decay * (root + sigma * increment / 2) ** 2 + inflow, 0)
    flowed_innovation = decay * (root * increment + sigma / 4 * (increment**2 - length))

    near, mean = _two_values(model, variance, length, normal_cdf(-driver))
    after = jnp.where(far, flowed, near)
    innovation = jnp.where(far, flowed_innovation, safe_divide(near - mean, sigma))

    integrated = length * (variance + after) / 2
    shock = model.rho * (1 + model.kappa * length / 2) * innovation
    shock += complement * safe_sqrt(length * jnp.where(asset_first, variance, after)) * independent
    return after, Move(drift=shock - integrated / 2, integrated_variance=integrated)


def _two_values(
    model: SquareRootVariance, variance: jax.Array, length: jax.Array, uniform: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """A draw of two positive values with the next variance's first two moments, and its mean."""
    span = decayed_time(model.kappa, length)
    inflow = model.kappa * model.theta * span
    mean = jnp.exp(-model.kappa * length) * variance + inflow
    share = safe_divide(mean**2, mean**2 + model.sigma**2 * span * (mean - inflow / 2))
    chance = share / (2 + 2 * safe_sqrt(1 - share))
    return mean / (2 * jnp.where(uniform < chance, chance, 1 - chance)), mean
