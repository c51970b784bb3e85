"""What the benchmarks share."""

import contextlib
import io
import os
import platform
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
RELEASE, ROOT = "be3df25", Path(__file__).resolve().parents[1]


@contextlib.contextmanager
def released():
    """A folder with the first release's source. It needs a git checkout."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield folder


def python(folder, *arguments, **variables):
    """Run Python on one thread, with the simlab in that folder."""
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(folder)} | variables
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)


def seconds(function, *args, **kwargs):
    """The wall time of one call."""
    started = time.perf_counter()
    function(*args, **kwargs)
    return time.perf_counter() - started


def header():
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")


def report(what, measured, baseline, limit=None, unit="s"):
    """Print a ratio to a baseline from the same run, beside its target."""
    ratio = measured / baseline
    target = f" (at most {limit:g}: {'met' if ratio <= limit else 'MISSED'})" if limit else ""
    print(
        f"{what}: {measured:.3g} {unit} / {baseline:.3g} {unit} = {ratio:.3g}{target}",
        flush=True,
    )
