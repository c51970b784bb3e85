"""One frontier around several groups' frontiers, and each row's gap to it.

A row's *height* is that of its own group's frontier at its regressors.
"""

import copy
from typing import Literal, NamedTuple

import daqp
import numpy as np
import scipy  # loads its parts on first use, so that workers start sooner

from simlab.families.frontiers.scaled import Scaled
from simlab.inference.regression import Regression
from simlab.likelihood.search import solve
from simlab.numerics.least_squares import LeastSquares

Method = Literal["stochastic", "linear", "quadratic"]

# A floor on the unit of the gaps, which would be 0 if all groups had the same frontier.
LEAST_UNIT = 1e-12
# The quadratic program may leave a height this far beyond the envelope, in that unit: a tolerance
# for rounding only.
FEASIBILITY_TOLERANCE = 1e-10

_DAQP_SOLVED = 1


class Envelope(NamedTuple):
    """An envelope's coefficients, its technology gap ratios, and its method's own statistics.

    A row's ratio is 1 if its group's frontier touches the envelope there.
    """

    coefficients: np.ndarray
    ratios: np.ndarray
    statistics: dict[str, float]


def envelope(rows: Regression, heights: np.ndarray, cost: bool, method: Method) -> Envelope:
    """The envelope of the rows' heights: above them all or, for a cost frontier, below."""
    if method == "stochastic":
        return _stochastic_envelope(rows, heights, cost)

    # In coordinates where least squares is at 0, the gaps are basis @ point - residuals. They must
    # be positive, and are of moderate size.
    ols = LeastSquares(heights, rows.x, rows.names)
    sign = -1.0 if cost else 1.0
    unit = max(ols.sigma, LEAST_UNIT)
    basis = ols.basis * np.sqrt(rows.n)
    residuals = sign * ols.residuals / unit
    if method == "linear":
        point = _least_sum_of_gaps(basis, residuals)
    else:
        point = _least_sum_of_squared_gaps(basis, residuals)

    coefficients = ols.coefficients + sign * unit * np.sqrt(rows.n) * ols.transform @ point
    gaps = np.maximum(basis @ point - residuals, 0)
    return Envelope(coefficients, np.exp(-unit * gaps), {})


def _least_sum_of_gaps(basis: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The point with the least sum of the gaps (O'Donnell, Rao and Battese 2008)."""
    result = scipy.optimize.linprog(basis.mean(axis=0), -basis, -residuals, bounds=(None, None))
    if not result.success:
        raise np.linalg.LinAlgError(f"the metafrontier was not found: {result.message}")
    return np.asarray(result.x)


def _least_sum_of_squared_gaps(basis: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The point with the least sum of squared gaps: the shortest that keeps them positive."""
    constraints = np.ascontiguousarray(basis)
    no_upper_limits = np.full(len(residuals), np.inf)
    point, _, outcome, _ = daqp.solve(
        None, None, constraints, no_upper_limits, residuals, primal_tol=FEASIBILITY_TOLERANCE
    )
    if outcome != _DAQP_SOLVED:
        raise np.linalg.LinAlgError("the metafrontier's quadratic program has no solution.")
    return np.asarray(point)


def _stochastic_envelope(rows: Regression, heights: np.ndarray, cost: bool) -> Envelope:
    """A half-normal frontier of the heights (Huang, Huang and Liu 2014)."""
    second_step = copy.copy(rows)
    second_step.y = heights
    second_step.option_terms = {}
    model = Scaled(second_step, None, "half-normal", cost)
    with np.errstate(all="ignore"):
        solution = solve(model)
        values = model.values_at(solution)
        ratios = model.predictions(model.indices_at(solution.maximum.point), solution.absent)[
            "efficiency"
        ]

    statistics = {f"gap_{name}": values[name] for name in ("sigma_u", "sigma_v")}
    statistics["second_step_loglik"] = solution.loglik + model.constant
    return Envelope(np.array([values[name] for name in rows.names]), ratios, statistics)
