"""The bias that the time steps leave, from how the same contract's results change from grid to grid.

A probe is one more pair of grids, on paths of its own. If the bias is c·h^p, the pair's difference gives c.
Extrapolation has cancelled that term, so what counts then is how far the difference is from the one that
the run's own two grids foretell. A cheap probe comes first, and dearer ones only while a result is in doubt.
"""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jheston.engine.grid import Grid
from jheston.engine.plan import Problem, Simulation, all_dates
from jheston.engine.reduce import Sums, constant, deviations, precision, standard_error
from jheston.engine.soundness import may_step
from jheston.record import Real, array_module, concrete
from jheston.results import Estimate, Status

# The order of what extrapolation leaves: 2 in the limit, but less on coarse grids and rough paths.
_ORDER_LEFT = 1.5
_SLOWEST_ORDER = 0.1
# The share of the run's time that the first probe may take.
_FIRST_SHARE = 0.2
# On fewer steps the bias follows no power of their length, so such a grid can only raise a doubt.
_FEWEST_TELLING_STEPS = 8
# In errors: a bias that does harm, and one that must not go unseen for want of paths.
_HARMFUL, _GROSS = 2.0, 6.0
# In the probe's own errors: a bias that chance does not give, even to one of a book's thousands of results.
_BEYOND_CHANCE = 5.0


class Probe(NamedTuple):
    """The bias is ``scale`` times the mean sample of ``simulation``, less ``foretold`` times a correction.

    That is what extrapolation added to the finest grid's result.

    Attributes:
        paths: As a multiple of the run's.
        telling: Whether its grids are fine enough to settle a doubt.
    """

    simulation: Simulation
    scale: Real
    foretold: Real
    paths: float
    telling: bool = True


class Bias(NamedTuple):
    """An estimate of one result's bias, and its standard error.

    Attributes:
        cancelled: The bias that extrapolation took away, which is measured on all the paths.
        spread: The deviations behind ``noise``, of the probe's batches and of the run's, for sums of biases.
    """

    value: Real
    noise: Real
    cancelled: Real = 0.0
    spread: tuple[Real, ...] = ()


def probes_for(simulation: Simulation, problem: Problem) -> list[Probe]:
    """In the order in which to run them, and none if there is no bias.

    A coarser grid magnifies the bias, but the dates may leave no room for one. A finer grid is dearer and
    noisier, and depends less on the bias's order.
    """
    if simulation.is_exact and all(factor.exact for factor in problem.model.factors()):
        return []
    coarsest = simulation.legs[-1].grid
    finer, grid = _probe(simulation, problem, None), coarsest.halved()
    if grid is None or not may_step(simulation.scheme, problem.model, grid, all_dates(problem.contracts)):
        first = finer._replace(paths=_FIRST_SHARE / finer.simulation.cost_against(simulation))
        if coarsest.steps < 2 * _FEWEST_TELLING_STEPS:
            return [first._replace(telling=False), finer]
        return [first, finer._replace(paths=finer.paths / 4), finer]
    coarser = _probe(simulation, problem, grid)
    first = coarser._replace(paths=_FIRST_SHARE / coarser.simulation.cost_against(simulation))
    return [first, coarser] if grid.steps >= _FEWEST_TELLING_STEPS else [first._replace(telling=False), finer]


def _probe(simulation: Simulation, problem: Problem, coarser: Grid | None) -> Probe:
    """Down to the ``coarser`` grid, or else up from the finest, on enough paths to see a gross bias."""
    pair = simulation.with_halves(simulation.grid if coarser is None else coarser, (1.0, -1.0))
    order = simulation.scheme.weak_order
    if len(simulation.legs) == 1:
        exact_factors = all(factor.exact for factor in problem.model.factors())
        order = min(order, 1 if simulation.every_step else math.inf if exact_factors else 2)
        growth = 2 ** max(order, _SLOWEST_ORDER)
        return Probe(pair, (growth if coarser is None else 1) / (growth - 1), None, 1)
    growth = 2 ** simulation.best_order()
    left = 2 ** (_ORDER_LEFT if order >= 1 else max(order, _SLOWEST_ORDER))
    if coarser is None:
        scale = growth * left / ((growth - 1) * (left - 1))
        return Probe(pair, scale, scale * (growth - 1) / growth, 2)
    scale = 1 / ((growth - 1) * (left - 1))
    return Probe(pair, scale, scale * (growth - 1) * growth, 1)


def biases_from(
    probe: Probe, probed: Sums, probed_sizes: np.ndarray, run: Sums, sizes: np.ndarray, independent: bool
) -> list[Any]:
    """A ``Bias`` in place of each of the run's totals. The paths of a batch may be ``independent``."""

    def bias(differences: Real, totals: Real, finest: Real, moments: Any = None) -> Bias:
        value = probe.scale * differences.sum(0) / float(probed_sizes.sum())
        noise = probe.scale * standard_error(differences, probed_sizes, moments)
        spread = probe.scale * deviations(differences, probed_sizes)[1]
        if probe.foretold is None:
            return Bias(value, noise, spread=(spread,))
        corrections = probe.foretold * constant(totals - finest)
        correction, other = deviations(corrections, sizes)
        noise = (noise**2 + standard_error(corrections, sizes) ** 2) ** 0.5
        return Bias(value - correction, noise, correction / probe.foretold, (spread, other))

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
        status = estimate.status | _stands_out(estimate, bias) * int(Status.BIASED)
        return estimate._unchecked(bias=constant(_size(bias) + _own_bias(estimate)), status=status)

    return _each(marked, estimates, biases)


def in_doubt(probe: Probe, estimates: list[Any], biases: list[Any]) -> bool:
    """Whether the next probe is called for after this one, as far as that is known outside ``jit``."""

    def unclear(estimate: Estimate, bias: Bias) -> Real:
        size, error = abs(bias.value), estimate.error
        # Extrapolation that changed little leaves little. A lone grid has no such witness.
        hinted = (size > 2.5 * bias.noise) & (size > _HARMFUL * error) | (probe.foretold is None)
        hinted = hinted | (abs(bias.cancelled) > (_GROSS if probe.telling else _HARMFUL) * error)
        if not probe.telling:
            return hinted & _matters(estimate, size + abs(bias.cancelled))
        may_be_gross = (size + 2 * bias.noise > _GROSS * error) & _matters(estimate, bias.noise)
        stands_out = _stands_out(estimate, bias)
        return (hinted & may_be_gross | stands_out) & ~(stands_out & (size > 7 * bias.noise))

    return _any(_each(unclear, *_without_tables(estimates, biases)))


def is_credible(estimate: Estimate, bias: Bias) -> Real:
    """Among very many results, whether a probe's word on this one counts: it is sure, or has a witness."""
    witnessed = (len(bias.spread) < 2) | (abs(bias.cancelled) > _HARMFUL * estimate.error)
    return witnessed | (abs(bias.value) > _BEYOND_CHANCE * bias.noise)


def in_doubt_among_many(probe: Probe, estimates: Any, biases: Any) -> bool:
    """Whether one of a book's contracts needs more than its first probe."""

    def credible(estimate: Estimate, bias: Bias) -> Bias:
        return bias._replace(value=bias.value * is_credible(estimate, bias))

    own = [estimates], _each(credible, [estimates], [biases])
    return in_doubt(probe, *own) or refinement_needed(*own) > 1


def refinement_needed(estimates: list[Any], biases: list[Any]) -> int:
    """The factor by which to multiply the steps next: 1 if no bias is known to stand out."""

    def gross(estimate: Estimate, bias: Bias) -> Real:
        return _stands_out(estimate, bias) & (abs(bias.value) > _GROSS * estimate.error)

    estimates, biases = _without_tables(estimates, biases)
    if not _any(_each(_stands_out, estimates, biases)):
        return 1
    return 4 if _any(_each(gross, estimates, biases)) else 2


def _without_tables(estimates: list[Any], biases: list[Any]) -> tuple[list[Any], list[Any]]:
    """Among the hundreds of derivatives in a table of parameters, chance always leaves some in doubt."""

    def kept(results: Any, own: Any) -> Any:
        axes = np.ndim(own["price"].value) + 2
        small = {
            name: results["model"][name] for name, e in own.get("model", {}).items() if e.value.ndim < axes
        }
        return results | {"model": small}

    return list(map(kept, estimates, estimates)), list(map(kept, biases, estimates))


def _stands_out(estimate: Estimate, bias: Bias) -> Real:
    """A probe on few paths must be sure. One whose noise is near the error must not miss a gross bias."""
    size, error, noise = abs(bias.value), estimate.error, bias.noise
    clear = (size > _HARMFUL * error + 1.3 * noise) & (size > 3.5 * noise - 2 * error)
    return clear & _matters(estimate, size)


def _size(bias: Bias) -> Real:
    """The estimate, shrunk where it may be noise, unless extrapolation has shown a bias of that size."""
    xp = array_module(*bias[:3])
    likely = xp.maximum(bias.value**2 - 4 * bias.noise**2, 0) + bias.cancelled**2 / 4
    return abs(bias.value) * likely / xp.where(likely > 0, likely + bias.noise**2, 1)


def _matters(estimate: Estimate, size: Real) -> Real:
    """Whether a bias is beyond rounding, and beyond what the estimate has whatever the steps."""
    rounding = max(1e-7, 1e3 * precision()) * abs(constant(estimate.value)) + 1e3 * precision()
    return size > rounding + _own_bias(estimate)


def _own_bias(estimate: Estimate) -> Real:
    return 0 if estimate.bias is None else estimate.bias


def _each(function: Any, estimates: list[Any], biases: list[Any]) -> Any:
    return jax.tree.map(function, estimates, biases, is_leaf=lambda node: isinstance(node, Estimate))


def _any(flags: Any) -> bool:
    return any(known is not None and known.any() for known in map(concrete, jax.tree.leaves(flags)))
