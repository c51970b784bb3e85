"""Follows calibrate's advice on the real panels in a folder, and on data with one planted fault.

python benchmarks/calibration_advice.py FOLDER [PANEL ...]    runs each suggested command
python benchmarks/calibration_advice.py planted SAMPLES [FAULT ...]
"""

import contextlib
import io
import shlex
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from real_panels import PANELS

import simlab
from dgp import variance_components
from simlab.api.advising import Adviser, Trial
from simlab.api.calibrating import Calibration
from simlab.calibration import checks
from simlab.cli import main
from simlab.estimate import plans
from simlab.study.plugins import resolve

STEPS = 4
SLOPES = {"x1": 0.2357, "x2": 0.7512}


def output_of(words):
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()),
    ):
        status = main(words)
    if status:
        sys.exit(f"This failed: simlab {shlex.join(words)}")
    return out.getvalue()


def follow(words):
    """Calibrate, run the command that it suggests, and calibrate that model in turn."""
    for step in range(1, STEPS + 1):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            text = output_of(["calibrate", *words, "--out", "checked", "--reps", "60"])
            print(f"Step {step}:", text.partition("\nChecks")[0], flush=True)
            commands = [line for line in text.splitlines() if line.startswith("  simlab fit")]
            if commands:
                output_of(shlex.split(commands[0])[1:])
        if not commands or "--out" in commands[0]:
            return
        words = shlex.split(commands[0])[2:]


def spoiled(fault, rng):
    """A panel of pitt-lee, with one thing wrong."""
    data = variance_components.simulate(rng, n=80, periods=5, sigma_u=0.4, sigma_v=0.1).data
    x1, firm, noise = data["x1"], data["firm"], rng.standard_normal(len(data))
    additions = {
        plans.SERIAL: 0.15 * pd.Series(noise).groupby(firm).cumsum(),
        plans.DEPENDENCE: x1 * 0.2 * rng.standard_normal(81)[firm],
        plans.VARIANCES: 0.15 * noise * np.exp(x1 / 2),
        plans.TAILS: 0.15 * rng.standard_t(2.5, len(data)),
        plans.CURVATURE: 0.1 * (x1 - x1.mean()) ** 2,
        plans.EFFECTS: 0.5 * x1.groupby(firm).transform("mean"),
    }
    return data.assign(y=data["y"] + additions[fault])


def planted(count, faults):
    """The checks of the model and the search for a remedy, without the refits of a calibration."""
    plugin = resolve("pitt-lee", "estimator", Path())
    options = {"formula": "y ~ x1 + x2", "entity": "firm", "time": "period", "inference": "wald"}
    for fault in faults:
        named, covered = 0, []
        for seed in range(count):
            data = spoiled(fault, np.random.default_rng(seed))
            calibration = Calibration.of(plugin, data, options)
            failed = frozenset(checks.failing(calibration.model, 0))
            original = Trial(plugin, options, calibration.estimate, calibration.model, failed)
            best = Adviser(data, original, 0, checks.level_for(6), {}).best()
            fit = simlab.fit(best.plugin.name, data, **best.options | {"inference": "auto"})
            named += fault in failed
            covered.append(
                [fit.intervals[n][0] <= v <= fit.intervals[n][1] for n, v in SLOPES.items()]
            )
        print(
            f"{fault:35} named in {named} of {count}; slopes covered {np.mean(covered, 0)}",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", simlab.DataWarning)
    if sys.argv[1] == "planted":
        sys.exit(planted(int(sys.argv[2]), sys.argv[3:] or checks.FINDINGS))
    for file in sys.argv[2:] or PANELS:
        y, inputs, _, entity, period, is_cost = PANELS[file]
        formula = f"log({y}) ~ " + " + ".join(f"log({name})" for name in inputs)
        path, started = Path(sys.argv[1], f"{file}.csv").resolve(), time.perf_counter()
        flags = ["--formula", formula, "--entity", entity, "--time", period]
        print(f"== {file}")
        follow(["pitt-lee", str(path), *flags, *(["--cost"] if is_cost else [])])
        print(f"{time.perf_counter() - started:.0f} s\n")
