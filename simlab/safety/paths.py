"""Keeps what simlab writes inside the folder that it was given, and paths portable."""

import os
import stat
from pathlib import Path

from dgp.errors import InputError


def inside(folder: Path, name: str) -> Path:
    """The place of one of simlab's own files under a folder, made safe to write or delete.

    A folder from someone else may hold links that lead out of it. One in place of the file is
    removed, and one in place of a subfolder is an error.
    """
    subfolder_name, _, file_name = name.rpartition("/")
    path = subfolder(folder, subfolder_name) / file_name
    try:
        mode = path.lstat().st_mode
    except OSError:  # nothing is there
        return path

    if not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)):
        path.unlink()
    return path


def subfolder(folder: Path, name: str) -> Path:
    """The path of a folder under another. It is an error if a link lies on the way."""
    for part in name.split("/"):
        if not part:
            continue
        folder = folder / part
        if folder.is_symlink():
            raise InputError(
                f"{folder} is a symbolic link, and simlab writes nothing outside the folder that "
                "it was given. Remove the link, or put a real folder in its place."
            )
    return folder


def relative(path: str | Path, start: str | Path = ".") -> str | None:
    """A path relative to ``start``, with forward slashes, or None if it is on another drive."""
    try:
        return os.path.relpath(path, start).replace(os.sep, "/")
    except ValueError:
        return None
