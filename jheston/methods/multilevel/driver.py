"""Giles's (2015) adaptive procedure, towards an accuracy, within a budget, or both."""

import dataclasses
import math

import jax
import numpy as np
from jax.experimental import multihost_utils

from jheston.methods.multilevel.bias import remaining_bias
from jheston.methods.multilevel.result import Levels
from jheston.methods.multilevel.sampler import Sampler
from jheston.methods.multilevel.summary import table_of
from jheston.noise.pseudo_random import MAX_PATHS

LEAST_SAMPLES = 64
FINEST_STEPS = 2**14
# An accuracy that would cost more than this, with no budget given, gets a short run and is reported missed.
_MOST_PATH_STEPS = 1e11
_SHORT_RUN = 2**27
_BIAS_SHARE = 0.25  # of the mean square error
# Each stage is a whole run with this share of the work, so the levels are known before most of it is spent.
_STAGES = (1 / 64, 1 / 8, 1 / 2, 1)


@dataclasses.dataclass
class Goal:
    """What a run is asked for. It ends at whichever of the first three it meets first.

    Attributes:
        levels: The number of levels, unless the run is to choose it.
        pilot: The samples that a level starts with.
    """

    rmse: float | None
    budget: float | None
    seconds: float | None
    levels: int | None
    pilot: int


def run_adaptive(sampler: Sampler, goal: Goal) -> None:
    """Add samples where they cut the variance most for their cost, and levels while the bias is too large."""
    levels = 1 if sampler.hierarchy.exact else goal.levels or 3
    pilot = _affordable_pilot(sampler, goal, levels)
    for _ in range(levels):
        sampler.add_level(pilot)
    for stage in _STAGES:
        while True:
            variance = _fill_levels(sampler, goal, stage)
            # Early stages see the bias through more noise, and act only on clear evidence.
            limit = math.sqrt(variance * _BIAS_SHARE / (1 - _BIAS_SHARE)) * (2 if stage < 1 / 2 else 1)
            if not (_worst_bias(sampler) > limit and _can_refine(sampler, goal, pilot)):
                break
            sampler.add_level(pilot)


def samples_per_variance(variances: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """√(V_l/C_l)·Σ√(V_j·C_j): the cheapest samples that give every column of ``variances`` a variance of 1.

    Scaled to a given cost, it is the allocation (57) of Jeng and Kiliçman (2021).
    """
    return (np.sqrt(variances / costs[:, None]) * np.sqrt(variances * costs[:, None]).sum(0)).max(1)


def joint_table(sampler: Sampler) -> Levels:
    """One table for all contracts, with a column for each price."""
    tables = [table_of(sampler, contract) for contract in range(len(sampler.problem.contracts))]
    joint = jax.tree.map(lambda *parts: np.hstack([part.reshape(len(part), -1) for part in parts]), *tables)
    return joint._unchecked(steps=tables[0].steps, samples=tables[0].samples, cost=tables[0].cost)


def cap_unreachable(sampler: Sampler, goal: Goal, samples: np.ndarray, costs: np.ndarray) -> None:
    """Give the goal the budget of a short run if it has none, and ``samples`` are out of all reach."""
    unlimited = goal.budget is None and goal.seconds is None
    if unlimited and (samples @ costs > _MOST_PATH_STEPS or samples.max() > MAX_PATHS):
        goal.budget = sampler.spent + _SHORT_RUN


def _fill_levels(sampler: Sampler, goal: Goal, stage: float) -> float:
    """Take samples until the levels have the variance that this stage aims at, and return that."""
    while True:
        counts, costs, demand = sampler.counts, sampler.costs, _demand(sampler)
        if not np.isfinite(demand).all():
            return math.inf
        asked = (1 - _BIAS_SHARE) * (goal.rmse or 0) ** 2
        if asked:
            cap_unreachable(sampler, goal, demand / asked, costs)
        room = _room(sampler, goal)
        variance = max(asked, demand @ costs / (counts @ costs + room), 1e-300) / stage
        wanted = np.minimum(demand / variance, MAX_PATHS)
        # A little too many saves another round, and growing by steps lets the variances settle first.
        extra = np.where(wanted > counts, np.minimum(np.ceil(1.02 * wanted), 16 * counts) - counts, 0)
        extra = np.minimum(extra, MAX_PATHS - counts)
        if extra @ costs > room:
            extra = np.floor(extra * room / (extra @ costs)) * (room > 0.002 * sampler.spent)
        if not extra.any():
            return variance
        for number in np.flatnonzero(extra):
            sampler.take(int(number), int(extra[number]))


def _demand(sampler: Sampler) -> np.ndarray:
    variances, hierarchy = joint_table(sampler).variance, sampler.hierarchy
    # A fine level whose samples have missed its rare events so far must not be starved of more.
    for number in range(2, len(variances)):
        variances[number] = np.maximum(
            variances[number], variances[number - 1] / (2 * hierarchy.refinement**2)
        )
    return samples_per_variance(variances * hierarchy.weights(len(variances))[:, None] ** 2, sampler.costs)


def _worst_bias(sampler: Sampler) -> float:
    table = joint_table(sampler)
    return float(remaining_bias(table.mean, table._error(table.variance), sampler.hierarchy).max())


def _room(sampler: Sampler, goal: Goal) -> float:
    """The path-steps that may still be spent."""
    room = math.inf if goal.budget is None else goal.budget - sampler.spent
    if goal.seconds is not None:
        work, seconds = sampler.timed
        in_time = work * (goal.seconds / seconds - 1) if seconds else 128 * sampler.spent
        if jax.process_count() > 1:
            # Every process must take the same decisions, so all go by the first one's clock.
            in_time = float(multihost_utils.broadcast_one_to_all(np.float32(in_time)))
        room = min(room, in_time)
    return max(room, 0.0)


def _can_refine(sampler: Sampler, goal: Goal, pilot: int) -> bool:
    number = len(sampler.taken)
    # Contracts with very many dates get two levels beyond the first three all the same.
    too_fine = sampler.hierarchy.steps(number) > FINEST_STEPS and number > 4
    affordable = 2 * sampler.cost_of_level(number, pilot) <= _room(sampler, goal)
    return goal.levels is None and not too_fine and affordable


def _affordable_pilot(sampler: Sampler, goal: Goal, levels: int) -> int:
    if goal.budget is None:
        return goal.pilot
    fixed, least = (
        sum(sampler.cost_of_level(each, count) for each in range(levels)) for count in (0, LEAST_SAMPLES)
    )
    if goal.budget < least:
        raise ValueError(
            f"Multilevel: budget is {goal.budget:g}; it must be at least {least:.0f} path-steps, "
            f"to start {levels} level(s)"
        )
    return int(
        np.clip(LEAST_SAMPLES * (goal.budget - fixed) / (least - fixed) / 16, LEAST_SAMPLES, goal.pilot)
    )
