"""Pricing by pseudo-random simulation."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jheston.engine.controls import CONTROLS
from jheston.engine.engine import all_dates, date_needs, final_dates, planning_horizon
from jheston.engine.estimator import Estimator
from jheston.engine.grid import has_near_date, with_near_dates
from jheston.engine.rare_jumps import flag_rare_jumps
from jheston.engine.sampling import Observations, SimulatedPaths, sample_paths
from jheston.engine.sharding import Layout, check_mesh, plan_layout, sum_batches
from jheston.engine.soundness import (
    check_pairing,
    guard_bare_paths,
    guard_derivatives,
    sound_greeks,
)
from jheston.engine.statistics import estimate, greeks_from
from jheston.engine.watching import flag_unwatched, steps_between_jumps, watches_extremes
from jheston.market import Market
from jheston.methods.base import Contracts, Method
from jheston.methods.workload import check_work, widest_block
from jheston.models.base import Model, scheme_for, smooth_scheme
from jheston.noise.pseudo_random import MAX_PATHS, PseudoRandom, seed_of
from jheston.record import Real, concrete, count, on_host, static, validate
from jheston.results import Estimate, voided
from jheston.schemes.base import Scheme, check_scheme, extrapolates
from jheston.sensitivities import Greeks

_PILOT_PATHS = 4096


class MonteCarlo(Method):
    """The mean over pseudo-random paths. ``.error`` is one standard error, and leaves out the bias.

    A key gives the same paths whatever the devices and the block size.

    Attributes:
        paths: The number of paths.
        steps: The number of steps over the whole life, raised to one for each observation date if it
            is less. Left out, it grows with the life and the paths to keep the bias below the error.
        scheme: One of ``jheston.schemes``. Left out, it is ``InverseGaussian`` with ``richardson``.
        conditional: Integrate the asset's own noise out, exactly. It cuts the variance, and gives
            right derivatives at kinks and jumps.
        antithetic: Mirror every second path. ``paths`` counts both of a pair.
        control: A control variate: "asset", or for calls, puts and digitals an asset whose variance is
            its mean, sampled exactly ("deterministic-variance") or by a "second-order" step.
        richardson: Cancel the leading term of the bias with a second run on half the steps, driven by
            the same noise. It is on by default only when ``scheme`` is left out.
        block_size: How many paths a device holds at once. The default suits the device.
        mesh: The ``jax.sharding.Mesh`` that shares the paths. The default has every device.
    """

    paths: int = count(at_least=2, default=2**18)
    steps: int | None = count(default=None)
    scheme: Scheme | None = None
    conditional: bool = static(default=True, choices=(True, False))
    antithetic: bool = static(default=False, choices=(True, False))
    control: str | None = static(default=None, choices=(None, *CONTROLS))
    richardson: bool | None = static(default=None, choices=(None, True, False))
    block_size: int | None = count(at_least=8, default=None)
    mesh: Mesh | None = static(default=None)

    def _check_structure(self) -> None:
        check_scheme("MonteCarlo", self.scheme)
        check_mesh("MonteCarlo", self.mesh)
        if self.paths > MAX_PATHS:
            raise ValueError(f"MonteCarlo: paths is {self.paths}; it must be at most {MAX_PATHS} for one key")
        if self.antithetic and (self.paths % 2 or self.paths < 4):
            raise ValueError(
                f"MonteCarlo: paths is {self.paths}; antithetic pairs need an even number from 4"
            )

    def compute_prices(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None
    ) -> tuple[Estimate, ...]:
        estimator, layout, valid = self._plan(model, contracts, market)
        inputs = guard_derivatives(estimator.simulations[0], model, contracts, market)
        prices = _run(*on_host((estimator, *inputs, seed_of(key, "MonteCarlo"))), layout, None)
        prices = flag_unwatched(prices, estimator.simulations[0].scheme, model, contracts)
        return voided(flag_rare_jumps(prices, model, contracts, self.paths), valid)

    def compute_greeks(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None, order: int
    ) -> tuple[Greeks, ...]:
        estimator, layout, valid = self._plan(model, contracts, market)
        sound = sound_greeks(estimator.simulations[0], model, contracts, order)
        inputs = on_host((estimator, model, contracts, market, seed_of(key, "MonteCarlo")))
        found = flag_rare_jumps(_run(*inputs, layout, sound.second_order), model, contracts, self.paths)
        found = flag_unwatched(found, estimator.simulations[0].scheme, model, contracts)
        return voided(sound.kept(found), valid)

    def _simulate(self, model: Model, market: Market, times: Real, key: jax.Array | None) -> SimulatedPaths:
        observations = Observations(times=times)
        valid = validate(observations)
        estimator, layout, in_range = self._plan(model, (observations,), market)
        (simulation,), valid = estimator.simulations, valid & in_range
        inputs = (
            simulation,
            *guard_bare_paths(simulation, model, observations),
            market,
            seed_of(key, "simulate"),
        )
        return sample_paths(*on_host(inputs), layout)._voided(valid)

    def _plan(self, model: Model, contracts: Contracts, market: Market) -> tuple[Estimator, Layout, Real]:
        # Peaks are noisy, and the form that is smooth in the noise keeps the two grids' peaks together.
        scheme = (smooth_scheme if watches_extremes(contracts) else scheme_for)(model, self.scheme)
        if self.scheme is None and has_near_date(all_dates(contracts)):
            scheme = scheme._for_near_dates()
        richardson = extrapolates(scheme, self.scheme, self.richardson)
        steps = self.steps or default_steps(scheme, model, contracts, self.paths, richardson)
        check_work("MonteCarlo", model, contracts, scheme, steps, [self.paths])
        estimator = Estimator.plan(scheme, contracts, steps, self.conditional, richardson)
        estimator = estimator._unchecked(control=self.control, unit=2 if self.antithetic else 1)
        valid = check_pairing(estimator.simulations[-1], model, contracts, market)
        if self.control:
            CONTROLS[self.control].check(estimator.simulations[0], model, contracts)
        layout = plan_layout(self.paths, self.block_size, self.mesh, widest_block(contracts, steps))
        return estimator, layout, valid


def default_steps(scheme: Scheme, model: Model, contracts: Contracts, paths: int, richardson: bool) -> int:
    """Steps that keep the bias below the standard error, which falls as the paths grow."""
    steps, cuts = _steps_over_life(scheme, contracts, paths, richardson), 2 if richardson else 1
    steps = max(steps, steps_between_jumps(model, contracts))
    return cuts * with_near_dates(all_dates(contracts), math.ceil(steps / cuts), *date_needs(contracts))


def _steps_over_life(scheme: Scheme, contracts: Contracts, paths: int, richardson: bool) -> int:
    horizon, dates = planning_horizon(contracts), all_dates(contracts)
    extrapolated = 16 * math.ceil(4 * math.sqrt(max(horizon, 1)) * max(paths / 2**18, 1 / 16) ** 0.25)
    steps = extrapolated if richardson else scheme._default_steps(horizon, paths)
    if any(contract.continuous for contract in contracts):
        # A path that is seen on every step has more bias than its end: about half as much again.
        return max(steps, 3 * extrapolated // 2 if richardson else 8 * extrapolated)
    if any(contract._pays_returns for contract in contracts):
        # The law of each period's return needs several steps, however short the period.
        return max(2 * steps, min(8 * len(dates), 1024))
    known = concrete(dates)
    # Early contracts take their share of the steps from late ones.
    return 2 * steps if known is not None and np.ptp(known[final_dates(contracts)]) else steps


@functools.partial(jax.jit, static_argnames=("layout", "second_order"))
def _run(
    estimator: Estimator,
    model: Model,
    contracts: Contracts,
    market: Market,
    seed: jax.Array,
    layout: Layout,
    second_order: tuple[str, ...] | None,
) -> tuple[Any, ...]:
    antithetic = estimator.unit == 2
    pilot = PseudoRandom(
        seed, np.uint32(2**32 - _PILOT_PATHS) + jnp.arange(_PILOT_PATHS, dtype=jnp.uint32), antithetic
    )

    def work(inputs: Any, numbers: jax.Array, wanted: jax.Array) -> Any:
        estimator, *problem, seed = inputs
        return estimator.sums(*problem, PseudoRandom(seed, numbers, antithetic), wanted, second_order)

    inputs = (estimator.prepared(model, contracts, market, pilot), model, contracts, market, seed)
    sums, (spreads, tally) = sum_batches(work, inputs, layout)
    sizes, pairs = layout.sizes // estimator.unit, zip(sums, spreads, strict=True)
    if second_order is None:
        return tuple(estimate(each, sizes, tally, spread) for each, spread in pairs)
    return tuple(greeks_from(each, sizes, tally, spread) for each, spread in pairs)
