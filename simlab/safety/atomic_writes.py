"""Writes a file whole or not at all."""

import functools
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

PARTIAL = ".partial"
# On Windows, a file cannot be replaced or removed while a reader or a virus scanner has it open.
PATIENCE_SECONDS = 5.0 if sys.platform == "win32" else 0.0


def patiently(change: Callable[[], object], path: Path) -> None:
    """Replace, rename or remove a file, once whoever has it open lets go."""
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
            time.sleep(0.05)
        else:
            return


def write_atomically(path: Path, content: bytes, follow_link: bool = True) -> None:
    """Write beside the target, flush to the disk, then rename over it.

    A link, a pipe or a device is written through only if ``follow_link``, and else replaced.
    """
    if follow_link and path.exists() and not (path.is_file() or path.is_dir()):
        path.write_bytes(content)
        return
    path = path.resolve() if follow_link else path
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.urandom(6).hex()}{PARTIAL}")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        patiently(functools.partial(partial.replace, path), path)
    finally:
        partial.unlink(missing_ok=True)
