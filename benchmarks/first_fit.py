"""The first ``simlab fit`` after an install, when nothing is compiled yet, and the second."""

import os
import subprocess
import sys
import tempfile
import time

import numpy as np
from timing import header

from dgp.cross_section import simulate

FLAGS = {
    "half-normal": ["--inference", "wald"],
    "truncated normal": ["--distribution", "truncated-normal", "--inference", "wald"],
}


def fit(folder, flags):
    """Its seconds, and after how many it said that it was compiling, if it did."""
    command = [sys.executable, "-m", "simlab", "fit", "frontier", "rows.csv", *flags]
    started, notice_seconds = time.perf_counter(), None
    with subprocess.Popen(
        [*command, "--formula", "y ~ x1 + x2"],
        cwd=folder,
        env=os.environ | {"NUMBA_CACHE_DIR": folder},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    ) as process:
        for line in process.stderr:
            if b"compiled" in line and notice_seconds is None:
                notice_seconds = time.perf_counter() - started
    if process.returncode:
        sys.exit(f"{command} failed")
    return time.perf_counter() - started, notice_seconds


if __name__ == "__main__":
    header()
    for name, flags in FLAGS.items():
        with tempfile.TemporaryDirectory() as folder:
            simulate(np.random.default_rng(0), n=1000).data.to_csv(
                f"{folder}/rows.csv", index=False
            )
            first, notice_seconds = fit(folder, flags)
            second, _ = fit(folder, flags)
        notice = ""
        if notice_seconds:
            notice = f", and says that it is compiling after {notice_seconds:.1f} s"
        print(f"{name}: the first takes {first:.1f} s{notice}. The second takes {second:.1f} s.")
