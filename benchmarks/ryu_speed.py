"""The whole command ``simlab run ryu`` beside the first release's, in turns, on two workers.

Usage: python benchmarks/ryu_speed.py [replications]
"""

import sys
import tempfile

from timing import RELEASE, ROOT, header, python, released, report, seconds


def run(source, replications):
    with tempfile.TemporaryDirectory() as out:
        flags = ["--reps", str(replications), "--workers", "2", "--out", out]
        return seconds(python, source, "-m", "simlab", "run", "ryu", *flags)


if __name__ == "__main__":
    header()
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    with released() as before:
        for source in (before, ROOT):  # compiles the kernels
            run(source, 2)
        old, new = run(before, count), run(ROOT, count)
    report(f"{count} replications / {RELEASE}", new, old, 0.6)
