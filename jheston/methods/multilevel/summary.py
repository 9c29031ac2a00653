"""From the sums on each level to prices and Greeks, in NumPy unless the sums are traced."""

from typing import Any

import jax
import numpy as np

from jheston.engine.reduce import beyond_rounding, constant, deviations
from jheston.methods.multilevel.bias import remaining_bias
from jheston.methods.multilevel.result import Levels, MultilevelEstimate
from jheston.methods.multilevel.sampler import Sampler, Taken
from jheston.record import Real, array_module
from jheston.results import Estimate, Status
from jheston.sensitivities import Greeks, assemble

# The share of its variance that one sample, or one batch, may carry before an error is not to be trusted.
_DOMINANT_SHARE = 0.4


def table_of(sampler: Sampler, contract: int) -> Levels:
    def row(taken: Taken) -> dict[str, Real]:
        totals, moments = taken.sums.totals[contract], taken.sums.moments[contract]
        moments = jax.tree.map(lambda leaf: constant(leaf).sum(0), moments)
        return {
            "mean": totals["price"].sum(0) / float(taken.count),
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
    estimate, standard_error = _combined(sampler, table.mean, errors, dominated)
    return MultilevelEstimate(
        **estimate.__dict__,
        standard_error=standard_error,
        cost=sampler.spent,
        levels=table,
        plan=plan,
    )


def greeks_from(sampler: Sampler, contract: int, price: Estimate) -> Greeks:
    """Each Greek's error comes from the spread between batches, and has its own bias in it."""

    def parts(*totals: Real) -> tuple[Estimate, Real]:
        means, noises = zip(*map(deviations, totals, (taken.sizes for taken in sampler.taken)), strict=True)
        errors = _stack([(noise**2).sum(0) ** 0.5 for noise in noises])
        xp, weights = array_module(errors), sampler.hierarchy.weights(len(noises))
        noise = xp.concatenate([weight * each for weight, each in zip(weights, noises, strict=True)])
        dominated = (noise**2).max(0) > 0.7 * (noise**2).sum(0)
        estimate, _ = _combined(sampler, _stack(means), errors, dominated)
        return estimate, xp.concatenate([noise, estimate.bias[None]])

    totals = [taken.sums.totals[contract] for taken in sampler.taken]
    both = jax.tree.map(parts, *totals)
    estimates, noise = (jax.tree.map(lambda _, pair, i=i: pair[i], totals[0], both) for i in (0, 1))
    return assemble(estimates | {"price": price})._unchecked(_model_noise=noise["model"])


def _combined(sampler: Sampler, means: Real, errors: Real, dominated: Real) -> tuple[Estimate, Real]:
    value, xp = _by_level(sampler, means).sum(0), array_module(means, errors)
    standard_error = (_by_level(sampler, errors) ** 2).sum(0) ** 0.5
    bias = remaining_bias(constant(means), errors, sampler.hierarchy)[()]
    dominated = dominated & beyond_rounding(value, standard_error)
    status = (
        dominated * int(Status.UNRELIABLE_ERROR)
        | ~xp.isfinite(value) * int(Status.NOT_FINITE)
        | sampler.taken[-1].sums.tally.biased * int(Status.BIASED)
    )
    clipped = sum(taken.sums.tally.clipped.sum() for taken in sampler.taken)
    error = xp.hypot(standard_error, bias)
    return Estimate(value=value, error=error, status=status, clipped=clipped, bias=bias), standard_error


def _by_level(sampler: Sampler, rows: Real) -> Real:
    return rows * sampler.hierarchy.weights(len(rows)).reshape(-1, *[1] * (rows.ndim - 1))


def _stack(rows: Any) -> Real:
    return array_module(*rows).stack(rows)


def _ratio(numerator: Real, denominator: Real) -> Real:
    return numerator / array_module(denominator).where(denominator > 0, denominator, np.inf)
