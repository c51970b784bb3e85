"""Efficiency against the best firm of each period (Bhattacharyya, eq. 2.5 and 2.7)."""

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

    ``errors`` has the standard error of each row's performance. The best of m firms is, on
    average, about Phi^-1((m - 3/8) / (m + 1/4)) errors above the rest (Blom).
    """
    known = np.isfinite(errors)
    counts = np.bincount(period[known])
    variances = np.bincount(period[known], errors[known] ** 2)[counts > 0] / counts[counts > 0]
    counts = counts[counts > 0]
    lead, sizes = ndtri((counts - 0.375) / (counts + 0.25)), np.sqrt(variances)
    # E[exp(-lead + z)] for z below the best firm's, in errors.
    levels = np.exp(variances / 2 - lead * sizes + log_ndtr(lead - sizes)) + ndtr(-lead)
    noise, found = float(levels @ counts / counts.sum()), estimate.statistics["mean_efficiency"]
    estimate.statistics = {**estimate.statistics, "mean_efficiency_of_noise": noise}
    if found < 1 and noise < math.sqrt(found):
        estimate.notes = [
            *estimate.notes,
            "The level of efficiency is mostly noise. It is measured against the firm that looks "
            f"best, so equally efficient firms would get a mean of about {noise:.2f}, where this "
            f"fit has {found:.2f}. Do not report the level, and take the ranking as rough.",
        ]
