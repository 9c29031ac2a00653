"""Stages: pure functions that compile once for each type of argument, side by side, and stay on disk."""

import collections
import contextlib
import functools
import gc
import os
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.sharding import NamedSharding

from jheston import code_cache
from jheston.configuration import cache_clearers, float64_is_on
from jheston.waiting import waiting
from jheston.xla import known_options

Options = tuple[tuple[str, Any], ...]
_P = ParamSpec("_P")
_R = TypeVar("_R")

# On the CPU this more than halves the compilation of a Fourier Jacobian, which then runs half as long again.
QUICK: Options = (("xla_cpu_use_fusion_emitters", False),)
# This quarters the compilation of prices, for seven times the run time.
QUICKEST: Options = (*QUICK, ("xla_backend_optimization_level", 0))
# This takes up to a fifth off the compilation, and adds a few percent to the run time.
LIGHT: Options = (("xla_backend_optimization_level", 1),)
# With no call to a library in it, XLA runs a whole loop as one kernel, and not as many through its scheduler.
ONE_KERNEL: Options = (*LIGHT, ("xla_cpu_experimental_ynn_fusion_type", ""))

_MOST_PROGRAMS = 512
_MOST_OF_MAPPINGS = 0.7
_programs: collections.OrderedDict[Any, "Program"] = collections.OrderedDict()
_lock, _tracing = threading.Lock(), threading.RLock()
cache_clearers.append(_programs.clear)
# How many times each stage has been traced and compiled in this process, by its name.
compilations: collections.Counter[str] = collections.Counter()


@jax.tree_util.register_static
class Static(NamedTuple):
    """A result that is known once a stage is traced. It is in ``Program.outputs``, and on disk with it."""

    value: Any


class Program:
    """A stage for arguments of one type. While it compiles, ``outputs`` already has its result's types."""

    def __init__(self, doing: str, outputs: Any, executable: Future[Any]) -> None:
        self.doing, self.outputs, self._executable = doing, outputs, executable
        self._structure: Any = jax.tree.structure(outputs)

    def wait(self) -> Any:
        if self._executable.done():
            return self._executable.result()
        with waiting(f"compiling {self.doing}"):
            return self._executable.result()

    def __call__(self, *arguments: Any) -> Any:
        if not self._structure.num_leaves:
            return self.outputs
        leaves = [
            each if isinstance(each, jax.Array) else np.asarray(each) for each in jax.tree.leaves(arguments)
        ]
        return jax.tree.unflatten(self._structure, self.wait()(*leaves))


class Stage:
    """``jax.jit`` for a function whose positional arguments are arrays, and whose keywords are static.

    Under a caller's ``jit``, ``grad`` or ``vmap`` it is traced like any other function.

    Attributes:
        doing: What it computes, for whoever waits for it.
        donated: The position of an argument whose arrays the result may overwrite.
    """

    def __init__(
        self, function: Callable[..., Any], doing: str, options: Options = (), donated: int | None = None
    ) -> None:
        self.function, self.doing, self.options, self.donated = function, doing, options, donated
        self.name = f"{function.__module__}.{function.__qualname__}"
        self._jitted = jax.jit(
            lambda settings, *arguments: function(*arguments, **dict(settings)), static_argnums=0
        )
        functools.update_wrapper(self, function)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stage) and (self.function, self.options) == (other.function, other.options)

    def __hash__(self) -> int:
        return hash((self.function, self.options))

    def __call__(self, *arguments: Any, **settings: Any) -> Any:
        if is_traced(arguments) or _placed_by_caller(arguments):
            return self._jitted(tuple(sorted(settings.items())), *arguments)
        return self.program(*arguments, **settings)(*arguments)

    def program(self, *arguments: Any, **settings: Any) -> Program:
        """Start compiling for arguments like these, which may be ``jax.ShapeDtypeStruct``s."""
        leaves, structure = jax.tree.flatten(arguments)
        precision = float64_is_on(), jax.config.values["jax_default_matmul_precision"]
        signature = structure, tuple(map(_type_of, leaves)), tuple(sorted(settings.items())), precision
        with _lock:
            if found := _programs.get((self, signature)):
                _programs.move_to_end((self, signature))
                return found
        make_room_for_code()
        found = self._obtain(signature)
        with _lock:
            _programs[self, signature] = found
            if len(_programs) > _MOST_PROGRAMS:
                _programs.popitem(last=False)
        return found

    def _obtain(self, signature: Any) -> Program:
        # A name tells nothing of what a closure holds, or of whether another package has changed.
        named = self.name.startswith("jheston.") and "<" not in self.name
        entry = (
            code_cache.entry_for((self.name, self.options, signature[0], repr(signature[1]), *signature[2:]))
            if named
            else None
        )
        if entry and (stored := code_cache.load(entry)):
            outputs, code = stored
            return Program(
                self.doing, _abstract(outputs), _workers().submit(self._load, code, signature, entry)
            )
        # Two traces at once would only fight over the interpreter, and delay the first compilation.
        with waiting(f"tracing {self.doing}"), _tracing:
            lowered, outputs, name = self._lower(signature, entry)
        return Program(
            self.doing, _abstract(outputs), _workers().submit(_compile, lowered, outputs, entry, name)
        )

    def _lower(self, signature: Any, entry: Path | None) -> tuple[Any, Any, str]:
        structure, types, settings, (float64, _) = signature
        traced = []

        def flat(*leaves: Any) -> list[Any]:
            results, layout = jax.tree.flatten(self.function(*structure.unflatten(leaves), **dict(settings)))
            traced.append(layout)
            return results

        # An executable that came out of JAX's own cache cannot be stored again. A new name keeps it out.
        flat.__name__ = self.function.__name__ + (uuid.uuid4().hex if entry else "")
        places = structure.unflatten(range(len(types)))
        donated = () if self.donated is None else jax.tree.leaves(places[self.donated])
        jitted = jax.jit(flat, donate_argnums=donated, compiler_options=known_options(self.options) or None)
        with jax.enable_x64(float64), _no_mesh():
            lowered = jitted.lower(
                *(jax.ShapeDtypeStruct(shape, kind, sharding=on) for shape, kind, on in types)
            )
        compilations[self.function.__name__] += 1
        return lowered, (traced[0], [(each.shape, each.dtype) for each in lowered.out_info]), flat.__name__

    def _load(self, code: Any, signature: Any, entry: Path) -> Any:
        if code is None:
            return None
        meshes = [on.mesh for _, _, on in signature[1] if on is not None]
        devices = list(meshes[0].devices.flat) if meshes else jax.local_devices()[:1]
        if b"lapack" in code[0]:
            # JAX links LAPACK when it first lowers a call of it. Loaded code would call a null pointer.
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
        with contextlib.suppress(Exception), jax.enable_x64(signature[3][0]):
            return serialize_executable.deserialize_and_load(
                code[0], code[1], code[2], execution_devices=devices
            )
        lowered, outputs, name = self._lower(signature, entry)
        return _compile(lowered, outputs, entry, name)


def stage(
    doing: str, options: Options = (), donated: int | None = None
) -> Callable[[Callable[..., Any]], Stage]:
    """A decorator that makes a ``Stage``."""
    return lambda function: Stage(function, doing, options, donated)


def make_room_for_code() -> None:
    """Forget all compiled code if it has taken most of the memory mappings that Linux allows a process.

    Each kernel takes one or more, and XLA aborts when there are no more.
    """
    try:
        allowed = int(Path("/proc/sys/vm/max_map_count").read_text())
        used = Path("/proc/self/maps").read_bytes().count(b"\n")
    except (OSError, ValueError):
        return
    if used > _MOST_OF_MAPPINGS * allowed:
        with _lock:
            _programs.clear()
        jax.clear_caches()
        gc.collect()


def is_traced(tree: Any) -> bool:
    """Whether ``grad`` or ``vmap`` holds a leaf of the tree, or ``jit`` is at work."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in (*jax.tree.leaves(tree), jax.device_put(0.0)))


def without_mesh(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """The function, run apart from any ``jax.set_mesh``, as its programs choose their own devices."""

    @functools.wraps(function)
    def run(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
        with _no_mesh():
            return function(*arguments, **keywords)

    return run


@contextlib.contextmanager
def _no_mesh() -> Iterator[None]:
    # ``grad`` may be at work on other values, and JAX sets no mesh inside it.
    with jax.core.eval_context(), jax.set_mesh(None):
        yield


def _placed_by_caller(arguments: Any) -> bool:
    """Whether the caller has chosen devices, or debugging, which ``jax.jit`` knows how to honour."""
    chosen = any(jax.config.values[f"jax_{name}"] for name in ("default_device", "disable_jit", "debug_nans"))
    committed = any(isinstance(leaf, jax.Array) and leaf.committed for leaf in jax.tree.leaves(arguments))
    return chosen or committed or not jax.sharding.get_abstract_mesh().empty


def _type_of(leaf: Any) -> tuple[tuple[int, ...], Any, NamedSharding | None]:
    if not isinstance(leaf, jax.Array | jax.ShapeDtypeStruct):
        return np.shape(leaf), jax.dtypes.canonicalize_dtype(np.asarray(leaf).dtype), None
    return leaf.shape, leaf.dtype, leaf.sharding if isinstance(leaf.sharding, NamedSharding) else None


def _abstract(outputs: Any) -> Any:
    layout, types = outputs
    return layout.unflatten(jax.ShapeDtypeStruct(*each) for each in types)


def _compile(lowered: Any, outputs: Any, entry: Path | None, name: str) -> Any:
    compiled = lowered.compile() if outputs[1] else None  # a result with no arrays is known already
    if entry is not None:
        with contextlib.suppress(
            OSError, ValueError, AttributeError, pickle.PicklingError, jax.errors.JaxRuntimeError
        ):
            for copy in entry.parent.glob(f"jit_{name}-*"):
                copy.unlink()
            code_cache.store(entry, (outputs, compiled and serialize_executable.serialize(compiled)))
    return compiled


@functools.cache
def _workers() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(os.cpu_count() or 1, 2), "jheston-compiler")
