"""Pitt and Lee's model III, by generalised least squares.

A firm's errors over the periods have an unrestricted covariance matrix, Omega. The axes of the
arrays here are the firm, the period and, for x, the regressor. ``seen`` marks where they have data.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from dgp.errors import InputError
from simlab.estimate import Estimate
from simlab.estimate.errors import Errors
from simlab.families.regression import Regression, check_data
from simlab.inference.covariance_structure import structure_tests
from simlab.inference.estimator import ByJackknife, estimator
from simlab.numerics.least_squares import LeastSquares

__all__ = ["check_data", "fit"]

# Omega has an entry for each pair of periods, and each is estimated and reported.
MAX_PERIODS = 50
# Iterated GLS converges only linearly, so it may need many steps.
MAX_ITERATIONS = 2000
# It has settled when a step is below this share of the residuals' standard deviation, which is far
# less than a standard error.
_SETTLED_STEP = 1e-9
# Omega cannot be inverted reliably if its least eigenvalue is below this share of its largest.
_SINGULAR_SHARE = 1e-10
# Within one period a trend is collinear with the intercept. This cut-off drops such terms.
_PERIOD_RANK_TOLERANCE = 1e-10


@estimator
def fit(
    data: pd.DataFrame,
    *,
    formula: str,
    entity: str,
    time: str,
    iterate: bool = False,
    inference: ByJackknife = "wald",
) -> Estimate:
    """One equation per period, with common coefficients (Pitt and Lee, model III, eq. 7).

    formula: as in 'log(y) ~ log(x1) + log(x2)'; the intercept includes mean inefficiency
    entity: column of firms
    time: column of periods
    iterate: repeat the GLS step to convergence; on a balanced panel, that is normal ML
    inference: how intervals and tests are made; auto picks the method that is shown to cover
    """
    model = Regression(data, formula, entity, time)
    model.require_repeats()
    model.require_rows(len(model.names))
    panel = model.panel
    n_periods = len(panel.periods)
    if not 2 <= n_periods <= MAX_PERIODS:
        raise InputError(f"this takes 2 to {MAX_PERIODS} periods. Use pitt-lee instead.", "time")

    # GLS corrects least squares, so it works with those residuals and orthonormal regressors.
    ols = LeastSquares(model.y, model.x, model.names)
    ols.require_noise()
    y = panel.wide(ols.residuals)
    x = panel.wide(ols.basis)
    seen = panel.wide(np.ones(model.n, dtype=bool))
    gls = _feasible_gls(y, x, seen, iterate, tolerance=_SETTLED_STEP * ols.sigma)

    coefficients = ols.coefficients + ols.transform @ gls.shift
    root = np.linalg.solve(np.linalg.cholesky(gls.information), ols.transform.T)
    estimate = Estimate(
        params=dict(zip(model.names, coefficients, strict=True)),
        covariance=Errors(model.names, root),
        status="ok" if gls.converged else "not_converged",
        n_obs=model.n,
    )
    estimate._fitted = model.linear(estimate.params)
    estimate._n_parameters = len(model.names) + n_periods * (n_periods + 1) // 2
    if iterate and seen.all():
        _, log_determinant = np.linalg.slogdet(2 * math.pi * gls.omega)
        estimate.loglik = -float(panel.n_firms * log_determinant + model.n) / 2

    _add_tests(estimate, y, x, is_complete=seen.sum(axis=1) == n_periods)
    covariances = {
        f"covariance[{panel.periods[s]},{panel.periods[t]}]": float(gls.omega[s, t])
        for s, t in zip(*np.triu_indices(n_periods), strict=True)
    }
    estimate.statistics = {**estimate.statistics, **covariances}
    return estimate


class _Gls(NamedTuple):
    shift: np.ndarray  # of the coefficients, from those of least squares
    information: np.ndarray  # the inverse of the shift's covariance
    omega: np.ndarray
    converged: bool


def _feasible_gls(
    y: np.ndarray, x: np.ndarray, seen: np.ndarray, iterate: bool, tolerance: float
) -> _Gls:
    """Take one step of GLS or, to ``iterate``, go on until a step is below ``tolerance``."""
    # Firms that are seen in the same periods share one inverse of Omega.
    patterns, pattern_of_firm = np.unique(seen, axis=0, return_inverse=True)
    cells_by_pattern = [
        np.ix_(pattern_of_firm.ravel() == number, pattern)
        for number, pattern in enumerate(patterns)
    ]

    n_regressors = x.shape[2]
    shift: np.ndarray = np.zeros(n_regressors)
    for _ in range(MAX_ITERATIONS if iterate else 1):
        omega = _covariance(y - x @ shift, seen)
        information = np.zeros((n_regressors, n_regressors))
        moments = np.zeros(n_regressors)
        for cells, pattern in zip(cells_by_pattern, patterns, strict=True):
            weighted_x = np.linalg.inv(omega[np.ix_(pattern, pattern)]) @ x[cells]
            information += np.tensordot(weighted_x, x[cells], ([0, 1], [0, 1]))
            moments += np.tensordot(y[cells], weighted_x)

        previous_shift = shift
        shift = np.linalg.solve(information, moments)
        if np.abs(shift - previous_shift).max(initial=0) < tolerance:
            return _Gls(shift, information, omega, converged=True)
    return _Gls(shift, information, omega, converged=not iterate)


def _covariance(residuals: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Omega by eq. 9, with each entry from the firms that are seen in both periods."""
    firms_in_both = seen.T @ seen.astype(float)
    omega = residuals.T @ residuals / np.maximum(firms_in_both, 1)
    eigenvalues = np.linalg.eigvalsh(omega)
    if eigenvalues[0] < _SINGULAR_SHARE * eigenvalues[-1]:
        raise InputError(
            f"{len(seen):,} firms cannot support a covariance matrix for {len(omega)} periods. "
            "Keep fewer periods, or only the firms seen in all of them, or use pitt-lee."
        )
    return omega


def _add_tests(estimate: Estimate, y: np.ndarray, x: np.ndarray, is_complete: np.ndarray) -> None:
    """Add the tests of Omega's structure, from each period's own regression (section 2.3.3).

    They use the firms that are seen in every period, which ``is_complete`` marks.
    """
    _, n_periods, n_regressors = x.shape
    if is_complete.sum() <= n_periods + n_regressors:
        estimate.notes = ["No tests of the covariance: too few firms are seen in every period."]
        return
    if not is_complete.all():
        estimate.notes = [f"The tests use the {is_complete.sum():,} firms seen in every period."]

    y, x = y[is_complete], x[is_complete]
    residuals = []
    for t in range(n_periods):
        coefficients = np.linalg.lstsq(x[:, t], y[:, t], rcond=_PERIOD_RANK_TOLERANCE)[0]
        residuals.append(y[:, t] - x[:, t] @ coefficients)

    tests = structure_tests(np.column_stack(residuals))
    estimate.statistics = {f"chi2_{name}": statistic for name, (statistic, _, _) in tests.items()}
    estimate.p_values = {name: p_value for name, (_, _, p_value) in tests.items()}
