"""Paths that fan out on every row, so that a mean over the next step is known on each of them."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jheston.compiling import ONE_KERNEL, stage
from jheston.engine.plan import Simulation
from jheston.engine.walk import advance, draws_per_step, lay_course, start
from jheston.models.base import Model
from jheston.noise.sobol import direction_numbers
from jheston.noise.source import Draws
from jheston.numerics.arrays import computed_once, padded_to, row_of, with_row
from jheston.numerics.elementary import normal_quantile, safe_sqrt
from jheston.record import Real

# One call takes so many paths, and gives each so many mirrored pairs of branches.
BLOCK, PAIRS = 512, 4
_ROOM = 104


class Branches(NamedTuple):
    """What each step adds, over (steps, branches, paths). The path itself goes on along branch 0."""

    log_return: np.ndarray  # of the driven asset over its forward
    variance: np.ndarray
    innovation: np.ndarray
    log_discount: np.ndarray  # beyond the market's

    def along(self) -> "Branches":
        """The path's own totals, over (rows, paths) from today's row."""
        return Branches(*(np.pad(each[:, 0].cumsum(0, dtype=float), ((1, 0), (0, 0))) for each in self))


def branch(
    simulation: Simulation, model: Model, times: np.ndarray, seed: list[int], blocks: int, fans: int
) -> Branches:
    """One step from each time to the next, with ``fans`` times ``PAIRS`` pairs of branches."""
    steps, draws = len(times) - 1, draws_per_step(simulation.scheme, model) + 1
    room = _ROOM << max(math.ceil(math.log2(steps / _ROOM)), 0)
    nodes, points, rng = padded_to(times, room + 1), _sobol(fans * PAIRS, draws), np.random.default_rng(seed)
    found = np.empty((4, steps, 1 + 2 * PAIRS * fans, blocks * BLOCK), np.float32)
    for block in range(blocks):
        bits = np.zeros((room, 2, draws, BLOCK), np.uint32)
        bits[:steps] = rng.integers(2**32, size=bits[:steps].shape, dtype=np.uint32)
        own = found[..., block * BLOCK : (block + 1) * BLOCK]
        fanned = [
            _fan(simulation, model, nodes, np.int32(steps), bits, each) for each in np.split(points, fans)
        ]
        for number, each in enumerate(fanned):
            moves, first = np.asarray(each)[:steps].swapaxes(0, 1), 1 + 2 * PAIRS * number
            own[:, :, 0], own[:, :, first : first + 2 * PAIRS] = moves[:, :, 0], moves[:, :, 1:]
    if not np.isfinite(found.sum()):
        raise ValueError(
            f"early exercise: the paths of {type(model).__name__} on {steps} steps are not finite"
        )
    return Branches(*found)


def _sobol(count: int, dimensions: int) -> np.ndarray:
    """The first points, as bits."""
    chosen = (np.arange(count)[:, None, None] >> np.arange(32) & 1).astype(np.uint32)
    return np.bitwise_xor.reduce(direction_numbers(1024)[:dimensions] * chosen, axis=-1)


@stage("the exercise rule's paths", ONE_KERNEL)
def _fan(
    simulation: Simulation, model: Model, nodes: jax.Array, steps: Real, bits: jax.Array, points: jax.Array
) -> jax.Array:
    """``bits`` has each path's own noise, and then the digital shift of its branches' ``points``."""
    course, tables = lay_course(simulation, model, nodes), simulation.scheme.tables(model, nodes)

    def one_step(number: jax.Array, carry: Any) -> Any:
        step, own = row_of(course.steps, number)._replace(number=number, tables=tables), row_of(bits, number)
        words = jnp.concatenate([own[:1], own[1] ^ points[:, :, None]])
        normals = computed_once(normal_quantile(((words >> 9).astype(float) + 0.5) / 2**23))

        def moved(normals: jax.Array) -> tuple[Any, jax.Array]:
            # The asset's own noise takes the second best coordinate.
            draws = Draws.from_normals([normals[0], *normals[2:]])
            states, (move,) = advance(simulation, model, carry[0], step, draws)
            shock = 0 if move.variance is None else safe_sqrt(move.variance) * normals[1]
            parts = move.drift + shock, move.integrated_variance, move.innovation, move.log_discount
            return states, jnp.stack([jnp.broadcast_to(0.0 if p is None else p, BLOCK) for p in parts])

        states, moves = jax.vmap(moved, out_axes=(0, 1))(jnp.concatenate([normals, -normals[1:]]))
        return row_of(states, 0), with_row(carry[1], number, moves)

    empty = jnp.zeros((len(nodes) - 1, 4, 1 + 2 * PAIRS, BLOCK), jnp.float32)
    return jax.lax.fori_loop(jnp.int32(0), steps, one_step, (start(simulation, model, nodes, BLOCK), empty))[
        1
    ]
