"""A simulation's noise as one vector of normals, in the order of their importance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.engine.plan import Simulation
from jheston.noise.bridge import Bridge
from jheston.noise.source import Tabulated
from jheston.numerics.arrays import computed_once
from jheston.record import Real, array_module

# The Brownian bridges over the steps, and over the observed intervals.
Bridges = tuple[Bridge, Bridge]


class Coordinates(NamedTuple):
    """The steps' normals, then the asset's own and the spare ones if a payoff reads them.

    Attributes:
        scored: Whether the paths carry likelihood ratios.
    """

    steps: int
    draws: int
    rows: int
    asset: bool
    extra: bool
    scored: bool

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

    def source(self, normals: jax.Array, bridges: Bridges) -> Tabulated:
        """The noise that independent ``normals`` of shape (size, paths) stand for."""
        paths, split = normals.shape[-1], self.steps * self.draws
        steps = bridges[0].increments(normals[:split].reshape(self.steps, self.draws * paths))
        unread = jnp.zeros((self.rows, paths))
        return Tabulated(
            computed_once(steps).reshape(self.steps, self.draws, paths),
            bridges[1].increments(normals[split : split + self.rows]) if self.asset else unread,
            normals[-self.rows :] if self.extra else unread,
        )


def bridges_of(simulation: Simulation, dates: Real) -> Bridges:
    nodes = simulation.grid.nodes(dates)
    observed, xp = nodes if simulation.every_step else nodes[simulation.grid.ends], array_module(nodes)
    return Bridge.over(xp.diff(nodes)), Bridge.over(xp.diff(observed))
