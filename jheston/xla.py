"""XLA's flags and options, which it does not promise to keep. Each is tried before it is used."""

import contextlib
import functools
import hashlib
import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import jaxlib

# Programs that make XLA read its flags. The first takes a tenth of the time, but uses a private module.
_PROBES = (
    "from jaxlib import _jax; _jax.CompileOptions().executable_build_options.debug_options",
    "import jax; jax.jit(lambda: None).lower().compile()",
)
_NO_SUCH_FLAG = "--xla_no_such_flag=1"


def known_options(options: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Those of the CPU compiler's options that this XLA accepts, for ``jax.jit(compiler_options=)``."""
    return {name: value for name, value in options if _compiles_with(name, value)}


@functools.cache
def jitted(
    function: Callable[..., Any], options: tuple[tuple[str, Any], ...], static: tuple[int, ...] = ()
) -> Any:
    return jax.jit(function, static_argnums=static, compiler_options=known_options(options) or None)


@functools.cache
def _compiles_with(name: str, value: Any) -> bool:
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(lambda: None, compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def known_flags(flags: Sequence[str], notes: Path | None = None) -> list[str]:
    """Those of the flags that this XLA accepts in ``XLA_FLAGS``.

    Any other ends the process, so they are tried in a child. The answer is kept in the folder ``notes``.
    """
    if not flags:
        return []
    installed = Path(jaxlib.__file__)
    key = repr((flags, jaxlib.__version__, str(installed), installed.stat().st_mtime_ns))
    note = notes and notes / f"flags-{hashlib.sha256(key.encode()).hexdigest()[:16]}"
    with contextlib.suppress(OSError, ValueError):
        # A note that is still being written lacks the end of its line.
        if note and (text := note.read_text()).endswith("\n"):
            return [flag for flag in flags if flag in text.split()]
    try:
        accepted = _accepted(flags)
    except (OSError, subprocess.SubprocessError):
        return []
    with contextlib.suppress(OSError):
        if note:
            note.write_text(" ".join(accepted) + "\n")
    return accepted


def _accepted(flags: Sequence[str]) -> list[str]:
    for probe in _PROBES:
        if _survives(probe, flags):
            if not _survives(probe, [_NO_SUCH_FLAG]):
                return list(flags)
        elif _survives(probe, []):
            return [flag for flag in flags if _survives(probe, [flag])]
    raise ChildProcessError("no probe tells a known flag from an unknown one")


def _survives(probe: str, flags: Sequence[str]) -> bool:
    # Where Python is embedded or frozen, sys.executable is the application itself.
    if not Path(sys.executable or "").name.lower().startswith("python"):
        raise ChildProcessError("there is no interpreter to start")
    settings = {
        "XLA_FLAGS": " ".join(flags),
        "JAX_PLATFORMS": "cpu",
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
    }
    child = subprocess.run(
        [sys.executable, "-P", "-c", probe],
        env=os.environ | settings,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        timeout=120,
    )
    return child.returncode == 0
