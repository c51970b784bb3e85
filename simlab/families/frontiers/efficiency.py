"""Predictions of inefficiency, with their intervals."""

import math

import numpy as np
from scipy.special import erfcx, log_ndtr

from simlab.families.frontiers.truncated import Truncated

TAIL = 0.025


def expected_efficiency(sigma_u: float) -> float:
    """E[exp(-u)] = 2 exp(sigma_u^2 / 2) (1 - Phi(sigma_u)) for a half-normal (Pitt and Lee, eq. 6).

    >>> round(expected_efficiency(0.3030**0.5), 4)
    0.6772
    """
    return float(erfcx(sigma_u / math.sqrt(2)))


def unit_columns(
    efficiency: np.ndarray, mean: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> dict[str, np.ndarray]:
    """E[exp(-u) | e] and E[u | e], each with its 95% interval, given those of u."""
    return {
        "efficiency": np.minimum(efficiency, 1.0),
        "efficiency_lower": np.exp(-upper),
        "efficiency_upper": np.exp(-lower),
        "u": mean,
        "u_lower": lower,
        "u_upper": upper,
    }


def all_efficient(n: int) -> dict[str, np.ndarray]:
    """The same columns for a fit without inefficiency."""
    zero = np.zeros(n)
    return unit_columns(zero + 1, zero, zero, zero)


def mixture_interval(weights: np.ndarray, centres: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each row's 95% interval under a mixture of normals that are truncated to u >= 0.

    ``centres`` and ``sizes`` have a row for each part, and so may ``weights``. Newton's method is
    kept inside a bracket.
    """
    weights = np.broadcast_to(weights.reshape(len(centres), -1), centres.shape)
    log_masses, tails = log_ndtr(centres / sizes), (1 - TAIL, TAIL)
    parts = Truncated(sizes.ravel() ** -2.0, (centres / sizes**2).ravel())
    own = parts.upper_quantiles(tails).reshape(2, *centres.shape).swapaxes(0, 1)
    ends = (weights[:, None] * own).sum(axis=0)
    for end, tail, low, high in zip(ends, tails, own.min(axis=0), own.max(axis=0), strict=True):
        rows = np.arange(len(end))
        for _ in range(60):
            z, masses = (centres[:, rows] - end[rows]) / sizes[:, rows], log_masses[:, rows]
            excess = (weights[:, rows] * np.exp(log_ndtr(z) - masses)).sum(axis=0) - tail
            heights = np.exp(-z * z / 2 - masses) / (sizes[:, rows] * math.sqrt(2 * math.pi))
            density = (weights[:, rows] * heights).sum(axis=0)
            low[rows], high[rows] = np.where(
                excess > 0, (end[rows], high[rows]), (low[rows], end[rows])
            )
            moved = end[rows] + excess / np.maximum(density, 1e-300)
            inside, far = (low[rows] <= moved) & (moved <= high[rows]), np.abs(excess) > 1e-3
            end[rows] = np.where(
                inside, moved, np.where(far, (low[rows] + high[rows]) / 2, end[rows])
            )
            if not len(rows := rows[far]):
                break
    return ends
