"""One frontier around several groups' frontiers, and each row's gap to it."""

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


class Envelope(NamedTuple):
    """``ratios`` are the technology gaps, which are 1 on it. The rest is its method's own."""

    coefficients: np.ndarray
    ratios: np.ndarray
    statistics: dict[str, float]


def envelope(rows: Regression, heights: np.ndarray, cost: bool, method: Method) -> Envelope:
    """``heights`` has each row's own group's frontier."""
    if method == "stochastic":
        return _stochastic(rows, heights, cost)
    # In coordinates where least squares is at 0, with the gaps positive and of moderate size.
    fit, sign = LeastSquares(heights, rows.x, rows.names), -1.0 if cost else 1.0
    unit = max(fit.sigma, 1e-12)
    basis, least = fit.basis * np.sqrt(rows.n), sign * fit.residuals / unit
    point = _linear(basis, least) if method == "linear" else _quadratic(basis, least)
    coefficients = fit.coefficients + sign * unit * np.sqrt(rows.n) * fit.transform @ point
    return Envelope(coefficients, np.exp(-unit * np.maximum(basis @ point - least, 0)), {})


def _linear(basis: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The least sum of the gaps (O'Donnell, Rao and Battese 2008)."""
    result = scipy.optimize.linprog(basis.mean(axis=0), -basis, -least, bounds=(None, None))
    if not result.success:
        raise np.linalg.LinAlgError(f"the metafrontier was not found: {result.message}")
    return np.asarray(result.x)


def _quadratic(basis: np.ndarray, least: np.ndarray) -> np.ndarray:
    """The least sum of their squares, which is the shortest point that keeps them positive."""
    matrix, unlimited = np.ascontiguousarray(basis), np.full(len(least), np.inf)
    point, _, outcome, _ = daqp.solve(None, None, matrix, unlimited, least, primal_tol=1e-10)
    if outcome != 1:
        raise np.linalg.LinAlgError("the metafrontier's quadratic program has no solution.")
    return np.asarray(point)


def _stochastic(rows: Regression, heights: np.ndarray, cost: bool) -> Envelope:
    """A half-normal frontier of the heights (Huang, Huang and Liu 2014)."""
    second = copy.copy(rows)
    second.y, second.extra = heights, {}
    model = Scaled(second, None, "half-normal", cost)
    with np.errstate(all="ignore"):
        solution = solve(model)
        values = model.values_at(solution)
        ratios = model.predictions(model.at(solution.maximum.point), solution.absent)["efficiency"]
    statistics = {f"gap_{name}": values[name] for name in ("sigma_u", "sigma_v")}
    statistics["second_step_loglik"] = solution.loglik + model.constant
    return Envelope(np.array([values[name] for name in rows.names]), ratios, statistics)
