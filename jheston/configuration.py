"""The global JAX settings that jheston works best with. Nothing here runs on import."""

import functools
import gc
import hashlib
import os
import platform
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

import jax

from jheston import __version__
from jheston.private_folder import private_folder
from jheston.xla import known_flags

_COLLECTIVE_TIMEOUT = "xla_cpu_collective_call_terminate_timeout_seconds"
_XLA_FLAGS = {
    # Each core already has a device of its own. Splitting a step over threads as well costs more
    # in waiting than the step itself.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": "512",
    # JAX 0.10 then runs a loop as one kernel, as later versions do, which halves a walk's time.
    "xla_backend_extra_options": f"xla_cpu_small_while_loop_byte_threshold={2**40}",
    # By default XLA aborts the process when one core finishes its paths 40 s before another.
    "xla_cpu_collective_call_warn_stuck_timeout_seconds": "86400",
    _COLLECTIVE_TIMEOUT: "864000",
}
_cache_folder: Path | None = None
_last_precision: bool | None = None
# What else holds compiled code, and so must be emptied when the precision changes.
cache_clearers: list[Callable[[], None]] = []


def configure(*, float64: bool = True, devices: int | None = None, cache: bool | str | Path = False) -> None:
    """Set JAX up for pricing. Call it before any JAX computation.

    It also adds to ``XLA_FLAGS`` the settings that make short, wide loops fast on the CPU. Flags that
    are already there stay as they are, and those that the installed XLA does not know are left out.

    Args:
        float64: Compute in double precision.
        devices: The number of XLA CPU devices that share the paths. The default is one per core.
        cache: Keep compiled code between processes, in the given folder or, for True, in
            ``$JHESTON_CACHE`` or ``~/.cache/jheston``. Each version and CPU has its own subfolder.
            If another user could write to it, there is a warning and no cache.
    """
    if devices is not None and not (isinstance(devices, int) and devices >= 1):
        raise ValueError(f"configure: devices is {devices!r}; it must be a whole number, at least 1")
    jax.config.update("jax_enable_x64", float64)
    forget_other_precision()
    if cache:
        _use_cache(None if cache is True else Path(cache))
    add_flags(_XLA_FLAGS)
    flags = os.environ["XLA_FLAGS"]
    already_chosen = jax.config.values["jax_num_cpu_devices"] > 0 or "host_platform_device_count" in flags
    if devices is None and already_chosen:
        return
    try:
        # Without the long timeout, several devices would risk an abort. One device only costs speed.
        jax.config.update("jax_num_cpu_devices", devices or (_cores() if _COLLECTIVE_TIMEOUT in flags else 1))
    except RuntimeError:
        warnings.warn(
            "JAX has already started, so its devices stay as they are and simulation may be slower; "
            "call jheston.configure() before any JAX computation",
            stacklevel=2,
        )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def add_flags(wanted: Mapping[str, str]) -> None:
    """Add to ``XLA_FLAGS`` each flag that is not there yet, if this XLA knows it."""
    flags = os.environ.get("XLA_FLAGS", "")
    missing = [f"--{name}={value}" for name, value in wanted.items() if name not in flags]
    try:
        notes = _cache_folder or _own_subfolder(None)
    except (OSError, RuntimeError):
        notes = None
    os.environ["XLA_FLAGS"] = " ".join([flags, *known_flags(missing, notes)]).strip()


def cache_folder() -> Path | None:
    """The private folder in which ``configure`` was asked to keep compiled code, while JAX still uses it."""
    in_use = jax.config.values["jax_compilation_cache_dir"] == str(_cache_folder)
    return _cache_folder if in_use else None


def _use_cache(root: Path | None) -> None:
    global _cache_folder
    try:
        _cache_folder = _own_subfolder(root)
    except (OSError, RuntimeError) as error:  # the second is for a user with no home folder
        _cache_folder = None
        warnings.warn(
            f"compiled code will not be cached: {error}; use a folder that only you can write to",
            stacklevel=3,
        )
    jax.config.update("jax_compilation_cache_dir", _cache_folder and str(_cache_folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _own_subfolder(root: Path | None) -> Path:
    # Code compiled for one CPU can crash on another, and home folders are often shared.
    cpu = hashlib.sha256(describe_cpu("model name", "flags", "Features").encode()).hexdigest()[:12]
    return private_folder((root or _default_cache()) / f"{__version__}-jax{jax.__version__}-{cpu}")


def _default_cache() -> Path:
    if named := os.environ.get("JHESTON_CACHE"):
        return Path(named)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jheston"


def describe_cpu(*keys: str) -> str:
    """The first core's entries under ``keys`` on Linux, and the platform's own words elsewhere."""
    try:
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        lines = []
    entries = [line.partition(":")[2].strip() for line in lines if line.startswith(keys)]
    return " ".join(entries) or f"{platform.machine()} {platform.processor()}".strip()


def float64_is_on() -> bool:
    return jax.dtypes.canonicalize_dtype(float).itemsize == 8


def forget_other_precision() -> None:
    """Clear JAX's caches if float64 has been turned on or off since the last call.

    While they hold code of the other precision, JAX reuses the copies of NumPy constants that were made
    for it. A float64 price would then be good to seven digits, and claim ten.
    """
    global _last_precision
    if _last_precision not in (None, float64_is_on()):
        for clear in (jax.clear_caches, *cache_clearers):
            clear()
        gc.collect()
    _last_precision = float64_is_on()


def check_precision() -> None:
    forget_other_precision()
    if not float64_is_on():
        _warn_once()


@functools.cache
def _warn_once() -> None:
    warnings.warn(
        "float64 is off, so prices keep about six digits; call jheston.configure() first to turn it on",
        stacklevel=6,
    )
