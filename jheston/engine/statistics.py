"""Estimates and standard errors from sums over batches of paths."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.dynamics import Move
from jheston.numerics.elementary import safe_divide, safe_sqrt
from jheston.record import Real
from jheston.results import Estimate, Status
from jheston.sensitivities import Derivatives, Greeks, assemble

# A floor that adds more than this share of the variance moves an at-the-money price by 0.1%.
_TOLERATED_SHORTFALL = 2e-3


class Spread(NamedTuple):
    """Sums of powers of the samples' deviations from their own group's mean."""

    squares: jax.Array
    fourth_powers: jax.Array
    freedom: jax.Array

    @property
    def dominated(self) -> jax.Array:
        """From the sums of all batches, whether a few paths carry the variance."""
        # The error's own relative error is about half the root of this ratio.
        return safe_divide(self.fourth_powers.sum(0), self.squares.sum(0) ** 2) > 0.4


class Tally(NamedTuple):
    """Sums over paths of what was clipped, of the variance that it added, and of all variance."""

    clipped: jax.Array
    shortfall: jax.Array
    integrated_variance: jax.Array

    @property
    def biased(self) -> jax.Array:
        return self.shortfall.sum() > _TOLERATED_SHORTFALL * self.integrated_variance.sum()


def total(samples: jax.Array, wanted: jax.Array) -> jax.Array:
    return jnp.where(wanted, samples, 0).sum(-1)


def spread_of(samples: jax.Array, wanted: jax.Array) -> Spread:
    samples, size = jax.lax.stop_gradient(samples), wanted.sum().astype(samples.dtype)
    squares = (samples - (total(samples, wanted) / jnp.maximum(size, 1))[..., None]) ** 2
    return Spread(total(squares, wanted), total(squares**2, wanted), jnp.maximum(size - 1, 0))


def tally_of(moves: Move, wanted: jax.Array) -> Tally:
    def at_the_end(rows: Real) -> jax.Array:
        return jnp.zeros(()) if rows is None else total(jax.lax.stop_gradient(rows).max(0), wanted).sum()

    variance = None if moves.shortfall is None else moves.integrated_variance
    return Tally(at_the_end(moves.clipped), at_the_end(moves.shortfall), at_the_end(variance))


def deviations(sums: jax.Array, sizes: np.ndarray) -> tuple[jax.Array, jax.Array]:
    """The mean, and each batch's deviation from it, scaled so that their squares add up to its variance."""
    counts = sizes.reshape(-1, *[1] * (sums.ndim - 1)).astype(float)
    mean = sums.sum(0) / float(sizes.sum())
    scale = np.sqrt(counts / (float(sizes.sum()) * max(len(sizes) - 1, 1)))
    return mean, jax.lax.stop_gradient((sums / counts - mean) * scale)


def estimate(sums: jax.Array, sizes: np.ndarray, tally: Tally, spread: Spread | None = None) -> Estimate:
    """The mean of samples whose batches, of the given sizes, add up to ``sums``.

    The error comes from the spread between batches, pooled with that inside them where it is known.
    """
    mean, noise = deviations(sums, sizes)
    freedom: Real = len(sizes) - 1
    squares = (noise**2).sum(0)
    if spread is None:
        error = jnp.sqrt(squares) if freedom else jnp.full_like(mean, jnp.inf)
        # One batch with that much of the variance is all but impossible for normal means.
        dominated = (noise**2).max(0) > max(0.4, 22 / len(sizes)) * squares
    else:
        inside = spread.squares.sum(0)
        error = safe_sqrt(
            (inside / float(sizes.sum()) + squares * freedom) / (spread.freedom.sum() + freedom)
        )
        dominated = spread.dominated & (sizes.sum() >= 1000)
    dominated &= _beyond_rounding(mean, error)
    if mean.dtype == jnp.float32:
        # Rounding that all paths share does not average out, and enough paths would claim less than it.
        error = jnp.maximum(error, 32 * jnp.finfo(mean.dtype).eps * abs(jax.lax.stop_gradient(mean)))
    status = (
        dominated * int(Status.UNRELIABLE_ERROR)
        | ~jnp.isfinite(mean) * int(Status.NOT_FINITE)
        | tally.biased * int(Status.BIASED)
    )
    return Estimate(value=mean, error=error, status=status, clipped=tally.clipped.sum())


def flag_dominated(result: Any, spread: Spread, paths: int) -> Any:
    """An ``Estimate`` or ``Greeks``, with ``UNRELIABLE_ERROR`` where a few paths carry the price's variance.

    A few scramblings cannot show that by themselves, and the Greeks rest on the same rare paths.
    """
    price = result if isinstance(result, Estimate) else result.price
    dominated = spread.dominated & (paths >= 1000) & _beyond_rounding(price.value, price.error)

    def flagged(each: Estimate) -> Estimate:
        where = dominated.reshape(dominated.shape + (1,) * (each.value.ndim - dominated.ndim))
        return each._unchecked(status=each.status | where * int(Status.UNRELIABLE_ERROR))

    return flagged(result) if result is price else result._changed(result.to_dict(), flagged)


def _beyond_rounding(mean: jax.Array, error: jax.Array) -> jax.Array:
    """Rounding noise, as in a derivative that is exactly zero, has no tails to fear."""
    return error > 1e3 * jnp.finfo(mean.dtype).eps * jnp.maximum(abs(mean), 1)


def greeks_from(sums: Derivatives, sizes: np.ndarray, tally: Tally, spread: Any = None) -> Greeks:
    """``Greeks`` from the batch sums of ``differentiate``'s output. ``spread`` is the price's."""
    # Side by side, the Greeks share one set of compiled kernels.
    leaves, structure = jax.tree.flatten(sums)
    joined = jnp.concatenate([leaf.reshape(len(sizes), -1) for leaf in leaves], axis=1)
    together, cuts = estimate(joined, sizes, tally), np.cumsum([leaf[0].size for leaf in leaves])[:-1]

    def apart(values: jax.Array) -> Derivatives:
        parts = zip(jnp.split(values, cuts, axis=-1), leaves, strict=True)
        return jax.tree.unflatten(
            structure, [part.reshape(values.shape[:-1] + leaf.shape[1:]) for part, leaf in parts]
        )

    estimates = jax.tree.map(
        lambda value, error, status: together._unchecked(value=value, error=error, status=status),
        *map(apart, (together.value, together.error, together.status)),
    )
    if spread is not None:
        estimates["price"] = estimate(sums["price"], sizes, tally, spread)
    return assemble(estimates)._unchecked(_model_noise=apart(deviations(joined, sizes)[1])["model"])
