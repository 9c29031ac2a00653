"""Tests run each program once or twice, so they are better off compiling quickly."""

import functools

import jax

from jheston.xla import known_options

# XLA's older code generator, where it still exists, compiles in half the time.
_QUICK = [("xla_cpu_use_fusion_emitters", False), ("xla_backend_optimization_level", 1)]
quick_jit = functools.partial(jax.jit, compiler_options=known_options(_QUICK))
