"""The bias that the time steps leave, from how the same contract's results change from grid to grid.

A probe is one more pair of grids, on paths of its own. If the bias is c·h^p, the pair's difference gives c.
Extrapolation has cancelled that term, so what counts then is how far the difference is from the one that
the run's own two grids foretell.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jheston.engine.plan import Problem, Simulation, all_dates
from jheston.engine.reduce import Sums, constant, precision, standard_error
from jheston.engine.soundness import may_step
from jheston.record import Real, array_module, concrete
from jheston.results import Estimate, Status

# The order of what extrapolation leaves: 2 in the limit, but less on coarse grids and rough paths.
_ORDER_LEFT = 1.5
_SLOWEST_ORDER = 0.1
# A bias stands out if it is this many times its own noise, and this many times the result's error.
_CERTAIN, _HARMFUL = 3.5, 2.0
# One of this many errors must not go unseen for want of paths.
_GROSS = 6.0


class Probe(NamedTuple):
    """The bias is ``scale`` times the mean sample of ``simulation``, less ``foretold`` times a correction.

    That is what extrapolation added to the finest grid's result.
    """

    simulation: Simulation
    scale: Real
    foretold: Real


class Bias(NamedTuple):
    """An estimate of one result's bias, and its standard error.

    Attributes:
        cancelled: The bias that extrapolation took away, which is measured on all the paths.
    """

    value: Real
    noise: Real
    cancelled: Real = 0.0


def probe_for(simulation: Simulation, problem: Problem) -> Probe | None:
    """On a coarser grid if the dates leave room for one, and else on a finer. None if there is no bias."""
    exact_factors = all(factor.exact for factor in problem.model.factors())
    if simulation.is_exact and exact_factors:
        return None
    coarsest, extrapolated = simulation.legs[-1].grid, len(simulation.legs) > 1
    coarser = coarsest.halved()
    if coarser is not None and not may_step(
        simulation.scheme, problem.model, coarser, all_dates(problem.contracts)
    ):
        coarser = None
    pair = simulation.with_halves(simulation.grid if coarser is None else coarser, (1.0, -1.0))
    if not extrapolated:
        least = min(
            simulation.scheme.weak_order, 1 if simulation.every_step else math.inf if exact_factors else 2
        )
        growth = 2 ** max(least, _SLOWEST_ORDER)
        return Probe(pair, (growth if coarser is None else 1) / (growth - 1), None)
    least = simulation.scheme.weak_order
    growth, left = (
        2 ** simulation.best_order(),
        2 ** (_ORDER_LEFT if least >= 1 else max(least, _SLOWEST_ORDER)),
    )
    scale = (growth * left if coarser is None else 1) / ((growth - 1) * (left - 1))
    return Probe(pair, scale, scale * (growth - 1) * (1 / growth if coarser is None else growth))


def biases_from(
    probe: Probe, probed: Sums, probed_sizes: np.ndarray, run: Sums, sizes: np.ndarray, independent: bool
) -> list[Any]:
    """A ``Bias`` in place of each of the run's totals. The paths of a batch may be ``independent``."""

    def bias(differences: Real, totals: Real, finest: Real, moments: Any = None) -> Bias:
        value = probe.scale * differences.sum(0) / float(probed_sizes.sum())
        noise = probe.scale * standard_error(differences, probed_sizes, moments)
        if probe.foretold is None:
            return Bias(value, noise)
        corrections = probe.foretold * constant(totals - finest)
        other_noise = standard_error(corrections, sizes)
        correction = corrections.sum(0) / float(sizes.sum())
        return Bias(value - correction, (noise**2 + other_noise**2) ** 0.5, correction / probe.foretold)

    assert run.finest is not None
    found = jax.tree.map(bias, probed.totals, run.totals, run.finest)
    for index, moments in enumerate(probed.moments if independent else ()):
        differences, totals, finest = (
            each[index]["price"] for each in (probed.totals, run.totals, run.finest)
        )
        found[index]["price"] = bias(differences, totals, finest, moments)
    return found


def ignoring(biases: list[Any], names: list[set[str]] | None) -> list[Any]:
    """The same, with no bias in each contract's Greeks of these names, which nobody will see."""
    for own, refused in zip(biases, names or (), strict=False):
        for name in refused:
            holder, entry = (own["model"], name.removeprefix("model.")) if "." in name else (own, name)
            if entry in holder:
                holder[entry] = Bias(np.float64(0), np.float64(0))
    return biases


def with_biases(estimates: list[Any], biases: list[Any]) -> list[Any]:
    """Each ``Estimate`` with the size of its bias, and with ``BIASED`` where that stands out."""

    def marked(estimate: Estimate, bias: Bias) -> Estimate:
        # The square of a noisy estimate is too large by the square of its noise.
        size = array_module(*bias).maximum(bias.value**2 - bias.noise**2, 0) ** 0.5
        status = estimate.status | _exceeds(estimate, bias, _CERTAIN, _HARMFUL) * int(Status.BIASED)
        return estimate._unchecked(bias=constant(size), status=status)

    return _each(marked, estimates, biases)


def in_doubt(estimates: list[Any], biases: list[Any]) -> bool:
    """Whether a probe on more paths is called for, as far as that is known outside ``jit``."""

    def unclear(estimate: Estimate, bias: Bias) -> Real:
        may_be_gross = abs(bias.value) + 2 * bias.noise > _GROSS * estimate.error
        hinted = _exceeds(estimate, bias, 2.5, _HARMFUL) | (abs(bias.cancelled) > _GROSS * estimate.error)
        suspect = hinted & may_be_gross & _beyond_rounding(estimate, bias.noise)
        return (suspect | _exceeds(estimate, bias, _CERTAIN, _HARMFUL)) & ~_exceeds(
            estimate, bias, 2 * _CERTAIN, _HARMFUL
        )

    return _any(_each(unclear, estimates, biases))


def refinement_needed(estimates: list[Any], biases: list[Any]) -> int:
    """The factor by which to multiply the steps next: 1 if no bias is known to stand out."""

    def beyond(errors: float) -> bool:
        return _any(
            _each(lambda estimate, bias: _exceeds(estimate, bias, _CERTAIN, errors), estimates, biases)
        )

    return 4 if beyond(3 * _HARMFUL) else 2 if beyond(_HARMFUL) else 1


def _exceeds(estimate: Estimate, bias: Bias, noises: float, errors: float) -> Real:
    size = abs(bias.value)
    return (size > noises * bias.noise) & (size > errors * estimate.error) & _beyond_rounding(estimate, size)


def _beyond_rounding(estimate: Estimate, size: Real) -> Real:
    return size > max(1e-7, 1e3 * precision()) * abs(constant(estimate.value)) + 1e3 * precision()


def _each(function: Any, estimates: list[Any], biases: list[Any]) -> Any:
    return jax.tree.map(function, estimates, biases, is_leaf=lambda node: isinstance(node, Estimate))


def _any(flags: Any) -> bool:
    return any(known is not None and known.any() for known in map(concrete, jax.tree.leaves(flags)))
