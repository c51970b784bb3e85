"""Efficiency against the best firm of each period (Bhattacharyya, eq. 2.5 and 2.7)."""

import numpy as np


def relative_efficiency(performance: np.ndarray, present: np.ndarray) -> np.ndarray:
    """exp(performance - the period's best), as (firm, period), with NaN for absent firms."""
    best = np.where(present, performance, -np.inf).max(axis=0)
    return np.exp(np.where(present, performance - best, np.nan))
