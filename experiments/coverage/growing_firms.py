"""A Cobb-Douglas panel in levels, whose true productivity growth is known."""

import numpy as np
import pandas as pd

from dgp import Sample

ELASTICITIES, TREND, DECAY = np.array([0.3, 0.5]), 0.02, 0.1


def simulate(rng, *, n=60, periods=5, lasting=False):
    """With ``lasting``, a firm keeps its u, which decays. Otherwise each row has its own."""
    clock = np.arange(periods)
    logs = rng.normal(0, 1, (n, 1, 2)) + rng.normal(0.05, 0.2, (n, periods, 2)).cumsum(axis=1)
    u = np.abs(rng.normal(0, 0.4, (n, periods)))
    if lasting:
        u = u[:, :1] * np.exp(-DECAY * (clock - clock[-1]))
    log_output = 1 + logs @ ELASTICITIES + TREND * clock + rng.normal(0, 0.15, u.shape) - u
    data = pd.DataFrame(np.exp(logs).reshape(-1, 2), columns=["x1", "x2"])
    data["y"] = np.exp(log_output).ravel()
    data["firm"], data["period"] = np.divmod(np.arange(n * periods), periods)
    beyond_constant_returns = ELASTICITIES - ELASTICITIES / ELASTICITIES.sum()
    truth = {
        "mean_efficiency_change": -np.diff(u).mean(),
        "mean_technical_change": TREND,
        "mean_scale_effect": (np.diff(logs, axis=1) @ beyond_constant_returns).mean(),
    }
    return Sample(data, truth | {"mean_tfp_growth": sum(truth.values())})
