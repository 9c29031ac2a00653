"""The engine's scan on its own, which compiles in a fraction of a price's time."""

import functools
import math

import jax
import numpy as np

from jheston.engine.plan import Simulation
from jheston.engine.walk import scan_steps
from jheston.models.base import scheme_for
from jheston.noise.pseudo_random import PseudoRandom
from tests.compiling import quick_jit


def noise(paths):
    return PseudoRandom(jax.numpy.array([3, 5], "uint32"), jax.numpy.arange(paths, dtype="uint32"))


@functools.partial(quick_jit, static_argnums=3)
def walked(scheme, model, nodes, paths):
    """The summed moves and the variance on every node."""
    scheme = scheme_for(model, scheme)
    simulation = Simulation(scheme=scheme, legs=(), smooth=True, every_step=True)
    tables = scheme.tables(model, nodes)
    (moves,), variance = scan_steps(simulation, model, nodes, tables, noise(paths), None, len(nodes) - 1)
    return moves, variance


@functools.partial(quick_jit, static_argnums=(0, 1, 2))
def normals(steps, draws, paths):
    """What ``walked`` draws, of shape (steps, draws, paths)."""
    return jax.vmap(lambda step: jax.numpy.stack(noise(paths).step(step, draws).normal))(np.arange(steps))


def assert_mean(samples, expected, bias=0.0, errors=4.0):
    samples = np.asarray(samples)
    error = samples.std(-1, ddof=1) / math.sqrt(samples.shape[-1])
    np.testing.assert_array_less(abs(samples.mean(-1) - expected), errors * error + bias + 1e-12)
