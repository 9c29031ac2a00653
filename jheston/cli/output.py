"""Writing a run's files, all or none."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Refuse, before any work is done, a place that cannot take these files."""
    existing = next(place for place in (folder, *folder.absolute().parents) if os.path.lexists(place))
    if not existing.is_dir():
        raise ValueError(f"cannot write to {folder}: {existing} is not a folder")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise ValueError(f"cannot write to {folder}: permission denied")
    for name in names:
        if (folder / name).is_dir():
            raise ValueError(f"cannot write {folder / name}: it is a folder")


def write_together(folder: Path, files: Mapping[str, bytes]) -> None:
    """Replace the files only once all are on disk, and put the earlier ones back if that fails."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".jheston-", dir=folder) as scratch:
        drafts = Path(scratch)
        for name, content in files.items():
            with (drafts / name).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if (folder / name).exists():
                shutil.copy2(folder / name, drafts / f"{name}.earlier")
        try:
            for name in files:
                (drafts / name).replace(folder / name)
        except BaseException:
            for name in (name for name in files if not (drafts / name).exists()):
                if (earlier := drafts / f"{name}.earlier").exists():
                    earlier.replace(folder / name)
                else:
                    (folder / name).unlink()
            raise
