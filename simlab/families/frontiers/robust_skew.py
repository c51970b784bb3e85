"""A test of inefficiency that takes the noise to be symmetric, and nothing more.

The likelihood ratio takes a few large errors on one side for inefficiency, so heavy tails fool it.
This test studentises an odd function of the least-squares residuals, as Bai and Ng (2005) do with
their cubes. The function is like a cube near 0 and straight beyond, so no outlier decides it.
"""

import math

import numpy as np
from scipy.special import stdtr

from simlab.estimate import Estimate

USUAL, ROBUST = "no_inefficiency", "no_inefficiency_robust"
LEVEL = 0.05
# The function turns straight at this many standard deviations. Of the values from 0.7 to 3, it had
# the most power under normal and Student's t noise together.
BEND = 1.5
# With fewer independent groups, the test is not made.
FEWEST_GROUPS = 8

_ASSUMPTION = (
    "No test can tell skewed noise from inefficiency: both tests take the noise to be symmetric."
)


def p_value_of_skew(errors: np.ndarray, x: np.ndarray | None, groups: np.ndarray | None) -> float:
    """One-sided, against a long right tail. ``groups`` has each error's cluster, if it has one.

    ``x`` has the regressors, as uncorrelated columns with a mean square of 1. Without it, the
    errors are taken about their mean.
    """
    count = len(errors)
    if x is None:
        errors = errors - errors.sum() / count
    if not (spread := math.sqrt(errors @ errors / count)):
        return math.nan
    z = errors / (BEND * spread)
    bounded = np.tanh(z)
    slopes = bounded * bounded
    # Fitting the coefficients takes up part of each error's effect on the statistic.
    taken_up = slopes.sum() / count if x is None else x @ (slopes @ x) / count
    parts = z - bounded - taken_up * z
    if groups is not None:
        parts = np.bincount(groups, parts)
    n_groups, total = len(parts), float(parts.sum())
    variance = (float(parts @ parts) - total * total / n_groups) * n_groups / max(n_groups - 1, 1)
    if n_groups < FEWEST_GROUPS or not variance > 1e-20:
        return math.nan
    return float(stdtr(n_groups - 1, -total / math.sqrt(variance)))


def add_robust_test(estimate: Estimate, p: float, instead: str) -> None:
    """``instead`` says what else the usual test could have taken for inefficiency."""
    estimate.p_values = {**estimate.p_values, ROBUST: p}
    estimate._remarks = [*estimate._remarks, _ASSUMPTION]
    usual = estimate.p_values[USUAL]
    if usual <= LEVEL < p:
        note = (
            f"The usual test finds inefficiency ({shown(usual)}), but the robust one does not "
            f"({shown(p)}), so {instead} could explain the finding. The robust test also misses "
            "real inefficiency more often, above all with few firms or periods."
        )
    elif p <= LEVEL < usual:
        note = (
            f"The robust test finds inefficiency ({shown(p)}), but the usual one does not "
            f"({shown(usual)}). The evidence is weak, or a few outliers on the other side hide it."
        )
    else:
        return
    estimate.notes = [*estimate.notes, note]


def shown(p: float) -> str:
    """As in "p = 0.03"."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
