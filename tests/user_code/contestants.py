"""One normal observation, and estimators of its mean that have chosen faults."""

import pandas as pd

import simlab
from dgp import Sample


def simulate(rng, mu=0.0):
    return Sample(pd.DataFrame({"y": [rng.normal(mu)]}), {"mu": mu})


def mean(data, factor=1.0, shift=0.0, gives_up_beyond=1e9, no_error_above=1e9):
    y = data["y"].item()
    return simlab.Estimate(
        params={"mu": factor * y + shift},
        std_errors={"mu": 1.0} if y < no_error_above else {},
        status="ok" if abs(y) < gives_up_beyond else "not_converged",
    )
