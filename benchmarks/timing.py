"""What the benchmarks share."""

import os
import platform
import time

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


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
