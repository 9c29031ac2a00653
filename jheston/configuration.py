"""The global JAX settings that jheston works best with. Nothing here runs on import."""

import functools
import os
import warnings

import jax


def configure(*, float64: bool = True, devices: int | None = None) -> None:
    """Turn on float64, and give XLA one CPU device per core. Call it before any JAX computation."""
    jax.config.update("jax_enable_x64", float64)
    devices = devices or len(os.sched_getaffinity(0))
    if jax.config.jax_num_cpu_devices != devices:
        jax.config.update("jax_num_cpu_devices", devices)


def warn_if_single_precision() -> None:
    if not jax.config.jax_enable_x64:
        _warn_once()


@functools.cache
def _warn_once() -> None:
    warnings.warn("float64 is off; call jheston.configure() to turn it on", stacklevel=5)
