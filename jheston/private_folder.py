"""Folders that no other user can write to, from which it is safe to load code."""

import os
import stat
import sys
from pathlib import Path


def private_folder(path: Path) -> Path:
    """The folder's real path, after making it if need be. ``OSError`` if another user could change it.

    Every folder above it counts, as whoever can write to one can put a folder of their own in its place.
    """
    real = Path(os.path.realpath(path))
    if sys.platform == "win32":
        # Modes say nothing there, and a profile is closed to other users by default.
        if not real.is_relative_to(Path.home().resolve()):
            raise PermissionError(
                f"{real} is outside your profile, so other users may be able to write to it"
            )
        real.mkdir(parents=True, exist_ok=True)
        return real
    for link in filter(Path.is_symlink, (path.absolute(), *path.absolute().parents)):
        _check_owner(link, link.lstat())
    for folder in (*reversed(real.parents), real):
        if not os.path.lexists(folder):
            folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if not stat.S_ISDIR(status.st_mode):
            raise NotADirectoryError(f"{folder} is not a folder")
        _check_owner(folder, status)
        # In a sticky folder, such as /tmp, others can add entries but cannot replace ours.
        if folder == real or not status.st_mode & stat.S_ISVTX:
            _check_mode(folder, status)
    _check_entries(real)
    return real


def _check_entries(folder: Path) -> None:
    """A folder that was open once may still hold what others left in it."""
    others_can_enter = folder.stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH)
    for entry in folder.iterdir():
        try:
            status = entry.lstat()
        except FileNotFoundError:  # another process's draft
            continue
        _check_owner(entry, status)
        if stat.S_ISLNK(status.st_mode):
            raise PermissionError(f"{entry} is a link to somewhere else")
        if others_can_enter:
            _check_mode(entry, status)


def _check_owner(path: Path, status: os.stat_result) -> None:
    if status.st_uid not in (0, os.geteuid()):
        raise PermissionError(f"{path} belongs to another user")


def _check_mode(path: Path, status: os.stat_result) -> None:
    if status.st_mode & stat.S_IWOTH or (status.st_mode & stat.S_IWGRP and not _group_is_ours(path, status)):
        raise PermissionError(f"other users can write to {path}")


def _group_is_ours(path: Path, status: os.stat_result) -> bool:
    """Many systems give each user a group of their own, and let that group write by default."""
    import grp
    import pwd

    try:
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(status.st_gid)
        # With an access list, the group's bits stand for everyone on it.
        listed = hasattr(os, "listxattr") and "system.posix_acl_access" in os.listxattr(path)
    except (KeyError, OSError):
        return False
    members = {*group.gr_mem, *(each.pw_name for each in pwd.getpwall() if each.pw_gid == group.gr_gid)}
    # Containers often put every user in root's group.
    return group.gr_gid != 0 and group.gr_name == user.pw_name and members <= {user.pw_name} and not listed
