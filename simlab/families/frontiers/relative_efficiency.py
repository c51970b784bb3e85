"""Efficiency against the best firm of each period (Bhattacharyya, eq. 2.5 and 2.7).

A firm's *performance* is its estimated effect on log output, signed so that more is better.
"""

import math

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from simlab.estimate import Estimate


def relative_efficiency(performance: np.ndarray, present: np.ndarray) -> np.ndarray:
    """exp(performance - the period's best), as (firm, period), with NaN for absent firms."""
    best = np.where(present, performance, -np.inf).max(axis=0)
    return np.exp(np.where(present, performance - best, np.nan))


def add_noise_level(estimate: Estimate, errors: np.ndarray, period: np.ndarray) -> None:
    """Add the mean efficiency that noise alone would give, and a note if that is most of the gap.

    ``errors`` has the standard error of each row's performance, and ``period`` its period's number.
    """
    noise_mean = _mean_efficiency_of_noise(errors, period)
    fitted_mean = estimate.statistics["mean_efficiency"]
    estimate.statistics = {**estimate.statistics, "mean_efficiency_of_noise": noise_mean}
    # In logs, noise then makes over half of the gap to 1.
    if fitted_mean < 1 and noise_mean < math.sqrt(fitted_mean):
        estimate.notes = [
            *estimate.notes,
            "The level of efficiency is mostly noise. It is measured against the firm that looks "
            f"best, so equally efficient firms would get a mean of about {noise_mean:.2f}, where "
            f"this fit has {fitted_mean:.2f}. Do not report the level, and take the ranking as "
            "rough.",
        ]


def _mean_efficiency_of_noise(errors: np.ndarray, period: np.ndarray) -> float:
    """The mean relative efficiency that equally efficient firms would get.

    The best of m firms leads the rest by about Phi^-1((m - 3/8) / (m + 1/4)) standard errors, on
    average (Blom).
    """
    has_error = np.isfinite(errors)
    counts = np.bincount(period[has_error])
    sums_of_squares = np.bincount(period[has_error], errors[has_error] ** 2)
    has_rows = counts > 0
    counts = counts[has_rows]
    variances = sums_of_squares[has_rows] / counts
    sds = np.sqrt(variances)

    # Each period's E[exp(sd min(z - lead, 0))], for a standard normal z.
    leads = ndtri((counts - 0.375) / (counts + 0.25))
    means = np.exp(variances / 2 - leads * sds + log_ndtr(leads - sds)) + ndtr(-leads)
    return float(means @ counts / counts.sum())
