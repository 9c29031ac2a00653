"""A simulation's noise as one vector of normals, in the order of their importance."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.contracts.base import Contract
from jheston.engine.engine import Simulation, all_dates
from jheston.market import Market
from jheston.models.base import Model
from jheston.noise.bridge import Bridge
from jheston.noise.source import Tabulated
from jheston.numerics.arrays import stored
from jheston.numerics.inspection import arguments_read

# The Brownian bridges over the steps, and over the observed intervals.
Bridges = tuple[Bridge, Bridge]


class Coordinates(NamedTuple):
    """The steps' normals, then the asset's own and the spare ones if a payoff reads them."""

    steps: int
    draws: int
    rows: int
    asset: bool
    extra: bool

    @classmethod
    def of(
        cls, simulation: Simulation, model: Model, contracts: Sequence[Contract], market: Market
    ) -> tuple["Coordinates", bool]:
        """The coordinates, and whether the paths carry likelihood ratios. It traces the whole simulation."""
        steps, draws, rows = simulation.grid.steps, simulation.draws(model), simulation.rows
        scored = []

        def payoffs(asset: jax.Array, extra: jax.Array) -> list[jax.Array]:
            source = Tabulated(jnp.zeros((steps, draws, 1)), asset, extra)
            walked = simulation.with_tables(model, contracts).walk(model, contracts, source)
            scored.append(walked.moves.score is not None)
            return [payoff.value for payoff in simulation.pay(walked, contracts, market, source)]

        asset, extra = arguments_read(payoffs, np.zeros((rows, 1)), np.zeros((rows, 1)))
        return cls(steps, draws, rows, asset, extra), any(scored)

    @property
    def size(self) -> int:
        return self.steps * self.draws + self.rows * (self.asset + self.extra)

    @property
    def ranks(self) -> np.ndarray:
        """Each coordinate's place when coarse scales come first, and a step's first variates."""
        steps = np.outer(1 + np.arange(self.steps), np.sqrt(1 + np.arange(self.draws))).ravel()
        asset = 1.1 + np.arange(self.rows * self.asset)
        extra = self.rows + 0.2 + np.arange(self.rows * self.extra)
        return np.argsort(np.argsort(np.concatenate([steps, asset, extra]), kind="stable"))

    def bridges(self, simulation: Simulation, contracts: Sequence[Contract]) -> Bridges:
        nodes = jnp.asarray(simulation.grid.nodes(all_dates(contracts)))
        observed = nodes if simulation.every_step else nodes[simulation.grid.ends]
        return Bridge.over(jnp.diff(nodes)), Bridge.over(jnp.diff(observed))

    def source(self, normals: jax.Array, bridges: Bridges) -> Tabulated:
        """The noise that independent ``normals`` of shape (size, paths) stand for."""
        paths, split = normals.shape[-1], self.steps * self.draws
        steps = bridges[0].increments(normals[:split].reshape(self.steps, self.draws * paths))
        unread = jnp.zeros((self.rows, paths))
        return Tabulated(
            stored(steps).reshape(self.steps, self.draws, paths),
            bridges[1].increments(normals[split : split + self.rows]) if self.asset else unread,
            normals[-self.rows :] if self.extra else unread,
        )
