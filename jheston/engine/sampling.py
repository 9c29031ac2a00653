"""Whole paths, for ``simulate``."""

import functools
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.engine.engine import Simulation
from jheston.engine.sharding import Layout, map_over_devices
from jheston.engine.statistics import tally_of
from jheston.market import Market
from jheston.models.base import Model
from jheston.noise.pseudo_random import PseudoRandom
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


@functools.partial(jax.jit, static_argnames="layout")
def sample_paths(
    simulation: Simulation,
    model: Model,
    observations: Observations,
    market: Market,
    seed: jax.Array,
    layout: Layout,
) -> SimulatedPaths:
    def group(inputs: Any, index: jax.Array) -> Any:
        simulation, model, contracts, market, seed = inputs
        numbers = index * layout.group + jnp.arange(layout.group, dtype=jnp.uint32)
        source = PseudoRandom(seed, numbers)
        walked, (rows,) = simulation.walk(model, contracts, source), simulation.rows_of(contracts)
        seen = simulation.paths(walked, market, source).take(rows)
        fields = (seen.spot, walked.spot_variance[rows], seen.integrated_variance, seen.discount)
        by_path = [jnp.moveaxis(jnp.broadcast_to(f, (*f.shape[:-1], layout.group)), -1, 0) for f in fields]
        return by_path, tally_of(walked.moves, numbers < layout.paths)

    inputs = (simulation.with_tables(model, (observations,)), model, (observations,), market, seed)
    fields, tally = map_over_devices(group, inputs, layout.batches * layout.groups, layout.mesh, layout.lanes)
    spot, variance, integrated, discount = (f.reshape(-1, *f.shape[2:])[: layout.paths] for f in fields)
    return SimulatedPaths(
        times=observations.times,
        spot=spot,
        variance=variance,
        integrated_variance=integrated,
        discount=discount,
        status=tally.biased * int(Status.BIASED) | ~jnp.isfinite(spot).all() * int(Status.NOT_FINITE),
        clipped=tally.clipped.sum(),
    )
