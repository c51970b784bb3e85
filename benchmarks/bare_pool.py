"""Draws and fits a study's samples on a bare process pool, which checks and stores nothing.

python benchmarks/bare_pool.py STUDY REPLICATIONS
"""

import importlib
import multiprocessing
import sys

import numpy as np
from timing import BENCHMARKS, WORKERS

STAND_IN = BENCHMARKS / "stand_in.py"
PANEL = {"formula": "y ~ x1 + x2", "entity": "firm", "time": "period"}
# Each study's DGP with its settings, and its estimator with its options.
STUDIES = {
    "frontier": ("cross-section", {"n": 200}, "frontier", {"formula": "y ~ x1 + x2"}),
    "pitt-lee": ("variance-components", {}, "pitt-lee", PANEL),
    "5 ms": (f"{STAND_IN}:simulate", {}, f"{STAND_IN}:fit", {"busy": 0.005}),
}


def module_of(package, name):
    if name.startswith(str(STAND_IN)):
        return importlib.import_module(STAND_IN.stem)
    return importlib.import_module(f"{package}.{name.replace('-', '_')}")


def replicate(task):
    study, rep = task
    process, settings, estimator, options = STUDIES[study]
    sample = module_of("dgp", process).simulate(np.random.default_rng([0, rep]), **settings)
    estimate = module_of("simlab.estimators", estimator).fit(sample.data, **options)
    return [*estimate.params.values(), *estimate.std_errors.values()]


if __name__ == "__main__":
    tasks = [(sys.argv[1], rep) for rep in range(int(sys.argv[2]))]
    with multiprocessing.Pool(WORKERS) as pool:
        print(np.nanmean(pool.map(replicate, tasks), axis=0))
