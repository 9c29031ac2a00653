"""From the sums on each level to prices and Greeks, in NumPy unless the sums are traced."""

from typing import Any

import jax
import numpy as np

from jheston.methods.multilevel.bias import remaining_bias
from jheston.methods.multilevel.result import Levels, MultilevelEstimate
from jheston.methods.multilevel.sampler import Sampler, Taken, precision
from jheston.record import Real, array_module
from jheston.results import Estimate, Status
from jheston.sensitivities import Greeks, assemble

# The share of its variance that one sample, or one batch, may carry before an error is not to be trusted.
_DOMINANT_SHARE = 0.4


def table_of(sampler: Sampler, contract: int) -> Levels:
    def row(taken: Taken) -> dict[str, Real]:
        totals, moments = taken.sums.totals[contract], taken.sums.moments[contract]
        moments = jax.tree.map(lambda leaf: _constant(leaf).sum(0), moments)
        return {
            "mean": (totals if sampler.second_order is None else totals["price"]).sum(0) / float(taken.count),
            "variance": moments.squares / moments.freedom,
            "kurtosis": _ratio(moments.fourth_powers, moments.squares**2) * float(taken.count),
            "fine_mean": moments.fine_total / float(taken.count),
            "fine_variance": moments.fine_squares / moments.freedom,
        }

    steps = np.array([sampler.hierarchy.steps(number) for number in range(len(sampler.taken))])
    columns = jax.tree.map(lambda *cells: _stack(cells), *map(row, sampler.taken))
    # Counts pass 2^31, which a traced integer may not.
    samples = sampler.counts.astype(float) if sampler.traced else sampler.counts
    return Levels(steps=steps, samples=samples, cost=sampler.costs, **columns)


def price_from(sampler: Sampler, contract: int, plan: Any) -> MultilevelEstimate:
    table = table_of(sampler, contract)
    errors = table._error(table.variance)
    weighted = _by_level(sampler, errors) ** 2
    rare = table._error(table.kurtosis) ** 2 * (table._error(np.ones(errors.shape)) ** 2 <= 1e-3)
    dominated = _ratio((weighted**2 * rare).sum(0), weighted.sum(0) ** 2) > _DOMINANT_SHARE
    estimate, standard_error, bias = _combined(sampler, table.mean, errors, dominated)
    return MultilevelEstimate(
        **estimate.__dict__,
        standard_error=standard_error,
        bias=bias,
        cost=sampler.spent,
        levels=table,
        plan=plan,
    )


def greeks_from(sampler: Sampler, contract: int, price: Estimate) -> Greeks:
    """Each Greek's error comes from the spread between batches, and has its own bias in it."""

    def parts(*totals: Real) -> tuple[Estimate, Real]:
        means, noises = zip(*map(_deviations, totals, sampler.taken), strict=True)
        errors = _stack([(noise**2).sum(0) ** 0.5 for noise in noises])
        xp, weights = array_module(errors), sampler.hierarchy.weights(len(noises))
        noise = xp.concatenate([weight * each for weight, each in zip(weights, noises, strict=True)])
        dominated = (noise**2).max(0) > 0.7 * (noise**2).sum(0)
        estimate, _, bias = _combined(sampler, _stack(means), errors, dominated)
        return estimate, xp.concatenate([noise, bias[None]])

    totals = [taken.sums.totals[contract] for taken in sampler.taken]
    both = jax.tree.map(parts, *totals)
    estimates, noise = (jax.tree.map(lambda _, pair, i=i: pair[i], totals[0], both) for i in (0, 1))
    return assemble(estimates | {"price": price})._unchecked(_model_noise=noise["model"])


def _combined(sampler: Sampler, means: Real, errors: Real, dominated: Real) -> tuple[Estimate, Real, Real]:
    value, xp = _by_level(sampler, means).sum(0), array_module(means, errors)
    standard_error = (_by_level(sampler, errors) ** 2).sum(0) ** 0.5
    bias = remaining_bias(_constant(means), errors, sampler.hierarchy)[()]
    # Rounding noise, as in a derivative that is exactly zero, has no tails to fear.
    dominated = dominated & (standard_error > 1e3 * precision() * xp.maximum(abs(value), 1))
    status = (
        dominated * int(Status.UNRELIABLE_ERROR)
        | ~xp.isfinite(value) * int(Status.NOT_FINITE)
        | sampler.taken[-1].sums.tally.biased * int(Status.BIASED)
    )
    clipped = sum(taken.sums.tally.clipped.sum() for taken in sampler.taken)
    error = xp.hypot(standard_error, bias)
    return Estimate(value=value, error=error, status=status, clipped=clipped), standard_error, bias


def _deviations(totals: Real, taken: Taken) -> tuple[Real, Real]:
    """The mean, and each batch's deviation from it, scaled so that their squares add up to its variance."""
    used = np.flatnonzero(taken.sizes)
    sizes = taken.sizes[used].reshape(-1, *[1] * (totals.ndim - 1)).astype(float)
    mean = totals.sum(0) / float(taken.count)
    return mean, _constant(totals[used] / sizes - mean) * np.sqrt(sizes / (taken.count * (len(used) - 1.0)))


def _by_level(sampler: Sampler, rows: Real) -> Real:
    return rows * sampler.hierarchy.weights(len(rows)).reshape(-1, *[1] * (rows.ndim - 1))


def _stack(rows: Any) -> Real:
    return array_module(*rows).stack(rows)


def _constant(value: Real) -> Real:
    return value if array_module(value) is np else jax.lax.stop_gradient(value)


def _ratio(numerator: Real, denominator: Real) -> Real:
    return numerator / array_module(denominator).where(denominator > 0, denominator, np.inf)
