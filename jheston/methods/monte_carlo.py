"""Pricing by pseudo-random simulation."""

import math

import jax

from jheston.engine.controls import CONTROLS, check_control
from jheston.engine.layout import Batches, Devices
from jheston.engine.noise import Noise, Random
from jheston.engine.plan import Problem, Simulation
from jheston.engine.sampling import Observations, SimulatedPaths, sample_paths
from jheston.engine.soundness import guard_bare_paths
from jheston.engine.watching import watches_extremes
from jheston.market import Market
from jheston.methods.base import Contracts
from jheston.methods.sampling import Sampling, whole_blocks
from jheston.methods.workload import widest_block
from jheston.models.base import Model, scheme_for, smooth_scheme
from jheston.noise.pseudo_random import MAX_PATHS, seed_of
from jheston.record import Real, count, on_host, static, validate
from jheston.schemes.base import Scheme

_PROBE_BATCHES = 32


class MonteCarlo(Sampling):
    """The mean over pseudo-random paths. ``.error`` is one standard error, and ``.bias`` is the steps'.

    A key gives the same paths whatever the devices and the block size.

    Attributes:
        paths: The number of paths.
        steps: The number of steps over the whole life, raised to one for each observation date if it
            is less. Left out, it grows with the life and the paths, and then until no bias stands out.
        scheme: One of ``jheston.schemes``. Left out, it is ``InverseGaussian`` with ``richardson``.
        conditional: Integrate the asset's own noise out, exactly. It cuts the variance, and gives
            right derivatives at kinks and jumps.
        antithetic: Mirror every second path. ``paths`` counts both of a pair.
        control: A control variate: "asset", or for calls, puts and digitals an asset whose variance is
            its mean, sampled exactly ("deterministic-variance") or by a "second-order" step.
        richardson: Cancel the leading term of the bias with a second run on half the steps, driven by
            the same noise. It is on by default only when ``scheme`` is left out.
        bias: Estimate the steps' bias, for about a fifth more time. Without it nothing is refined.
        block_size: How many paths a device holds at once. The default suits the device.
        mesh: The ``jax.sharding.Mesh`` that shares the paths. The default has every device.
    """

    _independent = True
    _worth = 1

    paths: int = count(at_least=2, default=2**18)
    antithetic: bool = static(default=False, choices=(True, False))
    control: str | None = static(default=None, choices=(None, *CONTROLS))
    block_size: int | None = count(at_least=8, default=None)

    def _check_structure(self) -> None:
        super()._check_structure()
        if self.paths > MAX_PATHS:
            raise ValueError(f"MonteCarlo: paths is {self.paths}; it must be at most {MAX_PATHS} for one key")
        if self.antithetic and (self.paths % 2 or self.paths < 4):
            raise ValueError(
                f"MonteCarlo: paths is {self.paths}; antithetic pairs need an even number from 4"
            )

    def _simulate(self, model: Model, market: Market, times: Real, key: jax.Array | None) -> SimulatedPaths:
        observations = Observations(times=times)
        valid = validate(observations)
        simulation, in_range = self._plan(Problem(model, (observations,), market))
        model, observations = guard_bare_paths(simulation, model, observations)
        inputs = on_host((simulation, Problem(model, (observations,), market), seed_of(key, "simulate")))
        devices = self._devices(widest_block([observations], simulation.grid.steps))
        return sample_paths(*inputs, paths=self.paths, devices=devices)._voided(valid & in_range)

    def _scheme_for(self, model: Model, contracts: Contracts) -> Scheme:
        # Peaks are noisy, and the form that is smooth in the noise keeps the two grids' peaks together.
        return (smooth_scheme if watches_extremes(contracts) else scheme_for)(model, self.scheme)

    def _noise(self, key: jax.Array | None) -> Noise:
        return Random(seed=on_host(seed_of(key, "MonteCarlo")), antithetic=self.antithetic)

    def _batches(self, width: int, share: float | None = None) -> Batches:
        if share is None or self.paths < _PROBE_BATCHES * width:
            return Batches.of(self.paths * math.ceil(share or 1))
        span = whole_blocks(min(share * self.paths, MAX_PATHS / 2) / _PROBE_BATCHES, width)
        return Batches.of(span * _PROBE_BATCHES, span=span)

    def _devices(self, widest: int) -> Devices:
        return Devices.plan(self.mesh, self.block_size, widest)

    def _with_options(self, simulation: Simulation, problem: Problem) -> Simulation:
        check_control(self.control, simulation, problem.model, problem.contracts)
        return simulation._unchecked(control=self.control, unit=2 if self.antithetic else 1)
