"""Holds a run's folder for writing by one process at a time.

There are two guards. The system's lock is released when its holder dies, but some file systems
have none, and on others it keeps out only the same node. So there is also a *marker*: a file that
names its holder, who keeps touching it as a sign of life.
"""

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

_LOCK = ".lock"
_MARKER = ".lock-holder"

# A holder touches its marker this often.
HEARTBEAT_SECONDS = 5.0
# A marker that is untouched for this long is abandoned. The wait spans many heartbeats, so that a
# slow disk is not mistaken for a dead run.
STALE_SECONDS = 60.0

# How a file system says that it has no locks.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)
# A marker may hold anything, so a message shows no more of it than this.
_MAX_HOLDER_CHARACTERS = 100


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder while the context lasts, or raise if another process does.

    A folder that this made, and that stayed empty, is removed again.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)

    try:
        has_locks = _has_locks(folder)
        system_lock = _holding_system_lock(folder) if has_locks else contextlib.nullcontext()
        with system_lock:
            try:
                with _holding_marker(folder, has_locks):
                    yield
            finally:
                if is_new:
                    _remove_lock_file_if_alone(folder)
    finally:
        if is_new:
            with contextlib.suppress(OSError):  # which is raised unless it is empty
                folder.rmdir()


def _remove_lock_file_if_alone(folder: Path) -> None:
    with contextlib.suppress(OSError):
        if [path.name for path in folder.iterdir()] == [_LOCK]:
            (folder / _LOCK).unlink()


def _has_locks(folder: Path) -> bool:
    """Whether the file system takes flock. Lustre, and NFS without its lock service, refuse it."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


@contextlib.contextmanager
def _holding_system_lock(folder: Path) -> Iterator[None]:
    lock = filelock.FileLock(inside(folder, _LOCK), timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise _in_use_error(folder) from None
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def _holding_marker(folder: Path, has_locks: bool) -> Iterator[None]:
    """Make the marker, in place of one whose holder has ended, and keep it alive."""
    marker = inside(folder, _MARKER)
    host = platform.node()
    with contextlib.suppress(OSError, ValueError, OverflowError):  # it is absent, or unreadable
        if _holder_has_ended(marker, host, has_locks):
            marker.unlink()

    try:
        with marker.open("x") as file:
            file.write(f"{os.getpid()} on {host}")
    except FileExistsError:
        raise _in_use_error(folder, _remedy_for_marker(marker, has_locks)) from None

    finished = threading.Event()
    threading.Thread(target=_touch_until, args=(marker, finished), daemon=True).start()
    try:
        yield
    finally:
        finished.set()
        marker.unlink(missing_ok=True)


def _holder_has_ended(marker: Path, host: str, has_locks: bool) -> bool:
    holder_pid, _, holder_host = marker.read_text().partition(" on ")
    if has_locks:
        # A living holder on this host would have kept us from the system's lock.
        return holder_host == host or _seconds_since_touched(marker) > STALE_SECONDS
    # Earlier releases never touch their marker, so only a dead process proves an end.
    return holder_host == host and not psutil.pid_exists(int(holder_pid))


def _remedy_for_marker(marker: Path, has_locks: bool) -> str:
    holder = marker.read_text(errors="replace")[:_MAX_HOLDER_CHARACTERS]
    if has_locks:
        return f" If process {holder} has been killed, try again in a minute."
    return f" This file system has no locks, so if process {holder} has ended, delete {marker}."


def _touch_until(marker: Path, finished: threading.Event) -> None:
    while not finished.wait(HEARTBEAT_SECONDS):
        with contextlib.suppress(OSError):
            os.utime(marker)


def _seconds_since_touched(marker: Path) -> float:
    """The marker's age by the file system's clock, since the nodes' clocks may differ."""
    with tempfile.TemporaryFile(dir=marker.parent) as fresh, marker.open() as file:
        return os.fstat(fresh.fileno()).st_mtime - os.fstat(file.fileno()).st_mtime


def _in_use_error(folder: Path, remedy: str = "") -> InputError:
    return InputError(
        f"another run is writing to {folder}. Wait for it, follow it with simlab status, or give "
        f"another folder with --out.{remedy}"
    )
