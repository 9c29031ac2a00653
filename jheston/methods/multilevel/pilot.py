"""The procedure of Al Gerbi, Jourdain and Clément (2016): regress on a pilot run, then fix the plan."""

import math

import numpy as np

from jheston.methods.multilevel.bias import SLOWEST_ORDER, remaining_bias
from jheston.methods.multilevel.driver import (
    FINEST_STEPS,
    LEAST_SAMPLES,
    Goal,
    cap_unreachable,
    joint_table,
    samples_per_variance,
)
from jheston.methods.multilevel.sampler import Sampler
from jheston.noise.pseudo_random import MAX_PATHS


def run_from_pilot(sampler: Sampler, goal: Goal) -> None:
    """Fit c₁·steps^(−α) to the corrections' means and c₂·steps^(−β) to their variances.

    The last level is the first whose fitted bias is below rmse/√2, and the samples bring the fitted
    variance to rmse²/2. There are at least three levels, so that the result can tell its own bias.
    """
    hierarchy, factor, half = sampler.hierarchy, sampler.hierarchy.refinement, (goal.rmse or 0) ** 2 / 2
    # The paper's pilot has four doublings of the steps.
    last = 0 if hierarchy.exact else max(2, math.ceil(4 / math.log2(factor)))
    for _ in range(last + 1):
        sampler.add_level(goal.pilot)
    table = joint_table(sampler)
    if not np.isfinite(table.variance).all():
        return
    (alpha, mean), (beta, variance) = table._mean_decay(), table._decay(table.variance)
    # Corrections that are all zero have no rates, and need none.
    alpha = np.clip(np.nan_to_num(alpha), SLOWEST_ORDER, hierarchy.order)
    mean, beta, variance = map(np.nan_to_num, (mean, beta, variance))
    errors = table._error(table.variance)

    def too_biased(number: int) -> bool:
        bias = mean * float(factor) ** (alpha * (last - number)) / (factor**alpha - 1)
        if number <= last:
            # Coarse levels may lie far above the fitted line, and the pilot has seen them.
            bias = np.maximum(bias, remaining_bias(table.mean[: number + 1], errors[: number + 1], hierarchy))
        return bias.max() ** 2 > half and hierarchy.steps(number + 1) <= FINEST_STEPS

    levels = 1 if hierarchy.exact else goal.levels or 3
    while not hierarchy.exact and goal.levels is None and too_biased(levels - 1):
        levels += 1
    fitted = variance * float(factor) ** (beta * (last - np.arange(1, levels)[:, None]))
    costs = np.array([hierarchy.cost(number, sampler.problem.model) for number in range(levels)])
    variances = np.vstack([table.variance[:1], fitted]) * hierarchy.weights(levels)[:, None] ** 2
    samples = samples_per_variance(variances, costs) / half

    cap_unreachable(sampler, goal, samples, costs)
    if goal.budget is not None:
        samples *= (goal.budget - sampler.spent) / (samples @ costs)
    sampler.start_afresh()
    for count in np.clip(np.ceil(samples), LEAST_SAMPLES, MAX_PATHS):
        sampler.add_level(int(count))
