"""The exact law of the next variance: a gamma variate whose shape holds a Poisson count."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jheston.dynamics import SquareRootVariance, Stepped
from jheston.noise.source import Draws
from jheston.numerics.elementary import polynomial
from jheston.numerics.gamma import gamma_log_quantile
from jheston.numerics.gamma_cache import cached_log_quantile
from jheston.numerics.poisson import poisson_quantile, poisson_score
from jheston.record import Real, Rule, array_module
from jheston.schemes.base import inflow_rules

# (count, uniform, normal) -> ln(x/shape) at that quantile of the gamma law of shape base_shape + count
Quantile = Callable[[jax.Array, jax.Array, jax.Array], jax.Array]


class NextVariance(NamedTuple):
    value: jax.Array
    innovation: jax.Array  # (value − its mean)/σ
    arrivals: jax.Array  # the Poisson count
    score: jax.Array


def with_least_sigma(model: Stepped) -> SquareRootVariance:
    """The model with σ at least √ε, where counts still fit in a float and prices are those of σ = 0."""
    least = float(jnp.finfo(jnp.result_type(float)).eps) ** 0.5
    return model._unchecked(sigma=jnp.where(model.sigma < least, least, model.sigma))


def base_shape(model: SquareRootVariance) -> jax.Array:
    """2κθ/σ², half the degrees of freedom."""
    return 2 * model.kappa * model.theta / model.sigma**2


def direct_quantile(model: SquareRootVariance) -> Quantile:
    return lambda count, uniform, normal: gamma_log_quantile(base_shape(model) + count, uniform, normal)


def cached_quantile(model: SquareRootVariance, cache: jax.Array) -> Quantile:
    return lambda count, _, normal: cached_log_quantile(cache, base_shape(model), count, normal)


def poisson_mean(model: SquareRootVariance, before: jax.Array, decay: Real, span: Real) -> jax.Array:
    """Half the non-centrality, where ``decay`` is exp(−κh) and ``span`` is (1 − decay)/κ."""
    return before * (2 * decay / (model.sigma**2 * span))


def draw_variance(
    model: SquareRootVariance, before: jax.Array, decay: Real, span: Real, draws: Draws, quantile: Quantile
) -> NextVariance:
    """V′ = σ²·span/2 · Gamma(2κθ/σ² + N), with N Poisson, from the first two variates."""
    mean = poisson_mean(model, before, decay, span)
    count = poisson_quantile(mean, draws.uniform[0], draws.normal[0])
    return given_count(model, span, mean, count, quantile(count, draws.uniform[1], draws.normal[1]))


def given_count(
    model: SquareRootVariance, span: Real, mean: jax.Array, count: jax.Array, log_ratio: jax.Array
) -> NextVariance:
    shape, unit = base_shape(model) + count, model.sigma * span / 2
    ratio = jnp.exp(log_ratio)
    innovation = unit * (shape * (ratio - 1) + (count - mean))
    return NextVariance((model.sigma * unit) * shape * ratio, innovation, count, poisson_score(mean, count))


def log_mgf(sigma: Real, carried: jax.Array, inflow: Real, span: Real, loading: Real) -> jax.Array:
    """ln E exp(loading·innovation), where E V′ = carried + inflow."""
    rate = jnp.asarray(loading * sigma * span / 2)
    small = abs(rate) < 0.05
    large = jnp.where(small, 0.5, rate)
    series = polynomial([1 / (n + 2) for n in range(11)], rate)
    remainder = jnp.where(small, series, -(jnp.log1p(-large) + large) / large**2)
    weight = loading**2 * span / 2
    return weight * inflow * remainder + carried * (weight / (1 - rate))


def count_rules(model: SquareRootVariance, horizon: Real) -> Iterator[Rule]:
    """A certain count, or a variance that is dead for good, cannot show what a small change would do."""
    allowed = "above sigma²·horizon/10,000, or the first count is nearly always 0; use Fourier"
    yield Rule("v0", model.v0, model.v0 > 1e-4 * model.sigma**2 * horizon, allowed, concerns=("v0",))
    yield from inflow_rules(model, horizon)


def score_rules(model: SquareRootVariance, horizon: Real) -> Iterator[Rule]:
    """Where derivatives through Poisson counts of any size exist, and stand out from their noise."""
    yield from count_rules(model, horizon)
    level = array_module(model.v0, model.theta).maximum(model.v0, model.theta)
    allowed = "larger, or the noise of the Poisson counts drowns the derivatives; use QE"
    yield Rule("sigma", model.sigma, model.sigma**2 * horizon >= 0.01 * level, allowed)
