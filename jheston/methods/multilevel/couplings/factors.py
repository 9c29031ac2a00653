"""Jumps and random rates on two grids, as in section 5 of Zheng. They are walked apart from the variance."""

from typing import Any

import jax
import jax.numpy as jnp

from jheston.dynamics import Move, Step
from jheston.engine.engine import Simulation, Walked
from jheston.methods.base import Contracts
from jheston.methods.multilevel.couplings.brownian import thinned
from jheston.models.base import Model
from jheston.noise.source import Coarsened, Draws, Source
from jheston.record import Real
from jheston.schemes.base import Scheme


def without_factors(model: Model) -> Model:
    return model._unchecked(_factors=lambda: ())


def factors_are_exact(model: Model) -> bool:
    return all(factor.exact for factor in model.factors())


def add_factors(
    walks: list[Walked],
    simulations: list[Simulation],
    model: Model,
    contracts: Contracts,
    source: Source,
    elapsed: Real,
) -> list[Walked]:
    """The fine walk, and the coarse one if there is one, with the moves of the model's factors.

    Exact factors give both the same moves. Others take coarse steps of their own on the same noise, or
    the levels would not telescope.
    """
    if not model.factors():
        return walks
    fine, *coarser = (each._unchecked(scheme=_Still(), tables=None) for each in simulations)
    others = [fine.walk(model, contracts, source, elapsed)]
    for coarse in coarser:
        noise = Coarsened(source, fine.grid.steps // coarse.grid.steps)
        exact = factors_are_exact(model)
        others.append(
            thinned(others[0], fine, coarse) if exact else coarse.walk(model, contracts, noise, elapsed)
        )
    return [_joined(walked, other) for walked, other in zip(walks, others, strict=True)]


def _joined(walked: Walked, other: Walked) -> Walked:
    versions = walked.moves.drift.shape[-1] // other.moves.drift.shape[-1]
    moves = jax.tree.map(lambda leaf: jnp.tile(leaf, versions), other.moves)
    return walked._replace(moves=walked.moves.plus(moves))


class _Still(Scheme):
    """No variance at all, which leaves a walk to the factors."""

    def draws(self, model: Any) -> int:
        return 0

    def start(self, model: Any, nodes: jax.Array, paths: int) -> jax.Array:
        return jnp.zeros(paths)

    def step(self, model: Any, state: Any, step: Step, draws: Draws) -> tuple[Any, Move]:
        return state, Move()
