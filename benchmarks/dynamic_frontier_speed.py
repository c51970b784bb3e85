"""A joint dynamic fit against two-way fixed effects by linearmodels, on one thread.

Needs: pip install linearmodels
"""

import statistics

import numpy as np
from linearmodels import PanelOLS
from threadpoolctl import threadpool_limits
from timing import header, report, seconds

from dgp import partial_adjustment
from simlab.estimators import dynamic_frontier


def ours(data):
    dynamic_frontier.fit(data, formula="y ~ x1 + x2 + x3 + x4", entity="firm", time="period")


def theirs(data):
    panel = data.set_index(["firm", "period"])
    PanelOLS(panel["y"], panel.drop(columns="y"), entity_effects=True, time_effects=True).fit()


def typical(fit, n):
    samples = (partial_adjustment.simulate(np.random.default_rng(seed), n=n) for seed in range(9))
    return statistics.median(seconds(fit, sample.data) for sample in samples)


if __name__ == "__main__":
    header()
    with threadpool_limits(1):
        small = typical(ours, 2000)
        report("joint fit / two-way fixed effects, N = 2,000", small, typical(theirs, 2000))
        report("joint fit, N = 20,000 / N = 2,000", typical(ours, 20_000), small)
