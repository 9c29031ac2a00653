"""Pricing on scrambled Sobol points."""

import functools

import jax
import numpy as np

from jheston.engine.layout import Batches
from jheston.engine.noise import Noise, Scrambled
from jheston.engine.plan import Problem, Simulation
from jheston.engine.walk import draws_per_step
from jheston.market import Market
from jheston.methods.base import Contracts
from jheston.methods.geometric_control import price_with_control
from jheston.methods.sampling import Sampling, whole_blocks
from jheston.models.base import Model, smooth_scheme
from jheston.noise.pseudo_random import seed_of
from jheston.noise.sobol import MAX_DIMENSIONS
from jheston.record import count, on_host, static
from jheston.results import Estimate
from jheston.schemes.base import Scheme

_MAX_PATHS = 2**30
_LEAST_PROBE_SCRAMBLINGS = 16


class QuasiMonteCarlo(Sampling):
    """The mean over scrambled Sobol points, which build each path by the Brownian bridge.

    ``.error`` is one standard error, from the spread of independent scramblings.

    Attributes:
        paths: The number of paths in all. ``scramblings`` times a power of two works best.
        steps: The number of steps over the whole life, as for ``MonteCarlo``.
        scheme: One of ``jheston.schemes``. Left out, it is ``InverseGaussian(inversion=True)``, which
            is smooth in its noise, with ``richardson``.
        scramblings: The number of independent copies of the points. Fewer give a smaller error, but
            a rougher estimate of it.
        conditional: Integrate the asset's own noise out, exactly, which makes the payoff smooth.
        control: "geometric" simulates only an arithmetic Asian's excess over the geometric one, whose
            price Heston gives exactly. ``greeks`` runs without it.
        richardson: Cancel the leading term of the bias with a second run on half the steps. It is on
            by default only when ``scheme`` is left out.
        bias: Estimate the steps' bias, as ``MonteCarlo`` does.
        mesh: The ``jax.sharding.Mesh`` that shares the paths. The default has every device.
    """

    _independent = False
    _worth = 16

    paths: int = count(at_least=2, default=2**16)
    scramblings: int = count(at_least=2, default=16)
    control: str | None = static(default=None, choices=(None, "geometric"))

    def _check_structure(self) -> None:
        super()._check_structure()
        if not self.scramblings <= self.paths <= _MAX_PATHS:
            raise ValueError(
                f"QuasiMonteCarlo: paths is {self.paths}; it must be at least scramblings "
                f"({self.scramblings}) and at most {_MAX_PATHS}"
            )

    def compute_prices(
        self, model: Model, contracts: Contracts, market: Market, key: jax.Array | None
    ) -> tuple[Estimate, ...]:
        if not self.control:
            return super().compute_prices(model, contracts, market, key)
        plain = functools.partial(super().compute_prices, model, market=market, key=key)
        return price_with_control(plain, model, contracts, market)

    def _scheme_for(self, model: Model, contracts: Contracts) -> Scheme:
        return smooth_scheme(model, self.scheme)

    def _noise(self, key: jax.Array | None) -> Noise:
        return Scrambled(seed=on_host(seed_of(key, "QuasiMonteCarlo")))

    def _batches(self, width: int, share: float | None = None) -> Batches:
        if share is None:
            sizes = (self.paths + np.arange(self.scramblings)[::-1]) // self.scramblings
        else:
            count = max(self.scramblings, _LEAST_PROBE_SCRAMBLINGS)
            sizes = np.full(count, whole_blocks(share * self.paths / count, width))
        return Batches(np.zeros(len(sizes), np.uint32), sizes.astype(np.uint32))

    def _can_take(self, simulation: Simulation, problem: Problem) -> bool:
        most = (draws_per_step(simulation.scheme, problem.model) + 2) * simulation.grid.steps
        return most <= MAX_DIMENSIONS and super()._can_take(simulation, problem)
