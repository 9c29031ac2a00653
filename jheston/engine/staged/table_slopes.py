"""Derivatives in a table of parameters, which has too many entries for each to be a direction.

A table reaches the paths through the scheme's coefficients alone. So their cotangents are added up for each
batch of paths, and then go back to the table once.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jheston.engine.staged.loops import Prepared
from jheston.engine.staged.rounds import Crew, on_each_device
from jheston.engine.staged.walking import OnNodes
from jheston.engine.walk import lay_course
from jheston.numerics.expansions import moving_part
from jheston.record import Real


@on_each_device("the table's derivatives")
def back_to_tables(inputs: OnNodes, slopes: Prepared, cotangents: jax.Array) -> dict[str, jax.Array]:
    """By leg, from ``cotangents`` of shape (legs, steps, numbers) on what has ``slopes`` in a step."""
    simulation, model, nodes, _ = inputs

    def on_leg(nodes: jax.Array, cotangents: jax.Array) -> dict[str, jax.Array]:
        def numbers(tables: dict[str, Real]) -> jax.Array:
            steps = lay_course(simulation, model.with_parameters(tables), nodes).steps
            moving = moving_part(steps, slopes.course.steps)[0]
            return jnp.hstack([leaf.reshape(len(leaf), -1) for leaf in moving])

        return jax.vjp(numbers, {name: model.parameters()[name] for name in model._tables})[1](cotangents)[0]

    return jax.lax.map(lambda leg: on_leg(*leg), (nodes, cotangents))


class StepCotangents:
    """One price's sums for each batch, with a row for each step of each leg that is walked."""

    def __init__(self, batches: int, steps_before: np.ndarray, like: jax.ShapeDtypeStruct) -> None:
        self._steps_before, self._shape = steps_before, like.shape
        self._sums = np.zeros((batches, steps_before[-1], like.shape[-1]))

    def add(self, cotangents: jax.Array, owners: np.ndarray) -> None:
        """A round's, which lie as its steps do on the tape."""
        found, steps = np.asarray(cotangents), self._steps_before[-1]
        for device, turn in zip(*np.nonzero(owners >= 0), strict=True):
            self._sums[owners[device, turn]] += found[device, turn * steps : (turn + 1) * steps]

    def pulled_back(self, crew: Crew, back: Callable[[jax.Array], Any]) -> dict[str, np.ndarray]:
        """By table, arrays over the batches and then the legs. Each device takes a batch at a time."""
        found, devices = [], crew.mesh.size
        for first in range(0, len(self._sums), devices):
            padded, own = np.zeros(self._shape), self._sums[first : first + devices]
            for leg, steps in enumerate(np.split(own, self._steps_before[1:-1], axis=1)):
                padded[: len(own), leg, : steps.shape[1]] = steps
            found.append(jax.device_get(back(crew.split(padded))))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(self._sums)], *found)
