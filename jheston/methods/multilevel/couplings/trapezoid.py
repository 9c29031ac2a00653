"""Zheng's coupling: one exact path of the variance, integrated by the trapezoidal rule on both grids."""

import dataclasses
from typing import Any, ClassVar

import jax
import jax.numpy as jnp

from jheston.dynamics import Step
from jheston.engine.engine import Simulation, Walked
from jheston.methods.base import Contracts
from jheston.methods.multilevel.couplings.brownian import Brownian, thinned
from jheston.models.base import Model
from jheston.noise.source import Draws, Source
from jheston.record import Real, static
from jheston.schemes.base import Scheme


@dataclasses.dataclass(frozen=True)
class Trapezoid(Brownian):
    """The coarse variance is the fine one on every ``factor``-th node.

    The levels telescope only because several exact steps have the law of one long exact step.
    """

    shared_tables: ClassVar[bool] = True

    def walk(
        self,
        fine: Simulation,
        coarse: Simulation,
        model: Model,
        contracts: Contracts,
        sources: tuple[Source, Source],
        elapsed: Real,
    ) -> tuple[Walked, Walked]:
        both = _BothGrids(scheme=fine.scheme, factor=fine.grid.steps // coarse.grid.steps)
        walked: Any = fine._unchecked(scheme=both).walk(model, contracts, sources[0], elapsed)
        on_fine, on_coarse = walked.moves
        # A discrete draw on any fine step moves the coarse path too.
        on_coarse = on_coarse._replace(score=on_fine.score)
        return walked._replace(moves=on_fine), thinned(walked._replace(moves=on_coarse), fine, coarse)


class _BothGrids(Scheme):
    """Steps the fine grid. Its move is a pair, whose coarse half is zero until a coarse step ends."""

    scheme: Any
    factor: int = static()

    def draws(self, model: Any) -> int:
        return self.scheme.draws(model)

    def coefficients(self, model: Any, nodes: jax.Array) -> Any:
        ends = nodes[:: self.factor]
        long_steps = Step(
            jnp.arange(len(ends) - 1), ends[:-1], jnp.diff(ends), self.scheme.coefficients(model, ends)
        )
        enclosing = jax.tree.map(lambda leaf: jnp.repeat(leaf, self.factor, axis=0), long_steps)
        return self.scheme.coefficients(model, nodes), enclosing

    def start(self, model: Any, nodes: jax.Array, paths: int) -> tuple[jax.Array, jax.Array]:
        return (self.scheme.start(model, nodes, paths),) * 2

    def step(self, model: Any, state: Any, step: Step, draws: Draws) -> tuple[Any, Any]:
        (before, long_before), (coefficients, long_step) = state, step.coefficients
        after, move = self.scheme.step(model, before, step._replace(coefficients=coefficients), draws)
        ends = (step.number + 1) % self.factor == 0
        long_move = self.scheme._move_between(model, long_step, long_before, after)
        long_move = jax.tree.map(lambda leaf: jnp.where(ends, leaf, 0), long_move)
        return (after, jnp.where(ends, after, long_before)), (move, long_move)

    def spot_variance(self, model: Any, state: Any) -> jax.Array:
        return state[0]
