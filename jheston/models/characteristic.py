"""A whole model's characteristic function: that of its variance, times those of its factors."""

import math

import jax
import jax.numpy as jnp

from jheston.compiling import stage
from jheston.dynamics import RevertingVariance
from jheston.models.base import Model
from jheston.record import Real, Rule, array_module, as_real, enforce, validate


def factor_exponent(model: Model, u: jax.Array, time: Real) -> Real:
    """What a model's independent factors add to ln E exp(iu·ln(S/F))."""
    return sum(factor.log_characteristic(u, time) for factor in model.factors())


def level_for(model: Model, tolerance: float) -> int:
    """The ``Request.level`` that usually meets a tolerance. A closed form has only level 0."""
    return min(max(round(-math.log10(tolerance)) - 4, 0), model._finest_level)


def characteristic(model: Model, u: Real, time: Real) -> jax.Array:
    """E exp(iu·ln(S/F)), with its inputs checked."""
    if not model._has_transform:
        raise model._lacks("log_characteristic")
    u, time = array_module(*jax.tree.leaves(u)).asarray(u) + 0j, as_real(time)
    rules = (
        Rule("u", u, (abs(u) < math.inf) & (u.imag >= -1) & (u.imag <= 0), "finite, with −1 ≤ Im u ≤ 0"),
        Rule("time", time, (time >= 0) & (time < math.inf), "a finite number, at least 0"),
    )
    return _characteristic(model, u, time, validate(model) & enforce("characteristic_function", iter(rules)))


@stage("the characteristic function")
def _characteristic(model: Model, u: jax.Array, time: jax.Array, valid: Real) -> jax.Array:
    if isinstance(model, RevertingVariance):
        # At u = −i the Riccati equation has a second root, which may be the one that its solvers pick.
        u = jnp.where((u == -1j) & (model.kappa <= model.rho * model.sigma), 0, u)
    started = time > 0
    time = jnp.where(started, time, 1.0)
    exponent = model.log_characteristic(u, time) + factor_exponent(model, u, time)
    return jnp.exp(jnp.where(started, exponent, 0)) * jnp.where(valid, 1, jnp.nan)
