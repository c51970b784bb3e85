"""A DGP and an estimator whose cost can be set, to time the harness by itself."""

import time

import pandas as pd

import dgp
import simlab


def simulate(rng, n=50):
    return dgp.Sample(pd.DataFrame({"y": rng.normal(1, 1, n)}), {"mu": 1.0})


def fit(data, busy=0.0):
    """The sample mean, padded with computation to ``busy`` seconds of processor time."""
    until = time.thread_time() + busy
    y = data["y"]
    estimate = simlab.Estimate({"mu": y.mean()}, {"mu": y.sem()})
    while time.thread_time() < until:
        sum(range(200))
    return estimate
