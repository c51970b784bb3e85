"""A whole fit against one evaluation of the paper's simulated likelihood, on one thread."""

import os
import statistics
import tracemalloc
import warnings

import numpy as np
from papers_simulator import halton_draws, simulated_loglik
from threadpoolctl import threadpool_limits
from timing import ONE_THREAD, header, report, seconds

from dgp import cost_system
from simlab.estimators import aps_cost_system

SAMPLES = 15


def draw(seed, **settings):
    return cost_system.simulate(np.random.default_rng(seed), **settings)


def fit_seconds(**settings):
    return [seconds(aps_cost_system.fit, draw(seed, **settings).data) for seed in range(SAMPLES)]


def peak_megabytes(**settings):
    data = draw(0, **settings).data
    tracemalloc.start()
    aps_cost_system.fit(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def evaluation_seconds(sample, draws):
    """The median time of one evaluation of the simulated likelihood."""
    times = [seconds(simulated_loglik, sample.data, sample.truth, draws) for _ in range(5)]
    return statistics.median(times)


def main():
    header()
    os.environ.update(ONE_THREAD)
    aps_cost_system.prepare()
    for n_inputs in (2, 3):
        design = {"n_inputs": n_inputs, "n_outputs": n_inputs - 1}
        sample, zeta = draw(0, **design), halton_draws(1000, n_inputs)
        per_firm = evaluation_seconds(sample, zeta)
        shared = evaluation_seconds(sample, zeta[:1])
        small, large = (statistics.median(fit_seconds(n=n, **design)) for n in (1000, 10_000))
        print(f"{n_inputs} inputs")
        report("  fit / one evaluation, draws for each firm", small, per_firm)
        report("  fit / one evaluation, shared draws", small, shared)
        report("  time, N = 10,000 / N = 1,000", large, small)
        memory = [peak_megabytes(n=n, **design) for n in (10_000, 1000)]
        report("  memory, N = 10,000 / N = 1,000", *memory, "MB")


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
