"""Compiling code that runs only a few times, where getting it ready takes far longer than running it."""

import contextlib
import functools
import hashlib
import os
import pickle
import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
import jaxlib
from jax.experimental import serialize_executable

from jheston.calibration.atomic import write_atomically
from jheston.configuration import cache_folder
from jheston.xla import known_options

Options = tuple[tuple[str, Any], ...]
_P = ParamSpec("_P")
_R = TypeVar("_R")

# On the CPU this more than halves the compilation of a Fourier Jacobian, which then runs half as long again.
QUICK: Options = (("xla_cpu_use_fusion_emitters", False),)
# This quarters the compilation of prices, for seven times the run time.
QUICKEST: Options = (*QUICK, ("xla_backend_optimization_level", 0))


def without_mesh(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """The function, run apart from any ``jax.set_mesh``, as its programs are compiled for one device."""

    @functools.wraps(function)
    def run(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        with jax.set_mesh(None):
            return function(*arguments, **keywords)

    return run


@functools.cache
def jitted(function: Callable[..., Any], options: Options, static: tuple[int, ...] = ()) -> Any:
    return jax.jit(function, static_argnums=static, compiler_options=known_options(options) or None)


def executable(function: Callable[..., Any], options: Options, *arguments: Any) -> Future[Any]:
    """The function, compiled in the background for arguments like these.

    JAX's compilation cache still traces the function, to find its key. So with ``configure(cache=)`` the
    result is also kept under a key made from jheston's source files. ``function`` must therefore depend
    on nothing else, and the arguments' static fields must have a full ``repr``.
    """
    leaves, structure = jax.tree.flatten(arguments)
    return _executable(function, options, structure, tuple(map(jax.typeof, leaves)))


@functools.cache
def _executable(function: Any, options: Options, structure: Any, types: tuple[Any, ...]) -> Future[Any]:
    path, device = _cache_file(function.__qualname__, options, structure, types), jax.local_devices()[0]
    float64 = jax.enable_x64.value
    if path is not None:
        # An executable that came out of JAX's own cache cannot be stored again. A new name keeps it out.
        function = functools.partial(function)
        function.__name__ = f"calibration_{uuid.uuid4().hex}"

    def lower() -> Any:
        shapes = [jax.ShapeDtypeStruct(each.shape, each.dtype, weak_type=each.weak_type) for each in types]
        with jax.default_device(device), jax.enable_x64(float64):
            return jitted(function, options).lower(*structure.unflatten(shapes))

    worker = ThreadPoolExecutor(1)
    if path is not None and path.exists():
        found = worker.submit(lambda: _load(path, device) or _compile(lower(), path))
    else:
        # Two traces at once would only fight over the interpreter, and delay the first compilation.
        found = worker.submit(_compile, lower(), path)
    worker.shutdown(wait=False)
    return found


def _load(path: Path, device: Any) -> Any:
    """The stored executable, or None for a file that is damaged in whatever way."""
    with contextlib.suppress(Exception):
        content = path.read_bytes()
        if content[:32] == hashlib.sha256(content[32:]).digest():
            code, inputs, outputs = pickle.loads(content[32:])
            return serialize_executable.deserialize_and_load(
                code, inputs, outputs, execution_devices=[device]
            )
    return None


def _compile(lowered: Any, path: Path | None) -> Any:
    compiled = lowered.compile()
    if path is not None:
        with contextlib.suppress(OSError, ValueError, jax.errors.JaxRuntimeError):
            content = pickle.dumps(serialize_executable.serialize(compiled))
            write_atomically(path, hashlib.sha256(content).digest() + content)
    return compiled


def _cache_file(*signature: Any) -> Path | None:
    folder = cache_folder()
    if folder is None or jax.default_backend() != "cpu":
        return None
    setting = (jax.__version__, jaxlib.__version__, os.environ.get("XLA_FLAGS"), jax.device_count())
    key = repr((signature, setting, _source_digest()))
    return folder / f"calibration-{hashlib.sha256(key.encode()).hexdigest()}"


@functools.cache
def _source_digest() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
