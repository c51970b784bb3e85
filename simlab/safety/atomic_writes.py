"""Writes a file whole or not at all."""

import functools
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

# How the name of a file ends while it is being written.
PARTIAL = ".partial"
# On Windows, a file cannot be replaced or removed while a reader or a virus scanner has it open.
PATIENCE_SECONDS = 5.0 if sys.platform == "win32" else 0.0
# The pause between tries, which keeps the wait from using a core.
_RETRY_SECONDS = 0.05


def patiently(change: Callable[[], object], path: Path) -> None:
    """Call ``change``, which replaces, renames or removes a file, once no other has that open."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            change()
        except PermissionError:
            if not PATIENCE_SECONDS:
                raise
            if time.monotonic() > deadline:
                problem = f"{path} is open in another program, or is read-only."
                raise PermissionError(f"{problem} Close it, and run the command again.") from None
            time.sleep(_RETRY_SECONDS)
        else:
            return


def partial_path(path: Path) -> Path:
    """A hidden and unused name beside a file, under which to write it."""
    return path.with_name(f".{path.name}.{os.urandom(6).hex()}{PARTIAL}")


def write_atomically(path: Path, content: bytes, follow_link: bool = True) -> None:
    """Write beside the target, flush to the disk, then rename over it.

    A link, a pipe or a device is written through only if ``follow_link``, and else replaced.
    """
    if follow_link:
        is_pipe_or_device = path.exists() and not (path.is_file() or path.is_dir())
        if is_pipe_or_device:
            path.write_bytes(content)
            return
        path = path.resolve()

    path.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_path(path)
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        patiently(functools.partial(partial.replace, path), path)
    finally:
        partial.unlink(missing_ok=True)
