"""The peak memory of a study's processes together, at two numbers of replications."""

import contextlib
import subprocess
import sys
import tempfile
import time

import psutil
from studies import arguments_for
from timing import header, report

FEW, MANY = 10_000, 100_000


def peaks(replications):
    """Of the command's own process, and of that with its children, in MB."""
    alone = together = 0
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, *map(str, arguments_for("frontier", replications, folder))]
        process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                sizes = [each.memory_info().rss for each in (process, *process.children())]
                alone, together = max(alone, sizes[0]), max(together, sum(sizes))
            time.sleep(0.05)
    if process.returncode:
        sys.exit(f"{command} failed")
    return alone / 1e6, together / 1e6


if __name__ == "__main__":
    header()
    labels = ("the command", "all processes")
    for label, with_many, with_few in zip(labels, peaks(MANY), peaks(FEW), strict=True):
        report(f"{label}, {MANY:,} replications / {FEW:,}", with_many, with_few, "MB")
