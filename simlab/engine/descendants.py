"""Ends whatever a process has started."""

import contextlib
import os
import signal

HAS_GROUPS = hasattr(os, "killpg")


def kill_with_descendants(pid: int, started: float) -> None:
    """The process leads its group, if any. It began at ``started``, and may be gone."""
    if HAS_GROUPS:
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
        return
    import psutil

    # On Windows an orphan still names its parent. An older process had another of that number.
    doomed = []
    for process in psutil.process_iter(["ppid", "create_time"]):
        if process.info["ppid"] == pid and (process.info["create_time"] or 0) >= started - 1:
            with contextlib.suppress(psutil.Error):
                doomed += [*process.children(recursive=True), process]
    for process in doomed:
        with contextlib.suppress(psutil.Error):
            process.kill()
