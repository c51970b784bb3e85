"""Ends whatever a process has started."""

import contextlib
import os
import signal

HAS_GROUPS = hasattr(os, "killpg")

# A process's time of creation and the clock that ``started`` was read from may differ a little.
_CLOCK_SLACK_SECONDS = 1


def kill_with_descendants(pid: int, started: float) -> None:
    """Kill all that a process has started. It began at time ``started``, and may be gone.

    Where there are process groups, it must lead its own, and is killed with it.
    """
    if HAS_GROUPS:
        with contextlib.suppress(OSError):
            os.killpg(pid, signal.SIGKILL)
        return

    import psutil

    # On Windows an orphan still names its parent. An older process had another of that number.
    descendants = []
    for process in psutil.process_iter(["ppid", "create_time"]):
        created = process.info["create_time"] or 0
        if process.info["ppid"] == pid and created >= started - _CLOCK_SLACK_SECONDS:
            with contextlib.suppress(psutil.Error):
                descendants += [*process.children(recursive=True), process]

    for process in descendants:
        with contextlib.suppress(psutil.Error):
            process.kill()
