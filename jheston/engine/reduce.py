"""The last stage: from sums over batches of paths to estimates, in NumPy unless they are traced."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.dynamics import Move
from jheston.record import Real, array_module
from jheston.results import Estimate, Status
from jheston.sensitivities import Greeks, assemble

# A floor that adds more than this share of the variance moves an at-the-money price by 0.1%.
_TOLERATED_SHORTFALL = 2e-3


class Moments(NamedTuple):
    """Sums over one contract's samples. Those of powers are about each block's own mean."""

    freedom: Real
    fine_total: Real  # of the finest leg alone
    squares: Real
    fourth_powers: Real
    fine_squares: Real
    covariation: Real  # of the sample and the control
    control_squares: Real

    @classmethod
    def of(cls, value: jax.Array, fine: jax.Array, control: jax.Array, wanted: jax.Array) -> "Moments":
        # Each separate reduction would add to the time that this takes to compile.
        samples = jax.lax.stop_gradient(jnp.stack(jnp.broadcast_arrays(value, fine, control)))
        totals, size = total(samples, wanted), wanted.sum().astype(value.dtype)
        value, fine, control = samples - (totals / jnp.maximum(size, 1))[..., None]
        products = total(jnp.stack([value**2, value**4, fine**2, value * control, control**2]), wanted)
        return cls(jnp.maximum(size - 1, 0), totals[1], *products)

    @property
    def dominated(self) -> Real:
        """From the sums of all batches, whether a few paths carry the variance."""
        # The error's own relative error is about half the root of their ratio.
        return self.fourth_powers.sum(0) > 0.4 * self.squares.sum(0) ** 2

    def rests_on_rare_paths(self, price: Estimate) -> Real:
        """Whether under ten paths carry a price that is lost in its error, so that rarer ones may matter."""
        few = self.fourth_powers.sum(0) > 0.1 * self.squares.sum(0) ** 2
        return few & (abs(price.value) < 4 * price.error)


class Tally(NamedTuple):
    """Sums over paths of what was clipped, of the variance that it added, and of all variance."""

    clipped: Real
    shortfall: Real
    integrated_variance: Real

    @classmethod
    def of(cls, at_the_end: Move, wanted: jax.Array) -> "Tally":
        variance = None if at_the_end.shortfall is None else at_the_end.integrated_variance
        return cls(
            *(
                jnp.zeros(())
                if each is None
                else total(jax.lax.stop_gradient(each)[..., : len(wanted)], wanted).sum()
                for each in (at_the_end.clipped, at_the_end.shortfall, variance)
            )
        )

    @property
    def biased(self) -> Real:
        return self.shortfall.sum() > _TOLERATED_SHORTFALL * self.integrated_variance.sum()


class Sums(NamedTuple):
    """What each batch adds up to, along the first axes. All but the tally have an entry for each contract.

    Attributes:
        totals: ``Derivatives`` of the samples: the price, and any Greeks.
        finest: The same of the finest leg alone, unless its walk serves another leg too.
    """

    totals: list[Any]
    finest: list[Any] | None
    moments: list[Moments]
    tally: Tally


def total(samples: jax.Array, wanted: jax.Array) -> jax.Array:
    return jnp.where(wanted, samples, 0).sum(-1)


def precision() -> float:
    """That of the simulation, whose sums reach NumPy in float64 either way."""
    return float(jnp.finfo(jax.dtypes.canonicalize_dtype(float)).eps)


def constant(value: Real) -> Real:
    return value if array_module(value) is np else jax.lax.stop_gradient(value)


def shared_rounding(mean: Real) -> Real:
    """In float32, what all paths share. It does not average out, and enough paths would claim less."""
    return 32 * precision() * (precision() > 1e-10) * abs(constant(mean))


def deviations(sums: Real, sizes: np.ndarray) -> tuple[Real, Real]:
    """The mean, and each batch's deviation from it, scaled so that their squares add up to its variance."""
    counts, count = sizes.reshape(-1, *[1] * (sums.ndim - 1)).astype(float), float(sizes.sum())
    scale = np.sqrt(counts / (count * max(int(np.count_nonzero(sizes)) - 1, 1)))
    mean = sums.sum(0) / count
    return mean, constant((sums / np.maximum(counts, 1) - mean) * scale)


def standard_error(sums: Real, sizes: np.ndarray, moments: Moments | None = None) -> Real:
    """From the spread between batches, pooled with that inside them where ``moments`` has it."""
    return _pooled(deviations(sums, sizes)[1], sizes, moments)


def _pooled(between: Real, sizes: np.ndarray, moments: Moments | None) -> Real:
    freedom: Real = len(sizes) - 1
    squares = (between**2).sum(0)
    if moments is None:
        return squares**0.5 if freedom else squares + np.inf
    inside = moments.squares.sum(0) / float(sizes.sum())
    return ((inside + squares * freedom) / (moments.freedom.sum() + freedom)) ** 0.5


def estimate(sums: Real, sizes: np.ndarray, tally: Tally, moments: Moments | None = None) -> Estimate:
    """The mean of samples whose batches, of the given sizes, add up to ``sums``."""
    xp = array_module(sums)
    mean, noise = deviations(sums, sizes)
    error = _pooled(noise, sizes, moments)
    if moments is None:
        # One batch with that much of the variance is all but impossible for normal means.
        dominated = (noise**2).max(0) > max(0.4, 22 / len(sizes)) * (noise**2).sum(0)
    else:
        dominated = moments.dominated & (sizes.sum() >= 1000)
    dominated = dominated & beyond_rounding(mean, error)
    if precision() > 1e-10:
        error = xp.maximum(error, shared_rounding(mean))
    status = (
        dominated * int(Status.UNRELIABLE_ERROR)
        | ~xp.isfinite(mean) * int(Status.NOT_FINITE)
        | tally.biased * int(Status.BIASED)
    )
    return Estimate(
        value=mean, error=error, status=status, clipped=tally.clipped.sum(), bias=0 * abs(constant(mean))
    )


def result_of(totals: Any, sizes: np.ndarray, tally: Tally, moments: Moments, independent: bool) -> Any:
    """``Estimate``s in the layout of one contract's totals. The paths of a batch may be ``independent``."""
    estimates = jax.tree.map(lambda sums: estimate(sums, sizes, tally), totals)
    if independent:
        estimates["price"] = estimate(totals["price"], sizes, tally, moments)
    # A few scramblings cannot show that a few paths carry the price, and the Greeks rest on the same paths.
    price = estimates["price"]
    dominated = moments.rests_on_rare_paths(price) | (moments.dominated & (not independent))
    dominated = dominated & (sizes.sum() >= 1000) & beyond_rounding(price.value, price.error)

    def flagged(_: Real, each: Estimate) -> Estimate:
        where = dominated.reshape(dominated.shape + (1,) * (each.value.ndim - dominated.ndim))
        return each._unchecked(status=each.status | where * int(Status.UNRELIABLE_ERROR))

    return jax.tree.map(flagged, totals, estimates)


def greeks_of(estimates: Any, totals: Any, sizes: np.ndarray) -> Greeks:
    noise = {name: deviations(sums, sizes)[1] for name, sums in totals["model"].items()}
    return assemble(estimates)._unchecked(_model_noise=noise)


def control_slope(moments: Moments, least_explained: float = 0.0) -> Real:
    """The multiple of the control to take off, if that removes ``least_explained`` of the variance."""
    covariation, squares = moments.covariation.sum(0), moments.control_squares.sum(0)
    xp = array_module(covariation)
    # A control that is constant but for rounding would get a huge slope, and magnify the rounding.
    varies = squares > moments.freedom.sum() * (100 * precision()) ** 2
    useful = varies & (covariation**2 > least_explained * squares * moments.squares.sum(0))
    return xp.asarray(xp.where(useful, covariation / xp.where(useful, squares, 1), 0))


def beyond_rounding(mean: Real, error: Real) -> Real:
    """Rounding noise, as in a derivative that is exactly zero, has no tails to fear."""
    return error > 1e3 * precision() * array_module(mean).maximum(abs(mean), 1)
