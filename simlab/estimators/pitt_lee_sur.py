"""Pitt and Lee's model III, by generalised least squares."""

import math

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

MAX_PERIODS = 50
MAX_ITERATIONS = 2000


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
    if not 2 <= len(panel.periods) <= MAX_PERIODS:
        raise InputError(f"this takes 2 to {MAX_PERIODS} periods. Use pitt-lee instead.", "time")
    ols = LeastSquares(model.y, model.x, model.names)
    ols.require_noise()
    y, x, seen = map(panel.wide, (ols.residuals, ols.basis, np.ones(model.n, dtype=bool)))
    patterns, pattern = np.unique(seen, axis=0, return_inverse=True)
    groups = [np.ix_(pattern.ravel() == i, mask) for i, mask in enumerate(patterns)]

    shift: np.ndarray = np.zeros(x.shape[2])
    converged = not iterate
    for _ in range(MAX_ITERATIONS if iterate else 1):
        omega, before = _covariance(y - x @ shift, seen), shift
        information, moments = np.zeros((len(shift), len(shift))), np.zeros(len(shift))
        for group, mask in zip(groups, patterns, strict=True):
            weighted = np.linalg.inv(omega[np.ix_(mask, mask)]) @ x[group]
            information += np.tensordot(weighted, x[group], ([0, 1], [0, 1]))
            moments += np.tensordot(y[group], weighted)
        shift = np.linalg.solve(information, moments)
        if np.abs(shift - before).max(initial=0) < 1e-9 * ols.sigma:
            converged = True
            break

    root = np.linalg.solve(np.linalg.cholesky(information), ols.transform.T)
    estimate = Estimate(
        params=dict(zip(model.names, ols.coefficients + ols.transform @ shift, strict=True)),
        covariance=Errors(model.names, root),
        status="ok" if converged else "not_converged",
        n_obs=model.n,
    )
    estimate._fitted = model.linear(estimate.params)
    estimate._n_parameters = len(model.names) + len(omega) * (len(omega) + 1) // 2
    if iterate and seen.all():
        log_determinant = np.linalg.slogdet(2 * math.pi * omega)[1]
        estimate.loglik = -float(panel.n_firms * log_determinant + model.n) / 2
    _add_tests(estimate, y, x, seen.sum(axis=1) == len(omega))
    labels, upper = panel.periods, zip(*np.triu_indices(len(omega)), strict=True)
    entries = {f"covariance[{labels[s]},{labels[t]}]": float(omega[s, t]) for s, t in upper}
    estimate.statistics = {**estimate.statistics, **entries}
    return estimate


def _covariance(residuals: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Eq. 9, each entry from the firms that are seen in both periods."""
    counts = seen.T @ seen.astype(float)
    omega = residuals.T @ residuals / np.maximum(counts, 1)
    values = np.linalg.eigvalsh(omega)
    if values[0] < 1e-10 * values[-1]:
        raise InputError(
            f"{len(seen):,} firms cannot support a covariance matrix for "
            f"{len(omega)} periods. Keep "
            "fewer periods, or only the firms seen in all of them, or use pitt-lee."
        )
    return omega


def _add_tests(estimate: Estimate, y: np.ndarray, x: np.ndarray, complete: np.ndarray) -> None:
    """The tests use each period's own regression (section 2.3.3), on the firms seen throughout."""
    if complete.sum() <= x.shape[1] + x.shape[2]:
        estimate.notes = ["No tests of the covariance: too few firms are seen in every period."]
        return
    if not complete.all():
        estimate.notes = [f"The tests use the {complete.sum():,} firms seen in every period."]
    sections = zip(y[complete].T, x[complete].transpose(1, 0, 2), strict=True)
    residuals = np.column_stack(
        [a - b @ np.linalg.lstsq(b, a, rcond=1e-10)[0] for a, b in sections]
    )
    tests = structure_tests(residuals)
    estimate.statistics = {f"chi2_{name}": statistic for name, (statistic, _, _) in tests.items()}
    estimate.p_values = {name: p for name, (_, _, p) in tests.items()}
