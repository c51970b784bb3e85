"""What the cross-section and panel processes share: a linear frontier, its errors and its truth.

The model is y = x'b + v - u for production, and y = x'b + v + u for cost. v is the noise, u is
inefficiency, and exp(-u) is efficiency.
"""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from dgp.draws import uniform
from dgp.parts.numbering import numbered
from dgp.sample import Sample

Beta = Annotated[list[float], Field(min_length=1, max_length=101)]
NoiseDf = Annotated[float, Field(gt=2)] | None

# Made once, since making column labels takes a tenth as long as a quick fit.
_LATENT_COLUMNS = pd.Index(["efficiency", "u"])


def inefficiency_sign(cost: bool) -> int:
    """Return the sign with which u enters y: it raises a cost, and lowers an output."""
    return 1 if cost else -1


def draw_noise(rng: np.random.Generator, scale: float, size: Any, df: float | None) -> np.ndarray:
    """Draw noise with the standard deviation ``scale``: normal, or Student's t if it has a df."""
    if df is None:
        return rng.normal(0, scale, size)
    return scale * math.sqrt(1 - 2 / df) * rng.standard_t(df, size)


def draw_log_tails(rng: np.random.Generator, n: int) -> np.ndarray:
    """Draw the logs of ``n`` uniforms, which an upper quantile function turns into draws."""
    return np.log(uniform(rng, n, 1)[:, 0])


def draw_observed_rows(
    rng: np.random.Generator, n: int, periods: int, missing: float
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Drop each firm-period with the chance ``missing``, but leave each firm at least one.

    Return a mask of the observed ones, by firm and period, and their columns firm and period.
    """
    is_observed = rng.random((n, periods)) >= missing
    has_no_period = ~is_observed.any(axis=1)
    fallback_period = rng.integers(periods, size=n)
    is_observed[np.arange(n), fallback_period] |= has_no_period

    firm, period = np.nonzero(is_observed)
    return is_observed, {"firm": firm + 1, "period": period + 1}


def log_scale_truth(name: str, scale: float, slopes: Sequence[float]) -> dict[str, float]:
    """Name the true coefficients of a scale's log on z1, z2, ..., as a fit names them.

    There are none without slopes. A scale of 0 has no log, and so no intercept.
    """
    truth = numbered(f"log_{name}_z", slopes)
    if slopes and scale:
        truth[f"log_{name}_Intercept"] = math.log(scale)
    return truth


def frontier_coefficients(beta: Sequence[float]) -> dict[str, float]:
    """Name an intercept and the slopes that follow it, as a fit names them.

    >>> frontier_coefficients([1.0, 0.25])
    {'Intercept': 1.0, 'x1': 0.25}
    """
    intercept, *slopes = beta
    return {"Intercept": intercept, **numbered("x", slopes)}


def frontier_sample(
    columns: dict[str, np.ndarray],
    regressors: np.ndarray,
    beta: Sequence[float],
    noise: np.ndarray,
    u: np.ndarray,
    cost: bool,
    truth: dict[str, float],
) -> Sample:
    """Build the sample of y = x'b + v - u, or + u for a cost frontier (Pitt and Lee, eq. 4).

    The data have ``columns`` first, and then y, x1, x2, .... The coefficients and the mean
    efficiency are added to ``truth``.
    """
    intercept, *slopes = beta
    y = intercept + regressors @ np.array(slopes) + noise + inefficiency_sign(cost) * u
    data = pd.DataFrame(columns | {"y": y} | numbered("x", regressors))
    return _with_efficiency(data, frontier_coefficients(beta) | truth, u, columns.get("firm"))


def design_sample(
    rows: pd.DataFrame,
    efficient_y: np.ndarray,
    u: np.ndarray,
    cost: bool,
    truth: dict[str, float],
    firm: np.ndarray | None = None,
) -> Sample:
    """Build a sample from a design's rows and y, which is ``efficient_y`` - u, or + u for a cost.

    The mean efficiency is added to ``truth``. With each row's ``firm``, it is a mean over firms.
    """
    y = efficient_y + u if cost else efficient_y - u
    return _with_efficiency(rows.assign(y=y), truth, u, firm)


def _with_efficiency(
    data: pd.DataFrame, truth: dict[str, float], u: np.ndarray, firm: np.ndarray | None
) -> Sample:
    """Complete a sample with each row's efficiency, and the mean over firms of each firm's mean."""
    efficiency = np.exp(-u)
    if firm is None:
        firm_means = efficiency
    else:
        firm_codes, _ = pd.factorize(firm)
        firm_means = np.bincount(firm_codes, efficiency) / np.bincount(firm_codes)

    latent = pd.DataFrame(np.array([efficiency, u]).T, columns=_LATENT_COLUMNS.view(), copy=False)
    return Sample(data, truth | {"mean_efficiency": float(firm_means.mean())}, latent)
