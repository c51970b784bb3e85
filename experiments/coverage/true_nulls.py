"""Panels in which the nulls of a frontier's tests are true, and a fit that returns those tests."""

from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

import dgp
import simlab

FIRMS_IN_A_REGION = 2


def simulate(rng, n=80, periods=3, dependence="none", sigma_u=0.0, lasting=False, gap=0.0):
    """The regressor idle has no effect. It is as dependent as the noise, which is symmetric.

    dependence: none; firms, where each has a normal effect; time, where the noise is
        autoregressive; or regions, where neighbours share a shock in each period
    lasting: whether a firm keeps its inefficiency
    gap: how far a third of the firms lie above the others, as a class of their own
    """
    region = np.arange(n) // FIRMS_IN_A_REGION

    def dependent():
        own = rng.standard_normal((n, periods))
        if dependence == "time":
            own[:, 0] /= 0.6
            return lfilter([0.6], [1, -0.8], own)
        if dependence == "firms":
            return 0.6 * own + 0.8 * rng.standard_normal((n, 1))
        if dependence == "regions":
            return 0.6 * own + 0.8 * rng.standard_normal((n, periods))[region]
        return own

    x, z, shock = rng.standard_normal((3, n, periods))
    u = sigma_u * np.abs(rng.standard_normal((n, 1 if lasting else periods)))
    level = 1 + gap * (np.arange(n)[:, None] % 3 == 0)
    columns = {
        "firm": np.arange(n)[:, None],
        "region": region[:, None],
        "period": np.arange(periods),
        "x": x,
        "z": z,
        "idle": dependent(),
        "selected": 1.0 * (0.8 + z + shock > 0),
        "y": level + 0.5 * x + 0.2 * dependent() - u,
    }
    rows = {name: np.broadcast_to(v, (n, periods)).ravel() for name, v in columns.items()}
    return dgp.Sample(pd.DataFrame(rows), truth={"x": 0.5})


def fit(data, model, options=None):
    """A default fit, but without the profiles, which take most of its time and serve no test."""
    options = {"formula": "y ~ x + idle", "entity": "firm", "time": "period"} | (options or {})
    if model != "selection-frontier":
        options["restricted"] = "y ~ x"
    with mock.patch("simlab.likelihood.intervals.profiles", return_value={}):
        estimate = simlab.fit(NormalExponential if model == "own" else model, data, **options)
    tests = {k: p for k, p in estimate.p_values.items() if k in ("restriction", "no_inefficiency")}
    if "sigma_u" in estimate.params:
        tests["sigma_u = 0"] = estimate.test("sigma_u = 0").p_value
    estimate.p_values = tests
    return estimate


def fit_and_test_zero(data, model, options=None):
    """For the models whose test that sigma_u is 0 is the same under every kind of interval."""
    estimate = simlab.fit(model, data, inference="wald", **(options or {}))
    estimate.p_values = {"sigma_u = 0": estimate.test("sigma_u = 0").p_value}
    return estimate


class NormalExponential(simlab.Model):
    """A user's own frontier, which simlab knows only by its density."""

    parameters = {"sigma_u": "nonnegative", "sigma_v": "positive"}

    def logpdf(self, y, xb, sigma_u, sigma_v):
        return stats.exponnorm.logpdf(xb - y, sigma_u / sigma_v, scale=sigma_v)
