"""Zheng's coupling: one exact path of the variance, which gives the moves of a fine and a coarse grid.

The levels telescope only because several exact steps have the law of one long exact step.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.dynamics import Factor, Move, Step
from jheston.models.base import Model
from jheston.noise.source import Draws


class BothMoves(NamedTuple):
    """A fine step's moves. The coarse one may wait for the end of the coarse step."""

    fine: Move
    coarse: Move

    def plus(self, other: "BothMoves") -> "BothMoves":
        return BothMoves(*map(Move.plus, self, other))


class BothGrids(NamedTuple):
    """A scheme on the fine grid, whose variance on every ``ratio``-th node is the coarse grid's."""

    scheme: Any
    ratio: int

    def draws(self, model: Model) -> int:
        return self.scheme.draws(model)

    def coefficients(self, model: Model, nodes: jax.Array) -> Any:
        own, steps = self.scheme.coefficients(model, nodes), len(nodes) - 1
        if self._exact:
            return own, None
        ends = nodes[np.minimum(np.arange(0, steps + self.ratio, self.ratio), steps)]
        long_steps = Step(None, ends[:-1], jnp.diff(ends), self.scheme.coefficients(model, ends))
        return own, jax.tree.map(lambda leaf: jnp.repeat(leaf, self.ratio, axis=0)[:steps], long_steps)

    def start(self, model: Model, nodes: jax.Array, paths: int) -> tuple[Any, Any]:
        return (self.scheme.start(model, nodes, paths),) * 2

    def step(self, model: Model, state: Any, step: Step, draws: Draws) -> tuple[Any, BothMoves]:
        (before, long_before), (coefficients, long_step) = state, step.coefficients
        after, move = self.scheme.step(model, before, step._replace(coefficients=coefficients), draws)
        if self._exact:
            return (after, after), BothMoves(move, move)
        ends = (step.number + 1) % self.ratio == 0
        long_move = _only(ends, self.scheme._move_between(model, long_step, long_before, after))
        # A discrete draw on any fine step moves the coarse path too.
        moves = BothMoves(move, long_move._replace(score=move.score))
        return (after, jnp.where(ends, after, long_before)), moves

    def spot_variance(self, model: Model, state: Any) -> jax.Array:
        return self.scheme.spot_variance(model, state[0])

    @property
    def _exact(self) -> bool:
        """Whether the coarse path is the fine one, seen less often, and not a rule for its integral."""
        return math.isinf(self.scheme.weak_order)


class OnBothGrids(NamedTuple):
    """A factor. Unless it is exact, it takes coarse steps of its own, or the levels would not telescope."""

    factor: Factor
    ratio: int

    @property
    def draws(self) -> int:
        return self.factor.draws

    def start(self, paths: int) -> Any:
        state = self.factor.start(paths)
        return state if self.factor.exact else (state, state, [jnp.zeros(paths)] * self.draws)

    def step(self, state: Any, step: Step, draws: Draws) -> tuple[Any, BothMoves]:
        if self.factor.exact:
            after, move = self.factor.step(state, step, draws)
            return after, BothMoves(move, move)
        before, long_before, sums = state
        after, move = self.factor.step(before, step, draws)
        sums = [
            total + normal / math.sqrt(self.ratio) for total, normal in zip(sums, draws.normal, strict=True)
        ]
        taken = step.number % self.ratio
        long_step = Step(
            step.number // self.ratio, step.start - taken * step.length, self.ratio * step.length
        )
        long_after, long_move = self.factor.step(long_before, long_step, Draws.from_normals(sums))
        ends = taken == self.ratio - 1
        long_after = jax.tree.map(lambda new, old: jnp.where(ends, new, old), long_after, long_before)
        return (after, long_after, _only(~ends, sums)), BothMoves(move, _only(ends, long_move))


def _only(where: jax.Array, tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.where(where, leaf, 0), tree)
