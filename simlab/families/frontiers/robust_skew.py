"""A test of inefficiency that takes the noise to be symmetric, and nothing more.

The likelihood ratio takes a few large errors on one side for inefficiency, so heavy tails fool it.
This test studentises an odd function of the least-squares residuals, as Bai and Ng (2005) do with
their cubes. The function, z - tanh(z), is like a cube near 0 and straight beyond, so no outlier
decides it.
"""

import math

import numpy as np
from scipy.special import stdtr

from simlab.estimate import Estimate

# The names of the two tests in a fit's p-values.
USUAL_TEST = "no_inefficiency"
ROBUST_TEST = "no_inefficiency_robust"
# The conventional level, at which notes say that a test finds something.
SIGNIFICANCE = 0.05
# A smaller p-value is shown only as being below this, as is customary.
SMALLEST_SHOWN = 0.001

# The function turns straight at this many standard deviations. Of the values from 0.7 to 3, it had
# the most power under normal and Student's t noise together.
TURNING_POINT = 1.5
# With fewer independent groups, the statistic's variance is too vague, and the test is not made.
FEWEST_GROUPS = 8
# A smaller variance of the statistic is only rounding.
LEAST_VARIANCE = 1e-20

_ASSUMPTION = (
    "No test can tell skewed noise from inefficiency: both tests take the noise to be symmetric."
)


def p_value_of_skew(errors: np.ndarray, x: np.ndarray | None, groups: np.ndarray | None) -> float:
    """The one-sided p-value of symmetry against a long right tail, or NaN if there is no test.

    ``x`` has the regressors, as uncorrelated columns with a mean square of 1. Without it, the
    errors are taken about their mean. ``groups`` has each error's cluster, if there are clusters.
    """
    n = len(errors)
    if x is None:
        errors = errors - errors.sum() / n
    sd = math.sqrt(errors @ errors / n)
    if not sd:
        return math.nan

    z = errors / (TURNING_POINT * sd)
    tanh = np.tanh(z)
    derivatives = tanh * tanh
    # Fitting the coefficients takes up part of each error's effect on the statistic.
    taken_up = derivatives.sum() / n if x is None else x @ (derivatives @ x) / n
    influences = z - tanh - taken_up * z
    if groups is not None:
        influences = np.bincount(groups, influences)

    n_groups = len(influences)
    total = float(influences.sum())
    sum_of_squares = float(influences @ influences) - total * total / n_groups
    variance = sum_of_squares * n_groups / max(n_groups - 1, 1)
    if n_groups < FEWEST_GROUPS or not variance > LEAST_VARIANCE:
        return math.nan
    return float(stdtr(n_groups - 1, -total / math.sqrt(variance)))


def add_robust_test(estimate: Estimate, robust_p: float, other_cause: str) -> None:
    """Add the robust test's p-value to a fit, and a note if it disagrees with the usual test.

    ``other_cause`` says what else the usual test could have taken for inefficiency.
    """
    estimate.p_values = {**estimate.p_values, ROBUST_TEST: robust_p}
    estimate._remarks = [*estimate._remarks, _ASSUMPTION]

    usual_p = estimate.p_values[USUAL_TEST]
    usual_text, robust_text = p_value_text(usual_p), p_value_text(robust_p)
    if usual_p <= SIGNIFICANCE < robust_p:
        note = (
            f"The usual test finds inefficiency ({usual_text}), but the robust one does not "
            f"({robust_text}), so {other_cause} could explain the finding. The robust test also "
            "misses real inefficiency more often, above all with few firms or periods."
        )
    elif robust_p <= SIGNIFICANCE < usual_p:
        note = (
            f"The robust test finds inefficiency ({robust_text}), but the usual one does not "
            f"({usual_text}). The evidence is weak, or a few outliers on the other side hide it."
        )
    else:
        return
    estimate.notes = [*estimate.notes, note]


def p_value_text(p: float) -> str:
    """A p-value as a note gives it, such as "p = 0.03"."""
    return f"p < {SMALLEST_SHOWN}" if p < SMALLEST_SHOWN else f"p = {p:.2g}"
