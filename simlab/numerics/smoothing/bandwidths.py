"""Bandwidths: the user's, or by least-squares cross-validation (Sun and Salim, appendix A).

The search works on *ratios*: each bandwidth over the standard deviation of its variable.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.optimize import minimize

from dgp.errors import InputError, listing
from simlab.numerics.smoothing.smoother import Design, SingularDesignError, Smoother

Width = Annotated[float, Field(gt=0)]
Bandwidths = Width | list[Width] | None

# A user's ratio below this is refused, since no row would have a neighbour but its ties.
LEAST_RATIO = 1e-6

# The search's limits. At the narrowest the fit follows single rows, and at the widest the kernel
# is all but flat.
NARROWEST = 0.1
WIDEST = 20.0
# The simplex may stop just short of a limit, so a ratio within 2% of one counts as on it.
NEARLY_NARROWEST = 1.02 * NARROWEST
NEARLY_WIDEST = 0.98 * WIDEST
# The ratios that are scanned for a start, each for all variables at once. The widest wins a tie.
STARTS = (WIDEST, 6.0, 2.5, 1.2, 0.6, 0.3)
# The first simplex adds this to each log ratio, which about doubles the ratio, as the scan does.
LOG_RATIO_STEP = 0.7
# The search ends when the log ratios and the log criterion are known to within these.
LOG_RATIO_TOLERANCE = 0.02
LOG_CRITERION_TOLERANCE = 1e-5

# The log criterion where the fit fails, since the simplex cannot work with infinity.
WORST = 1e3
# An exact fit has a criterion of 0, or of rounding error. It is raised by this fraction of y'y so
# that rounding does not choose the bandwidths, and by TINY so that it has a log even if y is 0.
ROUNDING = 1e-24
TINY = 1e-300


def smoother_for(
    design: Design, y: np.ndarray, bandwidths: Bandwidths
) -> tuple[Smoother, list[str]]:
    """The smoother at these bandwidths, or at cross-validated ones if None, with any notes."""
    if bandwidths is not None:
        return Smoother(design, _checked(bandwidths, design)), []
    scales = design.z.std(axis=0)
    ratios = np.exp(_cross_validated_log_ratios(design, y, scales))
    return Smoother(design, ratios * scales), _notes_on_limits(design, ratios)


def _checked(bandwidths: float | list[float], design: Design) -> np.ndarray:
    """The user's bandwidths as an array, with one for each environmental variable."""
    widths = np.atleast_1d(np.array(bandwidths, dtype=float))
    if len(widths) != len(design.environment):
        problem = f"give one for each of {listing(design.environment)}, in that order."
        raise InputError(problem, "bandwidths")
    if (widths < LEAST_RATIO * design.z.std(axis=0)).any():
        raise InputError("one is under a millionth of its variable's SD. Widen it.", "bandwidths")
    return widths


def _cross_validated_log_ratios(design: Design, y: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """The best of a scan with one ratio for all variables, refined by Nelder and Mead's simplex."""

    def log_criterion(log_ratios: np.ndarray) -> float:
        try:
            error = Smoother(design, np.exp(log_ratios) * scales).cross_validation(y)
        except SingularDesignError:
            return WORST
        return min(math.log(error + ROUNDING * float(y @ y) + TINY), WORST)

    n_variables = len(scales)
    starts = [np.full(n_variables, math.log(ratio)) for ratio in STARTS]
    criteria = [log_criterion(start) for start in starts]
    start = starts[int(np.argmin(criteria))]
    if min(criteria) == WORST:  # every start failed; the caller's smoother will raise the cause
        return start

    # The simplex is the start, and a step from it along each axis that stays within the limits.
    is_near_widest = start[0] > math.log(WIDEST) - LOG_RATIO_STEP
    step = -LOG_RATIO_STEP if is_near_widest else LOG_RATIO_STEP
    options = {
        "initial_simplex": start + step * np.eye(n_variables + 1, n_variables, k=-1),
        "xatol": LOG_RATIO_TOLERANCE,
        "fatol": LOG_CRITERION_TOLERANCE,
    }
    limits = [(math.log(NARROWEST), math.log(WIDEST))] * n_variables
    return minimize(log_criterion, start, method="Nelder-Mead", bounds=limits, options=options).x


def _notes_on_limits(design: Design, ratios: np.ndarray) -> list[str]:
    """A note for each limit of the search at which some bandwidth ended."""
    shape = "linear" if design.linear else "constant"
    limits = (
        ("widest", ratios > NEARLY_WIDEST, f"coefficients look {shape} in it"),
        ("narrowest", ratios < NEARLY_NARROWEST, "the fit may follow single firms or periods"),
    )
    notes = []
    for limit, is_on_limit, meaning in limits:
        if is_on_limit.any():
            names = listing([design.environment[k] for k in np.flatnonzero(is_on_limit)])
            notes.append(f"Cross-validation ended at the {limit} bandwidth for {names}: {meaning}.")
    return notes
