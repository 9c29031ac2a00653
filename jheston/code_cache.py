"""Compiled code on disk, under keys that take no tracing to work out.

A key is made of jheston's source files and the types of a program's arguments. So only programs that run
nobody else's code are kept here. JAX's own cache, which traces first, keeps the others in the same folder.
"""

import contextlib
import hashlib
import io
import os
import pickle
import re
import types
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np

from jheston.atomic import write_atomically
from jheston.configuration import cache_folder

_DEFAULT_MEGABYTES = 1024
_KNOWN_PACKAGES = ("jheston", "jax", "jaxlib", "numpy", "builtins", "copyreg")
_VERSION_FOLDER = re.compile(r"\d[\w.]*-jax\d[\w.]*-[0-9a-f]{12}")


class _KeyPickler(pickle._Pickler):
    """The one written in Python, as the other fails on deep trees when it keeps no memo."""

    def persistent_id(self, value: Any) -> Any:
        return repr(value) if isinstance(value, jax.Device) else None

    def reducer_override(self, value: Any) -> Any:
        named = isinstance(value, type | types.FunctionType)
        if named and value.__module__.partition(".")[0] not in _KNOWN_PACKAGES:
            raise pickle.PicklingError(f"{value} may have changed since it was compiled")
        return NotImplemented


def entry_for(signature: Any) -> Path | None:
    """The file for a program of this signature, or None if it cannot be kept."""
    folder = cache_folder()
    if folder is None or jax.default_backend() != "cpu":
        return None
    setting = (jax.__version__, jaxlib.__version__, np.__version__, os.environ.get("XLA_FLAGS"))
    key = io.BytesIO()
    pickler = _KeyPickler(key)
    pickler.fast = True  # equal values then give equal bytes, whichever of them are the same object
    try:
        pickler.dump((signature, setting, jax.device_count(), _SOURCE_DIGEST))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return folder / f"stage-{hashlib.sha256(key.getvalue()).hexdigest()}"


def load(entry: Path) -> Any:
    """What was stored, or None for a file that is missing or damaged in whatever way."""
    with contextlib.suppress(Exception):
        content = entry.read_bytes()
        if content[:32] == hashlib.sha256(content[32:]).digest():
            with contextlib.suppress(OSError):
                entry.touch()
            return pickle.loads(content[32:])
    return None


def store(entry: Path, value: Any) -> None:
    content = pickle.dumps(value)
    write_atomically(entry, hashlib.sha256(content).digest() + content)
    trim(entry.parent)


def trim(folder: Path) -> None:
    """Delete the files that were used longest ago, in every version's folder, until the rest fit."""
    files = []
    for version in folder.parent.iterdir():
        if _VERSION_FOLDER.fullmatch(version.name) and not version.is_symlink():
            with contextlib.suppress(OSError):
                files += _files_in(version)
    room = _most_bytes()
    for _, size, path in sorted(files, reverse=True):
        room -= size
        if room < 0:
            with contextlib.suppress(OSError):
                os.unlink(path)


def _files_in(folder: Path) -> list[tuple[float, int, str]]:
    files = []
    for entry in os.scandir(folder):
        with contextlib.suppress(FileNotFoundError):  # another process may be trimming too
            status = entry.stat(follow_symlinks=False)
            files.append((status.st_mtime, status.st_size, entry.path))
    return files


def _most_bytes() -> float:
    given = os.environ.get("JHESTON_CACHE_MB", "")
    return 2**20 * (int(given) if given.isdecimal() else _DEFAULT_MEGABYTES)


def _source_digest() -> bytes:
    files = sorted(path for path in Path(__file__).parent.rglob("*") if path.suffix in (".py", ".csv"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


# Now, as files that change later are not the ones that this process runs.
_SOURCE_DIGEST = _source_digest()
