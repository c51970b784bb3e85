"""What the benchmarks share."""

import io
import os
import platform
import statistics
import subprocess
import sys
import tarfile
import time
from pathlib import Path

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
RELEASE = "c609f4f"
BENCHMARKS = Path(__file__).resolve().parent
ROOT = BENCHMARKS.parent
PAIRS, WORKERS = int(os.environ.get("PAIRS", "5")), 2


def released():
    """A folder with the release's source. It is kept, with whatever that has compiled."""
    folder = ROOT / "build" / RELEASE
    if not folder.is_dir():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def python(folder, *arguments, **variables):
    """Run Python on one thread, with the simlab in that folder, and give its output."""
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(folder)} | variables
    command = [sys.executable, *map(str, arguments)]
    ended = subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True)
    if ended.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{ended.stderr}")
    return ended.stdout


def seconds(function, *args, **kwargs):
    """The wall time of one call."""
    started = time.perf_counter()
    function(*args, **kwargs)
    return time.perf_counter() - started


def header():
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores")


def report(label, measured, baseline, unit="s"):
    """Print a ratio to a baseline from the same run."""
    ratio = measured / baseline
    print(f"{label}: {measured:.3g} {unit} / {baseline:.3g} {unit} = {ratio:.3g}", flush=True)


def report_pairs(title, pairs, unit="s"):
    """Print the pair with the median ratio, and the range of the ratios."""
    by_ratio = {ours / baseline: (ours, baseline) for ours, baseline in pairs}
    label = f"{title} ({len(pairs)} pairs, {min(by_ratio):.3g} to {max(by_ratio):.3g})"
    report(label, *by_ratio[statistics.median_high(by_ratio)], unit)


def compare(title, ours, baseline):
    """Time two functions in turns."""
    report_pairs(title, [(seconds(ours), seconds(baseline)) for _ in range(PAIRS)])
