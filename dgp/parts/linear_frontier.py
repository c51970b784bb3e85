"""What the cross-section and panel processes share: a linear frontier and its truth."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtri_exp

from dgp.sample import Sample

Distribution = Literal["half-normal", "exponential", "truncated-normal"]


def one_sided(
    log_tail: np.ndarray, distribution: Distribution, scale: float, mean: np.ndarray | float
) -> np.ndarray:
    """The u that is exceeded with this log probability. ``mean`` is before truncation."""
    if distribution == "exponential":
        return -scale * log_tail
    return mean - scale * ndtri_exp(log_tail + log_ndtr(mean / (scale or 1)))


def frontier_sample(
    columns: dict[str, np.ndarray],
    regressors: np.ndarray,
    beta: Sequence[float],
    noise: np.ndarray,
    inefficiency: np.ndarray,
    cost: bool,
    truth: dict[str, float],
) -> Sample:
    """y = x'b + v - u, or + u for a cost frontier (Pitt and Lee, eq. 4), with ``columns`` first."""
    names = [f"x{k}" for k in range(1, len(beta))]
    y = beta[0] + regressors @ np.array(beta[1:]) + noise + (1 if cost else -1) * inefficiency
    data = pd.DataFrame(columns | {"y": y} | dict(zip(names, regressors.T, strict=True)))
    latent = pd.DataFrame({"efficiency": np.exp(-inefficiency), "u": inefficiency})
    by_firm = latent.groupby(columns["firm"]).mean() if "firm" in columns else latent
    truth = dict(zip(["Intercept", *names], beta, strict=True)) | truth
    return Sample(data, truth | {"mean_efficiency": by_firm["efficiency"].mean()}, latent)
