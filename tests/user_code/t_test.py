"""A one-sample t-test, whose power is known exactly."""

import pandas as pd
from scipy import special

import simlab
from dgp import Sample


def simulate(rng, n=20, effect=0.5):
    return Sample(pd.DataFrame({"y": rng.normal(effect, 1, n)}), {"mu": effect})


def fit(data, share=1.0):
    y = data["y"].to_numpy()[: int(share * len(data))]
    error = y.std(ddof=1) / len(y) ** 0.5
    p = 2 * special.stdtr(len(y) - 1, -abs(y.mean()) / error)
    return simlab.Estimate({"mu": y.mean()}, {"mu": error}, p_values={"zero": p})
