"""How often the checks of calibrate fail on data that the fitted model did make.

Each calibration runs in one process, without the store. Give a number to draw other than 100 sets.
"""

import importlib
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd

from simlab import InputError, RunError
from simlab.api.assessing import assess
from simlab.api.calibrating import Calibration
from simlab.calibration import checks
from simlab.inference import parallel
from simlab.study.plugins import resolve

REPLICATIONS = 200
PANEL = {"formula": "y ~ x1 + x2", "entity": "firm", "time": "period"}
CASES = {
    "frontier": ("cross-section", {"n": 200}, {"formula": "y ~ x1 + x2"}),
    "pitt-lee": ("variance-components", {"n": 50, "periods": 5, "sigma_v": 0.3}, PANEL),
    "within": ("variance-components", {"n": 50, "periods": 5, "sigma_v": 0.3}, PANEL),
    "greene-cost-system": ("cost-system", {"n": 200, "sigma_xi": 0.0, "theta": 0.0}, {}),
    "dynamic-frontier": ("partial-adjustment", {"n": 200, "beta": [1, 0.3, 0.6]}, PANEL),
}


def refits(plugin, plan, rng):
    simulate = resolve(plan.dgp, "DGP", None).load()
    fit = plugin.load()
    converged = []
    for _ in range(REPLICATIONS):
        sample = simulate(rng, design=plan.design, parameters=plan.parameters, **plan.settings)
        estimate = fit(sample.data, **plan.options)
        if estimate.status != "not_converged":
            converged.append(estimate.params)
    return {name: column.dropna().to_numpy() for name, column in pd.DataFrame(converged).items()}


def alarms(task):
    name, seed = task
    (process, settings, options), rng = CASES[name], np.random.default_rng(seed)
    simulate = importlib.import_module(f"dgp.{process.replace('-', '_')}").simulate
    plugin = resolve(name, "estimator", None)
    try:
        calibration = Calibration.of(plugin, simulate(rng, **settings).data, options)
    except (InputError, RunError):
        return ["refused"]
    compared = checks.compare(calibration.model, seed) if calibration.model else {}
    resampled = refits(plugin, calibration.resamples, rng)

    def failed(simulated):
        assessment = assess(
            calibration.estimate,
            calibration.model,
            calibration.resamples,
            simulated,
            resampled,
            REPLICATIONS,
            compared,
        )
        return [check.check for check in assessment.checks if not check.passed]

    # The model's samples can only excuse the standard errors, so they are drawn only for that.
    if not failed({}):
        return []
    return failed(refits(plugin, calibration.model, rng) if calibration.model else {})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    for name in sys.argv[2:] or CASES:
        tasks = [(name, seed) for seed in range(count)]
        failed_by_sample = list(parallel.map_tasks(alarms, tasks, name))
        kinds = dict(Counter(check for failed in failed_by_sample for check in failed))
        n_alarms = sum(map(bool, failed_by_sample))
        print(f"{name}: {n_alarms} of {count} raised an alarm {kinds}", flush=True)
