"""Chooses how a simulation runs: as compiled stages where it can, and else as one program."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jheston.compiling import is_traced
from jheston.engine.controls import WALKED_CONTROLS
from jheston.engine.layout import Batches, Devices
from jheston.engine.noise import Noise, Scrambled
from jheston.engine.plan import Problem, Simulation
from jheston.engine.reduce import Sums, control_slope
from jheston.engine.staged.crowding import Crowded
from jheston.engine.staged.driver import Stages
from jheston.engine.staged.padding import Padded, can_pad
from jheston.engine.traced import sum_paths
from jheston.models.base import Model
from jheston.record import Real, is_built_in, on_host


def runs_in_stages(simulation: Simulation, devices: Devices) -> bool:
    """Whether it does with concrete inputs. An accelerator needs wide blocks and loops of a fixed length."""
    suits = devices.on_cpu and can_pad(simulation) and simulation.control not in WALKED_CONTROLS
    return suits and not jax.config.values["jax_disable_jit"]


def _reaches_tables(simulation: Simulation, model: Model, noise: Noise) -> bool:
    """Whether the stages give its Greeks in any tables. That costs time for each batch, and Sobol has few."""
    known = is_built_in(type(model)) and is_built_in(type(simulation.scheme))
    return not model._tables or (known and isinstance(noise, Scrambled))


class Runner:
    """Sums a problem's samples over any batches of paths: of prices or, given ``second_order``, of Greeks.

    Attributes:
        rows: The padded rows, which a run on other grids can ask for as ``least_rows`` to share the stages.
        slopes: For each contract, the multiple of the control that is taken off.
    """

    def __init__(
        self,
        simulation: Simulation,
        problem: Problem,
        noise: Noise,
        devices: Devices,
        second_order: tuple[str, ...] | None,
        paths: int = 0,
        least_rows: int = 0,
    ) -> None:
        self._inputs = on_host((simulation, problem, noise))
        self.devices, self.second_order = devices, second_order
        self.traced, self.rows = is_traced(self._inputs), 0
        self.slopes: list[Real] = [0.0] * len(problem.contracts)
        self._stages: Callable[[Batches, list[Real]], Sums] | None = None
        suits = second_order is None or _reaches_tables(simulation, problem.model, noise)
        if runs_in_stages(simulation, devices) and suits and not self.traced:
            padded = (Crowded if simulation.crowd else Padded).of(
                self._inputs[0], self._inputs[1], paths, least_rows
            )
            if (stages := Stages(padded, self._inputs[2], devices, second_order)).serves:
                self._stages, self.rows, self.slopes = stages, padded.rows, list(map(np.zeros, stages.shapes))

    def __call__(self, batches: Batches) -> Sums:
        if self._stages:
            return self._stages(batches, self.slopes)
        return self._as_one_program(self._inputs, batches, self.second_order)

    def fit_control(self, pilot: Batches, least_explained: float = 0.0) -> None:
        """Slopes from paths of their own leave the other samples independent and unbiased."""
        inputs = jax.lax.stop_gradient(self._inputs) if self.traced else self._inputs
        sums = self(pilot) if self._stages else self._as_one_program(inputs, pilot, None)
        self.slopes = [control_slope(each, least_explained) for each in sums.moments]

    def _as_one_program(self, inputs: Any, batches: Batches, second_order: tuple[str, ...] | None) -> Sums:
        longest, devices = int(batches.sizes.max()), self.devices
        if self.traced:
            devices = devices._replace(width=min(devices.width, max(1 << (longest - 1).bit_length(), 2)))
        blocks = math.ceil(longest / devices.width)
        settings = {"devices": devices, "second_order": second_order}
        if self.traced:
            return sum_paths(*inputs, batches, self.slopes, fixed_blocks=blocks, **settings)
        sums = sum_paths(*inputs, batches, self.slopes, np.int32(blocks), fixed_blocks=None, **settings)
        return jax.tree.map(lambda leaf: np.asarray(leaf, float), sums)
