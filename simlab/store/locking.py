"""Holds a run's folder for writing by one process at a time."""

import contextlib
import errno
import os
import platform
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

import filelock
import psutil

from dgp.errors import InputError
from simlab.safety.paths import inside

_LOCK, _MARKER = ".lock", ".lock-holder"
# A holder touches its marker this often, and one that has not for so long has ended.
BEAT_SECONDS, STALE_SECONDS = 5.0, 60.0


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """A folder that this made, and that stayed empty, is removed again."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    existed = folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        has_locks = _has_locks(folder)
        with _by_the_system(folder) if has_locks else contextlib.nullcontext():
            try:
                with _by_a_marker(folder, has_locks):
                    yield
            finally:
                with contextlib.suppress(OSError):
                    if not existed and [path.name for path in folder.iterdir()] == [_LOCK]:
                        (folder / _LOCK).unlink()
    finally:
        with contextlib.suppress(OSError):
            if not existed:
                folder.rmdir()


def _has_locks(folder: Path) -> bool:
    """Lustre, and NFS without its lock service, refuse flock."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
    return True


@contextlib.contextmanager
def _by_the_system(folder: Path) -> Iterator[None]:
    """The system releases this lock when its holder dies."""
    lock = filelock.FileLock(inside(folder, _LOCK), timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise _in_use(folder) from None
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def _by_a_marker(folder: Path, has_locks: bool) -> Iterator[None]:
    """A file that names its holder, since on some file systems a lock keeps out only one node."""
    marker, host = inside(folder, _MARKER), platform.node()
    with contextlib.suppress(OSError, ValueError, OverflowError):
        process, _, where = marker.read_text().partition(" on ")
        if has_locks:
            has_ended = where == host or _silence(marker) > STALE_SECONDS
        else:  # a release that holds it shows no sign of life
            has_ended = where == host and not psutil.pid_exists(int(process))
        if has_ended:
            marker.unlink()
    try:
        with marker.open("x") as file:
            file.write(f"{os.getpid()} on {host}")
    except FileExistsError:
        holder = marker.read_text(errors="replace")[:100]
        remedy = (
            f" This file system has no locks, so if process {holder} has ended, delete {marker}."
        )
        if has_locks:
            remedy = f" If process {holder} has been killed, try again in a minute."
        raise _in_use(folder, remedy) from None
    finished = threading.Event()
    threading.Thread(target=_beat, args=(marker, finished), daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        marker.unlink(missing_ok=True)


def _beat(marker: Path, finished: threading.Event) -> None:
    while not finished.wait(BEAT_SECONDS):
        with contextlib.suppress(OSError):
            os.utime(marker)


def _silence(marker: Path) -> float:
    """Seconds since its last beat, by the file system's clock, since the nodes' may differ."""
    with tempfile.TemporaryFile(dir=marker.parent) as fresh, marker.open() as file:
        return os.fstat(fresh.fileno()).st_mtime - os.fstat(file.fileno()).st_mtime


def _in_use(folder: Path, remedy: str = "") -> InputError:
    return InputError(
        f"another run is writing to {folder}. Wait for it, follow it with simlab status, or give "
        f"another folder with --out.{remedy}"
    )
