"""XLA's flags and options, which it does not promise to keep. Each is tried before it is used."""

import functools
from collections.abc import Iterable
from typing import Any

import jax


def known_options(options: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Those of the CPU compiler's options that this XLA accepts, for ``jax.jit(compiler_options=)``."""
    return {name: value for name, value in options if _compiles_with(name, value)}


@functools.cache
def _compiles_with(name: str, value: Any) -> bool:
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True
