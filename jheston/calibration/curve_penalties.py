"""Penalties that keep a fitted forward variance curve smooth, and the curve of a real model."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from jheston.models.base import Model
from jheston.models.rough_heston import RoughHeston
from jheston.record import Real, array_module

# Saved fits minimise a loss with these constants in it.
_SHORTEST_TIME = 0.02
_LEAST_VARIANCE = 1e-6

_TOLERATED_SHORTFALL = 0.02


def curve_penalties(model: Model, smoothing: Real, admissibility: Real) -> tuple[jax.Array, jax.Array]:
    """Residuals for ∫(d ln ξ/ds)² ds, with s = ln(t + 0.02), and those that count only where positive."""
    curve = model._variance_curve
    if curve is None:
        return jnp.zeros(0), jnp.zeros(0)
    rises = jnp.diff(jnp.log(curve.values + _LEAST_VARIANCE))
    roughness = rises / jnp.sqrt(jnp.diff(jnp.log(curve.times + _SHORTEST_TIME)))
    return smoothing * roughness, admissibility * shortfall(model)


def is_admissible(model: Model) -> bool:
    return model._variance_curve is None or shortfall(model).max(initial=0) <= _TOLERATED_SHORTFALL


def shortfall(model: Model) -> Real:
    """How far the curve falls faster than a variance that stays positive can, at the end of each piece.

    The model exists where D^α ξ + κξ ≥ 0, with D^α the Riemann-Liouville derivative and α = H + 1/2
    (Abi Jaber and El Euch, 2019, Markovian structure of the Volterra Heston model). The result is minus
    that sum, in units of ξ(t)/t^α.
    """
    assert isinstance(model, RoughHeston) and model.forward_variance is not None
    times, values = model.forward_variance.times, model.forward_variance.values
    xp = array_module(values, model.hurst, model.kappa)
    power, ends = 0.5 - model.hurst, times[1:]
    lag = ends[:, None] - times
    ramps = xp.where(lag > 0, xp.where(lag > 0, lag, 1) ** power, 0)
    slopes = xp.diff(values) / xp.diff(times)
    gamma = math.gamma(1 + power) if xp is np else jnp.exp(jax.lax.lgamma(1 + power))
    derivative = (values[0] * power * ends ** (power - 1) - xp.diff(ramps) @ slopes) / gamma
    return -(derivative / (values[1:] + _LEAST_VARIANCE) + model.kappa) * ends ** (1 - power)
