"""The APS cost system on four sets of American power plants, with each input first.

Usage: python benchmarks/cost_system_real_firms.py FOLDER [FILE ...]
The files are not in this repository; docs/benchmarks.md says where they come from.
"""

import multiprocessing
import os
import statistics
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from papers_simulator import halton_draws, simulated_loglik
from threadpoolctl import threadpool_limits
from timing import ONE_THREAD, header, report, seconds

from simlab.estimators import aps_cost_system

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from designs import brute_logliks

# Cost, output, and the prices and shares of labour, capital and fuel.
FILES = {
    "utility.csv": "tc y wl wk wf s_labor s_capital s_fuel",
    "electricity123.csv": "cost output lprice cprice fprice lshare cshare fshare",
    "Electricity158.csv": "cost q pl pk pf sl sk sf",
    "texas_electric.csv": "cost output plab pcap pfuel s_lab s_cap s_fuel",
}
INPUTS = ("labour", "capital", "fuel")


def arranged(path, order):
    cost, output, *rest = FILES[path.name].split()
    columns = [cost, output, *(rest[j] for j in order), *(rest[3 + j] for j in order)]
    data = pd.read_csv(path)[columns].dropna()
    return data.set_axis(["cost", "y1", "w1", "w2", "w3", "s1", "s2", "s3"], axis=1)


def brute_force(data, params, step):
    values = {name: np.nan_to_num(value) for name, value in params.items()}
    return brute_logliks(data, values, step=step, fine=7).sum()


def measure(path, first, pool):
    second, third = (j for j in range(3) if j != first)
    data, started = arranged(path, (first, second, third)), time.perf_counter()
    estimate = aps_cost_system.fit(data)
    took, draws = time.perf_counter() - started, halton_draws(len(data), 3)
    once = [seconds(simulated_loglik, data, estimate.params, draws) for _ in range(3)]
    label = f"{path.name}, {INPUTS[first]} first, a fit / one evaluation"
    report(label, took, statistics.median(once))
    swapped = aps_cost_system.fit(arranged(path, (first, third, second)))
    # This fit's nu is so nearly singular that a coarser grid steps over parts of its ridge.
    step = 0.01 if (path.name, first) == ("utility.csv", 0) else 0.03
    parts = [(data.iloc[k::8], dict(estimate.params), step) for k in range(8)]
    exact = sum(pool.starmap(brute_force, parts))
    print(
        f"  {estimate.status} at {estimate.loglik:.3f}; brute force differs by "
        f"{exact - estimate.loglik:.4f}, and the swap by {swapped.loglik - estimate.loglik:.1g}",
        flush=True,
    )


if __name__ == "__main__":
    header()
    os.environ.update(ONE_THREAD)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        aps_cost_system.prepare()
        with multiprocessing.Pool() as pool:
            for name in sys.argv[2:] or FILES:
                for first in range(3):
                    measure(Path(sys.argv[1], name), first, pool)
