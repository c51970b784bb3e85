"""A frontier with determinants and the test of auto, without the intervals, which take longer."""

import numpy as np

from simlab.estimators import frontier
from simlab.families.frontiers.intervals import simulated_no_inefficiency
from simlab.families.frontiers.model import Frontier
from simlab.families.regression import Regression


def fit(data, formula, determinants):
    estimate = frontier.fit(data, formula=formula, determinants=determinants)
    rows = Regression(data, formula, determinants=determinants)
    model = Frontier(rows, None, "truncated-normal", False, None, rows.extra["determinants"])
    with np.errstate(all="ignore"):
        p = simulated_no_inefficiency(model, estimate.statistics["lr_no_inefficiency"])
    estimate.p_values = {"no_inefficiency": p}
    return estimate
