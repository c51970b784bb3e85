"""Whole studies on two workers, start-up included, beside a bare process pool."""

import functools
import json
import sys
import tempfile
from pathlib import Path

from bare_pool import STUDIES
from timing import BENCHMARKS, ROOT, WORKERS, compare, header, python

REPLICATIONS = {"frontier": 30_000, "pitt-lee": 30_000, "5 ms": 20_000}


def arguments_for(study, replications, folder):
    """Write a study's file in a folder, and give Python's arguments to run it there."""
    process, settings, estimator, options = STUDIES[study]
    lines = []
    for title, name, keys in (("[dgp]", process, settings), ("[[estimators]]", estimator, options)):
        lines.append(title)
        lines += [f"{key} = {json.dumps(value)}" for key, value in ({"name": name} | keys).items()]
    file, out = Path(folder, "study.toml"), Path(folder, "out")
    file.write_text("\n".join(lines))
    return "-m", "simlab", "run", file, "--reps", replications, "--workers", WORKERS, "--out", out


def run(study, replications):
    with tempfile.TemporaryDirectory() as folder:
        python(ROOT, *arguments_for(study, replications, folder))


if __name__ == "__main__":
    header()
    for name in sys.argv[1:] or REPLICATIONS:
        count = REPLICATIONS[name]
        run(name, 200)  # anything that it compiles is then in the cache
        pool = functools.partial(python, ROOT, BENCHMARKS / "bare_pool.py", name, count)
        compare(f"{count:,} fits, {name} / pool", functools.partial(run, name, count), pool)
