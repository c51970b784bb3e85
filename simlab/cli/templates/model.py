"""A data-generating process and two estimators. Replace them with your own."""

import numpy as np
import pandas as pd

import dgp
import simlab


def simulate(rng: np.random.Generator, n: int = 50, mu: float = 0.0, df: float = 5) -> dgp.Sample:
    """Draw everything from rng: it is seeded for this cell and replication."""
    data = pd.DataFrame({"y": mu + rng.standard_t(df, n)})
    return dgp.Sample(data=data, truth={"mu": mu})


def fit_mean(data: pd.DataFrame, column: str = "y") -> simlab.Estimate:
    """Estimates are matched to the truth by name. Standard errors give coverage."""
    y = data[column]
    return simlab.Estimate(params={"mu": y.mean()}, std_errors={"mu": y.sem()})


def fit_median(data: pd.DataFrame, rng: np.random.Generator, column: str = "y") -> simlab.Estimate:
    """An estimator that declares rng gets a stream of its own, here for a bootstrap."""
    y = data[column].to_numpy()
    resampled = np.median(rng.choice(y, (100, len(y))), axis=1)
    return simlab.Estimate(params={"mu": np.median(y)}, std_errors={"mu": resampled.std(ddof=1)})
