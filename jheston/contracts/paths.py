"""Simulated paths as a contract sees them: lognormal, once the variance's noise is given."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jheston.dynamics import Within
from jheston.record import Real


class Brownian(NamedTuple):
    """Black-Scholes noise in full, for a contract that picks its own direction to integrate out.

    Attributes:
        covariance: Of the assets' returns over a year, of shape (assets, assets).
        returns: Where steps multiply S by 1 + σΔW, so that it is not lognormal: each σΔW, of shape
            (steps, assets, paths). ``Paths.nodes`` then counts the steps before each date.
        lengths: The lengths of those steps.
    """

    covariance: jax.Array
    returns: jax.Array | None = None
    lengths: jax.Array | None = None


class Paths(NamedTuple):
    """A block of paths on a contract's dates. Arrays run over (dates, paths), or (dates, assets, paths).

    ln S = ``log_mean`` + ``loading``·``shock``. Given everything else, ``shock`` is a Brownian motion read
    at the clock ``variance``, so a contract may integrate it out instead of using the sampled values.

    Attributes:
        times: The dates in years, of shape (dates, 1). Those in the past are 0.
        discount: Today's value, on this path, of 1 paid on the date.
        integrated_variance: ∫V dt up to the date.
        uniform: A spare independent uniform for each date.
        loading: 1 for one asset, else of shape (assets, 1).
        log_spot_today: A number, or of shape (assets, 1).
        fine: For a continuous contract, the same paths on every node of the grid from time 0 on.
        nodes: For a continuous contract, the row of ``fine`` on which each of its dates lies.
        log_forward: The log of the forward on each date, with 1 for the paths' axis.
        brownian: What several Black-Scholes assets, or Euler's steps of one, add for smoothing.
        within: For a continuous contract, what the steps add for a look inside them, summed from time 0.
        correlation: With ``within.skew``, that of the asset with the Brownian motion that ends each step.
        escrow: Under cash dividends, the value on each date of those still to come, with 1 for the paths'
            axis. ``spot``, ``log_spot`` and ``log_spot_today`` include it, and the rest describe the spot
            less it. It is None for a contract of your own, whose paths are all of the spot itself.
        passed: Under cash dividends, the years of a book's scenario that go by before each date.
        innovation: For an exercise rule, what the steps add to the variance's state, summed from time 0.
    """

    times: jax.Array
    log_mean: jax.Array
    variance: jax.Array
    shock: jax.Array
    discount: jax.Array
    integrated_variance: jax.Array
    uniform: jax.Array
    loading: Real
    log_spot_today: Real
    fine: "Paths | None" = None
    nodes: jax.Array | None = None
    log_forward: Real = None
    brownian: Brownian | None = None
    within: Within = Within()
    correlation: Real = None
    escrow: Real = None
    passed: Real = None
    innovation: Real = None

    @property
    def lognormal(self) -> bool:
        """Whether ``shock`` is as described. It always is for a contract of your own."""
        return self.brownian is None or self.brownian.returns is None

    @property
    def _log_driven(self) -> jax.Array:
        several_assets = self.log_mean.ndim > self.shock.ndim
        return self.log_mean + (self.loading * self.shock[..., None, :] if several_assets else self.shock)

    @property
    def log_spot(self) -> jax.Array:
        return self._log_driven if self.escrow is None else jnp.log(self.spot)

    @property
    def spot(self) -> jax.Array:
        driven = jnp.exp(self._log_driven)
        return driven if self.escrow is None else driven + self.escrow

    def _escrow_on(self, rows: Any) -> Real:
        return None if self.escrow is None else self.escrow[rows]

    def _as_drawn(self) -> "Paths":
        """From today's row on, the spot itself with no noise left to integrate out, and so no ``escrow``."""
        if self.escrow is None:
            return self
        # Rounding must not move today's spot off a level that it is on.
        today = (self.times.reshape(-1, *[1] * (self.escrow.ndim - 1)) == 0) & (self.escrow == self.escrow[0])
        return self._replace(
            log_mean=jnp.where(today, self.log_spot_today, self.log_spot),
            variance=jnp.zeros_like(self.variance),
            shock=jnp.zeros_like(self.shock),
            log_forward=jnp.log(jnp.exp(self.log_forward) + self.escrow),
            brownian=None,
            escrow=None,
        )

    def take(self, rows: Any) -> "Paths":
        """The same paths on some of the dates. An array of rows gives its shape to the first axes."""
        dated = ("times", "log_mean", "variance", "shock", "discount", "integrated_variance", "uniform")
        fields = {
            name: getattr(self, name)
            for name in (*dated, "nodes", "log_forward", "within", "escrow", "passed", "innovation")
        }
        return self._replace(**jax.tree.map(lambda field: field[rows], fields))
