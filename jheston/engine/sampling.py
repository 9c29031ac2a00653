"""Whole paths, for ``simulate``."""

import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jheston.compiling import stage
from jheston.contracts.base import Contract
from jheston.engine.dividends import escrow_on
from jheston.engine.layout import Devices, map_over_devices
from jheston.engine.paths import all_paths
from jheston.engine.plan import Problem, Simulation, rows_of
from jheston.engine.reduce import Tally
from jheston.engine.traced import tables_of, walk_legs
from jheston.noise.pseudo_random import PseudoRandom
from jheston.numerics.derivatives import limit_derivatives
from jheston.record import Real, Record, number
from jheston.results import Status


class SimulatedPaths(Record):
    """The result of ``simulate``.

    Attributes:
        times: The times that were asked for.
        spot: The asset, of shape (paths, times), or (paths, times, assets).
        variance: The instantaneous variance, of shape (paths, times). Rough Heston's
            ``InverseGaussian`` has none, and gives the average over the step before each time.
        integrated_variance: ∫V dt from time 0, of shape (paths, times).
        discount: Today's value of 1 paid at each time, of shape (paths, times).
        status: ``Status`` bits, 0 when all is well.
        clipped: The number of path-steps that were floored or capped.
    """

    times: Real
    spot: Real
    variance: Real
    integrated_variance: Real
    discount: Real
    status: Real = 0
    clipped: Real = 0

    def _voided(self, valid: Real) -> "SimulatedPaths":
        if valid is True:
            return self
        factor = jnp.where(valid, 1, jnp.nan)
        paths = {
            name: getattr(self, name) * factor
            for name in ("spot", "variance", "integrated_variance", "discount")
        }
        return self._unchecked(**paths, status=self.status | jnp.where(valid, 0, int(Status.INVALID_INPUT)))


class Observations(Contract):
    """Dates with no payoff."""

    time_fields: ClassVar[tuple[str, ...]] = ("times",)

    times: Real = number(at_least=0, ndim=1)

    def _check_structure(self) -> None:
        if np.ndim(self.times) != 1 or np.size(self.times) == 0:
            raise ValueError(
                f"simulate: times has shape {np.shape(self.times)}; it must be a list of at least one time"
            )

    def _check_assets(self, assets: int | None) -> None:
        return None

    def dates(self) -> Real:
        return self.times


@stage("the paths")
def sample_paths(
    simulation: Simulation, problem: Problem, seed: jax.Array, *, paths: int, devices: Devices
) -> SimulatedPaths:
    width = min(devices.width, paths + -paths % 8)

    def block(inputs: Any, index: jax.Array) -> Any:
        simulation, (model, contracts, market), tables, seed = inputs
        numbers = index * width + jnp.arange(width, dtype=jnp.uint32)
        source, (rows,) = PseudoRandom(seed, numbers), rows_of(simulation, simulation.grid, contracts)
        ((walked, _),) = walk_legs(simulation, 0, model, contracts, tables, source)
        if walked.moves.score is not None:
            walked = limit_derivatives(
                walked, 0, "derivatives of paths that need a score would be biased; price a PathPayoff"
            )
        escrow = escrow_on(market, simulation.grid, contracts[0].dates(), simulation.grid.ends)
        seen = all_paths(
            simulation._unchecked(smooth=False), walked._replace(escrow=escrow), market, source
        ).take(rows)
        fields = (seen.spot, walked.spot_variance[rows], seen.integrated_variance, seen.discount)
        by_path = [jnp.moveaxis(jnp.broadcast_to(f, (*f.shape[:-1], width)), -1, 0) for f in fields]
        return by_path, Tally.of(jax.tree.map(lambda rows: rows[-1], walked.moves), numbers < paths)

    inputs, blocks = (simulation, problem, tables_of(simulation, problem), seed), math.ceil(paths / width)
    lanes = max(min(devices.lanes, blocks // devices.mesh.size), 1)
    fields, tally = map_over_devices(block, inputs, blocks, devices.mesh, lanes)
    spot, variance, integrated, discount = (f.reshape(-1, *f.shape[2:])[:paths] for f in fields)
    return SimulatedPaths(
        times=problem.contracts[0].dates(),
        spot=spot,
        variance=variance,
        integrated_variance=integrated,
        discount=discount,
        status=tally.biased * int(Status.BIASED) | ~jnp.isfinite(spot).all() * int(Status.NOT_FINITE),
        clipped=tally.clipped.sum(),
    )
