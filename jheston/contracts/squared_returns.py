"""Realised variance on a block of paths, and its roots and kinks with right second derivatives.

Given the variance's path, the log-returns are mean + std·ε, for independent normals ε. Realised variance is
not monotonic along any line in ε, so integrating one variate out would leave a cusp. The payoff is sampled
instead, which is right for first derivatives. What a kink adds to the second ones is put back by a term
whose value and first derivatives are zero.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jheston.contracts.lognormal import distance, standard_deviation
from jheston.contracts.paths import Paths
from jheston.numerics.derivatives import limit_derivatives, score
from jheston.numerics.elementary import normal_cdf, normal_pdf, safe_divide, safe_sqrt
from jheston.record import Real

# The half-width of the kernel around a kink, in standard deviations. Any width gives the same mean.
_WIDTH = 3.0
_THIRD_ORDER = "third derivatives of this contract would miss a kink; take differences of the second"


class Sampled(NamedTuple):
    """Realised variance as it was drawn. ``simple`` is 1 for simple returns, and 0 for logarithmic ones."""

    value: jax.Array

    @classmethod
    def of(cls, seen: Paths, years: Real, simple: Real) -> "Sampled":
        return cls((_returns(jnp.diff(seen.log_spot, axis=0), simple) ** 2).sum(0) / years)

    def variance(self) -> jax.Array:
        return self.value

    def option(self, level: Real, sign: Real) -> jax.Array:
        """max(sign·(variance − level), 0), whose derivatives on the level are those from below it."""
        return jnp.where((self.value > level) == (sign > 0), sign * (self.value - level), 0)

    def volatility(self, cap: Real) -> jax.Array:
        root = safe_sqrt(self.value)
        return root if cap is None else jnp.where(self.value > cap**2, cap, root)


class Smoothed(NamedTuple):
    """The same quantities by estimators of the same means, with less noise and right second derivatives.

    Attributes:
        means, variances, normals: Of the log-returns, over (returns, paths).
    """

    means: jax.Array
    variances: jax.Array
    normals: jax.Array
    years: Real
    simple: Real

    @classmethod
    def of(cls, seen: Paths, years: Real, simple: Real) -> "Smoothed":
        means, variances, shocks = (
            jnp.diff(rows, axis=0) for rows in (seen.log_mean, seen.variance, seen.shock)
        )
        normals = safe_divide(jax.lax.stop_gradient(shocks), safe_sqrt(jax.lax.stop_gradient(variances)))
        return cls(means, variances, normals, years, simple)

    def variance(self) -> jax.Array:
        """Its mean over the normals, in closed form."""
        growth = jnp.exp(self.means + self.variances / 2)
        of_simple = (growth - 1) ** 2 + growth**2 * jnp.expm1(self.variances)
        return jnp.where(self.simple > 0, of_simple, self.means**2 + self.variances).sum(0) / self.years

    def option(self, level: Real, sign: Real) -> jax.Array:
        drawn = self._drawn()
        slope = jnp.where(sign > 0, 1, 0) - self._held()._capped_slope(jax.lax.stop_gradient(level))
        return drawn.option(level, sign) - slope * (drawn.value - self.variance()) + self._kink(level)

    def volatility(self, cap: Real) -> jax.Array:
        drawn, held = self._drawn(), self._held()
        value, slope = drawn.volatility(cap), safe_divide(0.5, safe_sqrt(held.variance()))
        if cap is not None:
            value -= self._kink(cap**2) / (2 * cap)
            slope *= held._capped_slope(jax.lax.stop_gradient(cap) ** 2)
        return value - slope * (drawn.value - self.variance()) + self._kink_of_lone_return()

    def _held(self) -> "Smoothed":
        return jax.lax.stop_gradient(self)

    def _drawn_returns(self) -> jax.Array:
        return _returns(self.means + safe_sqrt(self.variances) * self.normals, self.simple)

    def _drawn(self) -> Sampled:
        return Sampled((self._drawn_returns() ** 2).sum(0) / self.years)

    def _least(self) -> jax.Array:
        """What the returns that have no noise add up to."""
        return jnp.where(self.variances > 0, 0, _returns(self.means, self.simple) ** 2).sum(0) / self.years

    def _spread(self) -> jax.Array:
        """The standard deviation over the normals, exactly for log-returns and roughly for simple ones."""
        return safe_sqrt((self.variances * (4 * self.means**2 + 2 * self.variances)).sum(0)) / self.years

    def _capped_slope(self, level: Real) -> jax.Array:
        """Roughly, the regression of min(variance, level) on the variance. Any value gives the same mean.

        It is the chance of ending below the level, and less where the variance is skewed, as after a jump.
        """
        mean, least, std = self.variance(), self._least(), standard_deviation(self._spread() ** 2)
        room = jnp.maximum(level - least, 0) / std * ((mean - least) / std)
        return normal_cdf(distance(level - mean, std)) * jnp.minimum(room, 1)

    def _gradient(self) -> jax.Array:
        """Of the realised variance, in the normals."""
        returns = self._drawn_returns()
        return 2 * safe_sqrt(self.variances) * returns * (1 + self.simple * returns) / self.years

    def _kink(self, level: Real) -> jax.Array:
        """The mean of δ(X)·ΔX²/2, where X = variance − level and ΔX is its change with the inputs.

        With a triangular kernel k, δ = k + h′ for an h that is zero outside the kernel. Then h′ is
        integrated by parts along v = ∇X/|∇X|²:
        E h′(X)·G = E h(X)·(G·(ε·v − div v) − v·∇G). The kernel stops short of where ∇X is 0.
        """
        held, gap = self._held(), self._drawn().value - level
        gradient, returns = held._gradient(), held._drawn_returns()
        rise = 1 + held.simple * returns
        bends = 2 * held.variances * rise * (rise + held.simple * returns) / held.years
        norm = (gradient**2).sum(0)
        divergence = bends.sum(0) - 2 * safe_divide((gradient**2 * bends).sum(0), norm)
        weight = (held.normals * gradient).sum(0) - divergence

        place = jax.lax.stop_gradient(gap)
        width = jnp.minimum(_WIDTH * held._spread(), jax.lax.stop_gradient(level) - held._least())
        near = (abs(place) < width) & (norm > 0)
        height = 1 - abs(place) / width
        kernel = jnp.where(near, height / width, 0)
        remainder = jnp.where(near, jnp.where(place > 0, 0.5, -0.5) * height**2 / norm, 0)

        change, of_norm = _change(gap), _change((self._gradient() ** 2).sum(0))
        return change * ((kernel + remainder * weight) * change - remainder * of_norm) / 2

    def _kink_of_lone_return(self) -> jax.Array:
        """The same for the volatility of a single return r, which is |r| and so bends at 0."""
        held, moves = self._held(), self.variances > 0
        mean, std = jnp.where(moves, self.means, 0).sum(0), safe_sqrt(self.variances.sum(0))
        nothing_else = held._least() * held.years <= jnp.finfo(std.dtype).eps * held.variances.sum(0)
        alone = (moves.sum(0) == 1) & nothing_else
        scale = standard_deviation(held.variances.sum(0))
        root = distance(-jax.lax.stop_gradient(mean), scale)
        density = jnp.where(alone, normal_pdf(root) / scale, 0)
        return density * _change(mean + std * root) ** 2 / jnp.sqrt(self.years)


def _returns(log_returns: jax.Array, simple: Real) -> jax.Array:
    return jnp.where(simple > 0, jnp.exp(log_returns) - 1, log_returns)


def _change(value: jax.Array) -> jax.Array:
    """Zero, with the first two derivatives of ``value``."""
    return score(limit_derivatives(value, 2, _THIRD_ORDER))
